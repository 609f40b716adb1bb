"""The native solver in the least memory that one design needs. The C never adds samples."""

import numpy as np
import scipy

from ..compiled.control import Solver, new_solver
from ..compiled.machine.memory import new_indices, new_matrix, new_vector
from ..compiled.pricing import BATCH
from ..compiled.records import Columns, Store, new_step
from ..controller.engine import Engine
from ..sdp.program import Sdp
from ..util.arrays import Array, IntArray

# The largest convex hull that is worked out. In more dimensions most samples are vertices anyway,
# and past either size Qhull takes minutes.
_HULL_DIMENSIONS, _HULL_SAMPLES = 6, 50_000
# The interior-point method saves iterates at several duality gaps, as warm starts. Here those at
# the smallest gaps share one checkpoint: a seventh less memory, for about 5% more iterations.
_CHECKPOINTS = 4


def lean_solver(sdp: Sdp, atlas: bool) -> Solver:
    """Return a solver for the same optima, with fewer samples, a smaller working set and no warm
    start. Under online noise, the terminal set is computed again for those samples."""
    store = _lean_store(sdp.step.store, sdp.step.lmi.rows)
    full = Engine(sdp.variant(sdp.disturbance, store), "native").step
    lmi = full.lmi
    # An optimum needs no more active samples than the SDP has other unknowns (`core`). The rest of
    # the working set is for candidates that may become active.
    capacity = min(lmi.core + 2 * lmi.rows, store.groups + store.samples.count)
    step = new_step(lmi, store, full.settings.tol, max(capacity, full.terminal.count, 1))
    step.terminal, step.floor, step.state.centre = full.terminal, full.floor, full.state.centre
    step.settings.warm, store.screened = sdp.step.settings.warm, 0
    solver = new_solver(step, with_atlas=atlas)
    points = solver.interior.checkpoints
    solver.interior.checkpoints = [points[min(i, _CHECKPOINTS - 1)] for i in range(len(points))]
    return solver


def _lean_store(full: Store, rows: int) -> Store:
    """Return a copy of the store with only the samples that can be active, or that seed a solve."""
    store = Store(**full.__getstate__())
    vectors, seed = full.samples.vectors[:rows, : full.samples.count], full.seed.copy()
    seeded = seed >= full.groups
    kept = np.union1d(_vertices(vectors), seed[seeded] - full.groups)
    seed[seeded] = full.groups + np.searchsorted(kept, seed[seeded] - full.groups)
    padded = np.zeros((rows, -(-len(kept) // BATCH) * BATCH))
    padded[:, : len(kept)] = vectors[:, kept]
    store.samples, store.seed = Columns(count=len(kept), vectors=padded), seed
    store.scores, store.screened, store.failures, store.pause = new_vector(padded.shape[1]), 0, 0, 0
    if len(kept) <= 2 * store.shortlist_room:  # then no shortlist is ever drawn
        store.shortlist, store.screen = Columns(vectors=new_matrix(0, 0)), new_matrix(0, 0)
        store.shortlist_ids, store.histogram = new_indices(0), new_indices(0)
    return store


def _vertices(vectors: Array) -> IntArray:
    """Return the samples that can be active.

    A sample's score v'Zv is even and convex in v, so the highest is at a vertex of the hull of the
    samples and their mirror images.
    """
    rows, count = vectors.shape
    if rows > _HULL_DIMENSIONS or not rows < count <= _HULL_SAMPLES:
        return np.arange(count)
    white = np.linalg.qr(vectors.T)[0]
    try:
        return np.unique(scipy.spatial.ConvexHull(np.vstack([white, -white])).vertices % count)
    except scipy.spatial.QhullError:
        return np.arange(count)
