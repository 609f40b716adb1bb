"""The signals in MATLAB structs, by the names and with the clocks that their tools gave them:
Simulink, dSPACE ControlDesk, and the ``iddata`` of the System Identification Toolbox."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .cells import SECONDS

Struct = dict[str, Any]

_PORT = re.compile(r"((?:In|Out)\d*|Value)((?:\[\d+\])*)")


class Variable(NamedTuple):
    """An array in a file, with what the file says about it."""

    names: list[str]  # all select it; the first that no other variable has is the one shown
    values: Any
    clock: str | None = None  # the first name of the variable that holds its times
    channels: tuple[str, ...] = ()  # a name for each of its columns


def variables(name: str, value: Any) -> Iterator[Variable]:
    """Yield the arrays in a value. A field of a struct or record array is ``name.field``."""
    if type(value) is np.ndarray and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, dict):
        for read, dealt_with in _TOOLS.items():
            if recognised := list(read(name, value)):
                yield from recognised
                value = {key: item for key, item in value.items() if key not in dealt_with}
        for key, item in value.items():
            yield from variables(f"{name}.{key}", item)
    elif isinstance(value, list) and _elements(value):
        for number, item in enumerate(value, start=1):
            yield from variables(f"{name}({number})", item)
    else:
        yield Variable([name], value)


def _simulink(name: str, struct: Struct) -> Iterator[Variable]:
    """Read a "Structure With Time" or a "Structure", from a scope, outports or To Workspace."""
    signals, times = _elements(struct.get("signals"), "values"), struct.get("time", [])
    if signals and np.size(times) > 1:
        yield Variable([f"{name}.time"], times)
    for number, signal in enumerate(signals, start=1):
        labels, values = _simulink_labels(signal), signal["values"]
        names = [*labels, *(f"{name}.{label}" for label in labels)]
        if len(signals) == 1:
            names += [name, f"{name}.signals.values", *_simulink_labels(struct)]
        if isinstance(values, np.ndarray) and values.ndim > 2:
            # A matrix signal has time along its last axis. Its channels go down the columns.
            values = values.reshape(-1, values.shape[-1], order="F").T
        clock = f"{name}.time" if _is_timed(values, times) else None
        yield Variable([*names, f"{name}.signals({number}).values"], values, clock)


def _simulink_labels(signal: Struct) -> list[str]:
    """The line's label, which a bus puts in angle brackets; a state's, plot's or block's name."""
    labels = [_text(signal, field) for field in ("label", "stateName", "title")]
    block = re.split(r"(?<!/)/(?!/)", _text(signal, "blockName"))[-1].replace("//", "/")
    if labels[0] in ("CSTATE", "DSTATE"):  # what every saved state is labelled
        labels[0] = ""
    bare = [re.sub(r"^<(.*)>$", r"\1", label) for label in labels]
    return [label for label in (*bare, block, labels[0]) if label]


def _dspace(name: str, struct: Struct) -> Iterator[Variable]:
    """Read a recording of ControlDesk: a time axis in X for each raster, and the signals in Y."""
    axes, signals = _elements(struct.get("X"), "Data"), _elements(struct.get("Y"), "Data")
    if not (axes and signals):
        return
    clocks = [f"{name}.X{f'({i + 1})' * (len(axes) > 1)}.Data" for i in range(len(axes))]
    for clock, axis in zip(clocks, axes, strict=True):
        per_second = round(1 / SECONDS.get(_text(axis, "Unit"), 1))
        yield Variable(
            [clock], np.divide(axis["Data"], per_second) if per_second > 1 else axis["Data"]
        )
    for number, signal in enumerate(signals, start=1):
        labels, field = _dspace_labels(signal), f"Y{f'({number})' * (len(signals) > 1)}.Data"
        names = [*labels, *(f"{name}.{label}" for label in (*labels, field))]
        own = [i for i in _rasters(signal, axes) if _is_timed(signal["Data"], axes[i]["Data"])]
        yield Variable(names, signal["Data"], clocks[own[0]] if len(own) == 1 else None)


def _rasters(signal: Struct, axes: list[Struct]) -> list[int]:
    """Find a signal's axis by its index, which counts from 1, or by its raster; else try all."""
    index = np.ravel(signal.get("XIndex", [])).tolist()
    if len(index) == 1 and index[0] in range(1, len(axes) + 1):
        return [int(index[0]) - 1]
    raster = _text(signal, "Raster")
    named = [
        i for i, axis in enumerate(axes) if raster in (_text(axis, "Raster"), _text(axis, "Name"))
    ]
    return named if raster and named else list(range(len(axes)))


