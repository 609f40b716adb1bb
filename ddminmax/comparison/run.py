"""One run of a comparison: take data, build a controller, close the loop."""

from math import nan
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ..backends import load_backend
from ..compiled.entry import entry_point
from ..controller.controller import Controller
from ..controller.learnt import learn_multipliers
from ..errors import Infeasible
from ..export import GainTable
from ..problem.noise import Noise
from ..problem.problem import Problem, rebuilt
from ..simulation.loop import simulate
from ..util.arrays import Array
from .levels import Level
from .reach import reach
from .subjects import Subject, fitting_matrices

LEARNT = "learnt"
# Weights are learnt at x0 and at these steps of a run on a plant that fits the data.
_LESSONS = [0, 2, 5, 10, 20, 40, 80]


class Case(NamedTuple):
    subject: Subject
    name: str
    multipliers: Any
    T: int
    level: Level
    seed: int
    steps: int
    loop_noise: Noise | bool
    options: dict[str, Any]  # of the controller
    entries: int | None = None  # of a table that stands in for the solver

    def ended(self, status: str, error: BaseException | None = None, **figures: float) -> "Run":
        run = Run(self.name, self.T, self.level.radius, self.seed, status)
        text = "" if error is None else f"{type(error).__name__}: {error}"
        return run._replace(error=text, **figures)  # type: ignore[arg-type]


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
    held: float = nan  # the share of steps at which noise had pushed the state out of reach

    @property
    def cost_ratio(self) -> float:
        """The closed-loop cost over that of the plant's LQR."""
        return self.cost / (self.lqr_cost or nan)


def run(case: Case) -> Run:
    from threadpoolctl import threadpool_limits

    try:
        entry_point()  # loading is no part of the set-up, and a backend may bring its own BLAS
        load_backend(case.options["backend"])
        with threadpool_limits(1):  # more would fight over the cores, and spoil the times
            return _measure(case)
    except Infeasible as error:  # before there was a controller
        return case.ended("infeasible", error, reach=0.0 if error.cause == "data" else nan)
    except Exception as error:
        return case.ended("failed", error)


def _measure(case: Case) -> Run:
    subject, x0 = case.subject, case.subject.x0
    data = subject.data(case.T, case.seed, case.level)
    started = perf_counter()
    problem = rebuilt(data, case.level.stated(data), **subject.task)
    multipliers = case.multipliers(problem) if callable(case.multipliers) else case.multipliers
    if isinstance(multipliers, str) and multipliers == LEARNT:
        multipliers = _learn(problem, x0)
    controller: Any = Controller(problem, multipliers=multipliers, **case.options)
    if case.entries:
        controller = GainTable(controller, x0, case.entries)
    setup_time = perf_counter() - started

    noise: Any = case.loop_noise or None
    errors = None
    if noise is True:
        random = np.random.default_rng([case.seed, 2])
        noise = subject.noise_like_the_log(problem, case.level, case.steps, random)
        errors = subject.sensor_errors(case.level, case.steps, case.seed)
    plant = subject.matrices(problem)

    def loop_of(law: Any) -> Any:
        """Every choice, and the LQR, meets the same noise."""
        random = np.random.default_rng([case.seed, 1])
        law = law if errors is None else _misled(law, errors)
        return simulate(law, plant, x0, case.steps, noise=noise, seed=random)

    try:
        loop = loop_of(controller)
    except Infeasible as error:
        return case.ended("infeasible", error, reach=reach(controller, x0))
    later = loop.solutions[1:] or loop.solutions
    return case.ended(
        "feasible",
        gamma=loop.solutions[0].gamma,
        cost=loop.cost,
        lqr_cost=loop_of(_Lqr(problem, *plant)).cost,
        setup_time=setup_time,
        step_time=float(np.mean([solution.solve_time for solution in later])),
        reach=reach(controller, x0),
        iterations=float(np.mean([solution.iterations for solution in later])),
        held=float(np.mean([not solution.certified for solution in loop.solutions])),
    )


def _misled(law: Any, errors: Array) -> Any:
    """Return a controller that is given each state with the next of these errors."""
    rest = iter(errors)
    return SimpleNamespace(
        problem=law.problem, set_point=law.set_point, solve=lambda x: law.solve(x + next(rest))
    )


def _learn(problem: Problem, x0: Array) -> Any:
    """Use only what a user would have: the true plant plays no part."""
    controller, centre = Controller(problem), problem.data.origin.x
    try:
        controller.solve(x0)
    except Infeasible:  # nearer in, the weights still have a reach
        if not (edge := reach(controller, x0)) > 0:
            raise
        x0 = centre + 0.9 * edge * (x0 - centre)
    controller.reset()
    rehearsal = simulate(controller, fitting_matrices(problem), x0, _LESSONS[-1])
    return learn_multipliers(problem, rehearsal.x[_LESSONS])


class _Lqr:
    """The plant's LQR, with as much of a controller as `simulate` needs."""

    def __init__(self, problem: Problem, A: Array, B: Array) -> None:
        self.problem, self.set_point = problem, problem.data.origin
        P = solve_discrete_are(A, B, np.pad(problem.Q, (0, len(A) - len(problem.Q))), problem.R)
        self._gain = -np.linalg.solve(problem.R + B.T @ P @ B, B.T @ P @ A)

    def solve(self, x: Array) -> Any:
        return SimpleNamespace(u=self.set_point.u + self._gain @ (x - self.set_point.x))
