"""The samples that a controller holds: those of its problem, and those observed since."""

from dataclasses import replace
from functools import partial
from math import hypot, sqrt
from typing import Any

import numpy as np

from ..choices import PER_SAMPLE
from ..compiled.entry import ABSORB, entry_point
from ..compiled.intake import ABSORBED, MISFIT, NO_ROOM, NOT_FINITE, Intake
from ..compiled.machine.memory import as_matrix, new_indices, new_matrix
from ..compiled.records import Plan, Point, Step, Store
from ..errors import InconsistentData
from ..problem.consistency import sample_bound
from ..problem.data import Data, Equilibrium
from ..problem.minimax import ALLOWED, minimax
from ..problem.multipliers import Groups, allowed_weights, weights
from ..problem.noise import Bound, Energy, Sensor, kind_name
from ..problem.problem import (
    Problem,
    changed,
    with_limits,
    with_task,
    with_weights,
)
from ..problem.shape import axes_of, is_singular, to_ball
from ..sdp.blocks import Disturbance
from ..sdp.conditioning import condition
from ..sdp.program import Sdp, build_sdp
from ..sdp.store import prior_terms, reserve, store_of
from ..util.arrays import Array, block_diagonal, identity, real, rounded
from .solution import AnswerLayout

# Exact data predict a transition, and a user gives an equilibrium, to these shares of their terms.
_EXACT, _TYPED = 1e-9, 1e-6
_UNLIMITED_TOL = 1e-4


