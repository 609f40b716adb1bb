"""Tell a file's format from its first bytes, and hand it to its reader."""

import os
import stat
import zipfile
from contextlib import suppress

from .cells import is_text, is_value
from .columns import select
from .delimited import read_delimited
from .hdf5 import read_hdf5
from .instruments.labview import read_labview
from .limits import Unreadable, check_bytes, decoding
from .matlab import read_mat
from .records import read_records
from .request import Request
from .table import Table
from .text import Lines, read_lines
from .variables import read_npz
from .workbook import read_workbook

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook; save it as plain .xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x93NUMPY": "a .npy file; save its array with numpy.savez",
    b"PAR1\x15": "a Parquet file; load it with pandas and pass the frame, or save it as CSV",
    b"TDSm": "a LabVIEW TDMS file; save it as .lvm or CSV",
    b"#ROSBAG": "a ROS bag; export a topic with rostopic echo -b BAG -p TOPIC",
    b"MDF     ": "an ASAM MDF file; export it as .mat or CSV",
    b"%PDF-": "a PDF document; export the table as CSV",
}


def read_file(path: str, request: Request) -> Table:
    head = _head(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(path, request) if _is_workbook(path) else read_npz(path)
    if head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        return read_hdf5(path)
    version_4 = path.lower().endswith(".mat") and b"\0\0" in head[:20]  # it has no signature
    if version_4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(path)
    for magic, description in _UNREAD.items():
        if head.startswith(magic):
            raise ValueError(f"{path} is {description}")
    return _read_text(path, request)


def _read_text(path: str, request: Request) -> Table:
    lines = read_lines(path, request.encoding)
    if lines[0].startswith("# Created by Octave") and lines.data.count(b"\n# name:") > 1:
        raise ValueError(f"{path} is in Octave's text format; save it with save -v7")
    table = read_labview(lines, request.decimal) or _table_or_records(lines, request)
    if not request.encoding and not "".join(table.names).isascii():
        table.hint += ". If these names look wrong, set encoding, such as cp1251 or cp932"
    return table


def _table_or_records(lines: Lines, request: Request) -> Table:
    """Read a table if it has the columns asked for, and else lines that name their values."""
    try:
        table = read_delimited(lines, request)
    except ValueError as error:
        if not isinstance(error, Unreadable) and (records := read_records(lines, request)):
            return records
        raise
    with suppress(ValueError):
        starts = (table.column(column)[:20].astype(str) for column in select(table, request))
        if all(sum(map(is_text, cells)) <= sum(map(is_value, cells)) for cells in starts):
            return table
    return read_records(lines, request) or table


def _head(path: str) -> bytes:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise ValueError(f"{path} is {kind}; give the path of a log file")
    if status.st_size == 0:
        raise ValueError(f"{path} is empty; check that it was saved in full")
    check_bytes(path, status.st_size)
    with open(path, "rb") as file:
        return file.read(1024)


def _is_workbook(path: str) -> bool:
    """Tell a workbook from a .npz file, both of which are zip archives."""
    with decoding(path, "a .xlsx or .npz file"), zipfile.ZipFile(path) as archive:
        declared = sum(member.file_size for member in archive.infolist())
        check_bytes(path, declared, unpacked=True)  # zipfile never reads past that
        members = archive.namelist()
    if "[Content_Types].xml" in members:
        return True
    if not any(member.endswith(".npy") for member in members):
        raise Unreadable(
            f"{path} is an archive, but not .xlsx or .npz; unpack it, or save it as CSV"
        )
    return False
