"""The tracker: from measured outputs and a reference to an input within the true limits."""

import warnings
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.native import Native
from ..compiled.entry import TAKE_OVER, TRACK, entry_point
from ..compiled.status import TRACKED
from ..compiled.tracking import records as tracked
from ..errors import Doubt
from ..problem.data import Equilibrium
from ..problem.problem import Problem, facts, same_pattern, with_limits
from ..util.arrays import Array, frozen, real, vector
from .options import Options, options_in
from .settings import Settings
from .solution import Status
from .tracking import (
    forget,
    free_law,
    loop_state,
    new_sdp,
    new_tracking,
    resume,
    write_limits,
)
from .tuning import tune

_STATUS = {verdict: Status[word] for verdict, word in TRACKED.items()}
_FLOAT = np.dtype(float)


class Tracker(Settings):
    """Holds measured outputs at a reference. Call it once per row of the log: ``tracker(y, r)``.

    Args:
        problem: On data from `Data.from_outputs`, with limits on single channels.
        offset_gain: The share of each prediction error that goes into the offset. By default it
            is the largest, up to 0.2, with which the loop settles on richer fits of the log.
        tol, max_iterations, time_limit: As for `Controller`. The guarantee does not depend on
            ``tol``, and a tracker reports no gamma, so its default is coarser.

    Raises:
        Infeasible: The log is too weak for any gain to be certified.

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
    ) -> None:
        check_trackable(problem)
        options = Options(tol, max_iterations, time_limit, offset_gain=offset_gain)
        tuning = tune(problem, options.offset_gain)
        self._law = tuning.law
        self._build(problem, replace(options, offset_gain=tuning.offset_gain))
        if not tuning.passes:
            message = tuning.complaint
            self._metadata["doubted"] = {"cause": "model", "message": message}
            cure = "Try more lags, a stride or a larger R: ddminmax.check searches them"
            warnings.warn(f"{message}. {cure}", Doubt, stacklevel=2)

    def _build(self, problem: Problem, options: Options) -> None:
        self._lock, self._status = Lock(), tracked.UNCERTIFIED
        self._metadata, self._options = {}, options
        self._install(problem)

    def _install(self, problem: Problem) -> None:
        sdp = new_sdp(problem, self._options.tol)
        native = Native(sdp)
        loop = new_tracking(sdp, native, self._law, self.offset_gain)
        self._problem, self._sdp, self._native, self._loop = problem, sdp, native, loop
        self._step = sdp.step
        self._write_budget()
        p, m, q = loop.model.p, loop.model.m, loop.model.q
        self._y, self._r, self._d = np.split(loop.given[: 2 * p + q], [p, 2 * p])
        self._u, self._needs_d = loop.u[:m], q > 0
        self._run = partial(entry_point(), TRACK, loop.address)

    def __call__(self, y: ArrayLike, r: ArrayLike, d: ArrayLike | None = None) -> Array:
        """Return the input, (m,), for the outputs ``y`` and their reference ``r``, both (p,).

        It is always within the limits; `status` says what else holds. NaN marks a missing value.
        ``d`` are the measured disturbances, if the design has any.
        """
        with self._lock:
            _take(self._y, "y", y)
            _take(self._r, "r", r)
            if self._needs_d or d is not None:
                self._take_disturbances(d)
            self._status = self._run()
            return self._u.copy()

    def reset(
        self, y: ArrayLike | None = None, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> None:
        """Take over, without a bump, a plant that rests at ``y`` under the input ``u``.

        Without arguments, go back to before the first call. Left out, ``d`` is the log's mean.
        """
        if (y is None) != (u is None):
            raise ValueError("give both y and u, to take over from them, or neither")
        with self._lock:
            loop, step, held = self._loop, self._step, self._sdp.set_point.u
            if y is not None and u is not None:
                outputs, held = vector("y", y, len(self._y)), vector("u", u, len(self._u))
                self._d[:] = np.nan
                if d is not None:
                    self._take_disturbances(d)
                self._y[:] = self._r[:] = outputs
            step.best.valid = step.best.holds = step.bound.valid = 0
            self._native.reset()
            forget(loop, held)
            self._status = tracked.UNCERTIFIED
            if y is not None:
                entry_point()(TAKE_OVER, loop.address)

    def set_limits(
        self,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
    ) -> None:
        """Change some limits from the next call on, as `Controller.set_limits` does."""
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        with self._lock:
            problem = with_limits(self._problem, **limits)
            if same_pattern(problem, self._problem):
                self._problem = problem
                write_limits(self._loop, problem)
                return
            state = loop_state(self._loop)
            self._install(problem)
            resume(self._loop, state)

    @property
    def status(self) -> Status:
        """That of the last call."""
        return _STATUS[self._status]

    @property
    def certified(self) -> bool:
        """Whether the last input came with the guarantee."""
        return self.status.certified

    @property
    def target(self) -> Equilibrium:
        """The steady outputs that are nearest the reference, and the input that holds them."""
        y, u = np.split(self._loop.target[: self._loop.steady.size].copy(), [len(self._y)])
        return Equilibrium(frozen(y), frozen(u))

    @property
    def reachable(self) -> bool:
        """Whether the outputs of `target` are the reference, to within the log's noise."""
        return bool(self._loop.reachable)

    @property
    def problem(self) -> Problem:
        """The problem as it was given, with the limits that are in force."""
        return self._problem

    @property
    def stride(self) -> int:
        """The number of calls for which each input is held."""
        return self._loop.model.stride

    @property
    def offset_gain(self) -> float:
        """The share of each prediction error that goes into the offset."""
        assert self._options.offset_gain is not None
        return self._options.offset_gain

    def __repr__(self) -> str:
        return f"Tracker({self._problem!r}, offset_gain={self.offset_gain:g})"

    def __getstate__(self) -> dict[str, Any]:
        """All but the warm starts, so that a copy goes on from the same row."""
        with self._lock:
            return {
                "problem": self._problem,
                "offset_gain": self.offset_gain,
                "tol": self._options.tol,
                "max_iterations": self.max_iterations,
                "time_limit": self.time_limit,
                "loop": loop_state(self._loop),
                "status": self._status,
                "metadata": dict(self.metadata),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._law = free_law(state["problem"])
        self._build(state["problem"], options_in(state))
        if "loop" in state:
            resume(self._loop, state["loop"])
            self._status = state["status"]
        self.metadata = state["metadata"]

    def _take_disturbances(self, d: ArrayLike | None) -> None:
        if not self._needs_d:
            raise ValueError("this tracker was designed without disturbances; leave out d")
        if d is None:
            raise ValueError(
                f"this tracker needs {len(self._d)} measured disturbance(s): call "
                "tracker(y, r, d), with NaN for one that is missing"
            )
        _take(self._d, "d", d)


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


def tracking_of(tracker: Tracker) -> tracked.Tracking:
    """Return the record on which a tracker runs, for the layers that build on it."""
    return tracker._loop  # noqa: SLF001


def _take(out: Array, name: str, value: Any) -> None:
    """Copy a vector that may have missing values."""
    if type(value) is not np.ndarray or value.shape != out.shape or value.dtype is not _FLOAT:
        value = real(name, value, allow_inf=True, allow_nan=True)
        if value.size != len(out) or value.ndim > 2:
            raise ValueError(f"{name} must have shape {out.shape}, not {value.shape}")
        value = value.ravel()
    out[...] = value
