"""Read the named arrays of .npz and .mat files, and lay them out as a table.

SciPy reads .mat files of versions 4 to 7, and h5py those of version 7.3, which are HDF5. The
libraries for version 7.3 do not serve. They unpack a file without a limit on its size, and give an
object's internals as if they were a signal. Besides, mat73 drops arrays that other programs wrote,
and pymatreader loses the order by which columns are numbered.
"""

import struct
import zlib
from collections import Counter
from typing import Any, BinaryIO

import numpy as np

from .structs import variables
from .table import Column, Place, Table, check_bytes, check_columns, decoding

_OBJECT = object()  # stands for a MATLAB object, whose format is not published
_HEADER = 128  # bytes of a .mat file; the last two tell the byte order
_COMPRESSED = 15  # the type of a compressed variable
_NODE_BYTES = 1000  # counted for each node, so that the size limit also ends circular references


def read_npz(path: str) -> Table:
    """A pickled array is left out, since loading it could run any code."""
    with open(path, "rb") as file, decoding(path, "a .npz file"):
        archive = np.load(file, allow_pickle=False)
        check_columns(path, len(archive.files))
        content = dict.fromkeys(archive.files)
        for name in content:
            try:
                content[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
    return _table(path, content)


def read_mat(path: str) -> Table:
    from scipy.io import matlab

    with open(path, "rb") as file, decoding(path, "a .mat file"):
        sizes = _unpacked_sizes(file)
        check_bytes(path, sum(sizes))
        check_columns(path, len(sizes))
        content = matlab.loadmat(file, simplify_cells=True)
        if isinstance(content.get("None"), matlab.MatlabOpaque):
            # SciPy calls every object "None", so each must be loaded alone to learn its name.
            del content["None"]
            for name, part in matlab._mio5.varmats_from_mat(file):  # noqa: SLF001
                if name == "None":
                    content[matlab.loadmat(part)[name]["s0"].item().decode()] = _OBJECT
    return _table(path, {k: v for k, v in content.items() if not k.startswith("__")})


def _unpacked_sizes(file: BinaryIO) -> list[int]:
    """Return the sizes that the variables declare, inflating only the start of each."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[-2:])
    sizes = []
    while order and len(tag := file.read(8)) == 8:  # version 4 has no header, and no compression
        kind, size = struct.unpack(order + "II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
            size = struct.unpack(order + "II", inner)[1]
        sizes.append(size)
        file.seek(end)
    file.seek(0)
    return sizes


def read_hdf5(path: str) -> Table:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path} is a version 7.3 .mat file, which needs h5py: run pip install "
            "'ddminmax[hdf5]', or save it from MATLAB with -v7"
        ) from None
    size = 0

    def load(node: Any) -> Any:
        """As SciPy does: a struct as a dict, a struct array or cell as a list, text or an array."""
        nonlocal size
        size += _NODE_BYTES + getattr(node, "nbytes", 0)
        check_bytes(path, size)
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if isinstance(node, h5py.Group):
            check_columns(path, len(node))
            # Links to other files are not followed. A name with # is MATLAB's own store.
            own = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            fields = {name: load(node[name]) for name in own if not name.startswith("#")}
            # In a struct array, each field is a list of the elements' values, and has no class.
            classless = (fields[name] for name in fields if "MATLAB_class" not in node[name].attrs)
            lists = [value for value in classless if type(value) is list]
            if node.name == "/" or not 0 < len(lists) == len(fields):
                return fields
            return [dict(zip(fields, one, strict=True)) for one in zip(*lists, strict=True)]
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        if "MATLAB_empty" in node.attrs:  # it holds its shape
            return np.empty(0)
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            return [load(node.file[reference]) for reference in np.ravel(node[()])]
        if node.dtype.kind not in "biuf":
            return None
        array = np.asarray(node[()]).T  # MATLAB stores by columns
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return array.squeeze()

    with decoding(path, "a .mat file"), h5py.File(path, "r") as file:
        content = load(file)
    return _table(path, content)


def _table(path: str, content: dict[str, Any]) -> Table:
    """Make a column of each channel of each signal."""
    found = [one for name, value in content.items() for one in variables(name, value)]
    # A variable is shown by the first of its names that no other has, or else by its last.
    uses = Counter(name for one in found for name in set(one.names))
    named = {}
    signals = {}
    others = {}
    for variable in found:
        unique = (name for name in variable.names if uses[name] == 1)
        name = next(unique, variable.names[-1])
        named[name] = variable
        signal = _signal(variable.values, is_timed=variable.clock is not None)
        if signal is not None:
            signals[name] = signal
        else:
            others[name] = variable.values
    hint = _left_out(others) if others else ""
    if not signals:
        raise ValueError(f"{path} holds no signals{hint}")
    check_columns(path, sum(signal.shape[1] for signal in signals.values()))
    table = Table(Place(path), [], [], hint)
    columns = {}
    longest = max(map(len, signals.values()))
    # Short arrays are parameters. They go last, so as not to shift the numbers of logged channels.
    for name, signal in sorted(signals.items(), key=lambda item: len(item[1]) < longest - 1):
        width = signal.shape[1]
        labels = [f"{name}[{i}]" for i in range(width)] if width > 1 else [name]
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
    hint = (
        f". Left out: {', '.join(list(others)[:20])}; a signal must be a vector or a matrix of "
        "numbers, with more samples than channels"
    )
    if any(v is _OBJECT or type(v).__name__ == "MatlabOpaque" for v in others.values()):
        hint += (
            ". Only MATLAB reads a timeseries, Dataset, table or SimulationOutput: save their "
            'arrays, or log from Simulink as "Structure With Time"'
        )
    return hint


def _signal(value: Any, is_timed: bool) -> Column | None:
    """Return an array with one row per sample, or None for what cannot be a signal. A matrix that
    has a clock is that way round already. In any other, time runs along the longer axis."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufcmMU" or value.size < 2:
        return None
    array = value.squeeze()
    if array.ndim == 1 or is_timed:
        return array.reshape(len(array), -1)
    if array.ndim > 2 or array.shape[0] == array.shape[1]:
        return None
    return array if array.shape[0] > array.shape[1] else array.T
