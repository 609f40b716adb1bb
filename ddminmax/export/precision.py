"""The type ``rig_real``, and what changes in code and records when it is float32."""

import re

import numpy as np

from ..compiled.horizon.qp import Qp
from ..compiled.machine.memory import Struct
from ..compiled.regulation.records import Regulation
from ..util.arrays import Array
from .records import records_from
from .translate.expressions import LIBM
from .translate.kinds import REAL, Untranslatable, fields_of

Real = type[np.float32] | type[np.float64]

# The QP takes a constraint as linearly dependent on the active ones if no more than this share of
# its squared norm is outside their span. Rounding to float32 can leave that much.
_DEPENDENCE = 1e-11
# Comments and strings are matched too, so that what is inside them is left alone.
_TOKEN = re.compile(
    r'/\*.*?\*/|"[^"\n]*"'
    rf"|\b(?P<function>{'|'.join(sorted(LIBM))})(?=\()"
    r"|(?<![\w.])(?P<literal>\d+\.\d+(?:e[-+]\d+)?|\d+e[-+]\d+)(?![\w.])",
    re.DOTALL,
)


def in_precision(code: str, real: Real) -> str:
    """Give every literal and libm call this type: one double makes a whole expression double."""

    def narrowed(token: re.Match[str]) -> str:
        if token["literal"] and not _is_in_range(float(token[0])):
            raise Untranslatable(f"the constant {token[0]} is beyond the range of float32")
        return token[0] + "f" * bool(token.lastgroup)

    return _TOKEN.sub(narrowed, code) if real is np.float32 else code


def _is_in_range(value: float) -> bool:
    return value == 0 or float(np.finfo(np.float32).tiny) <= value <= float(np.finfo("f4").max)


def round_records(root: Struct) -> None:
    """Round, in place, every number that ``root`` leads to. They stay stored as doubles.

    Raises:
        ValueError: A number is too large for float32.
    """
    for _, record in records_from(root):
        if isinstance(record, Qp):
            record.dependence = _DEPENDENCE
        if isinstance(record, Regulation):
            record.rounding *= np.finfo(np.float32).eps / np.finfo(float).eps
        for field, kind in fields_of(type(record)).items():
            if REAL in (kind, kind.item) and hasattr(record, field):
                exact = getattr(record, field)
                with np.errstate(over="ignore"):
                    rounded = np.asarray(exact).astype(np.float32)
                if np.any(np.isinf(rounded) & np.isfinite(exact)):
                    raise not_enough(
                        f"its numbers ({field}) go beyond 3e38",
                        "Use units nearer the signals' size",
                    )
                if kind == REAL:
                    setattr(record, field, rounded)
                else:
                    exact[...] = rounded


def spacing(values: Array) -> Array:
    """Return the distance between neighbouring floats at these values."""
    return np.spacing(np.abs(values)) * 2.0**29  # a float has 29 bits fewer than a double


def not_enough(cause: str, cure: str) -> ValueError:
    return ValueError(f"float32 is not enough for this design: {cause}. {cure}, or drop float32")
