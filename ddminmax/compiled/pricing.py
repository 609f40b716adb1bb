"""Column generation: the solvers work on a few multipliers, and *price* the others to revise them.

A sample's *score* is v' Z v / tr(E Z). Above one, its reduced cost is negative, and its multiplier
would lower gamma. A long log is not read at each iteration. A *shortlist* holds the samples with
v' screen v > 1, for a matrix `screen` that is somewhat larger than an earlier dual point. While
it also exceeds the current one, which one Cholesky test shows, no other sample can score above one.
"""

from .cholesky import cholesky
from .dense import area, combine, copy_square, inner, padded, scale
from .machine.jit import inline, kernel
from .machine.lanes import any_above, fetch, fma, larger, plus, put, splat, take, times
from .machine.memory import Matrix, Vector, corner, row, view
from .operators import block, find_id, gather, group_mean, noise_trace
from .records import DECREASE, FIRST_LIMIT, Step, Store, multipliers_of

# How thorough a pricing is.
PARTIAL = 0  # the shortlist or a stretch of a long log will do, though that proves nothing
COMPLETE = 1
SETTLED = 2  # complete, and later dual points will be near this one, so a shortlist will pay

BINS = 256  # of the histogram of scores, from which the shortlist's threshold is estimated
BATCH = 16  # samples that are scored at once, in four registers
_STRETCH = 4096  # the samples that a partial pricing reads
_SURVEY = 200  # the histogram samples the log just densely enough to see this many listed samples
# The screen is a dual point plus a ridge, over the threshold. A threshold below the first value
# lets the ridge grow again. One above the second would make a shortlist that is invalid at once.
_WIDE_MARGIN, _NO_MARGIN = 0.85, 0.98
_MOST_FAILURES = 7  # caps the halvings of the ridge, and the pause between attempts
_UNSETTLED = 2.0  # with a score above this, the dual point moves too much for a shortlist to last
_NEW_SLACK = 0.2  # a new multiplier's slack, as a share of its violation; less lets it grow faster
# A multiplier is idle if it is below the first share of the mean, and its score is below one by
# more than the second.
_SMALL, _SLACK = 0.3, 0.1


