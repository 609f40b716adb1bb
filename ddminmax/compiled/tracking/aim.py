"""A certified gain for the target or, while that is out of reach, for a point on the way."""

from ..control import control
from ..control_step import begin
from ..machine.jit import inline, kernel
from ..machine.memory import Vector, tail
from ..records import MOST_ROOM, STALLED, WIDEST
from .records import APPROACHING, UNCERTIFIED, Tracking
from .steady import settle_at
from .window import fill_window

_HALVINGS = 3
_LEAST_PACE = 1e-6
_BLIND_PACE = 0.25  # without a certificate


@kernel
def _place(t: Tracking, start: Vector, share: float) -> bool:
    """Centre the SDP this far along the way from ``start`` to the target. Tell whether the
    outputs are within the room that their limits leave there."""
    model, step, point = t.model, t.solver.step, t.aimed
    size, inside = model.p + model.m, True
    for i in range(size):
        point[i] = t.target[i] + (1.0 - share) * (start[i] - t.target[i])
    fill_window(t, t.work, point, tail(point, model.p))
    for i in range(model.n + model.m):
        step.state.centre[i] = t.work[i]
    tightest = MOST_ROOM**2
    for k in range(model.limit_count):
        i = model.limit_which[k]
        room = min(t.high[i] - point[i], point[i] - t.low[i]) if i < size else t.rate[i - size]
        if not room > (abs(t.window[i] - point[i]) if i < model.p else 0.0):
            inside = False
        bound = min(room * model.limit_scales[k], MOST_ROOM) ** 2
        step.lmi.constant[model.limit_places[k]], tightest = bound, min(tightest, bound)
    if model.limit_count > 0:
        step.lmi.most_limit_scale = WIDEST / tightest
    if step.bound.offset != 0.0:  # else the proof of optimality owes nothing to the limits
        step.bound.valid = 0
    return inside


@kernel
def _attempt(t: Tracking, start: Vector, share: float) -> bool:
    """Solve or, once a budget has been spent, see whether the last gain still holds."""
    step = t.solver.step
    step.best.holds, t.status = 0, APPROACHING
    if not _place(t, start, share):
        return False
    if t.spent:
        begin(step)
    else:
        verdict = control(t.solver)
        t.spent = step.settings.max_iterations > 0 or step.settings.time_limit > 0.0
        if share == 1.0:
            t.status = min(verdict, STALLED)
    return step.best.holds != 0


@inline
def _reach(t: Tracking) -> bool:
    share = min(2.0 * t.pace, 0.5)
    if t.pace >= 0.5 and _attempt(t, t.anchor, 1.0):
        return True
    settle_at(t, t.anchor, t.anchor)  # the offset, the disturbances and the limits move it
    for _ in range(_HALVINGS):
        t.pace = max(share, _LEAST_PACE)
        if _attempt(t, t.anchor, share):
            return True
        share /= 2
    if _attempt(t, t.anchor, 0.0):
        return True
    t.pace = 1.0
    for i in range(t.steady.size):
        t.here[i] = t.anchor[i]
    settle_at(t, t.here, t.window)
    return _attempt(t, t.here, 0.0)


@kernel
def aim(t: Tracking) -> None:
    """Centre the SDP, solve it, set the status, and move the anchor there."""
    step, t.spent = t.solver.step, 0
    for i in range(t.model.n):
        step.state.given[i] = t.window[i]
    if not _reach(t):
        _place(t, t.anchor, _BLIND_PACE)
        t.status = UNCERTIFIED
    for i in range(t.steady.size):
        t.anchor[i] = t.aimed[i]
