"""Read the named arrays of .npz files, and lay out those of any file as a table."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .limits import decoding
from .table import Column, Place, Table

Variable = tuple[str, Any]


def read_npz(path: str) -> Table:
    with open(path, "rb") as file, decoding(path, "a .npz file"):
        archive = np.load(file, allow_pickle=False)
        variables = [(name, _unless_pickled(archive, name)) for name in archive.files]
    return tabulate(path, variables)


def tabulate(path: str, variables: Iterable[Variable]) -> Table:
    """Make a column of each channel of each signal. Time runs along an array's longer axis."""
    signals, others = {}, []
    for name, value in _flattened(variables):
        signal = _signal(value)
        if signal is None:
            others.append(name)
        else:
            signals[name] = signal
    hint = ""
    if others:
        hint = (
            f". Left out: {', '.join(others[:20])}; a signal must be a vector or a matrix of "
            "numbers, with more samples than channels"
        )
    if not signals:
        raise ValueError(f"{path} holds no signals{hint}")
    longest = max(map(len, signals.values()))
    names: list[str] = []
    columns: list[Column] = []
    owned = {}
    # Parameters go last, so that they do not shift the numbers of the logged channels.
    for name, signal in sorted(signals.items(), key=lambda item: len(item[1]) < longest - 1):
        count = signal.shape[1]
        owned[name] = list(range(len(names), len(names) + count))
        names += [name] if count == 1 else [f"{name}[{channel}]" for channel in range(count)]
        columns += [c.tolist() if c.dtype.kind == "U" else c for c in signal.T]
    stamped = [owned[name][0] for name, signal in signals.items() if signal.dtype.kind == "M"]
    return Table(Place(path), names, columns.__getitem__, owned, stamped, hint=hint)


def _unless_pickled(archive: Any, name: str) -> Any:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _flattened(variables: Iterable[Variable]) -> Iterator[Variable]:
    """Name the fields of structs and record arrays ``struct.field``."""
    for name, value in variables:
        if isinstance(value, dict):
            yield from _flattened((f"{name}.{key}", item) for key, item in value.items())
        elif type(value) is np.ndarray and value.dtype.names:
            yield from _flattened((f"{name}.{key}", value[key]) for key in value.dtype.names)
        else:
            yield name, value


def _signal(value: Any) -> NDArray[Any] | None:
    """Return an array with one row per sample, or None for what cannot be a signal."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufcmMU" or value.size < 2:
        return None
    array = value.squeeze()
    if array.ndim == 1:
        return array[:, None]
    if array.ndim > 2 or array.shape[0] == array.shape[1]:
        return None
    return array if array.shape[0] > array.shape[1] else array.T
