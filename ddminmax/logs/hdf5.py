"""Read a version 7.3 .mat file, which is HDF5, into what SciPy gives for the earlier versions.

The libraries for this format unpack a file without a limit on its size. Besides, mat73 drops arrays
that other programs wrote, and pymatreader loses the order by which columns are numbered. So h5py is
used directly.
"""

from typing import Any

import numpy as np

from .limits import check_bytes, check_columns, decoding
from .table import Table
from .variables import OBJECT, table_of_arrays

_NODE_BYTES = 1000  # counted for each node, so that the size limit also ends circular references


def read_hdf5(path: str) -> Table:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path} is a version 7.3 .mat file, which needs h5py: run pip install "
            "'ddminmax[hdf5]', or save it from MATLAB with -v7"
        ) from None

    with decoding(path, "a .mat file"), h5py.File(path, "r") as file:
        content = _Loader(path, file, h5py).load(file)
    return table_of_arrays(path, content)


class _Loader:
    def __init__(self, path: str, file: Any, h5py: Any) -> None:
        self.path, self.file, self.h5py = path, file, h5py
        self.size = 0

    def load(self, node: Any) -> Any:
        """Return a struct as a dict, a struct array or cell as a list, text, or an array."""
        self.size += _NODE_BYTES + getattr(node, "nbytes", 0)
        check_bytes(self.path, self.size, unpacked=True)
        if "MATLAB_object_decode" in node.attrs:
            return OBJECT
        if isinstance(node, self.h5py.Group):
            return self._struct(node)
        if not isinstance(node, self.h5py.Dataset) or node.external or node.is_virtual:
            return None
        if "MATLAB_empty" in node.attrs:  # it holds its shape
            return np.empty(0)
        if self._refers(node):
            return [self.load(self.file[reference]) for reference in np.ravel(node[()])]
        if node.dtype.kind not in "biuf":
            return None
        array = np.asarray(node[()]).T  # MATLAB stores by columns
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return array.squeeze()

    def _struct(self, group: Any) -> Any:
        """In a struct array, each field is a classless array of references to its elements."""
        check_columns(self.path, len(group))
        nodes = {
            name: group[name]
            for name in group
            if not name.startswith("#")
            and isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        }
        fields = {name: self.load(node) for name, node in nodes.items()}
        spread = [
            self._refers(node) and "MATLAB_class" not in node.attrs for node in nodes.values()
        ]
        if group.name == "/" or not spread or not all(spread):
            return fields
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]

    def _refers(self, node: Any) -> bool:
        dataset = isinstance(node, self.h5py.Dataset)
        return dataset and self.h5py.check_ref_dtype(node.dtype) is self.h5py.Reference
