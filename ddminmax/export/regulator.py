"""A controller with a horizon as C: its free moves, without the SDP."""

from copy import deepcopy

import numpy as np

from ..compiled import records
from ..compiled.horizon.records import LoopConstants
from ..compiled.horizon.rows import Rows
from ..compiled.regulation.entry import REGULATE, RESTART, regulator_entry
from ..compiled.regulation.records import Ellipsoids, NoiseSet
from ..compiled.regulation.step import regulate, restart
from ..compiled.status import ANSWERED, UNANSWERED
from ..controller.controller import Controller, check_unrefuted, moves_of
from ..controller.regulation.records import ROUNDINGS, TOL, new_regulation
from ..controller.regulation.solution import Planned
from ..controller.regulation.stages import Moves
from ..controller.solution import Solution, Status
from ..problem.problem import stage_cost
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .about import about_controller
from .description import Export
from .example import NO_BUDGET, SAFETY_FACTOR, STEPS, Run, controller_example, short_run
from .library import Library
from .precision import Real, round_records, spacing
from .spelling import initialiser
from .step import fallback_code, step_sources, with_last_answer
from .templates import fill
from .trial import LEAST_TOL, Outcome, Trial, in_float32

_UNANSWERED = UNANSWERED | {records.INFEASIBLE: "NOT_COVERED"}
_FARTHEST = 1e4  # the feasible set is searched out to this many times the terminal set
_START = 0.8  # the example and the trial start at this share of the way to the feasible set's edge


def describe_regulator(controller: Controller, name: str, real: Real) -> Export:
    check_unrefuted(controller)
    problem, set_point, moves = controller.problem, controller.set_point, moves_of(controller)
    kernels = _Kernels(controller, TOL, np.float64)
    reaches = kernels.reaches()
    starts = [set_point.x + _START * offset for side in reaches for offset in np.diag(side)]
    findings = [_coverage(reaches, moves)]
    if real is np.float32:
        kernels, cost = _try_float32(controller, kernels, starts)
        findings.append(
            f"In trial runs, float32 cost at most {cost:.3f} times what doubles did. Plans keep "
            "clear of each limit by more than rounding, but gamma and the tube are themselves "
            "rounded."
        )
    record = deepcopy(kernels.initial)
    record.max_iterations = controller.max_iterations or 0
    entries = {"solve": regulate, "restart": restart}
    library = Library(
        name, record, entries, ["given"], real, (LoopConstants, Rows, Ellipsoids, NoiseSet)
    )
    gain = initialiser(moves.law.gain.F.ravel().astype(real))
    sources = step_sources(
        library,
        _UNANSWERED,
        **dict.fromkeys(("root", "given", "holds", "answer", "settings"), record),
        progress=record.plan.qp,
        fallback=fallback_code(name, problem, set_point, real),
        gain="GAIN",
        constants=f"static const rig_real GAIN[] = {gain};",
        start="    (void)rig_restart(&w->regulation_);",
    )
    # Ellipsoidal limits are kept by cutting planes, to within a margin. Another rounding may put
    # the planes elsewhere, so that margin is the error to expect.
    tol, run = SAFETY_FACTOR * record.ellipsoids.margin, kernels.close_loop(starts[0])
    n, m = problem.data.n, problem.data.m
    tolerances = tol * record.plan.design.spread[n : n + m]
    return Export(
        purpose="a data-driven min-max controller, with free moves around a fixed gain",
        about=about_controller(problem, set_point, controller.metadata),
        findings=findings,
        real=real,
        sizes={"STATES": n, "INPUTS": m},
        statuses={*ANSWERED.values(), *_UNANSWERED.values()},
        interface=f"{fill('step.h')}\n{fill('budget.h')}",
        workspace=with_last_answer(library.workspace, m, real),
        sources=sources,
        example=controller_example(run, real, tol, tolerances, [NO_BUDGET]),
    )


class _Kernels:
    """The controller's kernels, run from Python as the C runs them: with no SDP and no budget."""

    def __init__(self, controller: Controller, tol: float, real: Real) -> None:
        self._problem, self._set_point = controller.problem, controller.set_point
        self._moves = moves = moves_of(controller)
        self.initial = new_regulation(self._problem, moves.law, moves.horizon, moves.noise, tol)
        self.initial.centre[:] = np.concatenate(self._set_point)
        if real is np.float32:
            round_records(self.initial)
        self._record = record = deepcopy(self.initial)
        self._run = in_float32(record, regulator_entry) if real is np.float32 else regulator_entry()

    def _solve(self, x: Array) -> Solution | None:
        record = self._record
        record.given[:] = x
        self._run(REGULATE, record.address)
        answer = Planned(record.answer.copy(), self._moves.layout, Status.OPTIMAL, "native", 0.0)
        return answer if record.holds else None

    def close_loop(self, x: Array) -> Run:
        self._run(RESTART, self._record.address)
        return short_run(self._solve, self._problem, self._set_point, x)

    def outcome(self, x: Array) -> Outcome:
        """Judge the loop from x, which ends at the first step that is not certified."""
        run, centre = self.close_loop(x), np.concatenate(self._set_point)
        z = np.reshape([[*state, *answer.u] for state, answer in run], (-1, len(centre))) - centre
        return Outcome(np.sum(z @ stage_cost(self._problem) * z), 1 - len(run) / STEPS)

    def reaches(self) -> Array:
        """Return how far each state alone may be below and above the set point, (2, n)."""
        self._run(RESTART, self._record.address)
        # Along each axis, this is the edge of the terminal set, in which the gain needs no moves.
        edges = np.diag(min(self._record.level, 1e9) / np.sqrt(np.diag(self._moves.law.gain.P)))

        def reach(edge: Array) -> float:
            def works(multiple: float) -> bool:
                self._run(RESTART, self._record.address)
                return self._solve(self._set_point.x + multiple * edge) is not None

            most = _FARTHEST
            return edge.sum() * (
                most if works(most) else largest_that_works(works, 0.99, most, 1.02)
            )

        return np.array([[reach(side * edge) for edge in edges] for side in (-1, 1)])


def _coverage(reaches: Array, moves: Moves) -> str:
    under = " under the online noise" if moves.noise else ""
    in_python = "has no answer either" if moves.noise else "would go on with the SDP"
    spans = (f"x[{i}] from {low:.3g} to {high:.3g}" for i, (low, high) in enumerate(reaches.T))
    return (
        f"It covers the states from which {moves.horizon} moves keep the limits{under}. Measured "
        f"from the set point, with the others at theirs, that is at least: {'; '.join(spans)}. "
        f"Elsewhere its status is NOT_COVERED, where Python {in_python}."
    )


def _try_float32(
    controller: Controller, exact: _Kernels, starts: list[Array]
) -> tuple[_Kernels, float]:
    """Return the kernels in float32, and the worst ratio of their cost to that in doubles."""
    design, centre = exact.initial.plan.design, exact.initial.centre
    cure = "Use fewer moves, or weights that are nearer each other"
    trial = Trial({"x": design.n, "u": design.m}, centre, design.spread[: len(centre)], cure)
    # Plans are tightened by the QP's tolerance, which is raised until it covers the rounding.
    sizes = np.abs(design.seen) @ np.abs(centre) + design.spread
    errors = ROUNDINGS * spacing(sizes) / design.spread
    trial.check_resolution(errors)
    rounded = _Kernels(controller, max(LEAST_TOL, errors.max()), np.float32)
    return rounded, max(trial.compare(rounded.outcome(x), exact.outcome(x)) for x in starts)
