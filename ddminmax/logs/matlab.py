"""Read .mat files of versions 4 to 7."""

import struct
import zlib
from typing import BinaryIO

from .limits import check_bytes, check_columns, decoding
from .table import Table
from .variables import table_of_arrays

_KIND = "a .mat file"
_HEADER = 128
_COMPRESSED = 15


def read_mat(path: str) -> Table:
    from scipy.io.matlab import MatlabOpaque, loadmat

    with open(path, "rb") as file, decoding(path, _KIND):
        sizes = _unpacked_sizes(file)
        check_bytes(path, sum(sizes), unpacked=True)
        check_columns(path, len(sizes))
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
        if isinstance(content.get("None"), MatlabOpaque):  # SciPy's one name for all objects
            del content["None"]
            parts = (part for name, part in _variables(file) if name == "None")
            for value in (loadmat(part)["None"] for part in parts):
                content[value["s0"].item().decode()] = value
    return table_of_arrays(path, {k: v for k, v in content.items() if not k.startswith("__")})


def _variables(file: BinaryIO) -> list[tuple[str, BinaryIO]]:
    """Return each variable's name, and a file of it alone."""
    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # older releases of SciPy do not export it
        from scipy.io.matlab._mio5 import varmats_from_mat
    return list(varmats_from_mat(file))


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
    return sizes
