"""Pandas frames: the user's own, and those that pandas parses from text."""

import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..util.arrays import Mask
from .cells import as_text
from .limits import check_columns
from .table import Column, Place, Table
from .text import Lines

# Pandas leaves a column as text if it does not know one of its cells, and `numbers` is slower.
_COMMON_MISSING = ("-", "--", "?", "#DIV/0!", "#VALUE!", "#NV")


def read_frame(frame: Any, source: str) -> Table:
    """Take the columns in order, and after them the index if it has a name or holds times."""
    if frame.empty:
        raise ValueError(f"{source} has no data rows")
    check_columns(source, len(frame.columns))
    names = [_name(label) for label in frame.columns]
    series = [frame.iloc[:, column] for column in range(len(names))]
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        name = "" if label is None else _name(label)
        if (name or index.dtype.kind in "mM") and not (name and name in names):
            names.append(name)
            series.append(index)
    return Table(Place(source), names, columns_of(series))


def parse(lines: Lines, source: Any, delimiter: str, mark: str, **options: Any) -> Any:
    """Return ``pandas.read_csv`` of a ``source`` that holds some of the lines, or None if it fails.
    Without a decimal ``mark``, the columns that hold one are left as text."""
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # later releases round correctly by default
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        try:
            return pd.read_csv(
                source,
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=mark if mark not in ("", delimiter) else "\x02",
                skipinitialspace=b" " in lines.data,  # only where needed, as it slows pandas down
                skip_blank_lines=False,
                na_values=_COMMON_MISSING,
                compression=None,
                encoding_errors="replace",
                **options,
            )
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            return None


def parse_kept(
    lines: Lines, is_kept: Mask, width: int, delimiter: str, mark: str, **options: Any
) -> Any:
    """Parse some of the lines, each cut or padded to ``width`` cells."""
    header = delimiter.join(map(str, range(width))) + "\n"
    source = io.BytesIO(b"".join([header.encode(), *lines.selected(is_kept)]))
    return parse(lines, source, delimiter, mark, usecols=range(width), index_col=False, **options)


def columns_of(series: list[Any]) -> Callable[[int], Column]:
    """Return a `Table.column`, which converts each series when it is first asked for."""
    return cache(lambda column: _column(series[column]))


def _name(label: Any) -> str:
    return " ".join(map(str, label if isinstance(label, tuple) else (label,))).strip()


def _column(series: Any) -> Column:
    kind = series.dtype.kind
    if kind in "iu" and not series.hasnans:  # a float would round a time in nanoseconds
        return np.asarray(series, series.dtype.type)
    if kind in "biuf":
        return np.asarray(series.astype(float))
    if kind in "mM":
        return np.asarray(series.to_numpy(dtype=f"{kind}8[ns]"))  # in UTC, if it has a time zone
    cells = series.to_numpy(dtype=object, na_value="")
    if series.dtype in ("str", "string") and series.dtype != object:
        return np.asarray(cells)
    return np.array([cell if isinstance(cell, str) else as_text(cell) for cell in cells], object)
