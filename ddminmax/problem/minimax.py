"""The plant whose largest residual is smallest.

Minimise over D the largest ``|r_i - D' z_i|^2``. Few samples decide this, so a small
interior-point method runs on a growing subset. Its multipliers weight a least-squares problem
whose value is a lower bound, so both ends of the answer are proved.

Most callers only ask whether some plant stays within a bound. A few projections on to the bound
usually settle that, at a small part of the cost.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, IntArray, balance
from ..util.bisection import largest_that_works

ACCURACY = 1e-9
# A residual may exceed a bound by this factor, as noise exactly on it does after rounding.
ALLOWED = 1 + 10 * ACCURACY
# With more entries of D the interior point takes minutes, and projections give a rough answer.
_MOST_UNKNOWNS, _ROUGHLY = 1600, 0.003
_MOST_ROWS = 1000  # that one projection step works on
_MOST_ROOM = 0.2  # a projection aims inside the bound by at most this share
_RIDGE = 0.1  # regularises a projection step, whose rows may outnumber the unknowns
# Projection gives up after four steps that each leave more than 80% of the penalty.
_PROGRESS, _MOST_SETBACKS = 0.8, 4


class Minimax(NamedTuple):
    upper: float  # the largest squared residual of `shift`
    lower: float  # no plant does better
    shift: Array  # D, (n+m, n)
    rows: IntArray  # the samples that force the bound up, weightiest first


class WeightedRows(NamedTuple):
    """A few more rows, each with a norm of its own: its error is ``r - shape D' z``."""

    z: Array
    r: Array
    shapes: Array

    def errors(self, shift: Array) -> Array:
        return _errors(self.z, self.r, self.shapes, shift)


def minimax(
    z: Array,
    r: Array,
    *,
    enough: float = 0.0,
    too_much: float = np.inf,
    shift: Array | None = None,
    shaped: WeightedRows | None = None,
) -> Minimax:
    """Solve for regressors ``z`` and residuals ``r``. Stop sooner if the answer is seen to be
    below ``enough``, or above ``too_much``."""
    shift = np.zeros((z.shape[1], r.shape[1])) if shift is None else shift
    shapes = np.zeros((0, r.shape[1], r.shape[1]))
    if shaped:  # they come last, and are in every subset
        z, r, shapes = np.vstack([z, shaped.z]), np.vstack([r, shaped.r]), shaped.shapes
    if enough > 0:  # noise that fills its bound leaves room of about the rows' mean leverage
        found = _project(z, r, shapes, shift, enough, min(z.shape[1] / len(z), _MOST_ROOM))
        if found.upper <= enough:
            return found
    if shift.size > _MOST_UNKNOWNS:
        return _bisect(z, r, shapes, shift)
    batch, lower = 3 * shift.size + 8, 0.0
    rows = support = np.zeros(0, np.int64)
    while True:
        errors = _errors(z, r, shapes, shift)
        squares = squared_norms(errors)
        upper = float(squares.max())
        if upper <= max(enough, lower * (1 + ACCURACY)) or lower > too_much:
            return Minimax(upper, lower, shift, support)
        inside = squares[rows].max(initial=0.0)
        if inside >= upper:  # the subset is complete, and its solve went as far as it could
            return Minimax(upper, lower, shift, support)
        squares[rows] = -1.0
        worst = np.argpartition(-squares, min(batch, len(squares)) - 1)[:batch]
        rows = np.union1d(rows, np.r_[worst, len(z) - len(shapes) : len(z)])
        scale = np.sqrt(upper)
        ends = enough / upper, too_much / upper
        move, bound, weights = _solve_subset(z[rows], errors[rows] / scale, shapes, *ends)
        shift, lower = shift + scale * move, max(lower, bound * upper)
        order = np.argsort(-weights)
        support = rows[order[weights[order] > 1e-4 * weights.max()]]


def _project(z: Array, r: Array, shapes: Array, shift: Array, bound: float, room: float) -> Minimax:
    """Look for a plant within the bound, by Gauss-Newton steps on the rows that exceed an aim, as
    in Han's method for inequalities. The aim lies inside the bound by the share ``room``."""
    aim, most = bound * (1 - room), min(3 * shift.size + 8, _MOST_ROWS)
    move, least, setbacks, transposed = 0 * shift, np.inf, 0, shapes.transpose(0, 2, 1)
    while True:
        errors = _errors(z, r, shapes, moved := shift + move)
        squares = squared_norms(errors)
        upper, rows = float(squares.max()), (squares > aim).nonzero()[0]
        if upper <= bound or setbacks == _MOST_SETBACKS:
            return Minimax(upper, 0.0, moved, rows[:0])
        excess = squares[rows] - aim
        setbacks += not (penalty := excess.dot(excess)) < _PROGRESS * least
        if not penalty < least:
            move /= 2
            continue
        shift, least = moved, penalty
        if len(rows) > most:
            worst = np.argsort(-excess)[:most]
            rows, excess = rows[worst], excess[worst]
        Z, pulls = z.take(rows, 0), _on_last(transposed, errors).take(rows, 0)
        matrix = Z.dot(Z.T) * pulls.dot(pulls.T)
        matrix.ravel()[:: len(rows) + 1] *= 1 + _RIDGE
        try:
            move = (Z.T * np.linalg.solve(matrix, excess / 2)).dot(pulls)
        except np.linalg.LinAlgError:  # no plant changes a row of zeros
            move = 0 * shift


