"""One experiment: the selected rows and columns of a table, and its time steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array, IntArray
from .columns import select
from .instruments.ros import check_labels
from .limits import MAX_LINES
from .numbers import numbers
from .options import Options
from .ranges import stretches
from .table import Place, Table
from .timing import Timing, check_clocks, period, uneven_share
from .units import unit_of


@dataclass(frozen=True)
class Experiment:
    place: Place
    names: dict[str, tuple[str, ...]]  # of the selected columns, by role
    units: tuple[str, ...]  # of the same columns, in that order; empty where none is given
    rows: IntArray  # the data row of each sample, (N,)
    x: Array  # states or outputs
    u: Array
    d: Array
    joined: NDArray[np.bool_]  # whether the next sample is in the same stretch, (N-1,)
    steps: Array | None  # the time until the next sample, (N-1,)
    notes: list[str]


def extract(table: Table, options: Options) -> Experiment:
    roles = select(table, options)
    if options.time == "auto":
        check_clocks(table, list(roles), options.decimal)
    spans = stretches(table.place.source, options.ranges, _length(table, roles))
    if sum(map(len, spans)) > MAX_LINES:
        raise ValueError(
            f"{table.place.source} is past the limit of {MAX_LINES:,} rows; choose a part with rows"
        )
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    joined = np.ones(len(rows) - 1, bool)
    joined[np.cumsum([len(span) for span in spans[:-1]], dtype=int) - 1] = False
    restarted = joined & np.isin(rows[1:], list(table.restarts))
    joined &= ~restarted
    if not joined.any():
        raise ValueError(
            f"{table.place.source}: a single data row makes no transition; give more rows"
        )
    check_labels(table, list(roles), rows)
    for row, fault in table.faults.items():
        if any(row in span for span in spans):
            raise ValueError(
                f"{table.place.row(row)}: {fault}; correct it, or leave it out with rows"
            )
    columns = {role: [c for c in roles if roles[c] == role] for role in options.selections}
    n, m, *_ = map(len, columns.values())
    values = np.full((len(rows), len(roles)), np.nan, order="F")
    for column, channel in zip(roles, values.T, strict=True):
        logged = rows < len(table.column(column))  # an input may lack the last sample
        channel[logged] = numbers(table, column, rows[logged], options.decimal)
        if np.isnan(channel).all():
            raise ValueError(
                f"{table.place.source}: {table.label(column)!r} has no values in the rows read; "
                "choose another column, or other rows"
            )
    x, u, d = map(np.ascontiguousarray, np.split(values, [n, n + m], axis=1))
    steps = Timing(table, rows, joined, options.decimal).steps(options.time, roles)
    notes = _skipped_note(table, spans) if steps is None else _uneven_note(table, steps)
    if len(restarts := rows[1:][restarted]):
        notes.append(
            f"{table.place.source}: the header recurs, first at {table.place.unit} "
            f"{table.restarts[restarts[0]]}, so the rows were read as {len(restarts) + 1} "
            "separate stretches."
        )
    names = {role: tuple(map(table.label, part)) for role, part in columns.items()}
    units = tuple(unit_of(table.names[column], table.units.get(column, "")) for column in roles)
    return Experiment(table.place, names, units, rows, x, u, d, joined, steps, table.notes + notes)


def _length(table: Table, roles: dict[int, str]) -> int:
    """Count the rows. Arrays must agree, but inputs and disturbances may lack the last sample."""
    if table.place.lines is not None:
        return len(table.place.lines)
    first, *others = roles
    length = len(table.column(first))
    for column in others:
        other = len(table.column(column))
        if other != length and not (roles[column] != roles[first] and other == length - 1):
            raise ValueError(
                f"{table.place.source}: {table.label(first)!r} has {length} samples but "
                f"{table.label(column)!r} has {other}; choose signals that were logged together"
            )
    return length


def _skipped_note(table: Table, spans: list[range]) -> list[str]:
    """Without a time column, nothing shows whether a blank line stands for lost samples."""
    skipped = (row for row in table.skipped if row not in table.restarts)
    inside = [row for row in skipped if any(span.start < row < span.stop for span in spans)]
    if not inside:
        return []
    return [
        f"{table.place.source}: blank or comment rows within the data were skipped, first at "
        f"{table.place.unit} {table.skipped[inside[0]]}. If the log breaks there, split it with "
        f"rows 0:{inside[0]},{inside[0]}:"
    ]


def _uneven_note(table: Table, steps: Array) -> list[str]:
    share = uneven_share(steps, 0.25)
    if share <= 0.1 or share * np.isfinite(steps).sum() < 5:
        return []
    return [
        f"{table.place.source}: {share:.0%} of the time steps differ from the period, "
        f"{period(steps):.4g}, by more than a quarter. The method assumes a constant period."
    ]
