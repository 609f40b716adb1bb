"""The entry point: from paths and frames to a ``Log``."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from .files import read_file
from .frames import read_frame
from .instruments.ros import with_ros_clocks
from .log import Log
from .recording import extract
from .request import Request, row_ranges, selections, selector
from .table import Table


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
        table = read_file(os.path.expanduser(os.fsdecode(source)), request)
    elif all(hasattr(source, name) for name in ("columns", "index", "iloc")):
        table = read_frame(source, frame_label)
    else:
        raise ValueError(
            "source must be a path, a pandas frame or a list of them, not "
            f"{type(source).__name__}; for arrays, use Data.from_trajectory"
        )
    table.decimal = request.decimal
    return with_ros_clocks(table)
