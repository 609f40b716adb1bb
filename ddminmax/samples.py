"""The samples that a controller holds: those of its problem, and those observed since."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from .arrays import Array, IntArray, real
from .compiled.entry import ABSORB, entry_point
from .compiled.intake import ABSORBED, NO_ROOM, NOT_FINITE, UNEXPLAINED, Intake
from .compiled.machine.memory import as_matrix, new_matrix, new_vector
from .compiled.records import Plan, Point, Step, Store
from .consistency import ALLOWED, smallest_that_fits
from .data import Data
from .errors import InconsistentData
from .minimax import Minimax, minimax
from .noise import to_unit_ball
from .problem import Problem
from .sdp.conditioning import Coordinates
from .sdp.store import new_store, reseed, reserve

# Exact data predict a transition to this share of its terms.
_EXACT = 1e-9


class Samples:
    """Owns the store, and a witness: one plant that is known to fit every sample in it.

    A transition is the row [x, u, x_next]. The store's samples are the problem's, unless these are
    in groups, and then the observed ones.
    """

    def __init__(
        self, problem: Problem, coordinates: Coordinates, groups: csc_array | None, cap: int | None
    ) -> None:
        self._problem, self._coordinates, self._cap = problem, coordinates, cap
        self.groups, self.store = groups, new_store(problem._fit, coordinates, groups)
        self._kept: slice | IntArray = slice(None)  # the problem's samples that are still held
        fit, n, origin = problem._fit, problem.data.n, problem.data.origin
        self._rows = width = n + len(fit.whitening)
        self._origin = np.concatenate([*origin, origin.x])
        self._to_residual = np.hstack([-fit.plant, np.eye(n)])
        self._to_regressor = np.hstack([fit.whitening, np.zeros((width - n, n))])
        self._intake = Intake(
            given=new_vector(width),
            origin=self._origin,
            allowed=ALLOWED,
            observed=new_matrix(0, width),
            deviation=new_vector(width),
            vector=new_vector(width),
        )
        self.given = self._intake.given[:width]
        self.absorb = partial(entry_point(), ABSORB, self._intake.address)
        if problem._witness is not None:
            self._to_ball = to_unit_ball(problem.noise.matrix(n))
            top = coordinates.to_state / coordinates.radius @ self._to_residual
            self._intake.to_vector = as_matrix(np.vstack([top, -self._to_regressor]))
            self._set_witness(
                np.linalg.solve(fit.whitening.T, (self._to_ball @ (problem._witness - fit.plant)).T)
            )
        else:  # every transition goes to `admit`
            self._intake.to_residual, self._intake.allowed = new_matrix(n, width), -1.0

    def attach(self, step: Step) -> None:
        """Name the step whose dual bounds a new sample may void."""
        self._intake.step = step

    @property
    def observed(self) -> Array:
        return self._intake.observed[: self._intake.count, : self._rows]

    def data(self) -> Data:
        """Return all that is held, in the order of the multipliers."""
        old = self._problem.data
        if isinstance(self._kept, slice) and not len(self.observed):
            return old
        new = np.split(self.observed, [old.n, old.n + old.m], axis=1)
        parts = zip((old.x, old.u, old.x_next), new, strict=True)
        x, u, x_next = (np.vstack([before[self._kept], after]) for before, after in parts)
        return Data(x, u, x_next, origin=old.origin)

    def replayable(self) -> tuple[Problem, Array]:
        """Return a problem, and the transitions to observe, that give these samples again."""
        if isinstance(self._kept, slice):
            return self._problem, self.observed.copy()
        return self._problem._with(data=self.data()), self.observed[:0]

    def per_sample_store(self) -> Store | None:
        """Return a store with a multiplier for every sample, unless the own one is that."""
        if not self.store.groups:
            return None
        store, own = new_store(self._problem._fit, self._coordinates, None), self.store.samples
        first, total = store.samples.count, store.samples.count + own.count
        reserve(store, total)
        store.samples.vectors[:, first:total] = own.vectors[:, : own.count]
        store.samples.count = total
        return store

    def admit(self, outcome: int, needed: Sequence[Plan | Point], starts: Sequence[Point]) -> None:
        """Finish taking in `given`, after `absorb` has declined it with this outcome.

        Samples that ``needed`` use are never dropped; ``starts`` that lose one are voided.
        """
        if outcome == NOT_FINITE:
            real("the transition [x, u, x_next]", self.given)
            raise ValueError("the transition is too large to square; check its units")
        if self._problem._witness is None:
            self._check_exact(self.given, _EXACT)
            return
        if outcome == UNEXPLAINED:
            self._refit()
            outcome = self.absorb()
        if outcome == NO_ROOM:
            self._make_room(needed, starts)
            outcome = self.absorb()
        if outcome != ABSORBED:
            raise InconsistentData(
                "the transition lies on the noise bound to within rounding, and was not absorbed"
            )

    def check_equilibrium(self, x: Array, u: Array) -> None:
        """Raise ``ValueError`` if the data rule out that ``u`` holds ``x`` still."""
        transition = np.concatenate([x, u, x])
        try:
            if self._problem._witness is None:
                self._check_exact(transition, 1e3 * _EXACT)
            else:
                self._fit_with(transition)
        except InconsistentData:
            drift = -self._to_residual @ (transition - self._origin)
            raise ValueError(
                f"the data show that x = {x}, u = {u} is no equilibrium: the state would move by "
                f"about {drift} in one step. Give the input that holds this state still"
            ) from None

    def _check_exact(self, transition: Array, share: float) -> None:
        residual = self._to_residual @ (transition - self._origin)
        terms = np.abs(self._to_residual) @ (np.abs(transition) + np.abs(self._origin))
        if np.any(np.abs(residual) > share * terms + self._problem._fit.rounding):
            raise InconsistentData(
                f"the transition misses the plant of the exact data by {residual}, and was not "
                "absorbed. The plant has changed, or the data are not exact"
            )

    def _set_witness(self, shift: Array) -> None:
        self._shift = shift
        self._intake.to_residual = as_matrix(
            self._to_ball @ self._to_residual - shift.T @ self._to_regressor
        )

    def _regression(self, extra: Array) -> tuple[Array, Array]:
        """Return the regressors and the residuals, in radii, of all samples and ``extra``."""
        fit, new = self._problem._fit, np.vstack([self.observed, extra]) - self._origin
        z = np.vstack([fit.regressors[self._kept], new @ self._to_regressor.T])
        return z, np.vstack(
            [fit.residuals[self._kept], new @ self._to_residual.T]
        ) @ self._to_ball.T

    def _fit_with(self, transition: Array) -> Minimax:
        best = minimax(*self._regression(transition), enough=1.0, shift=self._shift)
        if best.upper > ALLOWED:
            noise = self._problem.noise
            raise InconsistentData(
                "no plant fits both this transition and the earlier data within the noise bound, "
                "so it was not absorbed. The plant has changed, or the bound is too small, and "
                "then the guarantee no longer holds. "
                + smallest_that_fits(noise, best.upper * (noise.eps or 1.0))
            )
        return best

    def _refit(self) -> None:
        self._set_witness(self._fit_with(self.given).shift)

    def _make_room(self, needed: Sequence[Plan | Point], starts: Sequence[Point]) -> None:
        samples, intake = self.store.samples, self._intake
        if self._cap is not None and samples.count >= self._cap:
            self._drop(self._cap - 1 - self._cap // 8, needed, starts)
        room = samples.count + max(samples.count // 4, 256)
        intake.room = room if self._cap is None else max(min(room, self._cap), samples.count + 1)
        if not intake.room <= samples.vectors.shape[1] <= 2 * intake.room + 64:
            reserve(self.store, intake.room)
        observed = new_matrix(intake.count + intake.room - samples.count, self._rows)
        observed[: intake.count, : self._rows] = self.observed
        intake.observed = observed

    def _drop(self, target: int, needed: Sequence[Plan | Point], starts: Sequence[Point]) -> None:
        """Keep the samples in use, then those whose bound passes closest to the witness."""
        store, count = self.store, self.store.samples.count
        z, r = (part[-count:] for part in self._regression(self.observed[:0]))
        margin = 1 - np.linalg.norm(r - z @ self._shift, axis=1)
        rank = np.r_[np.zeros(store.groups), margin / (np.linalg.norm(z, axis=1) + 1e-300)]
        for start in starts:
            rank[start.ids[: start.count]] = -1e300
        rank[: store.groups] = rank[store.seed] = -np.inf
        for user in needed:
            rank[user.ids[: user.count]] = -np.inf
        keep = np.isneginf(rank)
        keep[np.argsort(rank)[: store.groups + target]] = True

        new_id = np.cumsum(keep) - 1
        for start in starts:
            if not keep[start.ids[: start.count]].all():
                start.count, start.merit = 0, 0.0
        for user in (*needed, *starts):
            user.ids[: user.count] = new_id[user.ids[: user.count]]
        self._compact(keep[store.groups :])

    def _compact(self, keep: Array) -> None:
        samples, old = self.store.samples, len(keep) - self._intake.count
        if old:
            self._kept = np.arange(self._problem.data.T)[self._kept][keep[:old]]
        observed = self.observed[keep[old:]]
        self._intake.count, samples.count = len(observed), int(keep.sum())
        self.observed[:] = observed
        samples.vectors[:, : samples.count] = samples.vectors[:, : len(keep)][:, keep]
        self.store.screened = 0
        reseed(self.store, self._rows)
