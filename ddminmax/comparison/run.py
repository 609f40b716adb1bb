"""One run of a comparison: take data, build a controller, close the loop."""

from collections.abc import Callable
from dataclasses import dataclass
from math import nan
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ..backends import reserving
from ..compiled.entry import entry_point
from ..controller.controller import Controller
from ..errors import BackendUnavailable, Infeasible
from ..export import GainTable
from ..problem.noise import Noise
from ..problem.problem import Problem, rebuilt
from ..simulation.loop import simulate
from ..util.arrays import Array
from .levels import Level
from .reach import survey
from .subjects import Subject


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
    entries: int | None = None  # of a table that stands in for the solver

    def ended(self, status: str, error: BaseException | None = None, **figures: Any) -> "Run":
        run = Run(self.name, self.T, self.level.radius, self.seed, status)
        text = "" if error is None else f"{type(error).__name__}: {error}"
        return run._replace(error=text, **figures)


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


def run(study: Study, case: Case) -> Run:
    """Return the run, whatever goes wrong in it, unless the backend can serve no run at all."""
    from threadpoolctl import threadpool_limits

    try:
        entry_point()  # load the solver before the set-up is timed
        # BLAS gets one thread, as more would compete with the other runs and spoil the times.
        with reserving(study.options["backend"]), threadpool_limits(1):
            return _measure(study, case)
    except Infeasible as error:  # before there was a controller
        return case.ended("infeasible", error, reach=0.0 if error.cause == "data" else nan)
    except BackendUnavailable:
        raise
    except Exception as error:
        return case.ended("failed", error)


def _measure(study: Study, case: Case) -> Run:
    subject, x0, choice = study.subject, study.subject.x0, study.choices[case.name]
    data = subject.data(case.T, case.seed, case.level)
    started = perf_counter()
    problem = rebuilt(data, case.level.stated(data), **subject.task)
    multipliers = choice(problem) if callable(choice) else choice
    controller: Any = Controller(problem, multipliers=multipliers, **study.options)
    if case.entries:
        controller = GainTable(controller, x0, case.entries)
    setup_time = perf_counter() - started

    plant, like_the_data, errors = subject.loop(problem, case.level, study.steps, case.seed)
    noise: Any = like_the_data
    if study.loop_noise is not True:
        noise, errors = study.loop_noise or None, None

    def loop_of(law: Any) -> Any:
        """Every choice, and the LQR, meets the same noise."""
        random = np.random.default_rng([case.seed, 1])
        law = law if errors is None else _with_sensor_errors(law, errors)
        return simulate(law, plant, x0, study.steps, noise=noise, seed=random)

    try:
        loop = loop_of(controller)
    except Infeasible as error:
        return case.ended("infeasible", error, **survey(controller, problem, x0, case.seed))
    later = loop.solutions[1:] or loop.solutions
    return case.ended(
        "feasible",
        gamma=loop.solutions[0].gamma,
        cost=loop.cost,
        lqr_cost=loop_of(_lqr(problem, *plant)).cost,
        setup_time=setup_time,
        step_time=float(np.mean([solution.solve_time for solution in later])),
        iterations=float(np.mean([solution.iterations for solution in later])),
        held=float(np.mean([not solution.certified for solution in loop.solutions])),
        **survey(controller, problem, x0, case.seed),
    )


def _law(problem: Problem, solve: Callable[[Array], Any]) -> Any:
    """Return as much of a controller as `simulate` needs."""
    return SimpleNamespace(problem=problem, set_point=problem.data.origin, metadata={}, solve=solve)


def _with_sensor_errors(law: Any, errors: Array) -> Any:
    """Return a controller that is given each state with the next of these errors."""
    rest = iter(errors)
    return _law(law.problem, lambda x: law.solve(x + next(rest)))


def _lqr(problem: Problem, A: Array, B: Array) -> Any:
    P = solve_discrete_are(A, B, np.pad(problem.Q, (0, len(A) - len(problem.Q))), problem.R)
    gain = -np.linalg.solve(problem.R + B.T @ P @ B, B.T @ P @ A)
    centre, rest = problem.data.origin
    return _law(problem, lambda x: SimpleNamespace(u=rest + gain @ (x - centre)))
