"""The tracker: from measured outputs and a reference to an input within the true limits."""

import warnings
from collections.abc import Callable
from functools import partial
from threading import RLock
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.status import TRACKED
from ..compiled.tracking.entry import RESTART, SHOW_PLAN, TAKE_OVER, TRACK, tracker_entry
from ..compiled.tracking.records import BELOW_FLOOR, Tracking
from ..errors import Doubt, Refusal
from ..problem.data import Equilibrium
from ..problem.problem import Problem, facts, with_limits
from ..util.arrays import Array, frozen, real, vector
from .options import Options, options_in
from .settings import Settings
from .solution import Status
from .tracking.law import Law, law_of
from .tracking.records import new_tracking, write_limits
from .tracking.state import loop_state, resume
from .tracking.tuning import Tuning, tune, tuned_options

_STATUS = {verdict: Status[word] for verdict, word in TRACKED.items()}
_FLOAT = np.dtype(float)
NO_PROOF = (
    "the loop cannot be proved stable on every plant that fits the log, so no step would ever be "
    "certified"
)


class Prediction(NamedTuple):
    """A plan, with one row per control step from the last one on.

    Attributes:
        y, u: The outputs and inputs on the fitted plant, (steps, p) and (steps, m).
        y_tube, u_tube: The most by which those on any plant that fits the log differ from them.
    """

    y: Array
    u: Array
    y_tube: Array
    u_tube: Array


class _Loop:
    """A record, with views of what a call reads and writes. Replacing it is one assignment, so an
    interrupt leaves the old one or the new."""

    __slots__ = ("applied", "d", "has_extras", "r", "record", "run", "seconds", "u", "y")

    def __init__(self, record: Tracking) -> None:
        p, q = record.model.p, record.model.q
        self.y, self.r, self.d, self.applied = np.split(record.given, np.cumsum([p, p, q]))
        self.record, self.u, self.has_extras, self.seconds = record, record.u, True, 0.0
        self.run: Callable[[], int] = partial(tracker_entry(), TRACK, record.address)


