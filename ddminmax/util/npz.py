"""Arrays in an .npz file, read back whole or not at all. Nothing is ever unpickled."""

import io
import zipfile
import zlib
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array

_LARGEST = 4 * 2**30  # bytes, unpacked


def read_npz(path: str | PathLike[str], what: str, only: Collection[str] = ()) -> dict[str, Any]:
    """Return the entries, all or ``only`` some, or raise that the file is not a whole ``what``.

    ``numpy.load`` skips the checksum of an entry whose damaged shape is too small, and does not
    notice when a damaged directory hides an entry.
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GB")
            entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
            file.seek(archive.start_dir)
            end_record = file.read().rpartition(b"PK\5\6")[2]
            if len(entries) != int.from_bytes(end_record[6:8], "little"):
                raise ValueError("its directory has lost an entry")
            return {
                name: read_array(io.BytesIO(archive.read(entry)), allow_pickle=False)
                for name, entry in entries.items()
                if name in only or not only
            }
        except Exception as error:  # zipfile and the decompressors raise a dozen kinds
            raise ValueError(f"{path} is not a whole {what}: {error}") from None


def manifest_of(arrays: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the type, shape and CRC-32 of each entry."""
    return {
        name: [array.dtype.str, list(array.shape), zlib.crc32(array.tobytes())]
        for name, array in zip(arrays, map(np.asarray, arrays.values()), strict=True)
    }
