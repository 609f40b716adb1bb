"""Read a pandas frame, without importing pandas."""

from typing import Any

import numpy as np

from .cells import spelled
from .table import Column, Place, Table


def is_frame(source: Any) -> bool:
    return all(hasattr(source, name) for name in ("columns", "index", "iloc"))


def read_frame(frame: Any, source: str) -> Table:
    """Take the columns in order, and after them the index if it has a name or holds times."""
    if frame.empty:
        raise ValueError(f"{source} has no data rows")
    names = [_name(label) for label in frame.columns]
    series = [frame.iloc[:, column] for column in range(len(names))]
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        name = "" if label is None else _name(label)
        if (name or index.dtype.kind in "mM") and not (name and name in names):
            names.append(name)
            series.append(index)
    stamped = [column for column, values in enumerate(series) if values.dtype.kind in "mM"]
    return Table(Place(source), names, lambda column: _column(series[column]), stamped=stamped)


def _name(label: Any) -> str:
    return " ".join(map(str, label if isinstance(label, tuple) else (label,))).strip()


def _column(series: Any) -> Column:
    kind = series.dtype.kind
    if kind in "biuf":
        return np.asarray(series.astype(float))
    if kind in "mM":
        return np.asarray(series.to_numpy(dtype=f"{kind}8[ns]"))  # in UTC, if it has a time zone
    return [spelled(value) for value in series]
