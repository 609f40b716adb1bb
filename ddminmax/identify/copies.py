"""Transitions that are copies of others, as when a log is given twice. They are no fresh evidence,
and would make a confidence set too narrow.

A sensor with few levels also repeats transitions, by chance or at rest. Those are evidence, as how
often each occurs says where between its levels the plant was. docs/noise.md has the three tests
that tell the two apart.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Array, IntArray, Mask

# A stretch is a copy if each 2^5 consecutive rows of it have occurred before, and it has at least
# 16 different transitions. That does not happen by chance.
_DOUBLINGS, _VARIETY = 5, 16
_LONG_REST = 16  # rows; those of a rest beyond so many say nothing new of the noise

Keys = NDArray[np.uint64]


def originals(x: Array, u: Array, x_next: Array) -> IntArray | None:
    """Return for each transition the row that it is a copy of, or its own; None without copies."""
    if all_differ(x_next[:, 0]):
        return None
    start, end, keys = _keys(x, u, x_next)
    if all_differ(keys):
        return None
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    fresh = np.flatnonzero(~_in_multiples(kind))
    fresh = fresh[~_in_repeated_runs(kind[fresh])]
    may_recur = _meets_others(start[first], end[first])
    if may_recur.mean() < 0.5:  # else the sensor is coarse, and any transition may
        fresh = fresh[(first[kind[fresh]] == fresh) | may_recur[kind[fresh]]]
    source = first[kind]
    source[fresh] = fresh
    return source if len(fresh) < len(kind) else None


def count_different(x: Array, u: Array, x_next: Array, enough: int) -> int:
    """Count the different transitions, or stop at ``enough``."""
    if len(np.unique(x_next[:enough, 0])) == enough:
        return enough
    return len(np.unique(_keys(x, u, x_next)[2]))


def long_rests(x: Array, u: Array, x_next: Array) -> Mask:
    """Mark the rows that only prolong a rest. Its rounding error is one draw, however long."""
    rows, moves = np.arange(len(x)), (x != x_next).any(axis=1)
    moves[1:] |= (u[1:] != u[:-1]).any(axis=1)
    return rows - np.maximum.accumulate(rows * moves) > _LONG_REST


def _meets_others(start: Keys, end: Keys) -> Mask:
    """Of distinct transitions, mark those whose start or end the plant also reached by another way.
    That shows a sensor with few levels, on which they may recur by chance."""
    _, reading = np.unique(np.concatenate([start, end]), return_inverse=True)
    starts, ends = np.split(reading, 2)
    visits = np.bincount(reading)
    is_junction = (visits > 2) & (np.bincount(ends, minlength=len(visits)) > 0)
    return is_junction[starts] | is_junction[ends]


def _in_multiples(kind: IntArray) -> Mask:
    """If every transition occurs a multiple of k times, mark all but the first of k shares."""
    counts, order = np.bincount(kind), np.argsort(kind, kind="stable")
    earlier = np.empty_like(kind)
    earlier[order] = np.arange(len(kind)) - (np.cumsum(counts) - counts)[kind[order]]
    return earlier >= counts[kind] // np.gcd.reduce(counts)


def _in_repeated_runs(kind: IntArray) -> Mask:
    """Mark the long and varied stretches that have occurred before."""
    keys, width = kind.astype(np.uint64), 1
    for _ in range(_DOUBLINGS):
        keys, width = _hashed([keys[:-width], keys[width:]]), 2 * width
    if not len(keys):
        return np.zeros(len(kind), bool)
    seen = np.ones(len(keys))
    seen[np.unique(keys, return_index=True)[1]] = 0
    covered = np.convolve(seen, np.ones(width)) > 0
    run = np.cumsum(~covered)
    pairs = np.unique((run * len(kind) + kind)[covered])
    return covered & (np.bincount(pairs // len(kind), minlength=run[-1] + 1)[run] >= _VARIETY)


def all_differ(values: Array | Keys) -> bool:
    ordered = np.sort(values)
    return bool(np.all(ordered[1:] != ordered[:-1]))


def _keys(x: Array, u: Array, x_next: Array) -> tuple[Keys, Keys, Keys]:
    """Hash each row's start, its end, and the whole. Adding zero turns -0.0 into 0.0."""
    start, held, end = (_hashed((c + 0.0).view(np.uint64) for c in s.T) for s in (x, u, x_next))
    return start, end, _hashed([start, held, end])


def _hashed(columns: Iterable[Keys]) -> Keys:
    """Mix in each column by the finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    keys = np.zeros(1, np.uint64)
    for column in columns:
        keys = keys + column + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            keys ^= keys >> np.uint64(shift)
            keys *= np.uint64(factor)
    return keys
