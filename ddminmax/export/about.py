"""The comment that opens a header: a design's signals, its period and its guarantee, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..controller.tracker import Tracker, tracking_of
from ..problem.data import Data
from ..problem.noise import Sensor
from ..problem.problem import Problem
from ..problem.task import Limits
from ..tuning.search import NO_PROOF
from .spelling import harmless


def about_controller(design: Any) -> list[str]:
    """Return the paragraphs on a `Controller` or a `GainTable`. Some may be empty."""
    problem, metadata = design.problem, design.metadata
    data, task, set_point = problem.data, problem.task, design.set_point
    rows = [
        *_signal_rows("x", _state_names(data, metadata), task.states, set_point.x),
        *_signal_rows("u", _column_names(metadata, "inputs", data.m), task.inputs, set_point.u),
    ]
    stride = data.stride or metadata.get("stride")
    timing = f"Call it once per {harmless(stride)} row(s) of the log" if stride else ""
    if timing and isinstance(metadata.get("period"), int | float):
        timing += f", which is every {metadata['period']:.6g} in the log's time"
    return [
        doubt(metadata),
        "Signals are in the plant's units:",
        "\n".join(rows),
        timing and f"{timing}, and hold the input in between.",
        _other_limits(problem),
        _guarantee(problem),
    ]


def about_tracker(tracker: Tracker, name: str) -> list[str]:
    """Return the paragraphs on a tracker that is exported under this name."""
    problem, metadata, model = tracker.problem, tracker.metadata, tracking_of(tracker).model
    outputs, inputs = problem.task.limits
    rows = [
        *_signal_rows("y", _column_names(metadata, "outputs", model.p), outputs),
        *_signal_rows("u", _column_names(metadata, "inputs", model.m), inputs),
        *_signal_rows("d", _column_names(metadata, "disturbances", model.q), None),
    ]
    timing = f"Call {name}_track once per row of the log"
    if period := row_period(tracker):
        timing += f", which is every {period:.6g} in the log's time ({name.upper()}_PERIOD)"
    if tracker.stride > 1:
        between = "ramps to the new input" if model.ramps else "holds the input"
        timing += f". It solves at the first of each {tracker.stride} calls, and {between}"
    safe = ", ".join(f"{u:.9g}" for u in tracker.safe_input)
    most = tracker.max_iterations
    budget = f", in at most {most} iteration(s) a step" if most else ""
    return [
        doubt(metadata),
        "" if tracker.provable or NO_PROOF in doubt(metadata) else f"UNPROVEN: {NO_PROOF}.",
        "Signals are in the plant's units:",
        "\n".join(rows),
        f"{timing}.",
        f"Before the first reading, and after {tracker.blind_after} calls without one "
        f"({name.upper()}_BLIND_AFTER), the input goes to {safe}.",
        f"It plans {tracker.horizon} free moves around a fixed gain{budget}. {_guarantee(problem)}",
    ]


def row_period(tracker: Tracker) -> float | None:
    """Return the time between two calls, if the metadata has the time between control steps."""
    period = tracker.metadata.get("period")
    if isinstance(period, int | float) and 0 < period < np.inf:
        return period / tracker.stride
    return None


def doubt(metadata: Mapping[str, Any]) -> str:
    """Return a warning if the design was kept although the second opinion spoke against it."""
    if not (mark := metadata.get("doubted")):
        return ""
    why = mark.get("message") if isinstance(mark, Mapping) else None
    return (
        "DOUBTED: the log speaks against this design, so an answer may be certified and yet wrong "
        "on the plant." + (f" The second opinion: {harmless(why).rstrip('.')}." if why else "")
    )


def _guarantee(problem: Problem) -> str:
    """Say which plants a certified answer holds for."""
    level = f", at a confidence of {problem.noise.level:g}" if problem.noise.level else ""
    exact = " It takes each state that it is given as exact." * isinstance(problem.noise, Sensor)
    return f"A certified answer holds for every linear plant that fits the data{level}.{exact}"


def _other_limits(problem: Problem) -> str:
    """Name the limits that are not on single signals."""
    limits = [
        f"{v.symbol}' S{v.symbol} {v.symbol} <= 1" for v in problem.task.limits if v.S is not None
    ]
    limits += ["its polytope, C x + D u <= b"] * bool(problem.polytope)
    limits += [f"a decay of {problem.decay:g} a step"] * (problem.decay < 1)
    return f"The design also keeps {' and '.join(limits)}." if limits else ""


def _column_names(metadata: Mapping[str, Any], role: str, size: int) -> list[str]:
    """Return the signals' names, or blanks unless each has one. Users may edit the metadata."""
    names = metadata.get(role)
    if isinstance(names, list | tuple) and len(names) == size:
        return [harmless(name) for name in names]
    return [""] * size


def _state_names(data: Data, metadata: Mapping[str, Any]) -> list[str]:
    """A state that is built from outputs holds their last values, then those of the inputs."""
    if not data.lags:
        return _column_names(metadata, "states", data.n)
    (ny, nu), names = data.lags, []
    for role, size, lags in (("outputs", data.p, range(ny)), ("inputs", data.m, range(1, nu))):
        given = _column_names(metadata, role, size)
        columns = [column or f"{role[:-1]} {i}" for i, column in enumerate(given)]
        names += [c + f", {lag} step(s) ago" * bool(lag) for lag in lags for c in columns]
    return names


def _signal_rows(
    symbol: str, names: list[str], limits: Limits | None, set_point: Any = ()
) -> list[str]:
    """Return a line for each signal, with its name, set point, range and rate limit."""
    rows = []
    for i, name in enumerate(names):
        known = [name] if name else []
        if i < len(set_point):
            known.append(f"set point {set_point[i]:.9g}")
        if limits and i < len(limits.high) and np.isfinite([limits.low[i], limits.high[i]]).any():
            known.append(f"from {limits.low[i]:.9g} to {limits.high[i]:.9g}")
        if limits and limits.rate is not None and np.isfinite(limits.rate[i]):
            known.append(f"at most {limits.rate[i]:.9g} a step")
        rows.append(f"  {symbol}[{i}]  {'; '.join(known)}".rstrip())
    return rows
