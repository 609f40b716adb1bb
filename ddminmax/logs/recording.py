"""The record of one experiment: the selected rows and columns of a table as numbers, and the breaks
in them. Several records must agree in their signals, units and sample periods."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise

import numpy as np

from ..util.arrays import Array, IntArray, Mask
from .ros import check_owners
from .selection import Request, normalised, select
from .table import MAX_LINES, Rows, Table
from .timing import JITTER, period, time_steps, uneven_share

PERIOD_TOLERANCE = 0.05  # sample periods that differ by less than this share are the same

_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNIT_AS_SUFFIX = re.compile(  # as in temp_F or "T / K", where only a common unit is taken for one
    r"[_/, ] *((?:°|deg ?)?[cfk]|[mk]?[vw]|ma|[cm]?m|m?bar|[hk]?pa|psi|rad|deg|rpm|%|m?s|min)$",
    re.IGNORECASE,
)
_UNIT_SPELLINGS = {  # a pattern for the other spellings of each symbol
    "c": "°c|oc|degc|degrees?c|celsius",
    "f": "°f|of|degf|degrees?f|fahrenheit",
    "k": "°k|degk|kelvin",
    "deg": "°|o|degrees?",
    "rad": "radians?",
    "%": "percent|pct",
    "s": "sec(ond)?s?",
    "ms": "msec|milliseconds",
    "min": "min(ute)?s?",
    "h": "hrs?|hours?",
    "v": "volts?",
    "a": "amps?|ampere",
    "w": "watts?",
    "rpm": "1/min|rev/min",
}


class Recording:
    """N samples of one source. A stretch is a range of rows that was asked for, up to any repeated
    header. No transition links two stretches.

    Attributes:
        rows: The data row of each sample, (N,).
        roles, names, units: Of each selected column; the unit is empty where none is given.
        values: Of each selected column, (N,), with NaN for a missing one.
        steps: The time until the next sample, (N-1,); None without a time column.
        measured: Whether a sample has all its states or outputs, (N,).
        linked: Whether its inputs are known, and the next sample follows after one period, (N,).
        dropped: How many transitions are lost, by cause.
    """

    def __init__(self, table: Table, request: Request) -> None:
        roles = select(table, request)
        self.place = table.place
        self.roles = list(roles.values())
        self.names = [table.label(column) for column in roles]
        self.units = [_unit(table.names[column], table.units.get(column, "")) for column in roles]
        spans = _spans(table, request.ranges, _common_length(table, roles))
        self.rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        rows = spans[0] if len(spans) == 1 else self.rows
        starts = [span.start for span in spans] + table.restarts
        joined = ~np.isin(self.rows[1:], starts)  # whether the next sample is of the same stretch
        if not joined.any():
            raise table.error("a single data row makes no transition; give more rows")
        check_owners(table, list(roles), rows)
        if len(faulty := self.rows[np.isin(self.rows, list(table.faults))]):
            cure = "correct it, or leave it out with rows"
            raise ValueError(f"{table.place.row(faulty[0])}: {table.faults[faulty[0]]}; {cure}")
        self.values = [_signal(table, column, rows) for column in roles]
        time = request.time
        self.steps = None if time is None else time_steps(table, rows, joined, time, roles)
        self._find_breaks(joined)
        self.notes = table.notes + _notes(table, self.rows[1:], joined, self.steps)

    def names_of(self, role: str) -> tuple[str, ...]:
        return tuple(name for name, own in zip(self.names, self.roles, strict=True) if own == role)

    def _find_breaks(self, joined: Mask) -> None:
        """Find which transitions are usable. ``ticks`` are the steps in time, in periods."""
        n = self.roles.count(self.roles[0])  # the states or outputs come first
        is_known = [~np.isnan(signal) for signal in self.values]
        self.measured = np.logical_and.reduce(is_known[:n])
        driven = joined & np.logical_and.reduce(is_known[n:])[:-1]
        ticks = np.ones(len(joined)) if self.steps is None else self.steps / period(self.steps)
        self.linked = np.append(driven & (np.abs(ticks - 1) <= JITTER), False)
        complete = driven & self.measured[:-1] & self.measured[1:] & ~np.isnan(ticks)
        self.dropped = Counter(
            missing=int(np.count_nonzero(joined & ~complete)),
            gap=int(np.count_nonzero(complete & (ticks > 1 + JITTER))),
            stall=int(np.count_nonzero(complete & (ticks < 1 - JITTER))),
        )


def _common_length(table: Table, roles: dict[int, str]) -> int:
    """Count the rows. Arrays must agree, but an input or a disturbance may lack the last sample,
    which is then added as a missing value."""
    first, *others = roles
    length = len(table.columns[first])
    for column in others:
        other = len(cells := table.columns[column])
        if other == length - 1 and roles[column] != roles[first]:
            empty = np.zeros(1, cells.dtype)  # an empty string, in an array of text
            missing = np.nan if cells.dtype.kind in "biuf" else empty
            table.columns[column] = np.append(cells, missing)
        elif other != length:
            raise table.error(
                f"{table.label(first)!r} has {length} samples but {table.label(column)!r} has "
                f"{other}; choose signals that were logged together"
            )
    return length


def _spans(table: Table, ranges: list[slice], length: int) -> list[range]:
    """Return the rows of each range. As with a slice, an end past the table is the table's end."""
    spans = [range(length)[part] for part in ranges]
    for part, span in zip(ranges, spans, strict=True):
        if not span:
            shown = f"{part.start}:{part.stop}".replace("None", "")
            raise table.error(
                f"rows {shown} select nothing; its data rows are 0:{length}, counted from 0 with "
                "the end excluded"
            )
    for one, other in pairwise(sorted(spans, key=lambda span: span.start)):
        if other.start < one.stop:
            both = f"{one.start}:{one.stop} and {other.start}:{other.stop}"
            raise table.error(f"rows {both} overlap; give each row once")
    if sum(map(len, spans)) > MAX_LINES:
        raise table.error(f"it is past the limit of {MAX_LINES:,} rows; choose a part with rows")
    return spans


