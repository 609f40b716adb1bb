"""The samples that a controller has: those of its problem, and those observed since.

A sample, or *transition*, is a row [x, u, x_next]. A new one is accepted only if some plant fits
it together with all the others, within the noise bound. One such plant is kept as a witness. While
it fits, `compiled/intake.py` adds the sample by itself; otherwise `admit` looks for another.
"""

from contextlib import suppress
from functools import partial
from math import hypot, sqrt
from typing import Any

import numpy as np

from ..choices import PER_SAMPLE
from ..compiled.entry import ABSORB, entry_point
from ..compiled.intake import ABSORBED, MISFIT, NO_ROOM, NOT_FINITE, Intake
from ..compiled.machine.memory import as_matrix, new_indices, new_matrix
from ..errors import InconsistentData
from ..problem.consistency import sample_bound
from ..problem.data import Data, Equilibrium
from ..problem.ellipsoids import axes_of, is_singular, to_ball
from ..problem.minimax import ALLOWED, minimax
from ..problem.multipliers import Groups, allowed_weights, weights
from ..problem.noise import Bound, Energy, Sensor, kind_name
from ..problem.problem import Problem, changed, with_limits, with_task, with_weights
from ..sdp.blocks import Disturbance
from ..sdp.conditioning import condition
from ..sdp.program import Sdp
from ..sdp.store import prior_terms, reserve, store_of
from ..util.arrays import Array, block_diagonal, identity, real, rounded
from .engine import Engine
from .solution import AnswerLayout

# Where there is no noise, a measured transition and an equilibrium that a user has typed may miss
# the plant by these shares of the terms of the prediction.
_MEASURED, _TYPED = 1e-9, 1e-6
_UNLIMITED_TOL = 1e-4  # of the SDP without limits, of which only the multipliers are used


