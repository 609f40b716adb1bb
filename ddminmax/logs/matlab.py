"""Read .mat files: versions 4 to 7 with SciPy, and version 7.3, which is HDF5, with h5py."""

import struct
import zlib
from typing import Any, BinaryIO

from .limits import check_bytes, decoding
from .table import Table
from .variables import Variable, tabulate

_KIND = "a .mat file"
_HEADER = 128
_COMPRESSED = 15


def read_mat(path: str) -> Table:
    from scipy.io import loadmat

    with open(path, "rb") as file, decoding(path, _KIND):
        check_bytes(path, _unpacked_size(file), unpacked=True)
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
    return tabulate(path, [item for item in content.items() if not item[0].startswith("__")])


def read_hdf5(path: str) -> Table:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path} is a version 7.3 .mat file, which needs h5py: run pip install "
            "'ddminmax[hdf5]', or save it from MATLAB with -v7"
        ) from None

    with decoding(path, _KIND), h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        nodes = {name: file[name] for name in names if not name.startswith("#")}
        arrays = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
        check_bytes(path, sum(node.nbytes for node in arrays.values()), unpacked=True)
        variables: list[Variable] = [
            (name.replace("/", "."), node[()] if _holds_numbers(node) else None)
            for name, node in arrays.items()
        ]
    return tabulate(path, variables)


def _holds_numbers(node: Any) -> bool:
    """Text, objects and empty arrays are stored as integers too; their attributes tell."""
    coded = ("MATLAB_empty", "MATLAB_object_decode")
    if node.attrs.get("MATLAB_class") in (b"char", "char") or any(a in node.attrs for a in coded):
        return False
    return node.dtype.kind in "biuf" and not node.external and not node.is_virtual


def _unpacked_size(file: BinaryIO) -> int:
    """Add up the sizes that the variables declare, inflating only the start of each."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[-2:])
    total = 0
    while order and len(tag := file.read(8)) == 8:  # version 4 has no header, and no compression
        kind, size = struct.unpack(order + "II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
            size = struct.unpack(order + "II", inner)[1]
        total += size
        file.seek(end)
    return total
