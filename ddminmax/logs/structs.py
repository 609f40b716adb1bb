"""The signals in MATLAB structs, by the names and with the clocks that their tools gave them:
Simulink, dSPACE ControlDesk, and the ``iddata`` of the System Identification Toolbox.

A struct arrives as a dict, and an array of structs as a list of dicts.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .cells import SECONDS

Struct = dict[str, Any]

_PORT = re.compile(r"((?:In|Out)\d*|Value)((?:\[\d+\])*)")  # and its index, if it is a vector's


class Variable(NamedTuple):
    """An array in a file, with what the file says about it."""

    names: list[str]  # all select it; the first that no other variable has is the one shown
    values: Any
    clock: str | None = None  # the name of the variable with the times of its rows
    channels: tuple[str, ...] = ()  # a name for each of its columns


def variables(name: str, value: Any) -> Iterator[Variable]:
    """Yield the arrays in a value. A field of a struct or record array is ``name.field``."""
    if type(value) is np.ndarray and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, dict):
        for read, own_fields in _TOOLS.items():
            if recognised := list(read(name, value)):
                yield from recognised
                value = {key: item for key, item in value.items() if key not in own_fields}
        for key, item in value.items():
            yield from variables(f"{name}.{key}", item)
    elif isinstance(value, list) and _elements(value):
        for number, item in enumerate(value, start=1):
            yield from variables(f"{name}({number})", item)
    else:
        yield Variable([name], value)


def _simulink(name: str, struct: Struct) -> Iterator[Variable]:
    """Read a "Structure With Time" or a "Structure", from a scope, outports or To Workspace."""
    signals = _elements(struct.get("signals"), "values")
    times = struct.get("time", [])
    if signals and np.size(times) > 1:
        yield Variable([f"{name}.time"], times)
    for number, signal in enumerate(signals, start=1):
        labels = _simulink_labels(signal)
        values = signal["values"]
        names = [*labels, *(f"{name}.{label}" for label in labels)]
        if len(signals) == 1:
            names += [name, f"{name}.signals.values", *_simulink_labels(struct)]
        if isinstance(values, np.ndarray) and values.ndim > 2:
            # A matrix signal has time along its last axis. Its channels go down the columns.
            values = values.reshape(-1, values.shape[-1], order="F").T
        names.append(f"{name}.signals({number}).values")
        yield _timed(names, values, {f"{name}.time": times})


def _simulink_labels(signal: Struct) -> list[str]:
    """The line's label, which a bus puts in angle brackets; a state's, plot's or block's name."""
    label = re.sub(r"^[CD]STATE$", "", _text(signal, "label"))  # all saved states are labelled so
    path = re.split(r"(?<!/)/(?!/)", _text(signal, "blockName"))
    block = path[-1].replace("//", "/")  # a slash within a block's name is doubled
    labels = (label, _text(signal, "stateName"), _text(signal, "title"))
    unbracketed = [re.sub(r"^<(.*)>$", r"\1", one) for one in labels]
    return [one for one in (*unbracketed, block, label) if one]


def _dspace(name: str, struct: Struct) -> Iterator[Variable]:
    """Read a recording of ControlDesk: a time axis in X for each raster, and the signals in Y."""
    axes = _elements(struct.get("X"), "Data")
    signals = _elements(struct.get("Y"), "Data")
    if not (axes and signals):
        return
    clocks = [f"{name}.X{f'({i + 1})' * (len(axes) > 1)}.Data" for i in range(len(axes))]
    for clock, axis in zip(clocks, axes, strict=True):
        yield Variable([clock], _in_seconds(axis["Data"], _text(axis, "Unit")))
    for number, signal in enumerate(signals, start=1):
        labels = _dspace_labels(signal)
        field = f"Y{f'({number})' * (len(signals) > 1)}.Data"
        names = [*labels, *(f"{name}.{label}" for label in (*labels, field))]
        own = {clocks[i]: axes[i]["Data"] for i in _axes_of(signal, axes)}
        yield _timed(names, signal["Data"], own)


def _axes_of(signal: Struct, axes: list[Struct]) -> list[int]:
    """Find a signal's axis by its index, which counts from 1, or by its raster; else offer all."""
    index = np.ravel(signal.get("XIndex", [])).tolist()
    raster = _text(signal, "Raster")
    numbers = list(range(len(axes)))
    rasters = [{_text(axis, "Raster"), _text(axis, "Name")} for axis in axes]
    by_index = [i for i in numbers if index == [i + 1]]
    by_raster = [i for i in numbers if raster and raster in rasters[i]]
    return by_index or by_raster or numbers


