"""Read the named arrays of .npz files, and lay out those of any file as a table."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .instruments.dspace import dspace_traces
from .instruments.iddata import iddata_traces
from .instruments.recording import Trace, structs
from .instruments.simulink import simulink_traces
from .limits import check_columns, decoding
from .table import Column, Place, Table

Variable = tuple[str, Any]

OBJECT = object()  # stands for a MATLAB object, whose format is not published
_INSTRUMENTS = (  # and the fields that each accounts for
    (simulink_traces, ("time", "signals", "blockName")),
    (dspace_traces, ("X", "Y", "Description", "Capture", "RTProgram")),
    (iddata_traces, ("OutputData", "InputData", "OutputName", "InputName", "SamplingInstants")),
)


def read_npz(path: str) -> Table:
    with open(path, "rb") as file, decoding(path, "a .npz file"):
        archive = np.load(file, allow_pickle=False)
        check_columns(path, len(archive.files))
        variables = dict.fromkeys(archive.files)
        for name in variables:
            try:
                variables[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):  # a pickled array is left out
                    raise
    return tabulate(path, variables.items())


def tabulate(path: str, variables: Iterable[Variable]) -> Table:
    """Make a column of each channel of each signal. Time runs along an array's longer axis."""
    traces = _named(list(_flattened(variables)))
    signals = {}
    for name, trace in traces.items():
        clock = traces.get(trace.clock or "")
        signal = _signal(trace.values, len(clock.values) if clock else None)
        if signal is not None:
            signals[name] = signal
    hint = _left_out({name: trace for name, trace in traces.items() if name not in signals})
    if not signals:
        raise ValueError(f"{path} holds no signals{hint}")
    check_columns(path, sum(signal.shape[1] for signal in signals.values()))
    longest = max(map(len, signals.values()))
    names: list[str] = []
    columns: list[Column] = []
    owned = {}
    # Parameters go last, so that they do not shift the numbers of the logged channels.
    for name, signal in sorted(signals.items(), key=lambda item: len(item[1]) < longest - 1):
        count = signal.shape[1]
        owned[name] = list(range(len(names), len(names) + count))
        names += [name] if count == 1 else [f"{name}[{channel}]" for channel in range(count)]
        columns += [c.astype(object) if c.dtype.kind == "U" else c for c in signal.T]
    stamped = [owned[name][0] for name, signal in signals.items() if signal.dtype.kind == "M"]
    aliases = [(alias, owned[name]) for name in owned for alias in traces[name].names]
    for name in owned:
        aliases += zip(traces[name].channels, ([column] for column in owned[name]), strict=False)
    clocks: dict[int, tuple[int, ...]] = {
        column: (owned[own][0],)
        for name in owned
        if (own := traces[name].clock or "") in owned
        for column in owned[name]
    }
    return Table(
        Place(path), names, columns.__getitem__, owned, stamped, aliases, clocks, hint=hint
    )


def _named(traces: list[Trace]) -> dict[str, Trace]:
    """Give each trace the first of its names that no other answers to, or else its last."""
    uses = Counter(name for trace in traces for name in set(trace.names))
    return {
        next((name for name in trace.names if uses[name] == 1), trace.names[-1]): trace
        for trace in traces
    }


def _left_out(traces: dict[str, Trace]) -> str:
    if not traces:
        return ""
    hint = (
        f". Left out: {', '.join(list(traces)[:20])}; a signal must be a vector or a matrix of "
        "numbers, with more samples than channels"
    )
    if any(v is OBJECT or type(v).__name__ == "MatlabOpaque" for _, v, *_ in traces.values()):
        hint += (
            ". Only MATLAB reads a timeseries, Dataset, table or SimulationOutput: save their "
            'arrays, or log from Simulink as "Structure With Time"'
        )
    return hint


def _flattened(variables: Iterable[Variable]) -> Iterator[Trace]:
    """Name the fields of structs and record arrays ``struct.field``."""
    for name, value in variables:
        if isinstance(value, dict):
            for read, parts in _INSTRUMENTS:
                if traces := read(name, value):
                    yield from traces
                    value = {key: item for key, item in value.items() if key not in parts}
            yield from _flattened((f"{name}.{key}", item) for key, item in value.items())
        elif isinstance(value, list) and structs(value):
            yield from _flattened((f"{name}({i})", item) for i, item in enumerate(value, start=1))
        elif type(value) is np.ndarray and value.dtype.names:
            yield from _flattened((f"{name}.{key}", value[key]) for key in value.dtype.names)
        else:
            yield Trace([name], value)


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