class Tracker(Settings):
    """Holds measured outputs at a reference. Call it once per row of the log: ``tracker(y, r)``.

    Args:
        problem: On data from `Data.from_outputs`, with limits on single channels.
        offset_gain: The share of each prediction error that goes into the offset. By default it
            is the one, up to 0.2, that does best on richer fits of the log, noise included.
        tol: The QP's tolerance on a limit, as a share of that signal's spread in the log. Plans
            leave room for it, so the guarantee does not depend on it.
        max_iterations, time_limit: A budget for each step's QP.
        horizon: The number of free moves; by default 15 for one input, 10 for two, else 8, or more
            if a far move within the limits needs them.
        ramp: With a stride, go to each new input in equal steps, one per row, in place of one jump.
        safe_input: Where the input goes when readings have been missing for `blind_after` calls,
            and before the first. By default it is the input nearest zero within the limits.
        force: Give a tracker that is not `provable`, marked as doubted.

    Raises:
        Infeasible: The log is too weak for any gain to be certified.
        Refusal: There is a gain, but no step with it could ever be certified.

    Warns:
        Doubt: The loop does not pass on the richer fits. `check` finds choices that do.
    """

    _instead = "call set_limits or reset, or build a new Tracker with that option"

    def __init__(
        self,
        problem: Problem,
        offset_gain: float | None = None,
        tol: float = 1e-4,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        horizon: int | None = None,
        ramp: bool = False,
        safe_input: ArrayLike | None = None,
        force: bool = False,
    ) -> None:
        check_trackable(problem)
        own: dict[str, Any] = {"horizon": horizon, "ramp": ramp, "safe_input": safe_input}
        options = Options(tol, max_iterations, time_limit, offset_gain=offset_gain, **own)
        options.check_size(problem.data.m)
        check_safe_input(problem, options)
        tuning = tune(problem, options)
        self._build(problem, tuned_options(problem, options, tuning), tuning.law)
        if not (self.provable or force):
            raise Refusal(
                f"{NO_PROOF}. Record a longer log or larger steps, or try a larger R or a stride: "
                "ddminmax.design searches them. force=True gives this tracker anyway",
                "model",
                doubted=True,
            )
        if not (tuning.passes and self.provable):
            message = NO_PROOF if tuning.passes else tuning.complaint
            self._metadata["doubted"] = {"cause": "model", "message": message}
            cure = "Try more lags, a stride or a larger R: ddminmax.check searches them"
            warnings.warn(f"{message}. {cure}", Doubt, stacklevel=2)

    def _build(self, problem: Problem, options: Options, law: Law | None = None) -> None:
        options.check_size(problem.data.m)
        self._lock = RLock()  # a trace function that raises can leave it held
        self._metadata, self._options = {}, options
        self._problem, self._law = problem, law or law_of(problem, options.ramp)
        self._loop = _Loop(new_tracking(problem, self._law, options))
        _write_limits(self._loop.record, problem)
        self._write_budget()
        self.reset()

    def _write_budget(self) -> None:
        self._loop.record.max_iterations = self.max_iterations or 0
        self._loop.record.time_limit = self.time_limit or 0.0

    def __call__(
        self,
        y: ArrayLike,
        r: ArrayLike,
        d: ArrayLike | None = None,
        *,
        applied: ArrayLike | None = None,
    ) -> Array:
        """Return the input, (m,), which is always within its limits; `status` says what else holds.

        NaN marks a missing value.

        Args:
            y: The outputs, (p,).
            r: Their reference, (p,); or one row for this sample and each coming one, (rows, p).
            d: The measured disturbances, if the design has any.
            applied: The input that really acted since the last call, if it was not the one given.

        Raises:
            ValueError: A reference is below a floor that only mirrors ``y_max``. No step is taken.
        """
        with self._lock:
            start, loop = perf_counter(), self._loop
            _take(loop.y, "y", y)
            if loop.has_extras or d is not None or applied is not None or not _fits(loop.r, r):
                self._take_extras(r, d, applied)
            else:
                loop.r[...] = r
            if loop.run() == BELOW_FLOOR:
                raise self._ask_for_floor()
            loop.seconds = perf_counter() - start
            return loop.u.copy()

    def reset(
        self, y: ArrayLike | None = None, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> None:
        """Take over, without a bump, a plant that rests at ``y`` under the input ``u``.

        Without arguments, go back to before the first call. Left out, ``d`` is the log's mean.
        """
        if (y is None) != (u is None):
            raise ValueError("give both y and u, to take over from them, or neither")
        with self._lock:
            loop, record = self._loop, self._loop.record
            p, q, loop.has_extras = len(loop.y), len(loop.d), True
            if y is None or u is None:
                tracker_entry()(RESTART, record.address)
                return
            loop.y[:] = loop.r[:] = vector("y", y, p)
            loop.applied[:] = vector("u", u, len(loop.u))
            loop.d[:] = record.model.usual[2 * p : 2 * p + q]
            if d is not None:
                self._take_disturbances(d)
            tracker_entry()(TAKE_OVER, record.address)

    def set_limits(
        self,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
    ) -> None:
        """Change some limits from the next call on. Equal ``u_min`` and ``u_max`` pin an input."""
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        with self._lock:
            before, loop = self._problem, self._loop
            problem, channels = with_limits(before, **limits), len(loop.y) + len(loop.u)
            try:
                if facts(problem).input_limits.rate is not None and (
                    loop.record.plan.qp.rows.channels == channels
                ):  # the first rate limit needs rows of its own
                    record = new_tracking(problem, self._law, self._options)
                    resume(record, loop_state(loop.record))
                    self._loop = _Loop(record)
                    self._write_budget()
                _write_limits(self._loop.record, problem)
                self._problem = problem
            except BaseException:
                self._problem, self._loop = before, loop
                _write_limits(loop.record, before)
                raise

    @property
    def status(self) -> Status:
        """That of the last call."""
        return _STATUS[self._loop.record.verdict]

    @property
    def certified(self) -> bool:
        """Whether the last input came with the guarantee."""
        return self.status.certified

    @property
    def provable(self) -> bool:
        """Whether the loop is proved stable on every plant that fits the log. If it is not, no step
        is ever certified."""
        return bool(self._loop.record.plan.design.proves)

    @property
    def safe_input(self) -> Array:
        """Where the input goes while the status is ``blind``, within the present limits, (m,)."""
        record, p = self._loop.record, len(self._loop.y)
        return frozen(np.clip(record.safe, record.low[p:], record.high[p:]))

    @property
    def blind_after(self) -> int:
        """The number of calls for which a prediction may stand in for a reading."""
        return self._loop.record.sensors.habits.span * self.stride

    @property
    def target(self) -> Equilibrium:
        """The steady outputs that are nearest the reference, and the input that holds them."""
        y, u = np.split(self._loop.record.target.copy(), [len(self._loop.y)])
        return Equilibrium(frozen(y), frozen(u))

    @property
    def reachable(self) -> bool:
        """Whether the outputs of `target` are the reference, to within the log's noise."""
        return bool(self._loop.record.reachable)

    @property
    def prediction(self) -> Prediction | None:
        """The plan of the last control step, worked out on demand; None before the first."""
        with self._lock:
            record, p = self._loop.record, len(self._loop.y)
            if not (steps := tracker_entry()(SHOW_PLAN, record.address)):
                return None
            path, tube = (
                rows.reshape(-1, steps + 1)[: len(record.target), :steps].T.copy()
                for rows in (record.plan.value, record.plan.tube)
            )
            path += record.target
            return Prediction(path[:, :p], path[:, p:], tube[:, :p], tube[:, p:])

    @property
    def offset(self) -> Array:
        """What is added to the fit's next outputs, (p,), to explain loads and model error."""
        return frozen(self._loop.record.offset.copy())

    @property
    def iterations(self) -> int:
        """The QP's iterations in the last control step; each takes in one more limit."""
        return self._loop.record.plan.qp.iterations

    @property
    def solve_time(self) -> float:
        """Seconds spent in the last call."""
        return self._loop.seconds

    @property
    def problem(self) -> Problem:
        """The problem as it was given, with the limits that are in force."""
        return self._problem

    @property
    def stride(self) -> int:
        """The number of calls from one control step to the next."""
        return self._loop.record.model.stride

    @property
    def offset_gain(self) -> float:
        """The share of each prediction error that goes into the offset."""
        return self._loop.record.plan.design.offset_gain

    @property
    def horizon(self) -> int:
        """The number of free moves."""
        return self._loop.record.plan.qp.rows.moves

    def __repr__(self) -> str:
        return f"Tracker({self._problem!r}, offset_gain={self.offset_gain:g})"

    def __getstate__(self) -> dict[str, Any]:
        """All but the warm starts, so that a copy goes on from the same row."""
        names = ("offset_gain", "tol", "max_iterations", "time_limit", "horizon", "ramp")
        with self._lock:
            return {name: getattr(self._options, name) for name in (*names, "safe_input")} | {
                "problem": self._problem,
                "loop": loop_state(self._loop.record),
                "metadata": dict(self.metadata),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(state["problem"], options_in(state))
        if "loop" in state:
            resume(self._loop.record, state["loop"])
        self.metadata = state["metadata"]

    def _ask_for_floor(self) -> ValueError:
        limits, r = facts(self._problem)[0], self._loop.r
        is_below = (r < limits.low) & np.isfinite(r) & self._problem.Q.any(axis=1)
        i = int(is_below.argmax())
        return limits.ask_for_floor(i, f"the reference is {r[i]:g}")

    def _take_extras(self, r: ArrayLike, d: ArrayLike | None, applied: ArrayLike | None) -> None:
        """Take what a plain call has not, or clear what an earlier one left."""
        loop, record = self._loop, self._loop.record
        loop.has_extras, coming = True, 0
        if not _fits(loop.r, r):
            r = real("r", r, allow_inf=True, allow_nan=True)
            if r.ndim == 2 and len(r) > 1 and r.shape[1] == len(loop.r):
                ahead = r[self.stride :: self.stride][: len(record.preview)]
                r, coming, record.preview[: len(ahead)] = r[0], len(ahead), ahead
        _take(loop.r, "r", r)
        if len(loop.d) or d is not None:
            self._take_disturbances(d)
        if applied is None:
            loop.applied.fill(np.nan)
        else:
            _take(loop.applied, "applied", applied)
        record.coming = coming
        loop.has_extras = bool(coming or len(loop.d) or applied is not None)

    def _take_disturbances(self, d: ArrayLike | None) -> None:
        if not len(self._loop.d):
            raise ValueError("this tracker was designed without disturbances; leave out d")
        if d is None:
            raise ValueError(
                f"this tracker needs {len(self._loop.d)} measured disturbance(s): call "
                "tracker(y, r, d), with NaN for one that is missing"
            )
        _take(self._loop.d, "d", d)


def check_trackable(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a ddminmax.Problem, not {type(problem).__name__}")
    if not problem.data.lags:
        raise ValueError(
            "a Tracker needs data from Data.from_outputs, or a log read with outputs=. Measured "
            "states can be given as outputs"
        )
    if any(limits.S is not None for limits in facts(problem)[:2]):
        raise ValueError(
            "a Tracker takes limits on single channels; use u_max and y_max, not Su or Sx"
        )


def check_safe_input(problem: Problem, options: Options) -> None:
    if (safe := options.safe_input) is None:
        return
    limits, m = facts(problem).input_limits, problem.data.m
    if len(safe) not in (1, m):
        raise ValueError(f"safe_input must be one number or have shape ({m},), not ({len(safe)},)")
    if np.any((safe < limits.low) | (safe > limits.high)):
        raise ValueError(
            f"safe_input {list(safe)} must be within the limits on the input, which are "
            f"{limits.low.tolist()} to {limits.high.tolist()}"
        )


def tuned(problem: Problem, options: Options, tuning: Tuning) -> Tracker:
    """Return the tracker of a tuning that a search has made, and judged, already."""
    check_trackable(problem)
    check_safe_input(problem, options)
    tracker = object.__new__(Tracker)
    tracker._build(problem, tuned_options(problem, options, tuning), tuning.law)
    return tracker


def tracking_of(tracker: Tracker) -> Tracking:
    """Return the record on which a tracker runs, for the layers that build on it."""
    return tracker._loop.record  # noqa: SLF001


def law_in(tracker: Tracker) -> Law:
    """Return a tracker's linear law, likewise."""
    return tracker._law  # noqa: SLF001


def _write_limits(record: Tracking, problem: Problem) -> None:
    """Only a user's loop asks for a mirrored floor by name; a rehearsal stops at it."""
    write_limits(record, problem)
    record.mirrored = facts(problem)[0].mirrored


def _fits(out: Array, value: Any) -> bool:
    return type(value) is np.ndarray and value.shape == out.shape and value.dtype is _FLOAT


def _take(out: Array, name: str, value: Any) -> None:
    """Copy a vector that may have missing values."""
    if not _fits(out, value):
        value = real(name, value, allow_inf=True, allow_nan=True)
        if value.size != len(out) or value.ndim > 2:
            rows = f", or (rows, {len(out)}) for a preview" * (name == "r")
            raise ValueError(f"{name} must have shape {out.shape}{rows}, not {value.shape}")
        value = value.ravel()
    out[...] = value
