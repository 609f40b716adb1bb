"""The way back from beyond a limit, for an output that first moves the wrong way.

The penalty on a passed limit counts the next steps most. With an inverse response, every way back
makes those steps worse, so the plan puts it off for ever (Scokaert and Rawlings, AIChE Journal 45,
1999, discuss this trade). If the excess stops shrinking, the plan's limit is therefore moved out
beyond the output, until that is back within the true limit. The target keeps the true one.
"""

from math import inf

from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Struct, Vector

_PROGRESS = 0.9  # the share of an excess that may be left after `patience` steps
_HEADROOM = 1.5  # the new limit, in excesses beyond the true one


class Recovery(Struct):
    """Per output."""

    patience: int  # control steps between two looks at the excess
    steps: Indices  # since the last look,
    excess: Vector  # and what it was then
    give: Vector  # by how much the plan's limits are widened


@inline
def end_recovery(r: Recovery, i: int) -> None:
    r.steps[i], r.excess[i], r.give[i] = 0, inf, 0.0


@kernel
def recover(r: Recovery, i: int, excess: float, margin: float, is_trapped: bool) -> None:
    """Follow an output that is past its limit by ``excess``. It ``is_trapped`` if its target is
    within the limits, and yet the last plan passes them. A plan keeps ``margin`` from a limit."""
    r.steps[i] += 1
    if r.steps[i] < r.patience:
        return
    if is_trapped and excess > _PROGRESS * r.excess[i]:
        r.give[i] = max(r.give[i], _HEADROOM * excess + margin)
    r.steps[i], r.excess[i] = 0, excess
