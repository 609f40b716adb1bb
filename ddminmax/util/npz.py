"""Arrays in an .npz file, read back whole or not at all. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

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
            return dict(_entries(file, only))
        except Exception as error:  # zipfile and the decompressors raise a dozen kinds
            raise ValueError(f"{path} is not a whole {what}: {error}") from None


def _entries(file: BinaryIO, only: Collection[str]) -> Iterator[tuple[str, Any]]:
    archive = zipfile.ZipFile(file)
    entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
    file.seek(archive.start_dir)
    end_record = file.read().rpartition(b"PK\5\6")[2]  # which says how many entries there are
    if len(entries) != int.from_bytes(end_record[6:8], "little"):
        raise ValueError("its directory has lost an entry")
    wanted = [name for name in entries if name in only or not only]
    unpacked = sum(entries[name].file_size for name in wanted)
    if unpacked > _LARGEST:
        raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GB")
    if unpacked > max(_ALWAYS_READ, _MOST_GROWTH * file.tell()):
        raise ValueError(
            f"it unpacks to {unpacked / 1e6:,.0f} MB, more than {_MOST_GROWTH} times its own size"
        )
    for name in wanted:
        with archive.open(entries[name]) as stream:
            yield name, read_array(stream, allow_pickle=False)
            if stream.read(1):  # zipfile tests the checksum only at the entry's end
                raise ValueError(f"{stream.name} holds more than its shape says")


def manifest_of(arrays: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the type, shape and CRC-32 of each entry."""
    return {
        name: [array.dtype.str, list(array.shape), zlib.crc32(array.tobytes())]
        for name, array in zip(arrays, map(np.asarray, arrays.values()), strict=True)
    }
