"""The plant whose largest residual is smallest: Chebyshev regression, with vector residuals.

Minimise over D the largest ``|r_i - D' z_i|^2``. The r_i are the residuals of some first plant, so
D is the *shift* from that plant to the best one. Few samples decide it, so a primal-dual
interior-point method runs on a growing subset of them. CVXOPT gives the same answer, but takes
four to seven times as long, which `observe` cannot spare in a loop.

Most callers only ask whether some plant stays within a bound. A few projections on to the bound
usually settle that, at a small part of the cost.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, IntArray
from ..util.bisection import largest_that_works

ACCURACY = 1e-9  # relative, of the largest squared residual
# A residual may exceed a bound by this factor, as noise exactly on it does after rounding.
ALLOWED = 1 + 10 * ACCURACY
# With more entries of D the interior point takes minutes, and projections give a rough answer.
_MOST_UNKNOWNS, _ROUGHLY = 1600, 0.003
_MOST_ROWS = 1000  # that one projection step works on, as its cost is cubic in them
_MOST_MARGIN = 0.2  # a projection aims inside the bound by at most this share
_RIDGE = 0.1  # regularises a projection step, whose rows may outnumber the unknowns
# Projection gives up after four steps that each leave more than 80% of the penalty.
_PROGRESS, _MOST_SETBACKS = 0.8, 4


class Minimax(NamedTuple):
    upper: float  # the largest squared residual of `shift`
    lower: float  # no plant does better
    shift: Array  # D, (n+m, n)
    rows: IntArray  # the samples that force the bound up, by falling multiplier


class WeightedRows(NamedTuple):
    """Rows whose errors are ``r - D' z``, but for the last few, which a prior adds. Each of those
    has a norm of its own, given by one of the ``shapes``: its error is ``r - shape D' z``."""

    z: Array
    r: Array
    shapes: Array

    def errors(self, shift: Array) -> Array:
        return self.r - _on_last(self.shapes, self.z.dot(shift))

    def gradients(self, errors: Array) -> Array:
        """Return the g_i for which the gradient of row i's squared error is ``-2 z_i g_i'``."""
        return _on_last(self.shapes.transpose(0, 2, 1), errors.copy())

    def curvature(self, weights: Array) -> Array:
        """Return half the Hessian, in the entries of D, of the weighted sum of squared errors."""
        z, plain, n = self.z, len(self.z) - len(self.shapes), self.r.shape[1]
        moment = (z[:plain].T * weights[:plain]) @ z[:plain]
        blocks = moment[:, None, :, None] * np.eye(n)[:, None]  # a quicker np.kron(moment, I)
        matrix = blocks.reshape(len(moment) * n, -1)
        for row, shape, weight in zip(z[plain:], self.shapes, weights[plain:], strict=True):
            matrix += np.kron(weight * np.outer(row, row), shape.T @ shape)
        return matrix

    def lower_bound(self, weights: Array) -> float:
        """Return the least weighted mean of the squared errors, which no maximum can be below.
        A prior's errors count as zero, which leaves it a lower bound."""
        plain = len(self.z) - len(self.shapes)
        roots = np.sqrt(weights[:plain, None] / weights.sum())
        z, r = roots * self.z[:plain], roots * self.r[:plain]
        shift = np.linalg.lstsq(z, r, rcond=None)[0]
        return float(np.sum((r - z @ shift) ** 2))


def minimax(
    z: Array,
    r: Array,
    *,
    enough: float = 0.0,
    too_much: float = np.inf,
    shift: Array | None = None,
    shaped: WeightedRows | None = None,
) -> Minimax:
    """Solve for regressors ``z``, residuals ``r`` and a prior's ``shaped`` rows, starting from
    ``shift``. Stop sooner if the answer is seen to be below ``enough``, or above ``too_much``."""
    shift = np.zeros((z.shape[1], r.shape[1])) if shift is None else shift
    shapes = np.zeros((0, r.shape[1], r.shape[1]))
    if shaped:  # they come last, and are in every subset
        z, r, shapes = np.vstack([z, shaped.z]), np.vstack([r, shaped.r]), shaped.shapes
    whole = WeightedRows(z, r, shapes)
    if enough > 0:  # noise that fills its bound leaves a margin of about the rows' mean leverage
        found = _project(whole, shift, enough, min(z.shape[1] / len(z), _MOST_MARGIN))
        if found.upper <= enough:
            return found
    if shift.size > _MOST_UNKNOWNS:
        return _bisect(whole, shift)
    batch, lower = 3 * shift.size + 8, 0.0  # at most shift.size + 1 rows decide the optimum
    rows = support = np.zeros(0, np.int64)
    while True:
        errors = whole.errors(shift)
        squares = squared_norms(errors)
        upper = float(squares.max())
        # If the worst row is in the subset already, the subset's solve went as far as it could.
        reached = max(enough, lower * (1 + ACCURACY), squares[rows].max(initial=0.0))
        if upper <= reached or lower > too_much:
            return Minimax(upper, lower, shift, support)
        squares[rows] = -1.0  # so that the next batch has only new rows
        worst = np.argpartition(-squares, min(batch, len(squares)) - 1)[:batch]
        rows = np.union1d(rows, np.r_[worst, len(z) - len(shapes) : len(z)])
        subset = WeightedRows(z[rows], errors[rows] / np.sqrt(upper), shapes)
        move, weights = _interior_point(subset, enough / upper, too_much / upper)
        shift = shift + np.sqrt(upper) * move
        lower = max(lower, subset.lower_bound(weights) * upper)
        order = np.argsort(-weights)
        support = rows[order[weights[order] > 1e-4 * weights.max()]]