class Archive:
    """Owns the store, and one plant that is known to fit every sample in it.

    A transition is a row [x, u, x_next]. The *own* ones are those that this class keeps a copy of:
    the observed ones and, where a cap may drop them, the problem's.

    With learnt multipliers, `problem` has only the kept samples, and ``whole`` is the user's.
    """

    def __init__(
        self,
        problem: Problem,
        multipliers: Any = PER_SAMPLE,
        cap: int | None = None,
        whole: Problem | None = None,
    ) -> None:
        self.problem, self._whole = problem, whole or problem
        T = problem.data.T
        self.groups: Groups = allowed_weights(problem.noise, weights(multipliers, T), T)
        self.coordinates = coordinates = condition(problem)
        self._priors = tuple(term[:2] for term in prior_terms(problem, coordinates))
        self.store = store_of(problem, coordinates, self.groups)
        fit, data, count = self.problem.fit, problem.data, self.store.samples.count
        self._width = width = 2 * data.n + data.m
        self._origin = np.concatenate([*data.origin, data.origin.x])
        self._to_residual = _residual_map(fit.plant)
        self._to_regressor = block_diagonal(fit.whitening, np.zeros((0, data.n)))
        self._learns = isinstance(problem.noise, Bound) and not data.lags
        self._owns_all = bool(cap and count) and self._learns and fit.weights is None
        own = np.hstack([data.x, data.u, data.x_next]) if self._owns_all else np.zeros((0, width))
        self._intake = intake = Intake(
            given=width,
            origin=as_matrix(self._origin[None])[0],
            transitions=as_matrix(own),
            first=count - len(own),
            cap=cap or 0,
            deviation=width,
            vector=width,
        )
        self.given = intake.given[:width]
        self.absorb = partial(entry_point(), ABSORB, intake.address)
        if self.problem.fitting_plant is not None:
            G = sample_bound(problem.noise, fit)
            self._to_ball = to_ball(G, fit.rounding)
            self._exact = axes_of(G)[1] if is_singular(G) else G[:0]  # the directions without noise
        if self.problem.fitting_plant is None or not self._learns:  # `admit` then sees everything
            intake.to_residual, intake.allowed = new_matrix(data.n, width), -1.0
            return
        top = coordinates.to_state / coordinates.radius @ self._to_residual
        intake.to_vector = as_matrix(np.concatenate([top, -self._to_regressor]))
        intake.allowed = ALLOWED
        self._set_fitting_plant(self.problem.fitting_plant)
        self._make_room(count + 16)

    def sdp(
        self, problem: Problem, at: Equilibrium, tol: float, disturbance: Disturbance | None = None
    ) -> Sdp:
        """Return an SDP on these samples, with the limits of ``problem`` around a set point."""
        return build_sdp(problem, self.coordinates, self.store, at, tol, disturbance)

    def attach(self, step: Step, plans: list[Plan], points: list[Point]) -> None:
        """Name the step whose bounds a new sample may void, and all that refers to samples."""
        intake = self._intake
        intake.step, intake.plans, intake.points = step, plans, points
        intake.plan_count, intake.point_count = len(plans), len(points)

    def layout(self, set_point: Equilibrium) -> AnswerLayout:
        """Return how to read the answers that refer to these samples."""
        data, radius, scales = self.problem.data, self.coordinates.radius, self.problem.fit.weights
        return AnswerLayout(
            data.n, data.m, data.T, self.groups, radius, set_point, scales, self._priors
        )

    def data(self) -> Data:
        """Return all that is held, in the order of the multipliers."""
        old = self.problem.data
        if not len(self._own):
            return old
        parts = np.split(self._own, [old.n, old.n + old.m], axis=1)
        if not self._owns_all:
            parts = [
                np.vstack(pair) for pair in zip((old.x, old.u, old.x_next), parts, strict=True)
            ]
        return Data(*parts, origin=old.origin)

    def replayable(self, problem: Problem) -> tuple[Problem, Array]:
        """Return a problem with this one's limits, and the transitions to observe, that give these
        samples again."""
        if self._owns_all:
            return changed(problem, data=self.data()), np.zeros((0, self._width))
        return problem, self._own.copy()

    def replay(self, observed: Array) -> None:
        """Take in transitions, while the archive serves no step yet."""
        if len(observed):
            self.attach(unlimited_sdp(self).step, [], [])
        for transition in observed:
            self.given[:] = transition
            if (outcome := self.absorb()) != ABSORBED:
                self.admit(outcome)

    def reweighed(self, problem: Problem, Q: Any, R: Any, cap: int | None) -> "Archive":
        """Return an archive of the same samples, for ``problem`` with the weights that are given.
        Other weights give the SDP other coordinates."""
        held, observed = self.replayable(with_weights(problem, Q, R))
        multipliers = PER_SAMPLE if self.groups is None else self.groups
        archive = Archive(held, multipliers, cap, self.as_given(held))
        archive.replay(observed)
        return archive

    @property
    def plant(self) -> Array:
        """An [A B] that fits all that is held or, if nothing was observed, the user's whole log."""
        if len(self._own) and self.problem.fitting_plant is not None and self._learns:
            return self._fitting_plant
        fit, fitting = self._whole.fit, self._whole.fitting_plant
        return fit.plant if fitting is None else fitting

    def as_given(self, problem: Problem) -> Problem:
        """Return the user's problem, on its whole log, with the weights and limits of this one."""
        if problem.data is self._whole.data:
            return problem
        if problem is self.problem:
            return self._whole
        return with_limits(with_task(self._whole, problem.task), problem.polytope)

    def per_sample_store(self) -> Store | None:
        """Return a store with a multiplier for every sample, unless the own one is that."""
        is_grouped = self.groups is not None and self.store.groups
        is_reduced = is_grouped or self._whole is not self.problem
        if not is_reduced or not isinstance(self.problem.noise, Bound | Sensor):
            return None
        # The store's coordinates are centred on this fit, which may be that of the kept samples.
        fit, whole = self.problem.fit, self._whole.fit
        if whole is not fit:
            z = np.linalg.solve(whole.whitening, whole.regressors.T).T
            residuals = whole.residuals + z @ (whole.plant - fit.plant).T
            fit = replace(fit, regressors=z @ fit.whitening.T, residuals=residuals)
        store, own = store_of(self.problem, self.coordinates, None, fit), self.store.samples
        first, total = store.samples.count, store.samples.count + own.count
        reserve(store, total)
        store.samples.vectors[:, first:total] = own.vectors[:, : own.count]
        store.samples.count = total
        return store

    def admit(self, outcome: int) -> None:
        """Finish taking in `given`, after `absorb` has declined it with this outcome."""
        if isinstance(noise := self.problem.noise, Energy | Sensor):
            raise ValueError(
                f"a controller on {kind_name(noise)} cannot learn, as that set describes its own "
                "log. Build a new Problem from the longer log"
            )
        if not self._learns:
            raise ValueError(
                "only a controller on measured states and a noise bound can learn. A confidence "
                "set, or a state built from outputs, needs a new design from the longer log"
            )
        if outcome == NOT_FINITE:
            real("the transition [x, u, x_next]", self.given)
            raise ValueError("the transition is too large to square; check its units")
        if self.problem.fitting_plant is None:
            self._check_exact(self.given, _EXACT)
            return
        if outcome == MISFIT:
            self._set_fitting_plant(self._fit_with(self.given))
            outcome = self.absorb()
        if outcome == NO_ROOM:
            count = self.store.samples.count
            self._make_room(count + max(count // 2, 1024))
            outcome = self.absorb()
        if outcome != ABSORBED:
            raise InconsistentData(
                "the transition lies on the noise bound to within rounding, and was not absorbed"
            )

    def check_equilibrium(self, x: Array, u: Array) -> None:
        """Raise ``ValueError`` if the data rule out that ``u`` holds ``x`` still."""
        transition = np.concatenate([x, u, x])
        try:
            if self.problem.fitting_plant is None:
                self._check_exact(transition, _TYPED)
                return
            if len(self._exact):
                self._forgive_typing(transition)
            if not self._learns:
                self._check_plausible(transition)
            else:
                rows = self._intake.to_residual[: len(x), : self._width]
                miss = (rows * (transition - self._origin)).sum(axis=1)  # `@` gives up the GIL
                if (miss * miss).sum() > ALLOWED:
                    self._fit_with(transition)
        except InconsistentData:
            drift = -self._to_residual @ (transition - self._origin)
            raise ValueError(
                f"the data show that x = {x}, u = {u} is no equilibrium: the state would move by "
                f"about {drift} in one step. Give the input that holds this state still"
            ) from None

    @property
    def _own(self) -> Array:
        count = self.store.samples.count - self._intake.first
        return self._intake.transitions[:count, : self._width]

    def _check_exact(self, transition: Array, share: float) -> None:
        residual = self._to_residual @ (transition - self._origin)
        terms = np.abs(self._to_residual) @ (np.abs(transition) + np.abs(self._origin))
        if np.any(np.abs(residual) > share * terms + self.problem.fit.rounding):
            raise InconsistentData(
                f"the transition misses the plant of the exact data by {residual}, and was not "
                "absorbed. The plant has changed, or the data are not exact"
            )

    def _forgive_typing(self, transition: Array) -> None:
        """In the directions without noise, remove a drift that is so small that it comes from
        the user's rounding of the equilibrium."""
        n, p = len(self._to_residual), len(self._to_ball)
        rows = self._exact @ self._to_residual[:p]
        drift = rows @ (transition - self._origin)
        terms = np.abs(rows) @ (np.abs(transition) + np.abs(self._origin))
        if np.all(np.abs(drift) <= _TYPED * terms):
            transition[-n:][:p] -= np.linalg.pinv(self._exact) @ drift

    def _check_plausible(self, transition: Array) -> None:
        """The drift may be as large as the plant's uncertainty makes it at this distance from the
        origin, plus that of the origin itself. The lagged entries of the state must not drift."""
        deviation, p = transition - self._origin, len(self._to_ball)
        drift, white = self._to_residual @ deviation, self._to_regressor @ deviation
        miss, slack = self._to_ball @ drift[:p], _TYPED * np.abs(transition).max()
        if miss @ miss > 1 + white @ white or np.any(np.abs(drift[p:]) > slack):
            raise InconsistentData

    def _set_fitting_plant(self, plant: Array) -> None:
        self._fitting_plant = plant
        self._intake.to_residual = as_matrix(self._to_ball @ _residual_map(plant))

    def _fit_with(self, transition: Array) -> Array:
        """Return a plant that fits all that is held, and one more transition."""
        # Every plant that fits is within one of the least-squares plant, in whitened signals.
        deviation, fit = transition - self._origin, self.problem.fit
        miss, white = (
            self._to_ball @ (self._to_residual @ deviation),
            self._to_regressor @ deviation,
        )
        if hypot(*miss) > ALLOWED * (1 + hypot(*white)):
            raise self._rejection(hypot(*self._intake.to_residual[:, : self._width].dot(deviation)))
        own = np.vstack([self._own, transition]) - self._origin
        others = slice(0 if self._owns_all else None)
        z = np.vstack([fit.regressors[others], own @ self._to_regressor.T])
        r = np.vstack([fit.residuals[others], own @ self._to_residual.T]) @ self._to_ball.T
        known = self.problem.known_columns
        prior = known.as_rows(fit.plant, fit.whitening, self._to_ball) if known else None
        moved = self._to_ball @ (self._fitting_plant - fit.plant)
        shift = np.linalg.solve(fit.whitening.T, moved.T).astype(float)
        best = minimax(z, r, enough=1.0, too_much=ALLOWED, shift=shift, shaped=prior)
        if best.upper > ALLOWED:
            raise self._rejection(sqrt(best.upper))
        return fit.shifted(best.shift, self._to_ball)

    def _rejection(self, factor: float) -> InconsistentData:
        """A loop has no time to find the smallest bound that fits, so this names one that does."""
        return InconsistentData(
            "no plant fits both this transition and the earlier data within the noise bound, so it "
            "was not absorbed. The plant has changed, or the bound is too small, and then the "
            f"guarantee no longer holds. Its radius times {rounded(factor, 3, up=True):g} would fit"
            + ". The prior may also be wrong"
            * bool(self.problem.known_columns)
        )

    def _make_room(self, room: int) -> None:
        intake, own = self._intake, self._own
        if room > self.store.samples.vectors.shape[1]:
            reserve(self.store, room)
        transitions = new_matrix(room - intake.first, self._width)
        transitions[: len(own), : self._width] = own
        intake.marks = new_indices((self.store.groups + room) * bool(intake.cap))
        intake.transitions, intake.room = transitions, room


def _residual_map(plant: Array) -> Array:
    """Return the matrix that takes a transition to its residual on this plant."""
    return np.concatenate([-plant, identity(len(plant))], axis=1)


def unlimited_sdp(archive: Archive) -> Sdp:
    """Return the SDP on these samples without any limit, around the data's origin."""
    problem, lifted = archive.problem, dict.fromkeys(("u_max", "x_max", "du_max"), np.inf)
    no_faces = problem.polytope and (None, None, np.inf)
    free = with_limits(problem, no_faces, **lifted, u_min=-np.inf, x_min=-np.inf, Su=0.0, Sx=0.0)
    return archive.sdp(free, problem.data.origin, _UNLIMITED_TOL)
