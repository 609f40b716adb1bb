"""What changes in a tracker's loop, and so what a copy needs to go on from the same row."""

from typing import Any

import numpy as np

from ...compiled.tracking.records import Tracking

_NUMBERS = ("started", "driven", "phase", "status", "verdict", "reachable", "surprise")
_SIGNALS = ("u", "level", "window", "slow", "sums", "counts", "reference", "offset", "target")
_GATE = ("missed", "suspect", "recent")


def loop_state(tracking: Tracking) -> dict[str, Any]:
    """Return plain values that compare equal, so None stands for NaN."""
    state = {name: getattr(tracking, name) for name in _NUMBERS}
    state |= {name: getattr(tracking, name).tolist() for name in _SIGNALS + _GATE}
    state["suspect"] = [None if np.isnan(value) else value for value in state["suspect"]]
    plan = tracking.plan
    state["plan"] = [plan.handover, plan.stands, plan.pace, plan.moves.tolist(), plan.expected.tolist()]
    return state


def resume(tracking: Tracking, state: dict[str, Any]) -> None:
    """The state may be of another horizon, or of a release that had no plan and no gate."""
    tracking.suspect[:], tracking.level[:], plan = np.nan, state["u"], tracking.plan
    tracking.slow[:], tracking.planned = state["window"][: len(tracking.slow)], 0
    for name in state.keys() & _NUMBERS:
        setattr(tracking, name, state[name])
    for name in state.keys() & (_SIGNALS + _GATE):
        getattr(tracking, name)[: len(state[name])] = np.array(state[name], float)
    handover, stands, pace, moves, expected = state.get("plan", (-1, 0, plan.pace, [], []))
    plan.handover = -1
    if (len(moves), len(expected)) == (len(plan.moves), len(plan.expected)):
        plan.handover, plan.stands, plan.pace = handover, stands, pace
        plan.moves[:], plan.expected[:] = moves, expected
