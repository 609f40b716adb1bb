"""One experiment: the selected rows and columns of a table as numbers, and the breaks in them."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..util.arrays import Array, IntArray, Mask
from .columns import select
from .limits import MAX_LINES
from .numbers import numbers
from .request import Request
from .ros import check_owners
from .table import Place, Table
from .timing import JITTER, check_clocks, period, time_steps, uneven_share
from .units import unit_of


@dataclass(frozen=True)
class Recording:
    """N samples. A stretch is a range of rows that was asked for, up to any repeated header."""

    place: Place
    rows: IntArray  # the data row of each sample, (N,)
    names: dict[str, tuple[str, ...]]  # of the selected columns, by role
    units: tuple[str, ...]  # of the same columns, in that order; empty where none is given
    values: list[Array]  # of each of them, (N,), with NaN for a missing one
    steps: Array | None  # the time until the next sample, (N-1,); None without a time column
    measured: Mask  # whether a sample has all its states or outputs, (N,)
    linked: Mask  # whether its inputs are known, and the next follows after one period, (N,)
    dropped: Counter[str]  # how many transitions are lost, by cause
    notes: list[str]


def extract(table: Table, request: Request) -> Recording:
    roles = select(table, request)
    if request.time == "auto":
        check_clocks(table, list(roles))
    rows, joined = _stretches(table, request.ranges, _length(table, roles))
    check_owners(table, list(roles), rows)
    if len(faulty := rows[np.isin(rows, list(table.faults))]):
        raise ValueError(
            f"{table.place.row(faulty[0])}: {table.faults[faulty[0]]}; correct it, or leave it out "
            "with rows"
        )
    values = [_signal(table, column, rows) for column in roles]
    columns = {role: [c for c in roles if roles[c] == role] for role in request.selections}
    n = len(next(iter(columns.values())))  # the states or outputs come first
    is_known = [~np.isnan(signal) for signal in values]
    measured, driven = map(np.logical_and.reduce, (is_known[:n], is_known[n:]))
    complete = measured[:-1] & driven[:-1] & measured[1:]

    steps = time_steps(table, rows, joined, request.time, roles)
    periods = np.ones(len(joined)) if steps is None else steps / period(steps)
    complete &= ~np.isnan(periods)
    causes = {
        "missing": ~complete,
        "gap": complete & (periods > 1 + JITTER),
        "stall": complete & (periods < 1 - JITTER),
    }
    return Recording(
        table.place,
        rows,
        names={role: tuple(map(table.label, part)) for role, part in columns.items()},
        units=tuple(unit_of(table.names[c], table.units.get(c, "")) for c in roles),
        values=values,
        steps=steps,
        measured=measured,
        linked=np.append(joined & driven[:-1] & (np.abs(periods - 1) <= JITTER), False),
        dropped=Counter({cause: int(np.sum(lost & joined)) for cause, lost in causes.items()}),
        notes=table.notes + _notes(table, rows, joined, steps),
    )


def _length(table: Table, roles: dict[int, str]) -> int:
    """Count the rows. Arrays must agree, but inputs and disturbances may lack the last sample."""
    first, *others = roles
    length = len(table.columns[first])
    for column in others:
        other = len(table.columns[column])
        if other != length and not (roles[column] != roles[first] and other == length - 1):
            raise ValueError(
                f"{table.place.source}: {table.label(first)!r} has {length} samples but "
                f"{table.label(column)!r} has {other}; choose signals that were logged together"
            )
    return length


def _stretches(table: Table, ranges: tuple[slice, ...], length: int) -> tuple[IntArray, Mask]:
    """Return the rows in these ranges, and for each but the last whether the next is in the same
    stretch. As with a slice, an end past the table is the table's end."""
    source, spans = table.place.source, [range(length)[part] for part in ranges]
    for part, span in zip(ranges, spans, strict=True):
        if not span:
            shown = ":".join("" if end is None else str(end) for end in (part.start, part.stop))
            raise ValueError(
                f"{source}: rows {shown} select nothing; its data rows are 0:{length}, counted "
                "from 0 with the end excluded"
            )
    for one, other in pairwise(sorted(spans, key=lambda span: span.start)):
        if other.start < one.stop:
            raise ValueError(
                f"{source}: rows {one.start}:{one.stop} and {other.start}:{other.stop} overlap; "
                "give each row once"
            )
    if sum(map(len, spans)) > MAX_LINES:
        raise ValueError(
            f"{source} is past the limit of {MAX_LINES:,} rows; choose a part with rows"
        )
    rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    joined = ~np.isin(rows[1:], [span.start for span in spans] + table.restarts)
    if not joined.any():
        raise ValueError(f"{source}: a single data row makes no transition; give more rows")
    return rows, joined


def _signal(table: Table, column: int, rows: IntArray) -> Array:
    if len(logged := table.columns[column]) > rows.max():
        values = numbers(table, column, rows)
    else:  # an input that lacks the last sample
        values = np.append(numbers(table, column, np.arange(len(logged))), np.nan)[rows]
    if np.isnan(values).all():
        raise ValueError(
            f"{table.place.source}: {table.label(column)!r} has no values in the rows read; "
            "choose another column, or other rows"
        )
    return values


def _notes(table: Table, rows: IntArray, joined: Mask, steps: Array | None) -> list[str]:
    notes, later = [], rows[1:]
    if steps is None:  # then nothing shows whether a blank line stands for lost samples
        if len(skipped := later[joined & np.isin(later, table.skipped)]):
            notes.append(
                f"{table.place.row(skipped[0])}: blank or comment rows within the data were "
                f"skipped, first above this one. If the log breaks there, split it with rows "
                f"0:{skipped[0]},{skipped[0]}:"
            )
    elif (share := uneven_share(steps, 0.25)) > 0.1 and share * np.isfinite(steps).sum() >= 5:
        notes.append(
            f"{table.place.source}: {share:.0%} of the time steps differ from the period, "
            f"{period(steps):.4g}, by more than a quarter. The method assumes a constant period."
        )
    if len(restarts := later[np.isin(later, table.restarts)]):
        notes.append(
            f"{table.place.row(restarts[0])}: the header recurs, first above this row, so the "
            f"rows were read as {len(restarts) + 1} separate stretches."
        )
    return notes
