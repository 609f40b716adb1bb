"""Read the named arrays of .npz files, and lay out those of any file as a table."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .limits import check_columns, decoding
from .structs import variables
from .table import Place, Table

OBJECT = object()  # stands for a MATLAB object, whose format is not published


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
    found = [one for name, value in content.items() for one in variables(name, value)]
    # A variable is shown by the first of its names that no other has, or else by its last.
    uses = Counter(name for one in found for name in set(one.names))
    named = {next((n for n in one.names if uses[n] == 1), one.names[-1]): one for one in found}
    signals = {}
    for name, variable in named.items():
        clock = named.get(variable.clock or "")
        if (signal := _signal(variable.values, len(clock.values) if clock else None)) is not None:
            signals[name] = signal
    hint = _left_out({name: one.values for name, one in named.items() if name not in signals})
    if not signals:
        raise ValueError(f"{path} holds no signals{hint}")
    check_columns(path, sum(signal.shape[1] for signal in signals.values()))
    table, longest, columns = Table(Place(path), [], [], hint), max(map(len, signals.values())), {}
    # Short arrays are parameters. They go last, so as not to shift the numbers of logged channels.
    for name, signal in sorted(signals.items(), key=lambda item: len(item[1]) < longest - 1):
        labels = [f"{name}[{i}]" for i in range(signal.shape[1])] if signal.shape[1] > 1 else [name]
        columns[name] = list(map(table.add, labels, signal.T))
    for name, own in columns.items():
        aliases, _, clock_name, channels = named[name]
        table.aliases += [(alias, own) for alias in aliases]
        table.aliases += [(alias, [column]) for alias, column in zip(channels, own, strict=False)]
        if clock_name in columns:
            table.clocks |= dict.fromkeys(own, columns[clock_name][:1])
    return table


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
