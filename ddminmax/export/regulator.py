"""A controller with a horizon as C: its free moves around a fixed gain, without the SDP."""

import numpy as np

from ..compiled.records import ANSWER_GAMMA, ANSWER_HEAD, INFEASIBLE
from ..compiled.regulation.step import REGULATE, RESTART, regulate, regulator_entry, restart
from ..compiled.status import UNANSWERED
from ..controller.controller import Controller, check_unrefuted, moves_of
from ..controller.regulation.records import ROUNDINGS, TOL, new_regulation
from ..problem.problem import stage_cost
from ..util.arrays import Array
from ..util.bisection import largest_that_works
from .description import SAFETY_FACTOR, STEPS, Example, Export
from .library import library
from .spelling import Real
from .step import short_run, step_export, step_interface
from .trial import Outcome, Trial, prepare_for_float32, spacing

_FARTHEST = 1e4  # the feasible set is searched out to this many times the terminal set
_START = 0.8  # the example and the trial start at this share of the way to the feasible set's edge
# Where templates/step.c finds what it needs in a `Regulation`.
_FIELDS = {word: word for word in ("given", "answer", "certified", "max_iterations")}
_FIELDS["iterations"] = "plan.qp.iterations"


def describe_regulator(controller: Controller, real: Real) -> Export:
    check_unrefuted(controller)
    loop, tol, findings = _Kernels(controller, np.float64, TOL), TOL, list[str]()
    reaches = loop.reaches()
    starts = controller.set_point.x + _START * np.vstack([np.diag(side) for side in reaches])
    if real is np.float32:
        tol, findings = _try_float32(controller, loop, starts)
        loop = _Kernels(controller, real, tol)
        reaches = loop.reaches()  # which the larger tolerance has narrowed
    record = _Kernels(controller, real, tol).record  # a fresh one, as the loop's has been used
    record.max_iterations = controller.max_iterations or 0
    gain = moves_of(controller).law.gain.F.astype(real).ravel()
    values = {"unanswered": UNANSWERED | {INFEASIBLE: "NOT_COVERED"}, "fields": _FIELDS}
    interface = step_interface("step.c", controller, real, gain=gain, **values)
    code = library(record, {"solve": regulate, "restart": restart}, interface, real)
    findings = [_coverage(controller, reaches), *findings]
    purpose = "with free moves around a fixed gain"
    return step_export(controller, purpose, findings, real, code, loop.example(starts[0]))


class _Kernels:
    """The controller's kernels, run from Python as the C runs them: with no SDP and no budget.
    Their ``record`` starts as before the first step, and has the tolerance ``tol`` for its QP."""

    def __init__(self, controller: Controller, real: Real, tol: float) -> None:
        self._controller, moves = controller, moves_of(controller)
        self._entry = regulator_entry(real is np.float32)
        self.record = new_regulation(controller.problem, moves.law, moves.horizon, moves.noise, tol)
        self.record.centre[:] = np.concatenate(controller.set_point)
        self.record.rounding = ROUNDINGS * np.finfo(real).eps
        if real is np.float32:
            prepare_for_float32(self.record)

    def _answer(self, x: Array) -> Array | None:
        """Return [u; gamma], if it is certified."""
        record = self.record
        record.given[:] = x
        self._entry(REGULATE, record.address)
        u = record.answer[ANSWER_HEAD:][: record.plan.design.m]
        return np.r_[u, record.answer[ANSWER_GAMMA]] if record.certified else None

    def example(self, x: Array) -> Example:
        """Return the closed loop from x. It ends at the first step that is not certified."""
        self._entry(RESTART, self.record.address)
        states, answers = short_run(self._answer, self._controller, x)
        # Ellipsoidal limits are kept by cutting planes, to within a margin. Another rounding may
        # put the planes elsewhere, so that margin is the error to expect.
        design, sizes = self.record.plan.design, answers.copy()
        sizes[:, :-1] = design.spread[design.n :][: design.m]
        return Example(states, answers, SAFETY_FACTOR * self.record.ellipsoids.margin * sizes)

    def outcome(self, x: Array) -> Outcome:
        """Return the cost of that loop, and the share of its steps that are missing."""
        states, answers, *_ = self.example(x)
        z = np.c_[states, answers[:, :-1]] - np.concatenate(self._controller.set_point)
        return Outcome(np.sum(z @ stage_cost(self._controller.problem) * z), 1 - len(z) / STEPS)

    def reaches(self) -> Array:
        """Return how far each state alone may be below and above the set point, (2, n)."""
        self._entry(RESTART, self.record.address)
        # Along each axis, this is the edge of the terminal set, in which the gain needs no moves.
        P = moves_of(self._controller).law.gain.P
        edges = np.diag(min(self.record.level, 1e9) / np.sqrt(np.diag(P)))

        def reach(edge: Array) -> float:
            def works(multiple: float) -> bool:
                self._entry(RESTART, self.record.address)
                return self._answer(self._controller.set_point.x + multiple * edge) is not None

            if works(_FARTHEST):
                return _FARTHEST * edge.sum()
            # Bisect to within 2%, from just inside the terminal set.
            return largest_that_works(works, 0.99, _FARTHEST, 1.02) * edge.sum()

        return np.array([[reach(sign * edge) for edge in edges] for sign in (-1, 1)])


def _coverage(controller: Controller, reaches: Array) -> str:
    """Return the header's paragraph on the states that the moves can answer."""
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
) -> tuple[float, list[str]]:
    """Return the QP's tolerance at which float32 passes the trial, and what the trial found."""
    design, centre = doubles.record.plan.design, doubles.record.centre
    cure = "Use fewer moves, or weights that are nearer each other"
    trial = Trial({"x": design.n, "u": design.m}, centre, design.spread[: len(centre)], cure)
    # Plans are tightened by the QP's tolerance, which is raised until it covers the rounding.
    sizes = np.abs(doubles.record.seen) @ np.abs(centre) + design.spread
    errors = ROUNDINGS * spacing(sizes) / design.spread
    trial.check_resolution(errors)

    def loops(tol: float) -> list[Outcome]:
        return list(map(_Kernels(controller, np.float32, tol).outcome, starts))

    exact = list(map(doubles.outcome, starts))
    tol, rounded = trial.least_tolerance(loops, exact, errors.max())
    ratio = max(ours.cost / theirs.cost for ours, theirs in zip(rounded, exact, strict=True))
    return tol, [
        f"In trial runs, float32 cost at most {ratio:.3f} times what doubles did. Plans keep clear "
        "of each limit by more than rounding, but gamma and the tube are themselves rounded."
    ]
