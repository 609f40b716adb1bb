"""The plants that a statistical test cannot reject. docs/noise.md says what that promises.

They are those with ``(Th - fit) M (Th - fit)' <= G``, where M is the regressors' second moment.
"""

from math import ceil

import numpy as np
import scipy

from ..identify.chance import covariance_of, score_bound, to_unit_ball
from ..identify.copies import long_rests
from ..identify.series import Lags, chained
from ..identify.squares import least_squares
from ..util.arrays import Array, IntArray
from .data import Data
from .regression import Regression

_INSTRUMENTS = 10  # past samples of each input
_ROWS_PER_INSTRUMENT = 5
_MOST_ROWS = 250_000  # that are tested for bias
_REACHED = 0.3  # a direction is tested if the instruments correlate with it at least this much
_SUSPICION = 0.99  # the level at which noise is taken to be correlated with the state


def confidence_matrix(data: Data, fit: Regression, level: float) -> Array:
    """Return G. For measured states, it is widened if instrumental variables show a bias."""
    unknowns, lagged = data.n + data.m, data.lagging
    if lagged:
        unknowns += 1 + fit.on_disturbances.shape[1]
    moving = ~long_rests(data.x, data.u, data.x_next)
    S = covariance_of(
        fit.residuals if moving.all() else fit.residuals[moving], unknowns, fit.rounding
    )
    errors = fit.residuals @ to_unit_ball(S).T
    if lagged:  # its whitened regressors leave out what the disturbances explain
        white = lagged.model.squares.white
        return score_bound(errors, white, level, lagged.stride) * S / data.T
    series, rows = chained(data.x, data.u, data.x_next)
    overlap = max(int(rows[1] - rows[0]), 1)
    G = score_bound(errors, fit.regressors, level, overlap) * S / data.T
    depth = max(min(_INSTRUMENTS, data.T // ((_ROWS_PER_INSTRUMENT + 2) * data.m * overlap)), 2)
    past = series.windows(Lags(1, depth), most=_MOST_ROWS)
    order = np.argsort(rows[past.starts])
    inputs = np.hstack([past.x[order, data.n :], past.u[order]])
    if len(inputs) < _ROWS_PER_INSTRUMENT * inputs.shape[1]:
        return G
    inputs -= np.tile(data.origin.u, depth)
    G *= ceil(len(series.y) / _MOST_ROWS)  # a smaller set could miss a bias too small for the test
    return G + _bias(fit, S, rows[past.starts][order], inputs, level, overlap)


def _bias(
    fit: Regression, S: Array, rows: IntArray, inputs: Array, level: float, overlap: int
) -> Array:
    """Return what G needs to hold the fit that takes past inputs as instruments; zero unless that
    differs from least squares by more than chance, or the residuals persist.

    Coloured noise and sensor noise are correlated with the state, so they bias least squares
    however long the log is. They are not correlated with an input that does not react to them.
    """
    to_ball, regressors = to_unit_ball(S), fit.regressors[rows]
    errors, count = fit.residuals[rows] @ to_ball.T, len(rows)
    reached = regressors - least_squares(inputs, regressors).residuals
    basis, strengths, directions = np.linalg.svd(reached / np.sqrt(count), full_matrices=False)
    kept = strengths > _REACHED
    if not kept.any():
        return np.zeros_like(S)
    instruments, strengths = basis[:, kept] * np.sqrt(count), strengths[kept]
    # Least squares has left no error along the regressors, so the test is on the rest.
    rest = least_squares(regressors, instruments).residuals
    basis, lengths, _ = np.linalg.svd(rest / np.sqrt(count), full_matrices=False)
    new = basis[:, lengths > 1e-6] * np.sqrt(count)
    if not new.size or not (_correlated(errors, new, overlap) or _persists(errors, overlap)):
        return np.zeros_like(S)
    shift = errors.T @ instruments / count / strengths @ directions[kept]
    scatter = score_bound(errors - regressors @ shift.T, instruments, level, overlap) / count
    scatter /= strengths.min() ** 2
    # The smallest of the ellipsoids (1 + a) shift shift' + (1 + 1/a) scatter I that hold the sum.
    a = np.sqrt(scatter) / np.linalg.norm(shift, 2)
    white = (1 + a) * shift @ shift.T + (1 + 1 / a) * scatter * np.eye(len(S))
    return np.linalg.solve(to_ball, np.linalg.solve(to_ball, white).T).astype(float)


def _correlated(errors: Array, signals: Array, overlap: int) -> bool:
    score = np.sum((errors.T @ signals) ** 2) / len(errors)
    return bool(score > score_bound(errors, signals, _SUSPICION, overlap))


def _persists(errors: Array, overlap: int) -> bool:
    """Whether some direction of the residuals is like itself one step later, beyond chance."""
    lagged = errors[overlap:].T @ errors[:-overlap] / len(errors)
    quantile = scipy.special.ndtri(_SUSPICION)
    chance = (quantile + np.sqrt(len(lagged)) - 1) * np.sqrt(overlap / len(errors))
    return bool(np.linalg.eigvalsh(lagged + lagged.T)[-1] / 2 > chance)