class Samples:
    """Owns the SDP's store. It also keeps a copy of each transition that the problem cannot give
    back: the observed ones and, where a ``cap`` on their number may drop them, the problem's too.

    With learnt multipliers, ``problem`` has only the kept samples, and ``whole`` is the user's.
    """

    def __init__(
        self,
        problem: Problem,
        multipliers: Any = PER_SAMPLE,
        cap: int | None = None,
        whole: Problem | None = None,
        observed: Any = (),
    ) -> None:
        self.problem, self._whole = problem, whole or problem
        fit, data, witness = problem.fit, problem.data, problem.fitting_plant
        self.groups: Groups = allowed_weights(problem.noise, weights(multipliers, data.T), data.T)
        self.coordinates = coordinates = condition(problem)
        self.store = store_of(problem, coordinates, self.groups)
        self._priors = tuple(term[:2] for term in prior_terms(problem, coordinates))
        self._origin = np.concatenate([*data.origin, data.origin.x])
        # These maps take a transition less that origin. The residual is on the least-squares plant.
        self._to_residual = _residual_map(fit.plant)
        self._to_regressor = block_diagonal(fit.whitening, np.zeros((0, data.n)))
        self._learns = isinstance(problem.noise, Bound) and not data.lags
        n, count, width = data.n, self.store.samples.count, len(self._origin)
        self._copies_all = bool(cap and count) and self._learns and fit.weights is None
        copies = _transitions(data) if self._copies_all else np.zeros((0, width))
        self._intake = intake = Intake(
            given=width,
            origin=as_matrix(self._origin[None])[0],
            to_residual=(n, width),
            allowed=-1.0,  # so that without a witness, every transition is left to `admit`
            transitions=as_matrix(copies),
            first=count - len(copies),
            deviation=width,
            vector=width,
        )
        self._engine: Engine | None = None
        self._cap = cap or 0
        self.given = intake.given[:width]
        self.x, self.u, self.x_next = self.given[:n], self.given[n:-n], self.given[-n:]
        self.absorb = partial(entry_point(), ABSORB, intake.address)
        self._noise_free = identity(data.p)  # rows that span the directions without noise
        if witness is not None:
            G = sample_bound(problem.noise, fit)
            self._to_ball = to_ball(G, fit.rounding)  # it maps the noise bound to the unit ball
            self._noise_free = axes_of(G)[1] if is_singular(G) else G[:0]
        if witness is not None and self._learns:
            top = coordinates.to_state / coordinates.radius @ self._to_residual
            intake.to_vector = as_matrix(np.concatenate([top, -self._to_regressor]))
            intake.allowed = ALLOWED
            self._set_witness(witness)
            self._make_room(count + 16)
        if len(observed):  # the kernel reads its sizes from a step
            intake.step = unlimited_sdp(self).step
        for transition in observed:
            self.given[:] = transition
            self.admit(self.absorb())
        intake.cap = self._cap  # only now, as samples that were in use may have stayed above it

    def sdp(
        self, problem: Problem, at: Equilibrium, tol: float, disturbance: Disturbance | None = None
    ) -> Sdp:
        """Return an SDP on these samples, with the limits of ``problem`` around a set point."""
        return Sdp(problem, self.coordinates, self.store, at, tol, disturbance)

    def attach(self, engine: Engine) -> None:
        """Name the engine whose dual bounds a new sample may void, and whose samples must stay."""
        if engine is not self._engine:
            intake, (plans, points) = self._intake, engine.sample_users()
            intake.step, intake.plans, intake.points = engine.step, plans, points
            intake.plan_count = len(plans)
            intake.point_count = len(points)
            self._engine = engine

    def layout(self, set_point: Equilibrium) -> AnswerLayout:
        """Return how to read the answers that refer to these samples."""
        data, radius, scales = self.problem.data, self.coordinates.radius, self.problem.fit.weights
        return AnswerLayout(
            data.n, data.m, data.T, self.groups, radius, set_point, scales, self._priors
        )

    def data(self) -> Data:
        """Return all the samples, in the order of the multipliers."""
        old, rows = self.problem.data, self._copies
        if not len(rows):
            return old
        if not self._copies_all:
            rows = np.vstack([_transitions(old), rows])
        return Data(*np.split(rows, [old.n, old.n + old.m], axis=1), origin=old.origin)

    def arguments(self, problem: Problem) -> dict[str, Any]:
        """Return the arguments that build these samples again, with the task of ``problem``."""
        observed = self._copies.copy()
        groups = PER_SAMPLE if self.groups is None else self.groups
        if self._copies_all:
            problem, observed = changed(problem, data=self.data()), observed[:0]
        return {"problem": problem, "multipliers": groups, "observed": observed}

    def reweighted(self, problem: Problem, Q: Any, R: Any) -> dict[str, Any]:
        """Return the `arguments` for other weights, under which the SDP has other coordinates."""
        arguments = self.arguments(with_weights(problem, Q, R))
        return arguments | {"whole": self.as_given(arguments["problem"])}

    def as_given(self, problem: Problem) -> Problem:
        """Return the user's problem, on its whole log, with the weights and limits of this one."""
        if problem.data is self._whole.data:
            return problem
        if problem is self.problem:
            return self._whole
        return with_limits(with_task(self._whole, problem.task), problem.polytope)

    def per_sample(self, problem: Problem) -> "Samples | None":
        """Return the whole log and the observed samples with a multiplier each, if that is more."""
        is_reduced = self.groups is not None or self._whole.data is not self.problem.data
        if is_reduced and self.coordinates.radius and isinstance(problem.noise, Bound | Sensor):
            with suppress(InconsistentData):  # they were only tested against the kept samples
                return Samples(self.as_given(problem), observed=self._copies)
        return None

    @property
    def plant(self) -> Array:
        """An [A B] that fits all the samples or, if nothing was observed, the user's whole log."""
        if len(self._copies):
            return self._witness
        fitting = self._whole.fitting_plant
        return self._whole.fit.plant if fitting is None else fitting

    def admit(self, outcome: int) -> None:
        """Finish adding `given`, after `absorb` has ended with this outcome."""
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
            real("the transition [x, u, x_next]", self.given)  # which raises for NaN and infinity
            raise ValueError("the transition is too large to square; check its units")
        if not self.coordinates.radius:  # exact data have nothing to learn
            if self._misses_where_exact(self.given, _MEASURED):
                raise InconsistentData(
                    "the transition misses the plant of the exact data by "
                    f"{self._to_residual @ (self.given - self._origin)}, and was not "
                    "absorbed. The plant has changed, or the data are not exact"
                )
            return
        if outcome == MISFIT:
            self._set_witness(self._plant_that_fits(self.given))
            outcome = self.absorb()
        if outcome == NO_ROOM:
            count = self.store.samples.count
            self._make_room(count + max(count // 2, 1024))
            outcome = self.absorb()
        if outcome != ABSORBED:
            raise InconsistentData(
                "the transition lies on the noise bound to within rounding, and was not absorbed"
            )

    def allow_equilibrium(self, x: Array, u: Array) -> bool:
        """Whether the data leave it possible that ``u`` holds ``x`` still."""
        transition, p = np.concatenate([x, u, x]), self.problem.data.p
        if self._intake.allowed > 0 and self._witness_miss(transition) <= sqrt(ALLOWED):
            return True
        drift = self._to_residual @ (transition - self._origin)
        is_shifting = np.any(np.abs(drift[p:]) > _TYPED * np.abs(transition).max())  # past samples
        if is_shifting or self._misses_where_exact(transition, _TYPED):
            return False
        if not self.coordinates.radius:
            return True
        # What is left in the directions without noise comes from the user's rounding.
        transition[-len(x) :][:p] -= np.linalg.pinv(self._noise_free) @ self._noise_free @ drift[:p]
        if not self._learns:  # allow for the plant's uncertainty at this point, and the origin's
            miss, distance = self._miss_and_distance(transition)
            return miss <= hypot(1, distance)
        try:
            return self._plant_that_fits(transition) is not None
        except InconsistentData:
            return False

    @property
    def _copies(self) -> Array:
        count = self.store.samples.count - self._intake.first
        return self._intake.transitions[:count, : len(self._origin)]

    def _misses_where_exact(self, transition: Array, share: float) -> bool:
        """Whether a transition misses the fitted plant in a direction without noise."""
        rows = self._noise_free @ self._to_residual[: self.problem.data.p]
        terms = np.abs(rows) @ (np.abs(transition) + np.abs(self._origin))
        allowed = share * terms + np.abs(self._noise_free) @ self.problem.fit.rounding
        return bool(np.any(np.abs(rows @ (transition - self._origin)) > allowed))

    def _miss_and_distance(self, transition: Array) -> tuple[float, float]:
        """Return the size of a transition's least-squares residual, in radii of the noise bound,
        and that of its whitened regressor. No plant that fits differs by more than the latter."""
        deviation = transition - self._origin
        miss = self._to_ball @ (self._to_residual @ deviation)[: len(self._to_ball)]
        return hypot(*miss), hypot(*self._to_regressor @ deviation)

    def _witness_miss(self, transition: Array) -> float:
        """Return the size of a transition's residual on the witness, in radii of the bound."""
        terms = self._intake.to_residual[:, : len(transition)] * (transition - self._origin)
        return hypot(*terms.sum(axis=1).tolist())  # `@` would release the GIL, under a time limit

    def _set_witness(self, plant: Array) -> None:
        self._witness = plant
        self._intake.to_residual = as_matrix(self._to_ball @ _residual_map(plant))

    def _plant_that_fits(self, transition: Array) -> Array:
        """Return a plant that fits all the samples and one more, by a minimax fit that starts from
        the witness. Raise ``InconsistentData`` if there is none."""
        miss, distance = self._miss_and_distance(transition)
        fit = self.problem.fit
        if miss > ALLOWED * (1 + distance):
            raise self._rejection(self._witness_miss(transition))
        copies = np.vstack([self._copies, transition]) - self._origin
        others = slice(0 if self._copies_all else None)
        z = np.vstack([fit.regressors[others], copies @ self._to_regressor.T])
        r = np.vstack([fit.residuals[others], copies @ self._to_residual.T]) @ self._to_ball.T
        known = self.problem.known_columns
        prior = known.as_rows(fit.plant, fit.whitening, self._to_ball) if known else None
        moved = self._to_ball @ (self._witness - fit.plant)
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
            + (". The prior may also be wrong" if self.problem.known_columns else "")
        )

    def _make_room(self, capacity: int) -> None:
        intake, copies = self._intake, self._copies
        if capacity > self.store.samples.vectors.shape[1]:
            reserve(self.store, capacity)
        transitions = new_matrix(capacity - intake.first, copies.shape[1])
        transitions[: len(copies), : copies.shape[1]] = copies
        intake.marks = new_indices((self.store.groups + capacity) * bool(self._cap))
        intake.transitions, intake.capacity = transitions, capacity


def _transitions(data: Data) -> Array:
    return np.hstack([data.x, data.u, data.x_next])


def _residual_map(plant: Array) -> Array:
    """Return the matrix that takes a transition to its residual on this plant."""
    return np.concatenate([-plant, identity(len(plant))], axis=1)


def unlimited_sdp(samples: Samples) -> Sdp:
    """Return the SDP on these samples without any limit, around the data's origin."""
    problem = samples.problem
    lifted = dict.fromkeys(("u_max", "x_max", "du_max"), np.inf)
    no_faces = problem.polytope and (None, None, np.inf)
    free = with_limits(problem, no_faces, **lifted, u_min=-np.inf, x_min=-np.inf, Su=0.0, Sx=0.0)
    return samples.sdp(free, problem.data.origin, _UNLIMITED_TOL)
