"""Read a pandas frame: the user's own, or the one that a text file was parsed into."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .cells import spelled
from .limits import check_columns
from .table import Column, Place, Table


def is_frame(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("columns", "index", "iloc"))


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
    stamped = [column for column, values in enumerate(series) if values.dtype.kind in "mM"]
    return Table(Place(source), names, columns_of(series), stamped=stamped)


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
    return np.array([cell if isinstance(cell, str) else spelled(cell) for cell in cells], object)
