"""What a loop remembers from step to step, so that a copy can go on from there or a step be undone.

A record names in ``MEMORY`` the first of the fields that belong to it; all later ones do too.
"""

from typing import Any

import numpy as np

from ..compiled.machine.memory import Struct


def loop_state(part: Any) -> Any:
    """Return a copy of a record's memory. Numbers become bytes, which are equal even with NaN."""
    if isinstance(part, Struct):
        names = list(type(part).__annotations__)
        first = names.index(vars(type(part))["MEMORY"])
        return {name: loop_state(getattr(part, name)) for name in names[first:]}
    return list(map(loop_state, part)) if isinstance(part, list) else np.asarray(part).tobytes()


def resume(record: Struct, state: dict[str, Any]) -> None:
    """Go on from a `loop_state`. A table of another size, as before a rate limit, is skipped."""
    for name, saved in state.items():
        if isinstance(part := getattr(record, name), Struct):
            resume(part, saved)
        elif isinstance(part, list):
            for item, its_state in zip(part, saved, strict=True):
                resume(item, its_state)
        elif not isinstance(part, np.ndarray):
            setattr(record, name, np.frombuffer(saved, type(part))[0])
        elif len(saved) == part.nbytes:
            part.flat[:] = np.frombuffer(saved, part.dtype)