def _signal(table: Table, column: int, rows: Rows) -> Array:
    if np.isnan(values := table.numbers(column, rows)).all():
        cure = "choose another column, or other rows"
        raise table.error(f"{table.label(column)!r} has no values in the rows read; {cure}")
    return values


def _notes(table: Table, later: IntArray, joined: Mask, steps: Array | None) -> list[str]:
    """Say what was assumed about the time between rows. ``later`` are all rows but the first."""
    notes = []
    if steps is None:  # then nothing shows whether a blank line stands for lost samples
        if len(skipped := later[joined & np.isin(later, table.skipped)]):
            notes.append(
                f"{table.place.row(skipped[0])}: blank or comment rows within the data were "
                f"skipped, first above this one. If the log breaks there, split it with rows "
                f"0:{skipped[0]},{skipped[0]}:"
            )
    # Over a tenth of the steps must be uneven, and at least five: a few are gaps, and noted so.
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


def _unit(name: str, stated: str) -> str:
    """Return the unit in a column's name, else the one ``stated`` below it; "" if there is none.
    An index or a number, as in ``y[0]`` or ``y (run 2)``, is no unit."""
    bracketed = _UNIT_IN_BRACKETS.search(name)
    suffix = _UNIT_AS_SUFFIX.search(name)
    for unit in (bracketed and bracketed[1], stated.strip(" ()[]"), suffix and suffix[1]):
        if unit and not re.fullmatch(r"(.* )?[-\d.,:\s]*", unit):
            return unit
    return ""


def _symbol(unit: str) -> str:
    """Return one spelling for all the usual ones of a unit."""
    unit = re.sub(r"[\s^*·]", "", unicodedata.normalize("NFKC", unit))
    if re.fullmatch(r"M(W|Pa|Hz|N|J)", unit):  # here case tells mega from milli
        return unit
    unit = unit.casefold().replace("μ", "u")
    for symbol, spellings in _UNIT_SPELLINGS.items():
        if re.fullmatch(spellings, unit):
            return symbol
    return unit


def check_same_signals(experiments: list[Recording]) -> list[str]:
    """Refuse experiments with other channels or units than the rest, as nothing is converted.
    Return notes on the differences that may be harmless."""
    first, notes = experiments[0], []
    for other in experiments[1:]:
        one, two = first.place.source, other.place.source
        for role in first.roles:
            if (count := other.roles.count(role)) != first.roles.count(role):
                raise ValueError(
                    f"the number of {role} is {count} in {two}, but {first.roles.count(role)} in "
                    f"{one}; select the same channels in both"
                )
        if list(map(normalised, first.names)) != list(map(normalised, other.names)):
            taken = ", ".join(other.names)
            meant = ", ".join(first.names)
            notes.append(f"{two}: {taken} were taken for {meant} of {one}.")
        if (first.steps is None) != (other.steps is None):
            notes.append(
                f"Only one of {one} and {two} has times, so their periods were not compared."
            )
    for i in range(len(first.names)):
        stated = {_symbol(part.units[i]): part for part in experiments if part.units[i]}
        said = [f"{p.names[i]!r} is in {p.units[i]} in {p.place.source}" for p in stated.values()]
        if len(said) > 1:
            raise ValueError(
                f"the logs give different units for one signal: {said[0]}, but {said[1]}. Convert "
                "one of them; or, if they are the same unit, spell it alike in both headers"
            )
    return notes


def common_period(experiments: list[Recording]) -> float | None:
    """Return the median step of all the experiments that have times, whose periods must agree."""
    timed = [(part.steps, part.place.source) for part in experiments if part.steps is not None]
    periods = sorted((period(steps), source) for steps, source in timed)
    if len(periods) < 2:
        return periods[0][0] if periods else None
    (short, fast) = periods[0]
    (long, slow) = periods[-1]
    if long > short * (1 + PERIOD_TOLERANCE):
        raise ValueError(
            f"the sample periods differ: {short:.4g} in {fast} and {long:.4g} in {slow}. Resample "
            "one, or set time to none if only the units of time differ"
        )
    return period(np.concatenate([steps for steps, _ in timed]))
