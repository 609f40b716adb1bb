"""What the readers of MATLAB structs from Simulink, dSPACE and iddata have in common."""

from typing import Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    """An array in a file, with what the file says about it."""

    names: list[str]  # all select it; the first that no other variable has is the one shown
    values: Any
    clock: str | None = None  # the first name of the variable that holds its times
    channels: tuple[str, ...] = ()  # a name for each of its columns


def structs(value: Any) -> list[dict[str, Any]]:
    """Return the elements of a struct array, of which one alone is loaded as a plain struct."""
    elements = value if isinstance(value, list) else [value]
    return elements if all(isinstance(element, dict) for element in elements) else []


def text(struct: dict[str, Any], field: str) -> str:
    """Return a field's text on one line; nothing if it is absent or holds something else."""
    value = struct.get(field)
    return " ".join(value.split()) if isinstance(value, str) else ""


def is_timed(values: Any, times: Any) -> bool:
    """Say whether an array has an axis with one entry for each of the times."""
    arrays = isinstance(values, np.ndarray) and isinstance(times, np.ndarray)
    return arrays and times.ndim == 1 and len(times) > 1 and len(times) in values.shape