def _dspace_labels(signal: Struct) -> list[str]:
    """Return a signal's names, from ``Speed`` over ``Motor/Speed`` to its whole path. A port such
    as Out1 is also named after its block."""
    if not (name := _text(signal, "Name")):
        return []
    own = re.findall(r'"([^"]*)"', name)  # the name may be a path, as in "Motor"/"Speed"
    if not own:
        own = [name] if "Path" in signal else name.split("/")
    path = _text(signal, "Path").split("/")
    parts = [part for part in path + own if part] or [name]
    ends = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
    if len(parts) > 1 and (port := _PORT.fullmatch(parts[-1])):
        blocks = [end.rpartition("/")[0] + port[2] for end in ends[1:]]
        return [blocks[0], *ends[1:], *blocks[1:], ends[0], name]
    return [*ends, name]


def _iddata(name: str, struct: Struct) -> Iterator[Variable]:
    """Read outputs and inputs. Their times are stored only if uneven, and else follow from Ts."""
    if not {"OutputData", "InputData", "Ts"} <= struct.keys():
        return
    outputs = _experiments(struct["OutputData"])
    clock = f"{name}.SamplingInstants"
    periods = np.ravel(struct["Ts"]).tolist()
    times = _experiments(struct.get("SamplingInstants", []))
    if list(map(np.size, times)) != list(map(len, outputs)):
        times = []
        if len(periods) == len(outputs) and all(np.size(t) == 1 and t > 0 for t in periods):
            times = [t * np.arange(len(y)) for t, y in zip(periods, outputs, strict=True)]
    for side in ("Output", "Input"):
        values = _joined(_experiments(struct[f"{side}Data"]))
        labels = np.ravel(struct.get(f"{side}Name", []))
        channels = tuple(str(label).strip() for label in labels)
        yield Variable([f"{name}.{side}Data"], values, clock if times else None, channels)
    if times:
        yield Variable([clock], _in_seconds(_joined(times), _text(struct, "TimeUnit")))


def _experiments(value: Any) -> list[Any]:
    """Several experiments are a cell with an array for each."""
    is_cell = isinstance(value, list) or np.asarray(value).dtype == object
    parts = value if is_cell and len(value) else [value]
    return [np.atleast_1d(part) for part in parts]


def _joined(parts: list[Any]) -> Any:
    """Put a row of missing values between experiments, so that no transition links them."""
    gap = np.full((1, *parts[0].shape[1:]), np.nan)
    return np.concatenate([piece for part in parts for piece in (gap, part)][1:])


_TOOLS = {  # the reader of each tool's struct, and the fields that it has then dealt with
    _simulink: ("time", "signals", "blockName"),
    _dspace: ("X", "Y", "Description", "Capture", "RTProgram"),
    _iddata: ("OutputData", "InputData", "OutputName", "InputName", "SamplingInstants"),
}


def _timed(names: list[str], values: Any, clocks: dict[str, Any]) -> Variable:
    """Give a signal the one of these clocks that has a time for each of its rows, or columns."""
    lengths = set(getattr(values, "shape", ())) - {0, 1}
    fitting = [name for name, times in clocks.items() if np.size(times) in lengths]
    if len(fitting) != 1:
        return Variable(names, values)
    if len(values) != np.size(clocks[fitting[0]]):
        values = values.T
    return Variable(names, values, fitting[0])


def _in_seconds(times: Any, unit: str) -> Any:
    factor = SECONDS.get(unit.lower(), 1)
    return times if factor == 1 else np.divide(times, 1 / factor)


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
