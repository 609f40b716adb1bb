"""One run of a comparison: take data, build a controller, and close the loop.

The run also surveys the controller away from that loop: how far out it can start, and its gamma at
*unseen* states, which no choice of multipliers was fitted to.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import inf, nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are
from threadpoolctl import ThreadpoolController

from ..backends import reserving
from ..compiled.entry import entry_point
from ..controller.controller import Controller
from ..controller.options import clone
from ..errors import BackendUnavailable, Infeasible, SolverError
from ..problem.noise import Noise
from ..problem.problem import Problem, rebuilt
from ..sdp.conditioning import condition
from ..simulation.loop import dynamics, noise_of_steps, run_loop
from ..simulation.trajectory import Trajectory
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .subjects import Level, Subject

_FARTHEST = 1e6  # a reach above this counts as infinite, and one below its inverse as zero
_ACCURACY = 1.01  # the ratio to which a reach is found
_UNSEEN = 20  # states for each seed


@dataclass(frozen=True, eq=False)
class Study:
    """What all runs share. It may be large, so a cluster is sent it once."""

    subject: Subject
    choices: dict[str, Any]  # of multipliers, by name
    steps: int
    loop_noise: Noise | bool
    options: dict[str, Any]  # of the controller


class Case(NamedTuple):
    """What sets one run apart."""

    name: str
    T: int
    level: Level
    seed: int
    table: Callable[[Controller, Array], Any] | None = None  # makes one to stand in for the solver

    def ended(self, status: str, error: BaseException | None = None, **figures: Any) -> "Run":
        text = "" if error is None else f"{type(error).__name__}: {error}"
        return Run(self.name, self.T, self.level.radius, self.seed, status, error=text, **figures)


class Run(NamedTuple):
    """The figures of one run. Times are in seconds, and what was not reached is NaN."""

    multipliers: str
    T: int
    radius: float
    seed: int
    status: str  # "feasible", "infeasible" or "failed"
    gamma: float = nan  # at x0
    cost: float = nan
    lqr_cost: float = nan  # of the plant's LQR, which ignores the limits, under the same noise
    setup_time: float = nan
    step_time: float = nan  # the mean, without the first step
    error: str = ""
    reach: float = nan  # the largest feasible multiple of x0; an infeasible run has one too
    iterations: float = nan  # the mean, without the first step
    held: float = nan  # the share of steps that noise made infeasible, so that the gain was held
    unseen_median: float = nan  # of `unseen` over the baseline's, state by state
    unseen_worst: float = nan
    unseen: tuple[float, ...] = ()  # gamma at random states that the seed alone sets; inf if none

    @property
    def cost_ratio(self) -> float:
        """The closed-loop cost over that of the plant's LQR."""
        return self.cost / (self.lqr_cost or nan)


def run_case(study: Study, case: Case) -> Run:
    """Return the run, whatever goes wrong in it, unless the backend can serve no run at all."""
    try:
        entry_point()  # load the solver before the set-up is timed
        # BLAS gets one thread, as more would compete with the other runs and spoil the times.
        with reserving(backend := study.options["backend"]), _thread_pools(backend).limit(limits=1):
            return _measure(study, case)
    except Infeasible as error:  # before there was a controller
        return case.ended("infeasible", error, reach=0.0 if error.cause == "data" else nan)
    except BackendUnavailable:
        raise
    except Exception as error:
        return case.ended("failed", error)


@cache
def _thread_pools(backend: str) -> ThreadpoolController:
    """Finding the BLAS takes a tenth of a small run. So it is done once for each backend."""
    return ThreadpoolController()