def squared_norms(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _project(whole: WeightedRows, shift: Array, bound: float, margin: float) -> Minimax:
    """Look for a plant within the bound, by Gauss-Newton steps on the rows that exceed an aim, as
    in Han's method for inequalities. The aim lies inside the bound by the share ``margin``."""
    aim, most = bound * (1 - margin), min(3 * shift.size + 8, _MOST_ROWS)
    move, least, setbacks = 0 * shift, np.inf, 0
    while True:
        errors = whole.errors(moved := shift + move)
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
        Z, gradients = whole.z.take(rows, 0), whole.gradients(errors).take(rows, 0)
        matrix = Z.dot(Z.T) * gradients.dot(gradients.T)  # the Gram matrix of the rows' gradients
        matrix.ravel()[:: len(rows) + 1] *= 1 + _RIDGE
        try:
            move = (Z.T * np.linalg.solve(matrix, excess / 2)).dot(gradients)
        except np.linalg.LinAlgError:  # no plant changes a row of zeros
            move = 0 * shift


def _bisect(whole: WeightedRows, shift: Array) -> Minimax:
    """Return about the least bound that projections reach. The rows are the worst at ``shift``."""
    squares = squared_norms(whole.errors(shift))
    best = Minimax(float(squares.max()), 0.0, shift, np.argsort(-squares))

    def is_too_low(bound: float) -> bool:
        nonlocal best
        found = _project(whole, best.shift, bound, _ROUGHLY)
        if found.upper < best.upper:
            best = found._replace(rows=best.rows)
        return found.upper > bound

    if best.upper > 0:
        largest_that_works(is_too_low, float(squares.mean()), best.upper, 1 + _ROUGHLY)
    return best


def _interior_point(subset: WeightedRows, enough: float, too_much: float) -> tuple[Array, Array]:
    """Minimise a level subject to ``|error_i|^2 + slack_i = level`` and ``slack >= 0``, for
    residuals of at most 1, by Mehrotra's predictor-corrector. Return D and the multipliers."""
    z, r, _ = subset
    count, shape = len(z), (z.shape[1], r.shape[1])
    shift, level, weights = np.zeros(shape), 1.1, np.full(count, 1 / count)
    slack, best, upper = level - squared_norms(r), shift, np.inf
    jacobian = np.full((count, shift.size + 1), -1.0)  # of the constraints, in D and the level
    for _ in range(100):
        errors = subset.errors(shift)
        squares, gap = squared_norms(errors), weights @ slack
        if squares.max() < upper:
            best, upper = shift, squares.max()
        if gap < 1e-2 * ACCURACY * upper or (upper < enough and gap < 0.3 * (enough - upper)):
            break
        if level - gap > too_much and subset.lower_bound(weights) > too_much:
            break
        outer_products = z[:, :, None] * subset.gradients(errors)[:, None]
        jacobian[:, :-1] = -2 * outer_products.reshape(count, -1)
        matrix = (jacobian.T * (weights / slack)) @ jacobian
        matrix[:-1, :-1] += 2 * subset.curvature(weights)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += 1e-14 * diagonal + 1e-12  # a subset need not excite every direction
        factor, failed = scipy.linalg.lapack.dpotrf(matrix)
        if failed:
            break
        excess, target = squares + slack - level, np.zeros(count)
        for _ in ("predictor", "corrector"):  # Newton steps towards weights * slack = target
            right = -jacobian.T @ ((target + weights * excess) / slack)
            right[-1] -= 1.0
            move = scipy.linalg.lapack.dpotrs(factor, right)[0]
            d_slack = -excess - jacobian @ move
            d_weights = (target - weights * d_slack) / slack - weights
            step = 0.99 / max((-d_slack / slack).max(), (-d_weights / weights).max(), 0.99)
            shrinkage = (weights + step * d_weights) @ (slack + step * d_slack) / gap
            target = max(shrinkage**2, 0.01) * gap / count - step * d_slack * d_weights
        shift, level = shift + step * move[:-1].reshape(shape), level + step * move[-1]
        slack, weights = slack + step * d_slack, weights + step * d_weights
    return best, weights


def _on_last(matrices: Array, rows: Array) -> Array:
    """Multiply each of the last rows by its matrix, in place."""
    if len(matrices):
        rows[-len(matrices) :] = np.einsum("kab,kb->ka", matrices, rows[-len(matrices) :])
    return rows
