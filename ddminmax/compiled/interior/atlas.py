"""Iterates from many earlier steps, for plants of few states.

With no limit active, the SDP depends only on the state's direction. Under noise that direction
wanders, and in few dimensions it soon comes between two that have been solved before. Their blend
is feasible, and optimal to first order in the angle between them, so it makes a start with a small
gap. The atlas is a ring buffer of late iterates, each packed into one row.
"""

from math import inf

from ..dense import clear, combine, copy, multiply
from ..machine.jit import inline, kernel
from ..machine.memory import Matrix, Struct, Vector, row, tail
from ..operators import block, gather, multiplier_adjoint
from ..records import DECREASE, STATE, Lmi, Step, gamma_of, multipliers_of
from ..working_set import limits_on

_MOST_STATES = 4  # with more, a direction seldom comes back
_MOST_ENTRIES, _MOST_DOUBLES = 256, 125_000
# An iterate is kept if its relative gap is between these. Below, it is too far from the central
# path to start from, and above, it saves few iterations.
_LEAST_GAP, _MOST_GAP = 3e-6, 1e-3
_WIDEST = 0.1  # a blend with a larger relative gap is not used
_LEAST_WEIGHT = 1e-3  # of an entry, so that its multipliers stay positive
_LEAST_SLACK = 0.3  # of a multiplier's complementarity, as a share of the mean


class Atlas(Struct):
    room: int
    count: int
    cursor: int  # the next entry to overwrite
    removals: int  # the store's, when the entries were made: a removal renames a sample
    directions: Matrix  # the unit states, one per column
    gaps: Vector
    cosines: Matrix  # scratch: with the state, and with the nearest entry
    entries: Matrix  # S and Z of the first two blocks, the number of multipliers, y, and the ids


def new_atlas(step: Step, wanted: bool) -> Atlas:
    lmi, state = step.lmi, step.lmi.cones[STATE]
    width = 2 * (state.offset + state.stride**2) + lmi.core + 2 * step.capacity + 4
    useful = wanted and lmi.n <= _MOST_STATES and lmi.least_scale == 0.0
    room = min(_MOST_ENTRIES, _MOST_DOUBLES // width) if useful else 0
    return Atlas(
        room=room,
        directions=(lmi.n, room),
        gaps=room,
        cosines=(2, room),
        entries=(room, width),
    )


@inline
def _head(lmi: Lmi) -> int:
    """The length of the blocks before the limits."""
    return lmi.cones[STATE].offset + lmi.cones[STATE].stride ** 2


@kernel
def _is_usable(atlas: Atlas, step: Step) -> bool:
    """Whether the atlas applies: it holds only iterates with no limit switched on."""
    if atlas.removals != step.store.removals:
        atlas.removals, atlas.count, atlas.cursor = step.store.removals, 0, 0
    return atlas.room > 0 and step.settings.warm != 0 and limits_on(step) == 0


@kernel
def remember(atlas: Atlas, step: Step) -> None:
    lmi, point, k = step.lmi, step.point, step.point.count
    if not (_LEAST_GAP < point.relative_gap < _MOST_GAP and _is_usable(atlas, step)):
        return
    entry, head = row(atlas.entries, atlas.cursor), _head(lmi)
    for i in range(lmi.n):
        atlas.directions[i, atlas.cursor] = step.state.x[i]
    atlas.gaps[atlas.cursor] = point.relative_gap
    atlas.count = max(atlas.count, atlas.cursor + 1)
    atlas.cursor = (atlas.cursor + 1) % atlas.room
    copy(entry, point.S, head)
    copy(tail(entry, head), point.Z, head)
    copy(tail(entry, 2 * head + 1), point.y, lmi.core + k)
    entry[2 * head], ids = k, tail(entry, 2 * head + 1 + lmi.core + k)
    for j in range(k):
        ids[j] = point.ids[j]


@kernel
def _nearest(atlas: Atlas, step: Step, first: int) -> int:
    """Return the entry of least gap and turn, or -1. If there is a ``first``, it must lie on the
    other side of the state."""
    n, pair, chosen, least = step.lmi.n, step.work.square, -1, inf
    for i in range(n):
        pair[i, 0], pair[i, 1] = step.state.x[i], atlas.directions[i, max(first, 0)]
    multiply(atlas.cosines, pair, atlas.directions, 2, atlas.count, n)
    own, mutual, gaps = row(atlas.cosines, 0), row(atlas.cosines, 1), atlas.gaps
    for j in range(atlas.count):
        cost = gaps[j] + 1.0 - own[j] * own[j]
        if cost < least:
            both = own[j] * own[max(first, 0)]
            if first < 0 or (j != first and (mutual[j] - both) * both < 0.0):
                chosen, least = j, cost
    return chosen


@kernel
def _add_entry(atlas: Atlas, step: Step, index: int, weight: float) -> None:
    lmi, point, entry, head = step.lmi, step.point, row(atlas.entries, index), _head(step.lmi)
    k, y, t = int(entry[2 * head]), tail(entry, 2 * head + 1), tail(point.y, lmi.core)
    combine(point.S, 1.0, point.S, weight, entry, head)
    combine(point.Z, 1.0, point.Z, weight, tail(entry, head), head)
    for i in range(lmi.core):
        point.y[i] += weight * y[i]
    for j in range(k):
        place, name = 0, int(y[lmi.core + k + j])
        while place < point.count and point.ids[place] != name:
            place += 1
        if place < step.capacity:
            point.ids[place], point.count = name, max(point.count, place + 1)
            t[place] += weight * y[lmi.core + j]


@kernel
def recall(atlas: Atlas, step: Step, below: float) -> bool:
    """Set the point to a blend that fits the state with a gap ``below`` this, if there is one."""
    a = _nearest(atlas, step, -1) if _is_usable(atlas, step) else -1
    b = _nearest(atlas, step, a) if a >= 0 else -1
    if b < 0:
        return False
    # The inner products of the two directions, in the plane that touches the sphere at the state.
    ca, cb = atlas.cosines[0, a], atlas.cosines[0, b]
    aa, bb, ab = 1.0 / ca**2 - 1.0, 1.0 / cb**2 - 1.0, atlas.cosines[1, b] / (ca * cb) - 1.0
    chord = aa + bb - 2.0 * ab
    weight = min(max((bb - ab) / chord, _LEAST_WEIGHT), 1.0 - _LEAST_WEIGHT)
    bow = weight * (1.0 - weight) * chord  # bounds the squared distance from the chord
    gap = weight * atlas.gaps[a] + (1.0 - weight) * atlas.gaps[b] + bow
    if not gap < min(below, _WIDEST):
        return False
    lmi, point, t = step.lmi, step.point, multipliers_of(step)
    clear(point.S, lmi.length)
    clear(point.Z, lmi.length)
    clear(point.y, lmi.core + step.capacity)
    point.count, point.relative_gap = 0, gap
    _add_entry(atlas, step, a, weight)
    _add_entry(atlas, step, b, 1.0 - weight)
    gather(step)
    multiplier_adjoint(step, block(point.Z, lmi.cones[DECREASE]), point.z)
    mean = (gap - bow) * gamma_of(step, point) / (point.count + lmi.cones[DECREASE].size + lmi.n)
    for j in range(point.count):
        point.z[j] = max(-point.z[j], _LEAST_SLACK * mean / t[j])
    return True
