"""A controller or a tracker as a python-control system."""

from typing import Any

import numpy as np

from ..controller.controller import Controller
from ..controller.tracker import Tracker, tracking_of
from ..controller.tracking.state import loop_state, resume
from ..util.arrays import Array


def io_system(controller: Controller | Tracker, dt: float | bool = True, **names: Any) -> Any:
    """Return a discrete-time ``control.NonlinearIOSystem`` whose output is the plant's input.

    It has no state of its own. In any interconnection, the controller is called once per sample,
    as in a plain loop. A tracker starts each simulation as it started the last.

    Args:
        dt: The control period, which for a tracker is that of the log; or
            True to leave it open.
        names: ``name``, ``inputs`` and ``outputs``, as for ``control.nlsys``. The signals are
            ``x[i]`` and ``u[i]`` by default; a tracker takes ``y[i]``, ``r[i]`` and ``d[i]``.
    """
    try:
        import control
    except ImportError:
        raise ImportError("python-control is missing: pip install 'ddminmax[control]'") from None
    from .passes import OncePerSample

    if not dt or dt < 0:
        raise ValueError(f"dt must be the control period, or True, for the loop is discrete: {dt}")
    m = controller.problem.data.m
    if isinstance(controller, Tracker):
        model, timed = tracking_of(controller).model, _Timed(controller)
        sizes, law = {"y": model.p, "r": model.p, "d": model.q}, OncePerSample(timed, m)
    else:
        sizes, timed = {"x": controller.problem.data.n}, None
        law = OncePerSample(controller, m, lambda: np.concatenate(controller.set_point).tobytes())

    def output(t: float, *given: Any) -> Array:
        """python-control's deep copies share a function, so they follow this very controller."""
        if timed:
            timed.now = float(t)
        return law.output(t, *given)

    inputs = [f"{signal}[{i}]" for signal, size in sizes.items() for i in range(size)]
    signals = {"inputs": inputs, "outputs": [f"u[{i}]" for i in range(m)]}
    return control.nlsys(None, output, dt=dt, **(signals | names))


class _Timed:
    """A tracker that is wound back when a sample is evaluated again, or a simulation restarts."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self.now, self._last = tracker, 0.0, 0.0
        self._first = self._before = self._after = dict[str, Any]()

    def __call__(self, given: Array) -> Array:
        loop = tracking_of(self.tracker)
        if (state := loop_state(loop)) != self._after:  # its user has run or reset it since
            self._first = state
        elif self.now <= self._last:
            resume(loop, state := self._before if self.now == self._last else self._first)
        y, r, d = np.split(given, [loop.model.p, 2 * loop.model.p])
        u = self.tracker(y, r, d if len(d) else None)
        self._before, self._after, self._last = state, loop_state(loop), self.now
        return u
