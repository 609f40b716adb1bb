"""What changes in a tracker's loop, and so what a copy needs to go on from the same row."""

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
    """Return plain values that compare equal, so None stands for NaN."""
    return {
        part: {name: _plain(getattr(_part(tracking, part), name)) for name in names}
        for part, names in _CHANGING.items()
    }


def resume(tracking: Tracking, state: dict[str, Any]) -> None:
    """Go on from a `loop_state`. A plan with other rows, as before a rate limit, is dropped."""
    tracking.planned, tracking.plan.handover = 0, -1
    for part, values in state.items():
        if part == "plan" and len(values["tube_backoff"]) != len(tracking.plan.tube_backoff):
            continue
        record = _part(tracking, part)
        for name, value in values.items():
            if isinstance(value, list):
                getattr(record, name).flat = np.array(value, float)
            else:
                setattr(record, name, value)


def _part(tracking: Tracking, name: str) -> Any:
    return getattr(tracking, name) if name else tracking


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return [None if np.isnan(item) else item for item in value.ravel().tolist()]
