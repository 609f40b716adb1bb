"""A controller with a horizon as C: its free moves around a fixed gain, without the SDP."""

from copy import deepcopy

import numpy as np

from ..compiled.records import INFEASIBLE
from ..compiled.regulation.step import REGULATE, RESTART, regulate, regulator_entry, restart
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, check_unrefuted, moves_of
from ..controller.regulation.moves import Planned
from ..controller.regulation.records import ROUNDINGS, TOL, new_regulation
from ..controller.solution import Solution, Status
from ..problem.problem import stage_cost
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .description import SAFETY_FACTOR, STEPS, Export
from .library import library
from .spelling import Real
from .step import Run, example_of, short_run, step_export, step_interface
from .trial import Outcome, Trial, entry_in, round_records, spacing

_FARTHEST = 1e4  # the feasible set is searched out to this many times the terminal set
_START = 0.8  # the example and the trial start at this share of the way to the feasible set's edge
# Where templates/step.c finds what it needs in a `Regulation`.
_FIELDS = {word: word for word in ("given", "answer", "max_iterations")}
_FIELDS |= {"certified": "certified", "iterations": "plan.qp.iterations"}


def describe_regulator(controller: Controller, real: Real) -> Export:
    check_unrefuted(controller)
    kernels, findings = _Kernels(controller, TOL, np.float64), list[str]()
    reaches = kernels.reaches()
    starts = controller.set_point.x + _START * np.vstack([np.diag(side) for side in reaches])
    if real is np.float32:
        kernels, findings = _try_float32(controller, kernels, starts)
        reaches = kernels.reaches()  # which its larger tolerance has narrowed
    record = kernels.initial
    record.max_iterations = controller.max_iterations or 0
    statuses = UNANSWERED | {INFEASIBLE: "NOT_COVERED"}
    gain = moves_of(controller).law.gain.F.astype(real).ravel()
    interface = step_interface(
        "step.c", controller, real, unanswered=statuses, fields=_FIELDS, gain=gain
    )
    code = library(record, {"solve": regulate, "restart": restart}, interface, real)
    # Ellipsoidal limits are kept by cutting planes, to within a margin. Another rounding may put
    # the planes elsewhere, so that margin is the error to expect.
    tol, design = SAFETY_FACTOR * record.ellipsoids.margin, record.plan.design
    spread, run = design.spread[design.n :][: design.m], kernels.close_loop(starts[0])
    example = example_of(run, lambda _, solution: tol * np.r_[spread, solution.gamma])
    findings = [_coverage(controller, reaches), *findings]
    purpose = "with free moves around a fixed gain"
    return step_export(controller, purpose, findings, real, code, example)


class _Kernels:
    """The controller's kernels, run from Python as the C runs them: with no SDP and no budget."""

    def __init__(self, controller: Controller, tol: float, real: Real) -> None:
        self._controller, self._moves = controller, (moves := moves_of(controller))
        self.initial = new_regulation(
            controller.problem, moves.law, moves.horizon, moves.noise, tol
        )
        self.initial.centre[:] = np.concatenate(controller.set_point)
        self.initial.rounding = ROUNDINGS * np.finfo(real).eps
        if real is np.float32:
            round_records(self.initial)
        self._record = deepcopy(self.initial)
        self._run = entry_in(real, self._record, regulator_entry)

    def _solve(self, x: Array) -> Solution | None:
        record = self._record
        record.given[:] = x
        self._run(REGULATE, record.address)
        answer = Planned(record.answer.copy(), self._moves.layout, Status.OPTIMAL, "native", 0.0)
        return answer if record.certified else None

    def close_loop(self, x: Array) -> Run:
        self._run(RESTART, self._record.address)
        return short_run(self._solve, self._controller, x)

    def outcome(self, x: Array) -> Outcome:
        """Judge the loop from x, which ends at the first step that is not certified."""
        run, centre = self.close_loop(x), np.concatenate(self._controller.set_point)
        z = np.reshape([[*state, *answer.u] for state, answer in run], (-1, len(centre))) - centre
        return Outcome(np.sum(z @ stage_cost(self._controller.problem) * z), 1 - len(run) / STEPS)

    def reaches(self) -> Array:
        """Return how far each state alone may be below and above the set point, (2, n)."""
        self._run(RESTART, self._record.address)
        # Along each axis, this is the edge of the terminal set, in which the gain needs no moves.
        edges = np.diag(min(self._record.level, 1e9) / np.sqrt(np.diag(self._moves.law.gain.P)))

        def multiple_of(edge: Array) -> float:
            def works(multiple: float) -> bool:
                self._run(RESTART, self._record.address)
                return self._solve(self._controller.set_point.x + multiple * edge) is not None

            most = _FARTHEST
            return most if works(most) else largest_that_works(works, 0.99, most, 1.02)

        return np.array([[s * e.sum() * multiple_of(s * e) for e in edges] for s in (-1, 1)])


def _coverage(controller: Controller, reaches: Array) -> str:
    noise = moves_of(controller).noise
    spans = (f"x[{i}] from {low:.3g} to {high:.3g}" for i, (low, high) in enumerate(reaches.T))
    return (
        f"It covers the states from which {controller.horizon} moves keep the limits"
        f"{' under the online noise' if noise else ''}. Measured from the set point, with the "
        f"others at theirs, that is at least: {'; '.join(spans)}. Elsewhere its status is "
        f"NOT_COVERED, where Python {'has no answer either' if noise else 'goes on with the SDP'}."
    )


def _try_float32(
    controller: Controller, doubles: _Kernels, starts: Array
) -> tuple[_Kernels, list[str]]:
    """Return the kernels in float32, and what the trial found."""
    design, centre = doubles.initial.plan.design, doubles.initial.centre
    cure = "Use fewer moves, or weights that are nearer each other"
    trial = Trial({"x": design.n, "u": design.m}, centre, design.spread[: len(centre)], cure)
    # Plans are tightened by the QP's tolerance, which is raised until it covers the rounding.
    sizes = np.abs(doubles.initial.seen) @ np.abs(centre) + design.spread
    errors = ROUNDINGS * spacing(sizes) / design.spread
    trial.check_resolution(errors)

    def loops(tol: float) -> list[Outcome]:
        return list(map(_Kernels(controller, tol, np.float32).outcome, starts))

    exact = list(map(doubles.outcome, starts))
    tol, rounded = trial.least_tolerance(loops, exact, errors.max())
    ratio = max(ours.cost / theirs.cost for ours, theirs in zip(rounded, exact, strict=True))
    return _Kernels(controller, tol, np.float32), [
        f"In trial runs, float32 cost at most {ratio:.3f} times what doubles did. Plans keep clear "
        "of each limit by more than rounding, but gamma and the tube are themselves rounded."
    ]
