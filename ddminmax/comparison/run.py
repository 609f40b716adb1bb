"""One run of a comparison: take data, build a controller, and close the loop.

The run also surveys the controller away from that loop: how far out it can start, and its gamma at
*unseen* states, which no choice of multipliers was fitted to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
from ..simulation.loop import noise_of_steps, simulate
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .subjects import Level, Measured, Simulated

_FARTHEST = 1e6  # a reach above this counts as infinite, and one below its inverse as zero
_ACCURACY = 1.01  # the ratio to which a reach is found
_UNSEEN = 20  # states for each seed


@dataclass(frozen=True, eq=False)
class Study:
    """What all runs share. It may be large, so a cluster is sent it once."""

    subject: Simulated | Measured
    levels: dict[tuple[float, int], Level]  # by radius and T
    choices: dict[str, Any]  # of multipliers, by name
    tables: dict[str, Callable[..., Any]]  # for some names: builds a table to replace the solver
    steps: int
    loop_noise: Noise | bool
    options: dict[str, Any]  # of the controller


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


def ended(run: Run, status: str, error: BaseException | None = None, **figures: Any) -> Run:
    """Return a planned run with its outcome filled in."""
    text = "" if error is None else f"{type(error).__name__}: {error}"
    return run._replace(status=status, error=text, **figures)


def carry_out(study: Study, run: Run) -> Run:
    """Return the run's outcome, whatever goes wrong, unless the backend can serve no run at all."""
    try:
        entry_point()  # load the solver before the set-up is timed
        # BLAS gets one thread, as more would compete with the other runs and spoil the times.
        with reserving(backend := study.options["backend"]), _thread_pools(backend).limit(limits=1):
            return _measure(study, run)
    except Infeasible as error:  # before there was a controller
        return ended(run, "infeasible", error, reach=0.0 if error.cause == "data" else nan)
    except BackendUnavailable:
        raise
    except Exception as error:
        return ended(run, "failed", error)


@cache
def _thread_pools(backend: str) -> ThreadpoolController:
    """Finding the BLAS takes a tenth of a small run. So it is done once for each backend."""
    return ThreadpoolController()


def _measure(study: Study, run: Run) -> Run:
    subject, x0, choice = study.subject, study.subject.x0, study.choices[run.multipliers]
    level, steps = study.levels[run.radius, run.T], study.steps
    data = subject.data(run.T, run.seed, level)
    started = perf_counter()
    problem = rebuilt(data, level.noise_for(data), **subject.task)
    multipliers = choice(problem) if callable(choice) else choice
    controller: Any = Controller(problem, multipliers=multipliers, **study.options)
    if table := study.tables.get(run.multipliers):
        controller = table(controller, x0)
    setup_time = perf_counter() - started

    # Every choice, and the LQR, meets the same process noise w and the same sensor errors e.
    A, B, noise, sensor = subject.loop(problem, level, steps, run.seed)
    if study.loop_noise is not True:
        noise, sensor = study.loop_noise or None, None
    w = noise_of_steps(noise, steps, data.p, [run.seed, 1])
    e = np.zeros((steps + 1, data.p))  # x0 is measured exactly, so that gamma is that of x0
    e[1:-1] = noise_of_steps(sensor, steps, data.p, [run.seed, 4])[1:]
    # What is simulated is the measured state x + e, which follows the plant under this noise.
    w = w + e[1:] - e[:-1] @ A[: data.p, : data.p].T
    try:
        loop = simulate(controller, (A, B), x0, steps, noise=w)
    except Infeasible as error:
        return ended(run, "infeasible", error, **survey(controller, problem, x0, run.seed))
    lqr_y, lqr_u = _lqr_loop(problem, A, B, x0, w)
    later = loop.solutions[1:] or loop.solutions  # the first step has no warm start
    return ended(
        run,
        "feasible",
        gamma=loop.solutions[0].gamma,
        cost=replace(loop, y=loop.y - e).cost,
        lqr_cost=replace(loop, y=lqr_y - e, u=lqr_u).cost,
        setup_time=setup_time,
        step_time=float(np.mean([solution.solve_time for solution in later])),
        iterations=float(np.mean([solution.iterations for solution in later])),
        held=float(np.mean([not solution.certified for solution in loop.solutions])),
        **survey(controller, problem, x0, run.seed),
    )


def _lqr_loop(problem: Problem, A: Array, B: Array, x0: Array, w: Array) -> tuple[Array, Array]:
    """Return the outputs and inputs of the plant's LQR, which ignores the limits, under noise w."""
    (centre, rest), p, n = problem.data.origin, problem.data.p, len(A)
    P = solve_discrete_are(A, B, np.pad(problem.Q, (0, n - p)), problem.R)
    F = -np.linalg.solve(problem.R + B.T @ P @ B, B.T @ P @ A)
    closed = A + B @ F
    x = np.zeros((len(w) + 1, n))
    x[0], x[1:, :p] = x0 - centre, w
    for t in range(len(w)):
        x[t + 1] += closed.dot(x[t])
    return (centre + x)[:, :p], rest + x[:-1] @ F.T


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

    def gamma(deviation: Array) -> float:
        try:
            solution = controller.solve(centre + deviation)
        except (Infeasible, SolverError):
            return inf
        return solution.gamma if solution.certified else inf

    def works(multiple: float) -> bool:
        return gamma(multiple * first) < inf

    # A state nearer the set point than a feasible one is feasible too, so bisection finds the edge.
    if works(1.0):
        reach = inf if works(_FARTHEST) else largest_that_works(works, 1.0, _FARTHEST, _ACCURACY)
    elif works(1 / _FARTHEST):
        reach = largest_that_works(works, 1 / _FARTHEST, 1.0, _ACCURACY)
    else:  # no state has a gain
        return {"reach": 0.0, "unseen": (inf,) * _UNSEEN}
    return {"reach": reach, "unseen": tuple(map(gamma, _unseen_states(problem, first, seed)))}


def _unseen_states(problem: Problem, first: Array, seed: int) -> Array:
    """Draw deviations from the set point in all directions, evenly spaced out to that of x0.
    Distance is measured by the fitted plant's LQR cost, so that the states' units play no part."""
    coordinates = condition(problem)
    directions = np.random.default_rng([seed, 5]).normal(size=(_UNSEEN, len(first)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.linalg.norm(coordinates.to_state @ first) * np.arange(1, _UNSEEN + 1) / _UNSEEN
    return distances[:, None] * directions @ coordinates.from_state.T
