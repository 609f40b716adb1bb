"""Read the named arrays of .npz and .mat files, and lay them out as a table.

A MATLAB struct is loaded as a dict, and an array of structs as a list of dicts. The signals in
those of Simulink, dSPACE ControlDesk and ``iddata`` get the names and clocks given there.

SciPy reads .mat files of versions 4 to 7, and h5py those of version 7.3, which are HDF5. The
libraries for version 7.3 do not serve. They unpack a file without a limit on its size, and give an
object's internals as if they were a signal. Besides, mat73 drops arrays that other programs wrote,
and pymatreader loses the order by which columns are numbered.
"""

import re
import zlib
from collections import Counter
from collections.abc import Iterator
from struct import unpack
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .cells import SECONDS
from .table import Column, Place, Table, check_bytes, check_columns, decoding

Struct = dict[str, Any]

_OBJECT = object()  # stands for a MATLAB object, whose format is not published
_HEADER = 128  # bytes of a .mat file; the last two tell the byte order
_COMPRESSED = 15  # the type of a compressed variable
_NODE_BYTES = 1000  # counted for each node, so that the size limit also ends circular references
_PORT = re.compile(r"((?:In|Out)\d*|Value)((?:\[\d+\])*)")  # and its index, if it is a vector's


class Variable(NamedTuple):
    """An array in a file, with what the file says about it."""

    names: list[str]  # all select it; the first that no other variable has is the one shown
    values: Any
    clock: str | None = None  # the name of the variable with the times of its rows
    channels: tuple[str, ...] = ()  # a name for each of its columns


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
        kind, size = unpack(order + "II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
            size = unpack(order + "II", inner)[1]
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
    found = [one for name, value in content.items() for one in _variables(name, value)]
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


def _variables(name: str, value: Any) -> Iterator[Variable]:
    """Yield the arrays in a value. A field of a struct or record array is ``name.field``."""
    if type(value) is np.ndarray and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, dict):
        for read, own_fields in _TOOLS.items():
            if recognised := list(read(name, value)):
                yield from recognised
                value = {key: item for key, item in value.items() if key not in own_fields}
        for key, item in value.items():
            yield from _variables(f"{name}.{key}", item)
    elif elements := _elements(name, value):
        for path, element in elements.items():
            yield from _variables(path, element)
    else:
        yield Variable([name], value)


def _simulink(name: str, struct: Struct) -> Iterator[Variable]:
    """Read a "Structure With Time" or a "Structure", from a scope, outports or To Workspace."""
    signals = _elements(f"{name}.signals", struct.get("signals"), "values").values()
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
    axes = _elements(f"{name}.X", struct.get("X"), "Data")
    signals = _elements(f"{name}.Y", struct.get("Y"), "Data")
    if not (axes and signals):
        return
    for path, axis in axes.items():
        yield Variable([f"{path}.Data"], _in_seconds(axis["Data"], _text(axis, "Unit")))
    for path, signal in signals.items():
        labels = _dspace_labels(signal)
        names = [*labels, *(f"{name}.{label}" for label in labels), f"{path}.Data"]
        clocks = {f"{own}.Data": axes[own]["Data"] for own in _axes_of(signal, axes)}
        yield _timed(names, signal["Data"], clocks)


def _axes_of(signal: Struct, axes: dict[str, Struct]) -> list[str]:
    """Find a signal's axis by its index, which counts from 1, or by its raster; else offer all."""
    index = np.ravel(signal.get("XIndex", [])).tolist()
    raster = _text(signal, "Raster") or None
    by_raster = []
    for number, (path, axis) in enumerate(axes.items(), start=1):
        if index == [number]:
            return [path]
        if raster in (_text(axis, "Raster"), _text(axis, "Name")):
            by_raster.append(path)
    return by_raster or list(axes)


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


def _elements(name: str, value: Any, *fields: str) -> dict[str, Struct]:
    """Return the elements of a struct array that has these fields, or else none. They are named as
    in MATLAB: ``name(1)``, ``name(2)`` and so on, but a single one just ``name``."""
    elements = {name: value}
    if isinstance(value, list):
        elements = {f"{name}({number})": one for number, one in enumerate(value, start=1)}
    for one in elements.values():
        if not isinstance(one, dict) or set(fields) - set(one):
            return {}
    return elements


def _text(struct: Struct, field: str) -> str:
    """Return a field's text on one line; nothing if it is absent or holds something else."""
    value = struct.get(field)
    return " ".join(value.split()) if isinstance(value, str) else ""
