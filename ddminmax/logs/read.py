"""The entry point: from paths and frames to a ``Log``."""

import os
import stat
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from .arrays import read_npz
from .body import read_body
from .cells import is_text, is_value
from .columns import select
from .labview import is_labview, read_labview
from .limits import Unreadable, check_bytes, check_columns
from .log import Log
from .matlab import read_hdf5, read_mat
from .outline import Outline
from .recording import extract
from .records import read_records
from .request import Request, row_ranges, selections, selector
from .ros import with_ros_clocks
from .table import Place, Table
from .text import HEAD_SIZE, read_lines
from .workbook import is_workbook, read_workbook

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


def read_log(
    source: Any,
    *,
    states: str | int | Iterable[str | int] | None = None,
    inputs: str | int | Iterable[str | int],
    outputs: str | int | Iterable[str | int] | None = None,
    disturbances: str | int | Iterable[str | int] | None = None,
    time: str | int | None = "auto",
    rows: Any = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Log:
    """Read a measured log: a text table, a .lvm, .xlsx, .mat or .npz file, or a pandas frame.

    Args:
        source: A path or a frame, or a list of them: separate experiments on one plant.
        states: Columns, by name or by number from 0: a list, or one string with commas.
        inputs: Likewise. A row's input acts from that row until the next.
        outputs: In place of ``states``, where the measured columns are not the whole state.
        disturbances: With ``outputs``: columns that act on the plant and are measured, but not
            controlled.
        time: The time column, which shows gaps. ``"auto"`` finds an evident one; None uses none.
        rows: Data rows of each source, from 0 and with the end excluded: ``"100:2000"``, a slice
            or a pair; or several, such as ``"0:5000,5600:"``, which are separate stretches.
        sheet: A workbook's sheet, by name or number. Needed only if several could be meant.
        decimal: ``"."`` or ``","``. Needed only if numbers such as 1,234 leave it open.
        encoding: A text file's encoding. Needed only if its names are neither Unicode nor
            Windows-1252.

    Raises:
        ValueError: A file is malformed, ambiguous or too large, or an argument does not fit it.
        OSError: A file cannot be opened.

    Warns:
        UserWarning: Transitions were dropped for missing values or breaks in time.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}')
    request = Request(
        selections=selections(states, outputs, inputs, disturbances),
        time=None if time is None else selector("time", time),
        ranges=row_ranges(rows),
        sheet=None if sheet is None else selector("sheet", sheet),
        decimal=decimal,
        encoding=encoding,
    )
    several = isinstance(source, list | tuple)
    sources = (
        {f"frame {i}": one for i, one in enumerate(source)} if several else {"the frame": source}
    )
    if not sources:
        raise ValueError("source is an empty list; give at least one path or frame")
    tables = (_table(one, label, request) for label, one in sources.items())
    log = Log([extract(table, request) for table in tables])
    if log.dropped:
        warnings.warn(log.notes[0], UserWarning, stacklevel=2)
    return log


def _table(source: Any, frame_label: str, request: Request) -> Table:
    if isinstance(source, str | os.PathLike):
        table = _read_file(os.path.expanduser(os.fsdecode(source)), request)
    elif all(hasattr(source, name) for name in ("columns", "index", "iloc")):
        table = _read_frame(source, frame_label)
    else:
        raise ValueError(
            "source must be a path, a pandas frame or a list of them, not "
            f"{type(source).__name__}; for arrays, use Data.from_trajectory"
        )
    table.decimal = request.decimal
    return with_ros_clocks(table)


def _read_frame(frame: Any, source: str) -> Table:
    """Take the columns in order, and after them the index if it has a name or holds times."""
    if frame.empty:
        raise ValueError(f"{source} has no data rows")
    check_columns(source, len(frame.columns))
    table = Table(Place(source), [], [])
    for label, series in frame.items():
        table.add(" ".join(map(str, label if isinstance(label, tuple) else [label])), series.array)
    for level, label in enumerate(frame.index.names):
        index, name = frame.index.get_level_values(level), "" if label is None else str(label)
        if name not in table.names if name else index.dtype.kind in "mM":
            table.add(name, index.array)
    return table


def _read_file(path: str, request: Request) -> Table:
    """Tell a file's format from its first bytes, and hand it to its reader."""
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise ValueError(f"{path} is {kind}; give the path of a log file")
    if status.st_size == 0:
        raise ValueError(f"{path} is empty; check that it was saved in full")
    check_bytes(path, status.st_size)
    with open(path, "rb") as file:
        head = file.read(1024)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(path, request) if is_workbook(path) else read_npz(path)
    if head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        return read_hdf5(path)
    version_4 = path.lower().endswith(".mat") and b"\0\0" in head[:20]  # it has no signature
    if version_4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(path)
    for signature, description in _UNREAD.items():
        if head.startswith(signature):
            raise ValueError(f"{path} is {description}")
    table = _read_text(path, request)
    if not request.encoding and not "".join(table.names).isascii():
        table.hint += ". If these names look wrong, set encoding, such as cp1251 or cp932"
    return table


def _read_text(path: str, request: Request) -> Table:
    """Read a table if it has the columns asked for, and else lines that name their values."""
    head = read_lines(path, request.encoding, HEAD_SIZE)
    whole = cache(lambda: read_lines(path, request.encoding))
    if head[0].startswith("# Created by Octave") and whole().data.count(b"\n# name:") > 1:
        raise ValueError(f"{path} is in Octave's text format; save it with save -v7")
    if is_labview(head):
        return read_labview(whole(), request.decimal)
    try:
        table = read_body(Outline(head, request.names), whole, request.decimal)
    except ValueError as error:
        if not isinstance(error, Unreadable) and (records := read_records(whole(), request)):
            return records
        raise
    with suppress(ValueError):
        starts = (table.cells(column, slice(20)).astype(str) for column in select(table, request))
        if all(sum(map(is_text, cells)) <= sum(map(is_value, cells)) for cells in starts):
            return table
    return read_records(whole(), request) or table
