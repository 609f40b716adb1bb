"""Price every multiplier against the dual point.

A sample's score is v' Z v / tr(E Z); above one, the full problem wants it. Long logs are not read
at each iteration: a shortlist holds the samples that scored highest against a screen, and one
Cholesky test of `screen - Z` proves that none of the others can score above one.
"""

from .cholesky import cholesky
from .dense import combine, padded
from .machine.jit import inline, kernel
from .machine.lanes import fma, load, plus, put, splat, times
from .machine.memory import Matrix, Vector, row, view
from .operators import block, group_product, noise_trace
from .records import DECREASE, Samples, Step

BINS = 1024
BATCH = 16  # samples scored at once


@kernel
def score(samples: Samples, Z: Matrix, rows: int, out: Vector) -> None:
    """out[j] = v_j' Z v_j, for a symmetric Z."""
    V = samples.vectors
    for batch in range((samples.count + BATCH - 1) // BATCH):
        j = BATCH * batch
        r0 = r1 = r2 = r3 = splat(0.0)
        for a in range(rows):
            v0, v1, v2, v3 = load(V, a, j), load(V, a, j + 4), load(V, a, j + 8), load(V, a, j + 12)
            z = splat(0.5 * Z[a, a])
            w0, w1, w2, w3 = times(z, v0), times(z, v1), times(z, v2), times(z, v3)
            for b in range(a):
                z = splat(Z[a, b])
                w0, w1 = fma(z, load(V, b, j), w0), fma(z, load(V, b, j + 4), w1)
                w2, w3 = fma(z, load(V, b, j + 8), w2), fma(z, load(V, b, j + 12), w3)
            r0, r1, r2, r3 = fma(v0, w0, r0), fma(v1, w1, r1), fma(v2, w2, r2), fma(v3, w3, r3)
        put(out, j, plus(r0, r0))
        put(out, j + 4, plus(r1, r1))
        put(out, j + 8, plus(r2, r2))
        put(out, j + 12, plus(r3, r3))


@kernel
def _consider(step: Step, candidate: int, value: float, floor: float) -> float:
    """Rank one multiplier among the wanted; return the score that the next has to beat."""
    prices, point = step.prices, step.point
    prices.worst = max(prices.worst, value)
    for j in range(point.count):
        if point.ids[j] == candidate:
            return floor
    place = min(prices.count, prices.room - 1)
    while place > 0 and prices.scores[place - 1] < value:
        prices.ids[place], prices.scores[place] = prices.ids[place - 1], prices.scores[place - 1]
        place -= 1
    prices.ids[place], prices.scores[place] = candidate, value
    prices.count = min(prices.count + 1, prices.room)
    return prices.scores[prices.room - 1] if prices.count == prices.room else floor


@inline
def _is_screened(step: Step) -> bool:
    size, store = padded(step.lmi.rows), step.store
    if not store.screened:
        return False
    combine(step.scratch, 1.0, row(store.screen, 0), -1.0, row(step.prices.dual, 0), size * size)
    return cholesky(view(step.scratch, 0, size), step.lmi.rows)


@kernel
def _draw_shortlist(step: Step) -> None:
    """Fill the shortlist's larger part with the best samples; the rest is room for new ones."""
    store, rows, size = step.store, step.lmi.rows, padded(step.lmi.rows) ** 2
    screen, scores, histogram = store.screen, store.scores, store.histogram
    count, wanted = store.samples.count, store.shortlist_room - (store.shortlist_room >> 3)
    combine(row(screen, 0), 1.0, row(step.prices.dual, 0), 0.0, row(step.prices.dual, 0), size)
    for i in range(rows):
        screen[i, i] += store.ridge[i]
    score(store.samples, screen, rows, scores)

    for index in range(BINS):
        histogram[index] = 0
    for j in range(count):
        histogram[int(min(max(scores[j], 0.0), 1.0) * (BINS - 1))] += 1
    cut, listed = BINS - 1, 0
    while cut > 0 and listed + histogram[cut] <= wanted:
        listed += histogram[cut]
        cut -= 1
    threshold = (cut + 1.001) / (BINS - 1)
    store.screened = threshold < 1.0
    if not store.screened:
        return
    vectors, chosen, listed = store.samples.vectors, store.shortlist.vectors, 0
    for j in range(count):
        if scores[j] >= threshold:
            for i in range(rows):
                chosen[i, listed] = vectors[i, j]
            store.shortlist_ids[listed] = j
            listed += 1
    store.shortlist.count = listed
    combine(row(screen, 0), 1.0 / threshold, row(screen, 0), 0.0, row(screen, 0), size)


@kernel
def price(step: Step, floor: float, settled: bool) -> None:
    """Find the worst score, and the best multipliers that score above ``floor`` <= 1.

    ``settled`` says that later dual points will be near this one, so a shortlist will pay.
    """
    lmi, store, prices = step.lmi, step.store, step.prices
    Z, dual, scores = block(step.point.Z, lmi.cones[DECREASE]), prices.dual, store.scores
    prices.count, prices.worst, prices.unit = 0, 0.0, max(noise_trace(lmi, Z), 1e-300)
    inverse = 1.0 / prices.unit
    for i in range(lmi.rows):
        for j in range(lmi.rows):
            dual[i, j] = Z[i, j] * inverse
    for group in range(store.groups):
        value = group_product(step, group, dual)
        if value > floor:
            floor = _consider(step, group, value, floor)

    screened = _is_screened(step)
    samples = store.shortlist if screened else store.samples
    score(samples, dual, lmi.rows, scores)
    for j in range(samples.count):
        if scores[j] > floor:
            sample = store.shortlist_ids[j] if screened else j
            floor = _consider(step, store.groups + sample, scores[j], floor)
    if settled and not screened and store.samples.count > 2 * store.shortlist_room:
        if prices.worst < 2.0:  # which NaN is not
            _draw_shortlist(step)
