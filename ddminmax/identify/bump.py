"""A bump test: a log that starts at rest, and has its few steps in its first rows.

Without rows from before the step, the input cannot be told from a constant. So the rest that the
process model finds is assumed to have lasted, and is put in front of the log.
"""

import numpy as np

from .fits import Evidence
from .search import natural_stride

_MOVE = 0.1  # of a signal's range
_NOISE = 4.0  # standard deviations
_FEW = 3  # moves
_REST = 30  # control steps


def with_assumed_rest(evidence: Evidence) -> Evidence:
    """Return the evidence as it is, unless it is a bump test."""
    if evidence.assumed or not (process := evidence.process) or process.run.start:
        return evidence
    u, rows = evidence.series.u[process.run], _REST * natural_stride(evidence)
    inputs, size = np.arange(u.shape[1]), _MOVE * np.ptp(u, axis=0)
    before = u[0] - process.moved[process.share[:, inputs].argmax(axis=0), inputs]
    level = u[np.abs(u - before).argmin(axis=0), inputs]  # a rest is at one that the log also has
    moves = np.abs(np.diff(u, axis=0, prepend=level[None])) > size
    begun = np.diff(moves * 1, axis=0, prepend=0) > 0
    needs_rest = moves[: rows // 2].any(axis=0) & (begun.sum(axis=0) <= _FEW)
    if not needs_rest.any() or np.any(np.abs(level - before) > size):
        return evidence
    # The rest becomes data for every fit, so the first readings must bear it out.
    y = evidence.series.y[process.run]
    near = _MOVE * (np.nanmax(y, axis=0) - np.nanmin(y, axis=0)) + _NOISE * process.noise
    if np.any(np.abs(y[np.isnan(y).argmin(axis=0), np.arange(y.shape[1])] - process.start) > near):
        return evidence
    return Evidence(
        evidence.logged.after_rest(process.start, level, rows), evidence.outliers + rows, rows
    )