def _measure(study: Study, case: Case) -> Run:
    subject, x0, choice = study.subject, study.subject.x0, study.choices[case.name]
    data = subject.data(case.T, case.seed, case.level)
    started = perf_counter()
    problem = rebuilt(data, case.level.stated(data), **subject.task)
    multipliers = choice(problem) if callable(choice) else choice
    controller: Any = Controller(problem, multipliers=multipliers, **study.options)
    if case.table:
        controller = case.table(controller, x0)
    setup_time = perf_counter() - started

    # Every choice, and the LQR, meets the same process noise and the same sensor errors.
    (A, B), noise, errors = subject.loop(problem, case.level, study.steps, case.seed)
    if study.loop_noise is not True:
        noise, errors = study.loop_noise or None, None
    w = noise_of_steps(noise, study.steps, subject.outputs, [case.seed, 1])
    (centre, rest), solutions = data.origin, []

    def cost_of(law: Any) -> float:
        def step(t: int, x: Array) -> Array:
            return law(x if errors is None else x + errors[t])

        x, u = run_loop(step, dynamics((A, B), data.origin), x0, w)
        return Trajectory.of_regulator(x, u, problem, data.origin).cost

    def control(x: Array) -> Array:
        solutions.append(controller.solve(x))
        return solutions[-1].u

    try:
        cost = cost_of(control)
    except Infeasible as error:
        return case.ended("infeasible", error, **survey(controller, problem, x0, case.seed))
    later, gain = solutions[1:] or solutions, _lqr_gain(problem, A, B)
    return case.ended(
        "feasible",
        gamma=solutions[0].gamma,
        cost=cost,
        lqr_cost=cost_of(lambda x: rest + gain @ (x - centre)),
        setup_time=setup_time,
        step_time=float(np.mean([solution.solve_time for solution in later])),
        iterations=float(np.mean([solution.iterations for solution in later])),
        held=float(np.mean([not solution.certified for solution in solutions])),
        **survey(controller, problem, x0, case.seed),
    )


def survey(controller: Any, problem: Problem, x0: Array, seed: int) -> dict[str, Any]:
    """Return a run's ``reach`` and ``unseen``, for a `Controller` or a `GainTable`."""
    centre, first = controller.set_point.x, x0 - controller.set_point.x
    if not first.any():
        return {}
    if isinstance(controller, Controller):
        # Gamma depends on neither backend nor budget, so a native copy without a budget finds it.
        # With `hold`, an infeasible step is not diagnosed, which saves time.
        unlimited = {"max_iterations": None, "time_limit": None}
        controller = clone(controller, backend="native", hold=True, verbose=False, **unlimited)

    def gamma(error: Array) -> float:
        try:
            solution = controller.solve(centre + error)
        except (Infeasible, SolverError):
            return inf
        return solution.gamma if solution.certified else inf

    if (reach := _reach(lambda multiple: gamma(multiple * first) < inf)) == 0:
        return {"reach": reach, "unseen": (inf,) * _UNSEEN}  # no state has a gain
    return {"reach": reach, "unseen": tuple(map(gamma, _unseen_errors(problem, first, seed)))}


def _reach(works: Callable[[float], bool]) -> float:
    """Return the largest multiple of x0, about the set point, that has a certified answer.

    A state nearer the set point than a feasible one is feasible too, so bisection finds the edge.
    """
    if works(1.0):
        return inf if works(_FARTHEST) else largest_that_works(works, 1.0, _FARTHEST, _ACCURACY)
    return largest_that_works(works, 1 / _FARTHEST, 1.0, _ACCURACY) if works(1 / _FARTHEST) else 0.0


def _unseen_errors(problem: Problem, first: Array, seed: int) -> Array:
    """Draw errors in all directions, from near the set point to as far as the first one is.
    Distance is measured by the fitted plant's LQR cost, so that the states' units play no part."""
    coordinates = condition(problem)
    directions = np.random.default_rng([seed, 5]).normal(size=(_UNSEEN, len(first)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.linalg.norm(coordinates.to_state @ first) * np.arange(1, _UNSEEN + 1) / _UNSEEN
    return distances[:, None] * directions @ coordinates.from_state.T


def _lqr_gain(problem: Problem, A: Array, B: Array) -> Array:
    P = solve_discrete_are(A, B, np.pad(problem.Q, (0, len(A) - len(problem.Q))), problem.R)
    return -np.linalg.solve(problem.R + B.T @ P @ B, B.T @ P @ A)
