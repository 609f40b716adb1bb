"""Unstable poles of a fit that belong to its residuals, and not to the plant.

An ARX model explains its residuals with the same poles as its plant. In short open-loop runs of an
unstable plant the residuals grow too, so the fit gains unstable poles that its zeros all but
cancel. No gain can move those, and so every loop would seem unstable.
"""

import numpy as np
import scipy

from ..util.arrays import Array
from .arx import Arx

_CANCELLED = 0.1  # a residue, with each signal measured by its spread in the log


def without_cancelled_poles(model: Arx, history: Array) -> Array:
    """Return the fit's [A B], with each unstable pole moved to zero that has only a small residue
    in every output's response to the inputs and to a displaced start.

    Args:
        history: The lagged state that goes with a displacement of the outputs.
    """
    plant, p = model.plant, model.shape[0]
    size, n = np.where(model.squares.size > 0, model.squares.size, 1.0), len(plant)
    A, B = np.split(plant * size / size[:n, None], [n], axis=1)
    if not np.isfinite(A).all():
        return plant
    starts, dropped = np.hstack([B, history * size[:p] / size[:n, None]]), np.zeros((n, n), complex)
    poles, left, right = scipy.linalg.eig(A, left=True)
    for k in np.flatnonzero(np.abs(poles) >= 1):
        with np.errstate(all="ignore"):  # a repeated pole has no finite residue, and stays
            mode = np.outer(right[:, k], left[:, k].conj()) / np.vdot(left[:, k], right[:, k])
            if np.linalg.norm(mode[:p] @ starts, axis=1).max() < _CANCELLED:
                dropped += poles[k] * mode
    return plant - np.hstack([dropped.real * size[:n, None] / size[:n], np.zeros(B.shape)])
