"""Read the named arrays of .npz files, and lay out those of any file as a table."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .instruments.dspace import dspace_variables
from .instruments.iddata import iddata_variables
from .instruments.simulink import simulink_variables
from .instruments.structs import Variable, structs
from .limits import check_columns, decoding
from .table import Column, Place, Table

OBJECT = object()  # stands for a MATLAB object, whose format is not published
_INSTRUMENTS = (  # the reader of each kind of struct, and the fields that it has dealt with
    (simulink_variables, ("time", "signals", "blockName")),
    (dspace_variables, ("X", "Y", "Description", "Capture", "RTProgram")),
    (iddata_variables, ("OutputData", "InputData", "OutputName", "InputName", "SamplingInstants")),
)


def read_npz(path: str) -> Table:
    with open(path, "rb") as file, decoding(path, "a .npz file"):
        archive = np.load(file, allow_pickle=False)
        check_columns(path, len(archive.files))
        content = dict.fromkeys(archive.files)
        for name in content:
            try:
                content[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):  # a pickled array is left out
                    raise
    return table_of_arrays(path, content)


def table_of_arrays(path: str, content: dict[str, Any]) -> Table:
    """Make a column of each channel of each signal. Time runs along an array's longer axis."""
    variables = _named(list(_flattened(content.items())))
    signals = {}
    for name, variable in variables.items():
        clock = variables.get(variable.clock or "")
        if (signal := _signal(variable.values, len(clock.values) if clock else None)) is not None:
            signals[name] = signal
    hint = _left_out({name: one.values for name, one in variables.items() if name not in signals})
    if not signals:
        raise ValueError(f"{path} holds no signals{hint}")
    check_columns(path, sum(signal.shape[1] for signal in signals.values()))
    longest = max(map(len, signals.values()))
    columns: list[Column] = []
    table = Table(Place(path), [], columns.__getitem__, hint)
    # Short arrays are parameters. They go last, so as not to shift the numbers of logged channels.
    for name, signal in sorted(signals.items(), key=lambda item: len(item[1]) < longest - 1):
        count = signal.shape[1]
        table.variables[name] = list(range(len(columns), len(columns) + count))
        table.names += [name] if count == 1 else [f"{name}[{channel}]" for channel in range(count)]
        columns += [c.astype(object) if c.dtype.kind == "U" else c for c in signal.T]
    for name, own in table.variables.items():
        aliases, _, clock_name, channels = variables[name]
        table.aliases += [(alias, own) for alias in aliases]
        table.aliases += [(alias, [column]) for alias, column in zip(channels, own, strict=False)]
        if clock_name in table.variables:
            table.clocks |= dict.fromkeys(own, table.variables[clock_name][:1])
    return table


def _named(variables: list[Variable]) -> dict[str, Variable]:
    """Give each variable the first of its names that no other has, or else its last."""
    uses = Counter(name for variable in variables for name in set(variable.names))
    return {next((n for n in one.names if uses[n] == 1), one.names[-1]): one for one in variables}


def _left_out(others: dict[str, Any]) -> str:
    """Say which variables are no signals, and why."""
    if not others:
        return ""
    hint = (
        f". Left out: {', '.join(list(others)[:20])}; a signal must be a vector or a matrix of "
        "numbers, with more samples than channels"
    )
    if any(v is OBJECT or type(v).__name__ == "MatlabOpaque" for v in others.values()):
        hint += (
            ". Only MATLAB reads a timeseries, Dataset, table or SimulationOutput: save their "
            'arrays, or log from Simulink as "Structure With Time"'
        )
    return hint


def _flattened(variables: Iterable[tuple[str, Any]]) -> Iterator[Variable]:
    """Name the fields of structs and record arrays ``struct.field``."""
    for name, value in variables:
        if isinstance(value, dict):
            for read, parts in _INSTRUMENTS:
                if recognised := read(name, value):
                    yield from recognised
                    value = {key: item for key, item in value.items() if key not in parts}
            yield from _flattened((f"{name}.{key}", item) for key, item in value.items())
        elif isinstance(value, list) and structs(value):
            yield from _flattened((f"{name}({i})", item) for i, item in enumerate(value, start=1))
        elif type(value) is np.ndarray and value.dtype.names:
            yield from _flattened((f"{name}.{key}", value[key]) for key in value.dtype.names)
        else:
            yield Variable([name], value)


def _signal(value: Any, samples: int | None) -> NDArray[Any] | None:
    """Return an array with one row per sample, or None for what cannot be a signal."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufcmMU" or value.size < 2:
        return None
    array = value.squeeze()
    if array.ndim == 1:
        return array[:, None]
    if array.ndim == 2 and samples in array.shape:
        return array if len(array) == samples else array.T
    if array.ndim > 2 or array.shape[0] == array.shape[1]:
        return None
    return array if array.shape[0] > array.shape[1] else array.T
