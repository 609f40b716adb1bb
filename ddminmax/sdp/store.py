"""The data as the LMIs see them.

Each sample is a vector v = [residual / radius; -whitened regressor], where the residual is that of
the least-squares plant. A multiplier weights either one sample's v v', or that of a *group*: a
weighted mean over many samples, or the term of a prior. The groups have the lowest ids.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..compiled.dense import padded
from ..compiled.machine.memory import new_indices, new_matrix, new_vector
from ..compiled.pricing import BATCH, BINS
from ..compiled.records import Columns, Store
from ..problem.minimax import squared_norms
from ..problem.multipliers import Groups, allowed_weights
from ..problem.problem import Problem
from ..problem.regression import Regression
from ..util.arrays import Array, IntArray
from .conditioning import Coordinates

# The screen (see compiled/pricing.py) is a dual point plus a diagonal ridge. These are the most
# that the ridge adds to a sample's score, through its residual and through its regressor. With a
# larger ridge a shortlist stays valid for longer, but more samples have to be on it.
_RIDGE = 0.2, 0.2
_SHORTLIST = 56  # the shortlist takes one sample in this many, so it is that much quicker to price
# To bound its time, a cold start on a long log chooses its samples among this many of the longest
# vectors, and as many that are spread evenly over the log.
_CANDIDATES = 2048
_ROUNDING = 1e-14  # a squared distance below this share of the largest counts as zero


class PriorTerm(NamedTuple):
    place: int  # the column of [A B] that is known
    weight: float  # the factor that makes the term about as large as a sample's
    mean: Array  # what the store keeps in place of v v'


def prior_terms(problem: Problem, coordinates: Coordinates) -> list[PriorTerm]:
    """A known column c that is right to within d has the term ``v v' - d^2 I``, where v is the
    sample of a unit regressor that leads to c. The kernels subtract E from every multiplier's mean,
    so E is added to that term here."""
    if not (columns := problem.known_columns):
        return []
    fit, n = problem.fit, problem.data.n
    to_residual, E = coordinates.to_state / coordinates.radius, coordinates.noise_term
    ball = np.pad(to_residual @ to_residual.T, (0, len(E) - n))
    terms, misses = [], columns.misses(fit.plant)
    for place, miss, d in zip(columns.places, misses, columns.radii, strict=True):
        v = np.r_[to_residual @ miss, -fit.whitening[:, place]]
        weight = min(np.trace(E[:n, :n]) / np.trace(ball) / d**2, len(E) / (v[n:] @ v[n:]))
        terms.append(PriorTerm(place, weight, weight * (np.outer(v, v) - d**2 * ball) + E))
    return terms


def _sample_vectors(fit: Regression, coordinates: Coordinates, rows: slice | IntArray) -> Array:
    """Return v for some samples, one per column."""
    on_noisy = coordinates.to_state[:, : fit.residuals.shape[1]]
    residuals = on_noisy / coordinates.radius @ fit.residuals[rows].T
    return np.concatenate([residuals, -fit.regressors[rows].T])


def store_of(problem: Problem, coordinates: Coordinates, groups: Groups) -> Store:
    """Store one multiplier per sample or, given weights D, one per column of D. Each column of the
    plant that a prior gives is one more group."""
    fit, n = problem.fit, problem.data.n
    groups = allowed_weights(problem.noise, groups, problem.data.T)
    rows = len(coordinates.noise_term)
    priors = prior_terms(problem, coordinates)
    count = len(fit.residuals) if coordinates.radius and groups is None else 0
    group_count = groups.shape[1] if coordinates.radius and groups is not None else 0
    total, side = group_count + len(priors), padded(rows)
    store = Store(
        groups=total,
        means=(total, side * side),
        samples=Columns(),
        screen=(rows, rows),
        ridge=rows,
        histogram=BINS,
    )
    reserve(store, count + BATCH)  # the first observed samples then need no new room
    store.samples.count = count
    vectors = store.samples.vectors[:rows, :count]
    for start in range(0, count, 8192):  # in pieces that stay in the cache
        part = slice(start, start + 8192)
        vectors[:, part] = _sample_vectors(fit, coordinates, part)
    means = store.means.reshape(-1, side, side)[:, :rows, :rows]
    if group_count and problem.noise.level is not None:
        means[0, n:, n:] = np.eye(rows - n)  # a confidence set: whitened regressors, no residuals
    elif groups is not None:
        for group in range(group_count):
            column = slice(groups.indptr[group], groups.indptr[group + 1])
            v = _sample_vectors(fit, coordinates, groups.indices[column])
            means[group] = (v * groups.data[column]) @ v.T
    for group, term in enumerate(priors, group_count):
        means[group] = term.mean
    store.ridge[:n] = _RIDGE[0] / n / np.maximum(coordinates.noise, 1e-30)
    store.ridge[n:rows] = _RIDGE[1] / squared_norms(vectors[n:].T).max(initial=1)
    # A cold start works on the priors, on evenly spread groups, and on samples that span the space.
    even = min(group_count, 2 * rows)
    seed = [k * (group_count - 1) // max(even - 1, 1) for k in range(even)]
    seed = [*range(group_count, total), *seed, *(total + _spanning(vectors.T)).tolist()]
    store.seed, store.seed_count = np.array(seed, np.int64), len(seed)
    return store


def reserve(store: Store, capacity: int) -> None:
    """Make room for this many samples, keeping those that are there."""
    rows, count = len(store.screen), store.samples.count
    # An odd number of batches keeps the rows from sharing cache sets.
    vectors = new_matrix(rows, (capacity // BATCH + 1 | 1) * BATCH)
    if count:
        vectors[:, :count] = store.samples.vectors[:, :count]
    room = max(128, 2 * rows**2, capacity // _SHORTLIST)
    # The vectors are replaced last, as their width tells the capacity. An interrupt on the way
    # therefore leaves a consistent store.
    store.screened, store.scores = 0, new_vector(vectors.shape[1])
    listed = room if vectors.shape[1] > 2 * room else 0  # a shorter log gets no shortlist
    store.shortlist = Columns(vectors=(rows, (listed // BATCH + 1 | 1) * BATCH))
    store.shortlist_ids, store.shortlist_capacity = new_indices(listed), room
    store.samples.vectors = vectors


def _spanning(vectors: Array) -> IntArray:
    """Return the indices of long vectors that span all directions twice over. They are the pivots
    of a QR factorisation, each the farthest from the span of those before it, and the runners-up.
    SciPy has pivoted QR, but importing it would take far longer than a whole set-up."""
    places, (count, size) = np.arange(len(vectors)), vectors.shape
    if count > 2 * _CANDIDATES:
        longest = np.argpartition(-squared_norms(vectors), _CANDIDATES)[:_CANDIDATES]
        places = np.union1d(longest, np.linspace(0, count - 1, _CANDIDATES).astype(int))
    if count <= 2 * size:
        return places
    vectors = vectors.take(places, 0)
    picks: list[np.intp] = []
    distances = squared_norms(vectors)  # distances are squared
    R = np.zeros((size, len(places)))
    least = _ROUNDING * distances.max()
    for k in range(size):
        square = distances.item(pivot := distances.argmax())
        distances[pivot] = -np.inf
        picks += pivot, distances.argmax()
        distances[picks[-1]] = -np.inf
        if square > least:
            R[k] = (vectors.dot(vectors[pivot]) - R[:, pivot].dot(R)) / sqrt(square)
            distances -= np.square(R[k])
    return places[picks]
