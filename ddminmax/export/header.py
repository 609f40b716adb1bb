"""The header: what a design is, in words, and the interface that all exports share."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..compiled.status import STATUSES
from ..controller.options import Options
from ..problem.data import Data, Equilibrium
from ..problem.limits import Limits
from ..problem.noise import Sensor
from ..problem.problem import Problem, facts
from .precision import Real, c_type
from .spelling import INDENT, comment, harmless
from .templates import render


def status_table(table: str, statuses: Mapping[int, str]) -> str:
    """Return an array that holds each verdict's status."""
    rows = [f"{INDENT}[{v}] = RIG_{word},\n" for v, word in statuses.items() if word in STATUSES]
    return f"static const signed char {table}[] = {{\n{''.join(rows)}}};"


def header(
    name: str,
    about: Iterable[str],
    sizes: Mapping[str, int | str],
    statuses: Collection[str],
    functions: Iterable[str],
    workspace: str,
    real: Real,
) -> str:
    """Return the header. ``about`` holds paragraphs, and ``functions`` names templates."""
    listed = {word: entry for word, entry in STATUSES.items() if word in statuses}
    prefix, last = name.upper(), list(listed)[-1]
    entries = [
        f"{INDENT}{prefix}_{word} = {code}{',' * (word != last)}  /* {meaning} */"
        for word, (code, meaning) in listed.items()
    ]
    return render(
        "header.h",
        name,
        about="\n".join(comment("\n\n".join(filter(None, about)))),
        sizes="\n".join(f"#define {prefix}_{word} {size}" for word, size in sizes.items()),
        real=c_type(real),
        statuses="\n".join(entries),
        functions="\n".join(render(file, name) for file in functions),
        workspace=workspace,
    )


def describe(problem: Problem, set_point: Equilibrium, notes: Mapping[str, Any]) -> list[str]:
    """Return paragraphs on a controller's signals, its period and what its guarantee rests on."""
    data, (states, inputs, *_) = problem.data, facts(problem)
    rows = [
        *signal_rows("x", state_names(data, notes), states, set_point.x),
        *signal_rows("u", column_names(notes, "inputs", data.m), inputs, set_point.u),
    ]
    stride = data.stride or notes.get("stride")
    timing = f"Call it once per {harmless(stride)} row(s) of the log" if stride else ""
    if timing and isinstance(notes.get("period"), int | float):
        timing += f", which is every {notes['period']:.6g} in the log's time"
    return [
        doubt(notes),
        "Signals are in the plant's units:",
        "\n".join(rows),
        timing and f"{timing}, and hold the input in between.",
        other_limits(problem),
        guarantee(problem),
    ]


def guarantee(problem: Problem) -> str:
    level = f", at a confidence of {problem.noise.level:g}" if problem.noise.level else ""
    exact = " It takes each state that it is given as exact." * isinstance(problem.noise, Sensor)
    return f"A certified answer holds for every linear plant that fits the data{level}.{exact}"


def doubt(notes: Mapping[str, Any]) -> str:
    """Return a line on a design that was kept against the second opinion."""
    if not (mark := notes.get("doubted")):
        return ""
    why = mark.get("message") if isinstance(mark, Mapping) else None
    return (
        "DOUBTED: the log speaks against this design, so an answer may be certified and yet wrong "
        "on the plant." + (f" The second opinion: {harmless(why).rstrip('.')}." if why else "")
    )


def solver_settings(options: Options) -> str:
    text = f"The tolerance on gamma is {options.tol:g}"
    if options.max_iterations:
        text += f", and a step takes at most {options.max_iterations} iteration(s)"
    if options.backend != "native":
        text += f". The design names the backend {options.backend}; this is the native solver"
    return text + "."


def other_limits(problem: Problem) -> str:
    shaped = [
        f"{v.symbol}' S{v.symbol} {v.symbol} <= 1" for v in facts(problem)[:2] if v.S is not None
    ]
    shaped += ["its polytope, C x + D u <= b"] * bool(problem.polytope)
    shaped += [f"a decay of {problem.decay:g} a step"] * (problem.decay < 1)
    return f"The design also keeps {' and '.join(shaped)}." if shaped else ""


def column_names(notes: Mapping[str, Any], role: str, size: int) -> list[str]:
    """The notes are the user's own, and may hold anything."""
    names = notes.get(role)
    is_sound = isinstance(names, list | tuple) and len(names) == size
    return [harmless(name) for name in names or ()] if is_sound else [""] * size


def state_names(data: Data, notes: Mapping[str, Any]) -> list[str]:
    if not data.lags:
        return column_names(notes, "states", data.n)
    (ny, nu), names = data.lags, []
    p = (data.n - (nu - 1) * data.m) // ny
    for role, size, lags in (("outputs", p, range(ny)), ("inputs", data.m, range(1, nu))):
        columns = [c or f"{role[:-1]} {i}" for i, c in enumerate(column_names(notes, role, size))]
        names += [c + f", {lag} step(s) ago" * bool(lag) for lag in lags for c in columns]
    return names


def signal_rows(symbol: str, names: list[str], limits: Limits | None, rest: Any = ()) -> list[str]:
    rows = []
    for i, name in enumerate(names):
        known = [name] if name else []
        if i < len(rest):
            known.append(f"set point {rest[i]:.9g}")
        if limits and i < len(limits.high) and np.isfinite([limits.low[i], limits.high[i]]).any():
            known.append(f"from {limits.low[i]:.9g} to {limits.high[i]:.9g}")
        if limits and limits.rate is not None and np.isfinite(limits.rate[i]):
            known.append(f"at most {limits.rate[i]:.9g} a step")
        rows.append(f"  {symbol}[{i}]  {'; '.join(known)}".rstrip())
    return rows
