"""A controller with a horizon as C: its free moves, without the SDP."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from ..compiled import records
from ..compiled.horizon.records import Design
from ..compiled.horizon.rows import Rows
from ..compiled.regulation.entry import REGULATE, RESTART, regulator_entry
from ..compiled.regulation.records import Ellipsoids, NoiseSet, Regulation
from ..compiled.regulation.step import regulate, restart
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, moves_of
from ..controller.regulation.records import TOL, new_regulation
from ..controller.regulation.solution import Planned
from ..controller.regulation.stages import Moves
from ..controller.solution import Solution, Status
from ..problem.problem import stage_cost
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from . import fallback
from .example import INPUT_SLACK, example_code, rehearse, without_budget
from .folder import Export
from .header import describe
from .library import Library
from .precision import Real, not_enough, round_records
from .spelling import INDENT, initialiser
from .step import Call, step_files
from .trial import LEAST_TOL, spacing

_UNANSWERED = UNANSWERED | {records.INFEASIBLE: "NOT_COVERED"}
_FARTHEST, _TRIED = 1e4, 0.8  # times the reach of the gain alone; and of the moves' reach
_MOST_TOL, _MOST_COST = 1e-2, 1.02
Loop = list[tuple[Array, Solution]]


def regulator_files(controller: Controller, name: str, real: Real) -> Export:
    problem, set_point, exact = controller.problem, controller.set_point, _Runner(controller)
    runner, reaches = exact, exact.reaches()
    starts = [
        set_point.x + _TRIED * np.diag(side)[i] for side in reaches for i in range(problem.data.n)
    ]
    summary = [_coverage(reaches, moves_of(controller))]
    if real is np.float32:
        runner = _Runner(controller, _float32_tol(exact.first))
        summary.append(_tried(exact, runner, starts))
    record, law = deepcopy(runner.first), moves_of(controller).law
    record.max_iterations = controller.max_iterations or 0
    library = Library(
        name,
        record,
        {"regulate": regulate, "restart": restart},
        ["given"],
        own=fallback.members(problem.data.m, real),
        real=real,
        constant=(Design, Rows, Ellipsoids, NoiseSet),
    )
    summary.append(str(library.memory))
    about = [
        f"{name}: a data-driven min-max controller, with free moves around a fixed gain.",
        *describe(problem, set_point, controller.metadata),
        *summary,
    ]
    call = Call(
        "rig_regulate",
        root=record,
        given=record,
        holds=record,
        answer=record,
        budget=(record.plan.qp, record),
        unanswered=_UNANSWERED,
        gain="GAIN",
        constants=f"static const rig_real GAIN[] = {initialiser(law.gain.F.ravel().astype(real))};",
        start=f"{INDENT}(void)rig_restart(&w->{library.snapshot.name(record)});",
    )
    files = step_files(name, about, library, call, problem, set_point, real)
    example = _example(runner.close_loop(starts[0]), name, runner.first, real)
    return Export(files | example, real, summary)


class _Runner:
    """The kernels as the C runs them, with no budget. A ``tol`` stands for float32."""

    def __init__(self, controller: Controller, tol: float | None = None) -> None:
        moves, self._controller, self._is_single = moves_of(controller), controller, bool(tol)
        self.first = new_regulation(
            controller.problem, moves.law, moves.horizon, moves.noise, tol or TOL
        )
        self.first.centre[:] = np.concatenate(controller.set_point)
        if tol:
            round_records(self.first)
        self._layout, self._run = moves.layout, regulator_entry(self._is_single)
        self._record, self.cost = deepcopy(self.first), stage_cost(controller.problem)

    def _fresh(self) -> Callable[[Array], Solution | None]:
        def solve(x: Array) -> Solution | None:
            record.given[:] = x.astype(np.float32) if self._is_single else x
            self._run(REGULATE, record.address)
            answer = Planned(record.answer.copy(), self._layout, Status.OPTIMAL, "native", 0.0)
            return answer if record.holds else None

        self._run(RESTART, (record := self._record).address)
        return solve

    def close_loop(self, x: Array) -> Loop:
        return rehearse(self._fresh(), self._controller.problem, self._controller.set_point, x)

    def reaches(self) -> Array:
        """Return how far each state alone may be below and above the set point, (2, n)."""
        centre, P = self._controller.set_point.x, self._layout.law.gain.P
        self._fresh()
        units = np.diag(min(self._record.level, 1e9) / np.sqrt(np.diag(P)))

        def reach(way: Array) -> float:
            def works(multiple: float) -> bool:
                return self._fresh()(centre + multiple * way) is not None

            return (
                _FARTHEST if works(_FARTHEST) else largest_that_works(works, 0.99, _FARTHEST, 1.02)
            )

        return np.array(
            [[reach(side * way) * side * way.sum() for way in units] for side in (-1, 1)]
        )


def _coverage(reaches: Array, moves: Moves) -> str:
    under = " under the online noise" if moves.noise else ""
    in_python = "has no answer either" if moves.noise else "would go on with the SDP"
    spans = (f"x[{i}] from {low:.3g} to {high:.3g}" for i, (low, high) in enumerate(reaches.T))
    return (
        f"It covers the states from which {moves.horizon} moves keep the limits{under}. Measured "
        f"from the set point, with the others at theirs, that is at least: {'; '.join(spans)}. "
        f"Elsewhere its status is NOT_COVERED, where Python {in_python}."
    )


def _float32_tol(record: Regulation) -> float:
    """Plans keep so far from each limit that rounding cannot cross it."""
    design = record.plan.design
    sizes = np.abs(design.seen) @ np.abs(record.centre) + design.spread
    shares = 8 * spacing(sizes) / design.spread
    if shares.max() > _MOST_TOL:
        i = int(shares[: len(record.centre)].argmax())
        signal = f"x[{i}]" if i < design.n else f"u[{i - design.n}]"
        raise not_enough(
            f"{signal} is near {record.centre[i]:.6g}, and moves by only {design.spread[i]:.2g}",
            "Subtract a constant from it, in the log and in the firmware",
        )
    return max(LEAST_TOL, float(shares.max()))


def _tried(exact: _Runner, rounded: _Runner, starts: list[Array]) -> str:
    """Raise ``ValueError`` unless float32 is as good as doubles from each of these states."""
    worst = 0.0
    for x in starts:
        theirs, ours = exact.close_loop(x), rounded.close_loop(x)
        if len(ours) < len(theirs):
            cause = f"from x = {x} it certifies {len(ours)} steps, and doubles {len(theirs)}"
            raise not_enough(cause, "Use fewer moves, or weights that are nearer each other")
        centre = exact.first.centre
        paths = (np.array([[*x, *s.u] for x, s in run]) - centre for run in (ours, theirs))
        costs = [np.sum(z @ exact.cost * z) for z in paths]
        worst = max(worst, costs[0] / costs[1])
    if not worst <= _MOST_COST:
        raise not_enough(f"in a trial run it costs {worst:.3g} times as much", "Use fewer moves")
    return (
        f"In trial runs, float32 cost at most {worst:.3f} times what doubles did. Plans keep "
        "clear of each limit by more than rounding, but gamma and the tube are themselves rounded."
    )


def _example(run: Loop, name: str, record: Regulation, real: Real) -> dict[str, str]:
    """Ellipsoids are kept to within their margin, so another rounding may cut them elsewhere."""
    design, margin = record.plan.design, record.ellipsoids.margin
    slacks = np.tile(INPUT_SLACK * margin * design.spread[design.n :][: design.m], (len(run), 1))
    run = [(x.astype(real), solution) for x, solution in run]
    return example_code(name, run, INPUT_SLACK * margin, slacks, without_budget(name))