@kernel
def _score(V: Matrix, count: int, Z: Matrix, rows: int, out: Vector) -> None:
    """out[j] = v_j' Z v_j, for the columns of V. Z is symmetric, so only one triangle is summed."""
    for batch in range((count + BATCH - 1) // BATCH):
        j = BATCH * batch
        r0 = r1 = r2 = r3 = splat(0.0)
        for a in range(rows):
            v0, v1 = fetch(V, a, j), fetch(V, a, j + 4)
            v2, v3 = fetch(V, a, j + 8), fetch(V, a, j + 12)
            z = splat(0.5 * Z[a, a])
            w0, w1, w2, w3 = times(z, v0), times(z, v1), times(z, v2), times(z, v3)
            for b in range(a):
                z = splat(Z[a, b])
                w0, w1 = fma(z, fetch(V, b, j), w0), fma(z, fetch(V, b, j + 4), w1)
                w2, w3 = fma(z, fetch(V, b, j + 8), w2), fma(z, fetch(V, b, j + 12), w3)
            r0, r1, r2, r3 = fma(v0, w0, r0), fma(v1, w1, r1), fma(v2, w2, r2), fma(v3, w3, r3)
        put(out, j, plus(r0, r0))
        put(out, j + 4, plus(r1, r1))
        put(out, j + 8, plus(r2, r2))
        put(out, j + 12, plus(r3, r3))


@inline
def _next_above(scores: Vector, start: int, count: int, floor: float) -> int:
    """Return the first place from ``start`` whose score is above ``floor``, or ``count``."""
    j, floors = start, splat(floor)
    while j < count:
        if j % BATCH == 0:  # most batches have no such score, and are skipped whole
            left = larger(take(scores, j), take(scores, j + 4))
            right = larger(take(scores, j + 8), take(scores, j + 12))
            if not any_above(larger(left, right), floors):
                j += BATCH
                continue
        if scores[j] > floor:
            return j
        j += 1
    return count


@kernel
def _consider(step: Step, candidate: int, value: float, floor: float) -> float:
    """Insert a multiplier into the sorted candidates; return the score that the next must beat."""
    prices, point = step.prices, step.point
    prices.worst = max(prices.worst, value)
    if find_id(point.ids, point.count, candidate) < point.count:
        return floor
    place = min(prices.count, prices.most - 1)
    while place > 0 and prices.scores[place - 1] < value:
        prices.ids[place], prices.scores[place] = prices.ids[place - 1], prices.scores[place - 1]
        place -= 1
    prices.ids[place], prices.scores[place] = candidate, value
    prices.count = min(prices.count + 1, prices.most)
    return prices.scores[prices.most - 1] if prices.count == prices.most else floor


@inline
def _is_screened(step: Step) -> bool:
    """Whether the screen exceeds the dual point, so that only the shortlist needs pricing."""
    size, store = padded(step.lmi.rows), step.store
    combine(step.work.flat, 1.0, row(store.screen, 0), -1.0, row(step.prices.dual, 0), size * size)
    return cholesky(view(step.work.flat, 0, size), step.lmi.rows)


@inline
def _bin(score: float) -> int:
    return int(min(score, 1.0) * (BINS - 1)) if score > 0.0 else 0  # NaN goes to bin 0


@inline
def _threshold(store: Store) -> float:
    """Estimate, from some of the scores, the one that leaves a quarter of the shortlist free."""
    histogram, stride = store.histogram, store.shortlist_capacity // _SURVEY + 1
    for index in range(BINS):
        histogram[index] = 0
    for j in range(store.samples.count // stride):
        histogram[_bin(store.scores[j * stride])] += stride
    cut, listed = BINS - 1, 0
    while cut > 0 and 4 * (listed + histogram[cut]) <= 3 * store.shortlist_capacity:
        listed += histogram[cut]
        cut -= 1
    return (cut + 1.0) / (BINS - 1)


@kernel
def _draw_shortlist(step: Step) -> None:
    """Score all samples against the dual point with a ridge added, and list the highest."""
    store, rows = step.store, step.lmi.rows
    screen, scores, count = store.screen, store.scores, store.samples.count
    copy_square(screen, step.prices.dual, rows)
    for i in range(rows):
        screen[i, i] += store.ridge[i] / (1 << store.failures)
    _score(store.samples.vectors, count, screen, rows, scores)
    threshold, store.screened = _threshold(store), 0
    if threshold >= _NO_MARGIN:  # try a narrower ridge, after a pause that grows
        store.failures = min(store.failures + 1, _MOST_FAILURES)
        store.pause = (1 << store.failures) - 2
        return
    if threshold < _WIDE_MARGIN:
        store.failures = max(store.failures - 1, 0)
    vectors, chosen, listed = store.samples.vectors, store.shortlist.vectors, 0
    j = _next_above(scores, 0, count, threshold)
    while j < count:
        if listed == store.shortlist_capacity:
            return
        for i in range(rows):
            chosen[i, listed] = vectors[i, j]
        store.shortlist_ids[listed] = j
        listed += 1
        j = _next_above(scores, j + 1, count, threshold)
    store.shortlist.count, store.screened = listed, 1
    scale(row(screen, 0), 1.0 / threshold, row(screen, 0), area(rows))


@kernel
def _rank(step: Step, listed: bool, first: int, count: int, floor: float) -> None:
    """Consider a stretch of the shortlist, or of all samples."""
    store, scores = step.store, step.store.scores
    vectors = store.shortlist.vectors if listed else store.samples.vectors
    _score(corner(vectors, 0, first), count, step.prices.dual, step.lmi.rows, scores)
    j = _next_above(scores, 0, count, floor)
    while j < count:
        sample = store.shortlist_ids[j] if listed else first + j
        floor = _consider(step, store.groups + sample, scores[j], floor)
        j = _next_above(scores, j + 1, count, floor)


@kernel
def price(step: Step, floor: float, most: int, depth: int) -> None:
    """Find the worst score, and up to ``most`` multipliers that score above ``floor`` <= 1."""
    lmi, store, prices = step.lmi, step.store, step.prices
    Z, dual = block(step.point.Z, lmi.cones[DECREASE]), prices.dual
    prices.count, prices.worst, prices.unit = 0, 0.0, max(noise_trace(lmi, Z), 1e-300)
    prices.most, inverse = most, 1.0 / prices.unit
    for i in range(lmi.rows):
        for j in range(lmi.rows):
            dual[i, j] = Z[i, j] * inverse
    for group in range(store.groups):
        value = inner(group_mean(step, group), dual, lmi.rows)
        if value > floor:
            floor = _consider(step, group, value, floor)

    count, prices.complete = store.samples.count, 1
    if store.screened and (depth == PARTIAL or _is_screened(step)):
        prices.complete = depth != PARTIAL
        _rank(step, True, 0, store.shortlist.count, floor)
    elif depth == PARTIAL and count >= 2 * _STRETCH:
        prices.complete = 0
        stretch = step.progress.iterations % (count // _STRETCH)
        _rank(step, False, _STRETCH * stretch, _STRETCH, floor)
    else:
        _rank(step, False, 0, count, floor)
        is_long = count > 2 * store.shortlist_capacity
        if is_long and depth == SETTLED and prices.worst < _UNSETTLED:
            store.pause -= 1
            if store.pause < 0:
                _draw_shortlist(step)


@kernel
def take_seed(step: Step, most: int) -> None:
    """Make the store's seed the working set, or its first few multipliers."""
    step.point.count = min(step.store.seed_count, most, step.capacity)
    for j in range(step.point.count):
        step.point.ids[j] = step.store.seed[j]
    gather(step)


@kernel
def admit_multiplier(step: Step, candidate: int, mu: float, least: float) -> None:
    """Add a priced candidate, with the complementarity ``mu`` and a dual slack >= ``least``."""
    point, prices, j = step.point, step.prices, step.point.count
    point.count += 1
    point.ids[j] = prices.ids[candidate]
    point.z[j] = max(_NEW_SLACK * abs(prices.scores[candidate] - 1.0) * prices.unit, least)
    point.y[step.lmi.core + j] = mu / point.z[j]


@kernel
def is_idle(step: Step, j: int, mean: float) -> bool:
    """Whether a multiplier is small beside the ``mean``, and has a clearly positive dual slack."""
    return multipliers_of(step)[j] < _SMALL * mean and step.point.z[j] > _SLACK * step.prices.unit


@inline
def remove_multiplier(step: Step, j: int) -> None:
    """Drop a multiplier from the working set. The last one takes its place."""
    point, t = step.point, multipliers_of(step)
    point.count -= 1
    point.ids[j], t[j], point.z[j] = point.ids[point.count], t[point.count], point.z[point.count]


@kernel
def trim_working_set(step: Step, most: int) -> None:
    """Drop the multipliers that are least likely to bind, by t / z, until ``most`` are left."""
    point, t = step.point, multipliers_of(step)
    while point.count > most:
        idlest = 0
        for j in range(point.count):
            if t[j] * point.z[idlest] < t[idlest] * point.z[j]:
                idlest = j
        remove_multiplier(step, idlest)


@kernel
def limits_on(step: Step) -> int:
    """The number of limits in the working set."""
    count = 0
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        count += step.point.on[index]
    return count
