"""A controller or a tracker as a python-control system.

At each sample, python-control evaluates an interconnection in passes until its signals stop
changing. The first pass has zero for every internal signal, later ones may have sums with terms
missing, and nothing tells a subsystem which pass is the last. So we must answer every pass, while
only the last one of each sample, the *settled* pass, may change the design's memory.
"""

from copy import copy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..controller.controller import Controller, checkpoint
from ..controller.tracker import Tracker, tracking_of, tuning_of
from ..errors import Error
from ..horizon.memory import loop_state, resume
from ..util.arrays import Array
from .loop import check_period, period_of

# New limits or weights change these parts of a tracker's memory, although it has taken no step.
_PLAN = {"plan": None, "planned": None}


def io_system(
    controller: Controller | Tracker, dt: float | bool | None = None, **names: Any
) -> Any:
    """Return a discrete-time ``control.NonlinearIOSystem`` whose output is the plant's input.

    It has no state of its own: the memory is the design's. A tracker starts each simulation as it
    started the last. A state with no certified answer raises its error at the next sample.

    Args:
        dt: The control period, which for a tracker is that of the log. By default it is the rest
            of the loop's. Either must be the design's period, if that is known; True runs the
            design at any period.
        names: ``name``, ``inputs`` and ``outputs``, as for ``control.nlsys``. The signals are
            ``x[i]`` and ``u[i]`` by default; a tracker takes ``y[i]``, ``r[i]`` and ``d[i]``.
    """
    try:
        import control
    except ImportError:
        raise ImportError("python-control is missing: pip install 'ddminmax[control]'") from None

    if not isinstance(controller, Controller | Tracker):
        raise ValueError(
            f"io_system takes a Controller or a Tracker, not {type(controller).__name__}"
        )
    if dt is not None and not (isinstance(dt, Real) and dt > 0):
        raise ValueError(f"dt must be the positive control period, or True: {dt!r}")
    period = period_of(controller)
    check_period("dt", dt or True, period)
    block: _TrackerBlock | _ControllerBlock
    if isinstance(controller, Tracker):
        model = tracking_of(controller).model
        sizes, block = {"y": model.p, "r": model.p, "d": model.q}, _TrackerBlock(controller)
    else:
        sizes, block = {"x": controller.problem.data.n}, _ControllerBlock(controller)
    last_time = np.inf

    def output(t: float, _state: Array, given: Array, _params: Any) -> Array:
        """python-control's deep copies share this function, and so all drive the same design."""
        nonlocal last_time
        elapsed, last_time = t - last_time, t
        if elapsed > 0 and dt is None:
            check_period("the simulation's time step", elapsed, period)
        return block.answer(np.array(given, float), elapsed)

    inputs = [f"{signal}[{i}]" for signal, size in sizes.items() for i in range(size)]
    signals = {"inputs": inputs, "outputs": [f"u[{i}]" for i in range(controller.problem.data.m)]}
    return control.nlsys(None, output, dt=dt or True, **(signals | names))


class _TrackerBlock:
    """A tracker whose memory is restored before each further pass, and for each new simulation.

    Its QP keeps its warm start, so a second answer to the same signals could differ by rounding,
    which python-control would take for an algebraic loop. So the last answer is repeated.
    """

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        # Its memory at the start of the simulation and before the present sample, each with the
        # limits and weights that its plan was proved for; and its memory after that sample.
        self._first = self._before = dict[str, Any](), object()
        self._after: dict[str, Any] = {}
        self._last = b"", np.zeros(0)  # the signals of the last pass, and their answer

    def answer(self, given: Array, elapsed: float) -> Array:
        """``elapsed`` is the time since the last call: zero for another pass of one sample."""
        loop, task = tracking_of(self._tracker), tuning_of(self._tracker)[1]
        now: tuple[Any, Any] = loop_state(loop), task
        if now[0] | _PLAN != self._after | _PLAN:  # its user has run or reset it since
            self._first = now
        elif elapsed == 0 and given.tobytes() == self._last[0] and task is self._before[1]:
            return self._last[1].copy()
        elif elapsed <= 0:
            now = self._before if elapsed == 0 else self._first
            resume(loop, now[0])
            loop.plan.proof_holds &= now[1] is task
        y, r, d = np.split(given, [loop.model.p, 2 * loop.model.p])
        u = self._tracker(y, r, d if len(d) else None)
        self._before, self._after, self._last = now, loop_state(loop), (given.tobytes(), u)
        return u.copy()


class _Pass(NamedTuple):
    x: Array
    answer: Array | Error
    by_copy: bool  # whether a copy answered, so that the controller has not seen this state


class _ControllerBlock:
    """Undoing a controller's step loses its warm start, so copies answer the unsettled passes.

    Those are the pass with zeros, and as many others as were unsettled at the last sample. If the
    controller has answered an unsettled pass after all, as at the first sample, that is undone.
    If a copy has answered the settled pass, the controller is then shown that state too.
    An error may belong to an unsettled pass as well, so it waits until time moves on.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._task: tuple[Any, ...] = ()  # the limits and the set point that the answers are for
        self._at_zero: _Pass | None = None  # kept from sample to sample, as a copy is slow to make
        self._passes: dict[bytes, _Pass] = {}  # of the present sample, by their states
        self._last: _Pass | None = None
        self._unsettled = 1  # how many passes to expect before the settled one
        self._rewind = checkpoint(controller)  # takes back the controller's last answer

    def answer(self, x: Array, elapsed: float) -> Array:
        """``elapsed`` is the time since the last call: zero for another pass of one sample."""
        task = self._controller.problem, np.concatenate(self._controller.set_point).tobytes()
        if elapsed > 0:
            self._finish_sample()
        if elapsed < 0 or task != self._task:
            self._task, self._at_zero, self._passes = task, None, {}
        if x.tobytes() not in self._passes:
            self._passes[x.tobytes()] = self._new_pass(x)
        self._last = self._passes[x.tobytes()]
        if not isinstance(self._last.answer, Error):
            return self._last.answer.copy()
        if not self._is_interconnected():
            raise self._last.answer
        return self._controller.set_point.u.copy()  # a placeholder, which ends with this sample

    def _is_interconnected(self) -> bool:
        """Without a pass of zeros, the system is being called directly."""
        return any(not earlier.x.any() for earlier in self._passes.values())

    def _new_pass(self, x: Array) -> _Pass:
        if not x.any():
            self._at_zero = self._at_zero or _Pass(x, _attempt(copy(self._controller), x), True)
            return self._at_zero
        if self._is_interconnected() and len(self._passes) < self._unsettled:
            return _Pass(x, _attempt(copy(self._controller), x), True)
        if self._is_interconnected() and not all(p.by_copy for p in self._passes.values()):
            self._rewind()  # it has seen an unsettled pass after all
        self._rewind = checkpoint(self._controller)
        return _Pass(x, _attempt(self._controller, x), False)

    def _finish_sample(self) -> None:
        """The last pass of the sample that has ended was the settled one."""
        passes, settled, self._passes, self._last = self._passes, self._last, {}, None
        if settled is None:
            return
        if isinstance(settled.answer, Error):
            raise settled.answer
        if settled.by_copy:
            _attempt(self._controller, settled.x)
            self._at_zero = None
        self._unsettled = len(passes) - 1


def _attempt(controller: Controller, x: Array) -> Array | Error:
    try:
        return controller(x)
    except Error as error:
        return error