def _dspace_labels(signal: Struct) -> list[str]:
    """Return a signal's names, from ``Speed`` over ``Motor/Speed`` to its whole path. A port such
    as Out1 is also named after its block."""
    name = _text(signal, "Name")
    if not name:
        return []
    own = re.findall(r'"([^"]*)"', name) or (name.split("/") if "Path" not in signal else [name])
    parts = [part for part in (*_text(signal, "Path").split("/"), *own) if part] or [name]
    ends = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
    if len(parts) > 1 and (port := _PORT.fullmatch(parts[-1])):
        blocks = ["/".join(parts[start:-1]) + port[2] for start in reversed(range(len(parts) - 1))]
        return [blocks[0], *ends[1:], *blocks[1:], ends[0], name]
    return [*ends, name]


def _iddata(name: str, struct: Struct) -> Iterator[Variable]:
    if not {"OutputData", "InputData", "Ts"} <= struct.keys():
        return
    outputs, clock = _experiments(struct["OutputData"]), f"{name}.SamplingInstants"
    periods = np.ravel(struct["Ts"]).tolist()
    times = _experiments(struct.get("SamplingInstants", []))
    if list(map(np.size, times)) != list(map(len, outputs)):  # they are stored only if uneven
        known = len(periods) == len(outputs) and all(np.size(t) == 1 and t > 0 for t in periods)
        times = [t * np.arange(len(y)) for t, y in zip(periods, outputs, strict=False) if known]
    for side in ("Output", "Input"):
        values = _stacked(_experiments(struct[f"{side}Data"]))
        channels = tuple(str(label).strip() for label in np.ravel(struct.get(f"{side}Name", [])))
        yield Variable([f"{name}.{side}Data"], values, clock if times else None, channels)
    if times:
        unit = SECONDS.get(_text(struct, "TimeUnit").lower(), 1.0)
        yield Variable([clock], unit * _stacked(times))


def _experiments(value: Any) -> list[Any]:
    """Several experiments are a cell with an array for each."""
    is_cell = isinstance(value, list) or np.asarray(value).dtype == object
    return [np.atleast_1d(part) for part in (value if is_cell and len(value) else [value])]


def _stacked(parts: list[Any]) -> Any:
    """Put a row of missing values between experiments, so that no transition links them."""
    gap = np.full((1, *parts[0].shape[1:]), np.nan)
    return np.concatenate([piece for part in parts for piece in (gap, part)][1:])


_TOOLS = {  # the reader of each tool's struct, and the fields that it has then dealt with
    _simulink: ("time", "signals", "blockName"),
    _dspace: ("X", "Y", "Description", "Capture", "RTProgram"),
    _iddata: ("OutputData", "InputData", "OutputName", "InputName", "SamplingInstants"),
}


def _elements(value: Any, *fields: str) -> list[Struct]:
    """Return the elements of a struct array that has these fields, or else none. A single element
    is loaded as a plain struct."""
    elements = value if isinstance(value, list) else [value]
    fits = all(isinstance(one, dict) and one.keys() >= set(fields) for one in elements)
    return elements if fits else []


def _text(struct: Struct, field: str) -> str:
    """Return a field's text on one line; nothing if it is absent or holds something else."""
    value = struct.get(field)
    return " ".join(value.split()) if isinstance(value, str) else ""


def _is_timed(values: Any, times: Any) -> bool:
    """Say whether an array has an axis with one entry for each of the times."""
    arrays = isinstance(values, np.ndarray) and isinstance(times, np.ndarray)
    return arrays and times.ndim == 1 and len(times) > 1 and len(times) in values.shape
