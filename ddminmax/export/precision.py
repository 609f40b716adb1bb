"""Records and kernels in float32, as Python runs them before they are exported."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiled.horizon.qp import Qp
from ..compiled.machine.memory import Struct
from ..util.arrays import Array
from .records import records_from
from .translate.kinds import REAL, Real, kinds_of

Entry = Callable[[int, int], int]  # runs an action of the kernels on the address of a record
# The QP takes a constraint as linearly dependent on the active ones if no more than this share of
# its squared norm is outside their span. Rounding to float32 can leave that much.
_DEPENDENCE = 1e-11


def round_records(root: Struct) -> None:
    """Round, in place, every number that ``root`` leads to. They stay stored as doubles.

    Raises:
        ValueError: A number is too large for float32.
    """
    for record in records_from(root):
        if isinstance(record, Qp):
            record.dependence = _DEPENDENCE
        for field, exact in record.__getstate__().items():
            if REAL in ((kind := kinds_of(type(record))[field]), kind.item):
                with np.errstate(over="ignore"):
                    rounded = np.asarray(exact).astype(np.float32)
                if np.any(np.isinf(rounded) & np.isfinite(exact)):
                    cause = f"its numbers ({field}) go beyond 3e38"
                    raise not_enough(cause, "Use units nearer the signals' size")
                if kind == REAL:
                    setattr(record, field, rounded)
                else:
                    exact[...] = rounded


def entry_in(real: Real, record: Any, entry_of: Callable[[bool], Entry]) -> Entry:
    """Return the kernels' entry in this precision. Like the C, it first rounds what is given."""
    entry, given = entry_of(real is np.float32), record.given

    def run(action: int, address: int) -> int:
        given[:] = given.astype(real)
        return entry(action, address)

    return run


def spacing(values: Array) -> Array:
    """Return the distance between neighbouring floats at these values."""
    return np.spacing(np.abs(values)) * 2.0**29  # a float has 29 bits fewer than a double


def not_enough(cause: str, cure: str) -> ValueError:
    return ValueError(f"float32 is not enough for this design: {cause}. {cure}, or drop float32")
