"""What changes in a tracker's loop, and so what a copy needs to go on from the same row."""

from typing import Any

import numpy as np

from ...compiled.tracking.records import Tracking

_NUMBERS = ("started", "driven", "phase", "status", "verdict", "reachable", "surprise")
_SIGNALS = ("u", "level", "window", "slow", "sums", "counts", "reference", "offset", "target")
_GATE = ("missed", "suspect", "recent")
_PLAN = (
    "moves",
    "expected",
    "handover",
    "stands",
    "found",
    "pace",
    "pause",
    "is_redirected",
    "is_pressed",
)


def loop_state(tracking: Tracking) -> dict[str, Any]:
    """Return plain values that compare equal, so None stands for NaN."""
    state = {name: getattr(tracking, name) for name in _NUMBERS}
    state |= {name: getattr(tracking, name).tolist() for name in _SIGNALS + _GATE}
    state["suspect"] = [None if np.isnan(value) else value for value in state["suspect"]]
    state["plan"] = {name: np.asarray(getattr(tracking.plan, name)).tolist() for name in _PLAN}
    return state


def resume(tracking: Tracking, state: dict[str, Any]) -> None:
    """Go on from a `loop_state`. A plan with other rows, as before a rate limit, is dropped."""
    plan, kept = tracking.plan, state["plan"]
    tracking.planned, plan.handover = 0, -1
    for name in _NUMBERS:
        setattr(tracking, name, state[name])
    for name in _SIGNALS + _GATE:
        getattr(tracking, name)[:] = np.array(state[name], float)
    if len(kept["expected"]) == len(plan.expected):
        plan.moves[:], plan.expected[:] = kept["moves"], kept["expected"]
        for name in _PLAN[2:]:
            setattr(plan, name, kept[name])
