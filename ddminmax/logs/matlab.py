"""Read .mat files: versions 4 to 7 through SciPy, and version 7.3, which is HDF5, through h5py.

The libraries for version 7.3 do not serve. They unpack a file without a limit on its size, and give
an object's internals as if they were a signal. Besides, mat73 drops arrays that other programs
wrote, and pymatreader loses the order by which columns are numbered.
"""

import struct
import zlib
from typing import Any, BinaryIO

import numpy as np

from .arrays import OBJECT, table_of_arrays
from .limits import check_bytes, check_columns, decoding
from .table import Table

_HEADER = 128  # bytes
_COMPRESSED = 15  # the type of a compressed variable
_NODE_BYTES = 1000  # counted for each node, so that the size limit also ends circular references


def read_mat(path: str) -> Table:
    from scipy.io import matlab

    with open(path, "rb") as file, decoding(path, "a .mat file"):
        sizes = _unpacked_sizes(file)
        check_bytes(path, sum(sizes), unpacked=True)
        check_columns(path, len(sizes))
        content = matlab.loadmat(file, simplify_cells=True)
        if isinstance(content.get("None"), matlab.MatlabOpaque):
            # SciPy calls every object "None", so each must be loaded alone to learn its name.
            del content["None"]
            for name, part in matlab._mio5.varmats_from_mat(file):  # noqa: SLF001
                if name == "None":
                    content[matlab.loadmat(part)[name]["s0"].item().decode()] = OBJECT
    return table_of_arrays(path, {k: v for k, v in content.items() if not k.startswith("__")})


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
        check_bytes(path, size := size + _NODE_BYTES + getattr(node, "nbytes", 0), unpacked=True)
        if "MATLAB_object_decode" in node.attrs:
            return OBJECT
        if isinstance(node, h5py.Group):
            check_columns(path, len(node))
            own = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            fields = {name: load(node[name]) for name in own if not name.startswith("#")}
            # In a struct array, each field is a list of the elements' values, and has no class.
            spread = (
                type(v) is list and "MATLAB_class" not in node[k].attrs for k, v in fields.items()
            )
            if node.name == "/" or not fields or not all(spread):
                return fields
            return [
                dict(zip(fields, one, strict=True)) for one in zip(*fields.values(), strict=True)
            ]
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
    return table_of_arrays(path, content)
