"""The trial of a float32 export: the same closed loops are run in float32 and in doubles.

It needs no C compiler, since numba can compile the kernels so that every value that they load or
compute is rounded to float32 (`compiled.machine.single`). The free moves and the tracker each bring
their own scenario, and are judged here. A table needs no trial, as its rounding errors are bounded
in `table.rounding`. A signal's *spread* is how far it moves in the log, and is the unit in which
its errors are measured.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.horizon.qp import Qp
from ..compiled.machine.memory import Struct
from ..util.arrays import Array
from .library import fields_from

LEAST_TOL = 1e-4  # below this tolerance of the QP, rounding decides whether a constraint is kept
# On a long move that saturates an input, float32 can miss an active constraint by more than the
# least tolerance, and the plan then loses its certificate. So these multiples are tried in turn.
_TOL_FACTORS = (1, 3, 10)
# The QP takes a constraint as linearly dependent on the active ones if no more than this share of
# its squared norm is outside their span. Rounding to float32 can leave that much.
_DEPENDENCE = 1e-11


class Criteria(NamedTuple):
    """How much worse a loop may be than the one that it is compared with."""

    cost: float = 1.02  # a factor on the summed cost or error, which averages over the noise
    at_rest: float = 1.2  # factors on two measures that are small, and so scatter more
    variation: float = 1.2
    violation: tuple[float, float] = (1.1, 0.5)  # a factor, plus standard deviations of the noise
    uncertified: float = 0.02  # a further share of the steps
    rounding: float = 1e-2  # the largest error of a signal or a certified bound, in spreads
    far_from_zero: float = 10.0  # spreads from zero, beyond which a signal is blamed for a failure


CRITERIA = Criteria()


class Outcome(NamedTuple):
    """How well a closed loop went. Only a tracker's scenario measures the last four."""

    cost: float  # the summed stage cost, or a tracker's summed absolute error
    uncertified: float  # the share of control steps without a certificate
    at_rest: float = 0.0  # the summed error once each step of the reference has settled
    variation: float = 0.0  # the total variation of the inputs, in spreads
    violation: float = 0.0  # the most by which an output passed a limit, in standard deviations
    rounding: float = 0.0  # the largest error of a certified plan's bounds, in spreads

    def worse_than(self, exact: "Outcome") -> str:
        """Say which of `CRITERIA` this fails against ``exact``; nothing if it meets them all."""
        for ours, theirs, most, words in (
            (self.cost, exact.cost, CRITERIA.cost, "its summed cost is"),
            (self.at_rest, exact.at_rest, CRITERIA.at_rest, "its error at rest is"),
            (self.variation, exact.variation, CRITERIA.variation, "its inputs' variation is"),
        ):
            if not ours <= most * theirs:
                return f"{words} {ours / max(theirs, 1e-300):.3g} times that in doubles"
        factor, allowance = CRITERIA.violation
        if not self.violation <= factor * exact.violation + allowance:
            return "an output goes further past its limit than in doubles"
        if (more := self.uncertified - exact.uncertified) > CRITERIA.uncertified:
            return f"{more:.0%} more of its steps are not certified"
        if not self.rounding <= CRITERIA.rounding:
            return f"a certified plan is off by {self.rounding:.2g} of a signal's spread"
        return ""


class Trial(NamedTuple):
    """Refuses a design for which float32 is not enough, and names the likely cause."""

    counts: dict[str, int]  # the design's signals: how many there are of each letter, in order
    centre: Array  # the value near which each lies
    spread: Array  # how far it moves from there
    cure: str  # what to try if no signal is to blame

    def check_resolution(self, errors: Array) -> None:
        """Check the rounding errors of single values, given in spreads."""
        if errors.max() > CRITERIA.rounding:
            raise self._refusal("it cannot resolve a signal")

    def least_tolerance(
        self, loops: Callable[[float], list[Outcome]], exact: list[Outcome], tol: float = 0.0
    ) -> tuple[float, list[Outcome]]:
        """Return the least tolerance, from ``tol`` up, at which each loop in float32 does as well
        as its ``exact`` one; and the outcomes at that tolerance."""
        for factor in _TOL_FACTORS:
            rounded = loops(tried := max(tol, factor * LEAST_TOL))
            if not (shortfalls := list(filter(None, map(Outcome.worse_than, rounded, exact)))):
                return tried, rounded
        raise self._refusal(f"in a trial run, {shortfalls[0]}")

    def _refusal(self, shortfall: str) -> ValueError:
        """Blame the signal that is farthest from zero for its spread, if that is far."""
        ratios = np.abs(self.centre) / self.spread
        if ratios[i := int(ratios.argmax())] < CRITERIA.far_from_zero:
            return _not_enough(f"{shortfall}. The design is too badly conditioned", self.cure)
        names = [f"{letter}[{k}]" for letter, count in self.counts.items() for k in range(count)]
        return _not_enough(
            f"{shortfall}. {names[i]} is near {self.centre[i]:.6g}, where floats are "
            f"{spacing(self.centre)[i]:.2g} apart, and moves by only about {self.spread[i]:.2g}",
            "Subtract a constant from it, in the log and in the firmware",
        )


def prepare_for_float32(root: Struct) -> None:
    """Adapt each QP that ``root`` leads to, and refuse numbers that float32 cannot hold. They stay
    stored as doubles: the trial's kernels round each as they load it, and `library` for the C."""
    for _, (record, field) in fields_from(root):
        if isinstance(record, Qp):
            record.dependence = _DEPENDENCE
        value = getattr(record, field)
        is_numeric = isinstance(value, float | np.ndarray)
        if is_numeric and np.any(np.isfinite(value) & (np.abs(value) > np.finfo(np.float32).max)):
            cause = f"its numbers ({field}) go beyond 3e38"
            raise _not_enough(cause, "Use units nearer the signals' size")


def spacing(values: Array) -> Array:
    """Return the distance between neighbouring floats at these values."""
    return np.spacing(np.abs(values)) * 2.0**29  # a float has 29 bits fewer than a double


def _not_enough(cause: str, cure: str) -> ValueError:
    return ValueError(f"float32 is not enough for this design: {cause}. {cure}, or drop float32")
