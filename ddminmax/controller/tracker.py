"""The tracker: offset-free MPC from measured outputs, which keeps its limits by a tube.

`tuning/` designs it, and `compiled/tracking/` runs its step. This is the user's side of both.
"""

import warnings
from collections.abc import Callable
from functools import partial
from operator import is_
from threading import RLock
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.status import TRACKED
from ..compiled.tracking.records import BELOW_FLOOR, Tracking
from ..compiled.tracking.track import RESTART, SHOW_PLAN, TAKE_OVER, TRACK, tracker_entry
from ..errors import Doubt, Infeasible, Refusal
from ..horizon.memory import loop_state, resume
from ..problem.data import Equilibrium
from ..problem.problem import Problem, with_task
from ..problem.task import Task
from ..tuning.from_problem import NO_GAIN, models_of, tuned
from ..tuning.records import new_tracking, write_limits
from ..tuning.result import Tuning
from ..tuning.search import NO_PROOF, Candidate, reweighed
from ..util.arrays import Array, frozen, real, vector
from .options import Options, Settings, options_in
from .solution import Status

_STATUS = {verdict: Status[word] for verdict, word in TRACKED.items()}
OPTIONS = ("offset_gain", "tol", "max_iterations", "time_limit", "horizon", "ramp", "safe_input")
_FLOAT = np.dtype(float)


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
    """A tuning and a task with their record, and views of what a call reads and writes. Replacing
    it is one assignment, so an interrupt leaves the old one or the new."""

    def __init__(self, tuning: Tuning, task: Task, options: Options) -> None:
        self.tuning, self.task = tuning, task
        self.record = record = new_tracking(tuning, task, options.tol)
        record.safe[:] = options.safe_input or 0.0
        record.max_iterations = options.max_iterations or 0
        record.time_limit = options.time_limit or 0.0
        p, q = record.model.p, record.model.q
        self.y, self.r, self.d, self.applied = np.split(record.given, np.cumsum([p, p, q]))
        self.u, self.needs_d, self.seconds = record.u, q > 0, 0.0
        self.run: Callable[[], int] = partial(tracker_entry(), TRACK, record.address)
        self.limit(task)
        self.clear_extras()

    def clear_extras(self) -> None:
        """Drop the last call's preview and ``applied`` input, which hold for that call alone."""
        self.applied.fill(np.nan)
        self.record.coming, self.has_extras = 0, False

    def limit(self, task: Task) -> None:
        """Put the task's limits in force, and refuse references below a floor that is mirrored."""
        write_limits(self.record, task)
        self.task, self.record.mirrored = task, task.states.mirrored