def _bisect(z: Array, r: Array, shapes: Array, shift: Array) -> Minimax:
    """Return about the least bound that projections reach. The rows are the worst at ``shift``."""
    squares = squared_norms(_errors(z, r, shapes, shift))
    best = Minimax(float(squares.max()), 0.0, shift, np.argsort(-squares))

    def is_too_low(bound: float) -> bool:
        nonlocal best
        found = _project(z, r, shapes, best.shift, bound, _ROUGHLY)
        if found.upper < best.upper:
            best = found._replace(rows=best.rows)
        return found.upper > bound

    if best.upper > 0:
        largest_that_works(is_too_low, float(squares.mean()), best.upper, 1 + _ROUGHLY)
    return best


def squared_norms(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _errors(z: Array, r: Array, shapes: Array, shift: Array) -> Array:
    return r - _on_last(shapes, z.dot(shift))


def _on_last(matrices: Array, rows: Array) -> Array:
    """Multiply each of the last rows by its matrix, in place."""
    if len(matrices):
        rows[-len(matrices) :] = np.einsum("kab,kb->ka", matrices, rows[-len(matrices) :])
    return rows


def _curvature(z: Array, shapes: Array, weights: Array, n: int) -> Array:
    """Return half the Hessian of the weighted squares in D."""
    plain = len(z) - len(shapes)
    moment = (z[:plain].T * weights[:plain]) @ z[:plain]
    matrix = (moment[:, None, :, None] * np.eye(n)[:, None]).reshape(len(moment) * n, -1)
    for row, shape, weight in zip(z[plain:], shapes, weights[plain:], strict=True):
        matrix += np.kron(weight * np.outer(row, row), shape.T @ shape)
    return matrix


def _solve_subset(
    z: Array, r: Array, shapes: Array, enough: float, too_much: float
) -> tuple[Array, float, Array]:
    """Minimise s subject to ``|r_i - D' z_i|^2 + slack_i = s``, for residuals of at most 1."""
    count, shape = len(z), (z.shape[1], r.shape[1])
    shift, level, weights = np.zeros(shape), 1.1, np.full(count, 1 / count)
    slack = level - squared_norms(r)
    best, upper = shift, np.inf
    for _ in range(100):
        errors = _errors(z, r, shapes, shift)
        squares = squared_norms(errors)
        if squares.max() < upper:
            best, upper = shift, squares.max()
        gap = weights @ slack
        if gap < 1e-2 * ACCURACY * upper or (upper < enough and gap < 0.3 * (enough - upper)):
            break
        if level - gap > too_much and _least_mean(z, r, shapes, weights / weights.sum()) > too_much:
            break
        newton = _Newton(z, errors, shapes, weights, slack, squares + slack - level)
        if newton.failed:
            break
        _, d_slack, d_weights, step = newton.direction(np.zeros(count))
        centring = max(((weights + step * d_weights) @ (slack + step * d_slack) / gap) ** 2, 0.01)
        target = centring * gap / count - step * d_slack * d_weights
        move, d_slack, d_weights, step = newton.direction(target)
        shift, level = shift + step * move[:-1].reshape(shape), level + step * move[-1]
        slack, weights = slack + step * d_slack, weights + step * d_weights
    return best, _least_mean(z, r, shapes, weights / weights.sum()), weights


def _least_mean(z: Array, r: Array, shapes: Array, weights: Array) -> float:
    """Return the least weighted sum of the squared errors."""
    roots = np.sqrt(weights)[:, None]
    if len(shapes):
        pull = (z.T * weights) @ _on_last(shapes.transpose(0, 2, 1), r.copy())
        matrix, scale = balance(_curvature(z, shapes, weights, r.shape[1]))
        flat = np.linalg.lstsq(matrix, pull.ravel() / scale, rcond=None)[0] / scale
        fitted = flat.reshape(pull.shape)
    else:
        fitted = np.linalg.lstsq(roots * z, roots * r, rcond=None)[0]
    return float(np.sum((roots * _errors(z, r, shapes, fitted)) ** 2))


class _Newton:
    """One factored Newton system of the subset problem, in the unknowns (D, s)."""

    def __init__(
        self, z: Array, errors: Array, shapes: Array, weights: Array, slack: Array, excess: Array
    ):
        self.weights, self.slack, self.excess = weights, slack, excess
        count, n = errors.shape
        self.jacobian = np.full((count, z.shape[1] * n + 1), -1.0)
        pulls = _on_last(shapes.transpose(0, 2, 1), errors.copy())
        self.jacobian[:, :-1] = -2 * (z[:, :, None] * pulls[:, None, :]).reshape(count, -1)
        matrix = (self.jacobian.T * (weights / slack)) @ self.jacobian
        matrix[:-1, :-1] += 2 * _curvature(z, shapes, weights, n)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += 1e-14 * diagonal + 1e-12  # a subset need not excite every direction
        self.factor, self.failed = scipy.linalg.lapack.dpotrf(matrix)

    def direction(self, target: Array) -> tuple[Array, Array, Array, float]:
        """Aim at ``weights * slack = target``; return the changes and a safe step length."""
        weights, slack = self.weights, self.slack
        right = -self.jacobian.T @ ((target + weights * self.excess) / slack)
        right[-1] -= 1.0
        move = scipy.linalg.lapack.dpotrs(self.factor, right)[0]
        d_slack = -self.excess - self.jacobian @ move
        d_weights = (target - weights * d_slack) / slack - weights
        steepest = max((-d_slack / slack).max(), (-d_weights / weights).max(), 0.99)
        return move, d_slack, d_weights, 0.99 / steepest
