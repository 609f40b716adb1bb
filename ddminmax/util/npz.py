"""Arrays in an .npz file, read back whole or not at all. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array

_LARGEST = 4 * 2**30  # bytes, unpacked
# `save` does not compress, and measured numbers shrink only a few times if someone else does. A
# small file that unpacks to far more is damaged, and is refused before it can fill the memory.
_MOST_GROWTH, _ALWAYS_READ = 20, 64 * 2**20


def read_whole_npz(
    path: str | PathLike[str], what: str, only: Collection[str] = ()
) -> dict[str, Any]:
    """Return the entries, all or ``only`` some, or raise that the file is not a whole ``what``.

    ``numpy.load`` skips the checksum of an entry whose damaged shape is too small, and does not
    notice when a damaged directory hides an entry.
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
            file.seek(archive.start_dir)
            end_record = file.read().rpartition(b"PK\5\6")[2]
            if len(entries) != int.from_bytes(end_record[6:8], "little"):
                raise ValueError("its directory has lost an entry")
            wanted = {name: entry for name, entry in entries.items() if name in only or not only}
            _check_size(sum(entry.file_size for entry in wanted.values()), packed=file.tell())
            return {name: _read_entry(archive, entry) for name, entry in wanted.items()}
        except Exception as error:  # zipfile and the decompressors raise a dozen kinds
            raise ValueError(f"{path} is not a whole {what}: {error}") from None


def _check_size(unpacked: int, packed: int) -> None:
    if unpacked > _LARGEST:
        raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GB")
    if unpacked > max(_ALWAYS_READ, _MOST_GROWTH * packed):
        raise ValueError(
            f"it unpacks to {unpacked / 1e6:,.0f} MB, more than {_MOST_GROWTH} times its own size"
        )


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    with archive.open(entry) as stream:
        array = read_array(stream, allow_pickle=False)
        if stream.read(1):  # zipfile tests the checksum only at the entry's end
            raise ValueError(f"{entry.filename} holds more than its shape says")
    return array


def manifest_of(arrays: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the type, shape and CRC-32 of each entry."""
    return {
        name: [array.dtype.str, list(array.shape), zlib.crc32(array.tobytes())]
        for name, array in zip(arrays, map(np.asarray, arrays.values()), strict=True)
    }