class Tracker(Settings):
    """Holds measured outputs at a reference. Call it once per row of the log: ``tracker(y, r)``.

    Args:
        problem: On data from `Data.from_outputs`, with limits on single channels.
        offset_gain: Fixes the filter's pole for loads: it takes in this share of a new load at each
            control step. By default the whole filter follows from the log's noise.
        tol: The QP's tolerance on a limit, as a share of that signal's spread in the log. Plans
            back off by it, so the guarantee does not depend on it.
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
        Doubt: The loop fails on the log's other models. `check` finds choices that pass.
    """

    _instead = "call set_limits, set_weights or reset, or build a new Tracker with that option"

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
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be a ddminmax.Problem, not {type(problem).__name__}")
        if not problem.data.lags:
            raise ValueError(
                "a Tracker needs data from Data.from_outputs, or a log read with outputs=. "
                "Measured states can be given as outputs"
            )
        own: dict[str, Any] = {"horizon": horizon, "ramp": ramp, "safe_input": safe_input}
        options = Options(tol, max_iterations, time_limit, offset_gain=offset_gain, **own)
        check_options(problem.task, options)
        choice = tuned(problem, offset_gain=options.offset_gain, horizon=options.horizon, ramp=ramp)
        if not (choice.tuning.proof or force):
            raise Refusal(
                f"{NO_PROOF}. Record a longer log or larger steps, or try a larger R or a stride: "
                "ddminmax.design searches them. force=True gives this tracker anyway",
                "model",
                doubted=True,
            )
        self._build(choice.tuning, choice.task, problem, options)
        if message := choice.failure:
            self._metadata["doubted"] = {"cause": "model", "message": message}
            cure = "Try more lags, a stride or a larger R: ddminmax.check searches them"
            warnings.warn(f"{message}. {cure}", Doubt, stacklevel=2)

    def _build(
        self, tuning: Tuning, task: Task, problem: Problem | Callable[[], Problem], options: Options
    ) -> None:
        """Set up the loop. It does not need the problem, which a function may supply on demand."""
        self._lock = RLock()  # a trace function that raises can leave it held
        self._metadata, self._options, self._problem = {}, options, problem
        self._loop = _Loop(tuning, task, options)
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
            if loop.has_extras:
                loop.clear_extras()
            if _fits(loop.r, r):
                loop.r[...] = r
            else:
                self._take_references(r)
            if d is not None or loop.needs_d:
                self._take_disturbances(d)
            if applied is not None:
                loop.has_extras = True
                _take(loop.applied, "applied", applied)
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
            p, q = len(loop.y), len(loop.d)
            if y is None or u is None:
                tracker_entry()(RESTART, record.address)
                return
            loop.has_extras = True  # in case of an error
            loop.y[:] = loop.r[:] = vector("y", y, p)
            loop.applied[:] = vector("u", u, len(loop.u))
            loop.d[:] = record.model.mean[2 * p : 2 * p + q]
            if d is not None:
                self._take_disturbances(d)
            tracker_entry()(TAKE_OVER, record.address)
            loop.clear_extras()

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
            loop, before = self._loop, self._loop.task
            task = before.limited(**limits).check_mirrors(before)
            if task.inputs.rate is not None and before.inputs.rate is None:  # it needs more rows
                self._replace(loop.tuning, task)
                return
            try:
                loop.limit(task)
            except BaseException:
                loop.limit(before)
                raise

    def set_weights(self, *, Q: ArrayLike | None = None, R: ArrayLike | None = None) -> None:
        """Change the weights from the next control step on. The model, the filter, the limits and
        the memory stay. It designs a new gain, which takes far longer than a step.

        Raises:
            Infeasible, Refusal: There is no such gain, or its loop fails on the log's other models.
                The old weights then stay.
        """
        with self._lock:
            loop = self._loop
            task = loop.task.weighed(Q, R)
            if not (choice := reweighed(loop.tuning, task, models_of(self.problem))):
                raise Infeasible(NO_GAIN, "data")
            if choice.failure and "doubted" not in self.metadata:
                raise Refusal(f"with these weights, {choice.failure}", "model", doubted=True)
            self._replace(choice.tuning, task)

    def _replace(self, tuning: Tuning, task: Task) -> None:
        """Go on from the same row, on a new record. The last plan was proved for another gain or
        other rows, so it is marked to be checked again before it is used."""
        loop = _Loop(tuning, task, self._options)
        resume(loop.record, loop_state(self._loop.record))
        loop.record.planned = 0
        self._loop = loop

    @property
    def status(self) -> Status:
        """The status of the last call."""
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
        return self._loop.record.sensors[0].span * self.stride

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
            rows = np.s_[: len(record.target), :steps]
            path, tube = record.plan.value[rows].T + record.target, record.plan.tube[rows].T.copy()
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
        """The problem as it was given, with the weights and limits that are in force."""
        with self._lock:
            problem, task = self._problem, self._loop.task
            problem = problem if isinstance(problem, Problem) else problem()
            is_current = all(map(is_, problem.task, task))
            self._problem = problem if is_current else with_task(problem, task)
            return self._problem

    @property
    def stride(self) -> int:
        """The number of calls from one control step to the next."""
        return self._loop.record.model.stride

    @property
    def offset_gain(self) -> float:
        """The share of a new load that the filter's slowest mode takes in at each control step."""
        return self._options.offset_gain or self._loop.tuning.law.synthesis.offset_gain

    @property
    def horizon(self) -> int:
        """The number of free moves."""
        return self._loop.record.plan.qp.moves

    def __repr__(self) -> str:
        return f"Tracker({self.problem!r}, offset_gain={self.offset_gain:g})"

    def __getstate__(self) -> dict[str, Any]:
        """Return all but the warm starts, so that a copy goes on from the same row."""
        with self._lock:
            return {name: getattr(self._options, name) for name in OPTIONS} | {
                "tuning": self._loop.tuning,
                "task": self._loop.task,
                "problem": self._problem,
                "loop": loop_state(self._loop.record),
                "metadata": dict(self.metadata),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(state["tuning"], state["task"], state["problem"], options_in(state))
        if "loop" in state:
            resume(self._loop.record, state["loop"])
        self.metadata = state["metadata"]

    def _ask_for_floor(self) -> ValueError:
        """Return the error for the first reference that is below a mirrored lower limit."""
        Q, limits, r = self._loop.task.Q, self._loop.task.states, self._loop.r
        i = int(np.argmax((r < limits.low) & np.isfinite(r) & Q.any(axis=1)))
        return limits.ask_for_floor(i, f"the reference is {r[i]:g}")

    def _take_references(self, r: ArrayLike) -> None:
        """Take a reference of any form, with its preview if it has several rows."""
        loop, record, p = self._loop, self._loop.record, len(self._loop.r)
        r = real("r", r, allow_inf=True, allow_nan=True)
        if r.ndim == 2 and len(r) > 1 and r.shape[1] == p:
            ahead, loop.has_extras = r[self.stride :: self.stride][: len(record.preview)], True
            r, record.coming, record.preview[: len(ahead)] = r[0], len(ahead), ahead
        elif r.size != p:
            raise ValueError(
                f"r must have shape ({p},), or (rows, {p}) for a preview, not {r.shape}"
            )
        _take(loop.r, "r", r)

    def _take_disturbances(self, d: ArrayLike | None) -> None:
        if not len(self._loop.d):
            raise ValueError("this tracker was designed without disturbances; leave out d")
        if d is None:
            raise ValueError(
                f"this tracker needs {len(self._loop.d)} measured disturbance(s): call "
                "tracker(y, r, d), with NaN for one that is missing"
            )
        _take(self._loop.d, "d", d)


def check_options(task: Task, options: Options) -> None:
    """Refuse what a tracker cannot keep, before any work is spent on it."""
    limits, m = task.inputs, len(task.R)
    if task.states.S is not None or limits.S is not None:
        raise ValueError(
            "a Tracker takes limits on single channels; use u_max and y_max, not Su or Sx"
        )
    options.check_size(m)
    if (safe := options.safe_input) is None:
        return
    if len(safe) not in (1, m):
        raise ValueError(f"safe_input must be one number or have shape ({m},), not ({len(safe)},)")
    if np.any((safe < limits.low) | (safe > limits.high)):
        raise ValueError(
            f"safe_input {list(safe)} must be within the limits on the input, which are "
            f"{limits.low.tolist()} to {limits.high.tolist()}"
        )


def tracker_of(choice: Candidate, problem: Problem, options: Options) -> Tracker:
    """Return the tracker of a design that a search has already chosen and checked."""
    tracker = object.__new__(Tracker)
    tracker._build(choice.tuning, choice.task, problem, options)
    return tracker


def tracking_of(tracker: Tracker) -> Tracking:
    """Return the record on which a tracker runs, for the layers that build on it."""
    return tracker._loop.record  # noqa: SLF001


def tuning_of(tracker: Tracker) -> tuple[Tuning, Task]:
    """Return the tuning and the task that this record was built from."""
    return tracker._loop.tuning, tracker._loop.task  # noqa: SLF001


def _fits(out: Array, value: Any) -> bool:
    """Whether the value can be copied as it is, with no conversion and no check."""
    if type(value) is np.ndarray:
        return value.shape == out.shape and value.dtype == _FLOAT
    return isinstance(value, float) and len(out) == 1


def _take(out: Array, name: str, value: Any) -> None:
    """Copy a vector that may have missing values."""
    out[...] = value if _fits(out, value) else vector(name, value, len(out), is_finite=False)
