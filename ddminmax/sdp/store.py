"""The samples as the LMIs see them: v = [residual / radius; -whitened regressor]."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgeqp3
from scipy.sparse import csc_array

from ..compiled.dense import padded
from ..compiled.machine.memory import new_indices, new_matrix, new_vector
from ..compiled.pricing import BATCH, BINS
from ..compiled.records import Columns, Store
from ..problem.multipliers import allowed_weights
from ..problem.problem import Problem, facts
from ..problem.regression import Regression
from ..util.arrays import Array, IntArray
from .conditioning import Coordinates
from .prior import prior_terms

# The screen (see compiled/pricing.py) is a dual point plus a diagonal ridge. These are the most
# that the ridge adds to a sample's score, through its residual and through its regressor. With a
# larger ridge a shortlist stays valid for longer, but more samples have to be on it.
_RIDGE = 0.2, 0.2
_SHORTLIST = 56  # the shortlist has room for one sample in this many


def _sample_vectors(fit: Regression, coordinates: Coordinates, rows: slice | IntArray) -> Array:
    """Return v for some samples, one per column."""
    on_noisy = coordinates.to_state[:, : fit.residuals.shape[1]]
    residuals = on_noisy / coordinates.radius @ fit.residuals[rows].T
    return np.vstack([residuals, -fit.regressors[rows].T])


def new_store(
    fit: Regression,
    coordinates: Coordinates,
    groups: csc_array | None,
    *,
    is_confidence: bool = False,
    priors: Sequence[Array] = (),
) -> Store:
    """Store one multiplier per sample or, given weights D, one per column of D.

    A confidence set is one group, of whitened samples without their residuals. Each known column
    of the plant is a further group, with one of the ``priors`` as its mean.
    """
    n = len(coordinates.plant)
    rows = len(coordinates.plant) + len(coordinates.uncertainty)
    count = len(fit.residuals) if coordinates.radius and groups is None else 0
    group_count = groups.shape[1] if coordinates.radius and groups is not None else 0
    side = padded(rows)
    store = Store(
        groups=group_count + len(priors),
        means=(group_count + len(priors), side * side),
        samples=Columns(vectors=(rows, 0)),
        screen=(rows, rows),
        ridge=rows,
        histogram=BINS,
    )
    reserve(store, count + BATCH)  # the first observed samples then need no new room
    store.samples.count = count
    vectors = store.samples.vectors[:rows, :count]
    for start in range(0, count, 8192):
        part = slice(start, start + 8192)
        vectors[:, part] = _sample_vectors(fit, coordinates, part)
    if group_count and is_confidence:
        store.means[0].reshape(side, side)[n:rows, n:rows] = np.eye(rows - n)
    elif groups is not None:
        for group in range(group_count):
            column = slice(groups.indptr[group], groups.indptr[group + 1])
            v = _sample_vectors(fit, coordinates, groups.indices[column])
            store.means[group].reshape(side, side)[:rows, :rows] = (v * groups.data[column]) @ v.T
    for group, mean in enumerate(priors, group_count):
        store.means[group].reshape(side, side)[:rows, :rows] = mean
    store.ridge[:n] = _RIDGE[0] / n / np.maximum(coordinates.noise, 1e-30)
    store.ridge[n:rows] = _RIDGE[1] / np.einsum("ij,ij->j", vectors[n:], vectors[n:]).max(initial=1)
    _choose_seed(store, rows, len(priors))
    return store


def store_of(problem: Problem, coordinates: Coordinates, groups: csc_array | None) -> Store:
    return new_store(
        facts(problem).fit,
        coordinates,
        allowed_weights(problem.noise, groups, problem.data.T),
        is_confidence=problem.noise.level is not None,
        priors=[term.mean for term in prior_terms(problem, coordinates)],
    )


def reserve(store: Store, capacity: int) -> None:
    """Make room for this many samples, keeping those that are there."""
    old = store.samples.vectors[:, : store.samples.count]
    rows = len(old)
    # An odd number of batches keeps the rows from sharing cache sets.
    vectors = new_matrix(rows, (capacity // BATCH + 1 | 1) * BATCH)
    vectors[:, : old.shape[1]] = old
    room = max(128, 2 * rows**2, capacity // _SHORTLIST)
    # The vectors are replaced last, as their width tells the capacity. An interrupt on the way
    # therefore leaves a consistent store.
    store.screened, store.scores = 0, new_vector(vectors.shape[1])
    listed = room if vectors.shape[1] > 2 * room else 0  # a shorter log gets no shortlist
    store.shortlist = Columns(vectors=(rows, (listed // BATCH + 1 | 1) * BATCH))
    store.shortlist_ids, store.shortlist_room = new_indices(listed), room
    store.samples.vectors = vectors


def _choose_seed(store: Store, rows: int, priors: int) -> None:
    """Choose the working set of a cold start: long vectors that span all directions, twice."""
    count = store.groups - priors
    vectors = store.samples.vectors[:rows, : store.samples.count]
    left = np.arange(store.samples.count)
    if len(left) > 4096:
        left = np.argpartition(-np.einsum("ij,ij->j", vectors, vectors), 2048)[:2048]
        left = np.union1d(left, np.linspace(0, store.samples.count - 1, 2048).astype(int))
    chosen = [np.arange(count, store.groups)]
    if count:
        chosen.append(np.unique(np.linspace(0, count - 1, min(count, 2 * rows)).astype(int)))
    for _ in range(2):
        if len(left):
            picks = dgeqp3(vectors[:, left])[1][:rows] - 1  # the pivots of a QR factorisation
            chosen.append(store.groups + left[picks])
            left = np.delete(left, picks)
    store.seed = np.concatenate(chosen).astype(np.int64)
    store.seed_count = len(store.seed)
