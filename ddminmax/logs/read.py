"""`read_log`, and the choice of a reader by what a source is and how its first bytes look."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from .arrays import read_hdf5, read_mat, read_npz
from .cells import is_text, is_value
from .delimited import Layout, read_table
from .labview import is_labview, read_labview
from .log import Log
from .recording import Recording
from .records import read_records
from .ros import recognise_ros
from .selection import Request, select
from .table import Place, Table, Unreadable, check_bytes, check_columns
from .text import HEAD_SIZE, read_lines
from .workbook import is_workbook, read_workbook

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNSUPPORTED = {  # by the bytes with which such a file starts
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
    if not isinstance(encoding, str | None):
        raise ValueError(f'encoding must be a name, such as "cp1251", not {encoding!r}')
    roles = dict(states=states, outputs=outputs, inputs=inputs, disturbances=disturbances)
    request = Request(roles, time, rows, sheet)
    experiments = []
    is_list = isinstance(source, list | tuple)
    for index, one in enumerate(source if is_list else [source]):
        if isinstance(one, str | os.PathLike):
            table = _read_file(os.path.expanduser(os.fsdecode(one)), request, decimal, encoding)
        else:
            table = _read_frame(one, f"frame {index}" if is_list else "the frame")
        table.decimal = decimal
        recognise_ros(table)
        experiments.append(Recording(table, request))
    if not experiments:
        raise ValueError("source is an empty list; give at least one path or frame")
    log = Log(experiments)
    if log.dropped:
        warnings.warn(log.notes[0], UserWarning, stacklevel=2)
    return log


def _read_frame(frame: Any, source: str) -> Table:
    """Take the columns in order, and after them the index if it has a name or holds times."""
    if not all(hasattr(frame, name) for name in ("columns", "index", "iloc")):
        raise ValueError(
            "source must be a path, a pandas frame or a list of them, not "
            f"{type(frame).__name__}; for arrays, use Data.from_trajectory"
        )
    if frame.empty:
        raise ValueError(f"{source} has no data rows")
    check_columns(source, len(frame.columns))
    table = Table(Place(source), [], [])
    for label, series in frame.items():
        levels = label if isinstance(label, tuple) else [label]
        table.add(" ".join(map(str, levels)), series.array)
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        name = "" if label is None else str(label)
        is_wanted = name not in table.names if name else index.dtype.kind in "mM"
        if is_wanted:
            table.add(name, index.array)
    return table


def _read_file(path: str, request: Request, decimal: str | None, encoding: str | None) -> Table:
    size = os.path.getsize(path)
    if not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "a pipe or a device"
        raise ValueError(f"{path} is {kind}; give the path of a log file")
    if size == 0:
        raise ValueError(f"{path} is empty; check that it was saved in full")
    check_bytes(path, size, "holds")
    with open(path, "rb") as file:
        head = file.read(1024)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):  # a zip archive
        return read_workbook(path, request, decimal) if is_workbook(path) else read_npz(path)
    if head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        return read_hdf5(path)
    is_version_4 = path.lower().endswith(".mat") and b"\0\0" in head[:20]  # it has no signature
    if is_version_4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(path)
    for signature, description in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise ValueError(f"{path} is {description}")
    table = _read_text(path, request, decimal, encoding)
    if not encoding and not "".join(table.names).isascii():
        table.hint += ". If these names look wrong, set encoding, such as cp1251 or cp932"
    return table


def _read_text(path: str, request: Request, decimal: str | None, encoding: str | None) -> Table:
    """Read a table, if the columns asked for are in it and start with values. Otherwise try lines
    that name their values; and if there are none, the table's own error stands."""
    head = read_lines(path, encoding, HEAD_SIZE)
    whole = cache(lambda: read_lines(path, encoding))
    if head[0].startswith("# Created by Octave") and whole().data.count(b"\n# name:") > 1:
        raise ValueError(f"{path} is in Octave's text format; save it with save -v7")
    if is_labview(head):
        return read_labview(whole(), decimal)
    try:
        table = read_table(Layout(head, request.names), decimal, whole)
    except ValueError as error:
        if not isinstance(error, Unreadable) and (records := read_records(whole(), request)):
            return records
        raise
    with suppress(ValueError):
        for column in select(table, request):
            cells = table.cells(column, range(20)).astype(str)
            if sum(map(is_text, cells)) > sum(map(is_value, cells)):
                break
        else:
            return table
    return read_records(whole(), request) or table
