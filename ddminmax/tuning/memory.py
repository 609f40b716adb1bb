"""What changes in a tracker's loop, and so what a copy needs to go on from the same row."""

from operator import attrgetter
from typing import Any

import numpy as np

from ..compiled.tracking.records import Tracking

# The fields of the record itself, and of each of its parts.
_CHANGING = {
    "": (
        *("started", "unconfirmed", "driven", "phase", "status", "verdict", "reachable"),
        *("mismatch", "u", "level", "state", "last_disturbances", "repeated", "sums", "counts"),
        *("reference", "offset", "target", "missed", "suspect", "recent_error", "relaxation"),
    ),
    "sensors": (
        *("state", "last", "band", "repeats", "change", "resolution"),
        *("bias", "drift", "slack", "tube", "silent"),
    ),
    "actuators": ("state", "position", "ignored"),
    "plan": (
        *("moves", "tube_backoff", "handover", "proof_holds", "found"),
        *("next_share", "pause", "has_new_target", "has_violated"),
    ),
}


def loop_state(tracking: Tracking) -> dict[str, Any]:
    """Return a copy of those fields. Arrays become bytes, which compare equal even with NaN."""
    state = {}
    for part, names in _CHANGING.items():
        values = attrgetter(*names)(getattr(tracking, part, tracking))
        state[part] = [one.tobytes() if isinstance(one, np.ndarray) else one for one in values]
    return state


def resume(tracking: Tracking, state: dict[str, Any]) -> None:
    """Go on from a `loop_state`. A plan with other rows, as before a rate limit, is dropped."""
    tracking.planned, tracking.plan.handover = 0, -1
    for part, values in state.items():
        record: Any = getattr(tracking, part, tracking)
        fields = dict(zip(_CHANGING[part], values, strict=True))
        if part == "plan" and len(fields["tube_backoff"]) != record.tube_backoff.nbytes:
            continue
        for name, value in fields.items():
            if isinstance(value, bytes):
                array = getattr(record, name)
                array.flat = np.frombuffer(value, array.dtype)
            else:
                setattr(record, name, value)
