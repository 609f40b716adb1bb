"""Bounds on the noise w in ``x_next = A x + B u + w``."""

import zlib
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UninformativeData
from ..identify.chance import covariance_of, to_unit_ball
from ..identify.squares import LEAST_EXCITATION, least_squares
from ..util.arrays import Array, IntArray, frozen, real, scalar, weight
from ..util.readonly import read_only
from .confidence import confidence_matrix
from .data import Data
from .minimax import minimax
from .regression import Regression, regress

MARGIN = 1.2  # on the radius of an estimate, by default
LEVEL = 0.99  # of a confidence set, by default
_OUTERMOST, _REWEIGHTINGS, _RIDGE = 2000, 50, 0.1


class Holdout(NamedTuple):
    """How an estimate from the first three quarters of a log held on the rest."""

    samples: int
    outside: int
    worst: float  # the largest residual, in radii of that estimate


@read_only("build a new Noise, or use its method scaled")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Noise:
    """What is known of the noise. Build it with `ball`, `ellipsoid`, `estimate` or `confidence`.

    For a state built from outputs, the noise acts on the outputs alone.

    Attributes:
        eps: For a ball, the bound on ``|w|^2``; else None.
        G: For an ellipsoid ``w' G^-1 w <= 1``, its matrix; else None.
        empirical: Whether it was estimated, so that guarantees rest on an assumption.
        holdout: For an estimate, how the method held on samples that it had not seen.
        level: For a confidence set, its level; else None. G then bounds the error of the fit.

    >>> Noise.ball(radius=1e-3)
    Noise.ball(radius=0.001)
    """

    eps: float | None = None
    G: Array | None = None
    empirical: bool = False
    holdout: Holdout | None = None
    level: float | None = None
    _source: int | None = None  # the `fingerprint` of a confidence set's data

    def __post_init__(self) -> None:
        if (self.eps is None) == (self.G is None):
            raise ValueError("build a Noise with Noise.ball, Noise.ellipsoid or Noise.estimate")
        if self.G is None:
            object.__setattr__(self, "eps", scalar("eps", self.eps))
        else:
            G = np.atleast_1d(real("G", self.G))
            object.__setattr__(self, "G", frozen(weight("G", G, max(len(G), 1))))

    @classmethod
    def ball(cls, *, radius: float | None = None, eps: float | None = None) -> Self:
        """``|w| <= radius``, or ``|w|^2 <= eps`` as in the paper. Zero means exact data."""
        if (radius is None) == (eps is None):
            raise ValueError("give exactly one of radius (a bound on |w|) and eps (on |w|^2)")
        return cls(eps=eps if radius is None else scalar("radius", radius) ** 2)

    @classmethod
    def ellipsoid(cls, G: ArrayLike) -> Self:
        """``w' G^-1 w <= 1``, for a positive definite G (n, n) or its diagonal."""
        return cls(G=real("G", G))

    @classmethod
    def estimate(
        cls,
        data: Data,
        *,
        margin: float = MARGIN,
        shape: Literal["ellipsoid", "ball"] = "ellipsoid",
    ) -> Self:
        """Return the smallest set that holds the least-squares residuals, times ``margin``.

        The result is empirical: a guarantee built on it holds only if the true noise stayed
        inside it.
        """
        margin = scalar("margin", margin, least=1.0)
        if shape not in ("ellipsoid", "ball"):
            raise ValueError(f"shape must be 'ellipsoid' or 'ball', not {shape!r}")
        fit = _fitted(data)
        G = _enclose(fit.residuals, fit.rounding, margin, shape)
        holdout = _hold_out(fit, margin, shape)
        if shape == "ball":
            return cls(eps=float(G[0, 0]), empirical=True, holdout=holdout)
        return cls(G=G, empirical=True, holdout=holdout)

    @classmethod
    def confidence(cls, data: Data, level: float = LEVEL) -> Self:
        """Return the plants that a statistical test on these data cannot reject.

        It assumes no bound on the noise, and it shrinks as the log grows. The true plant is in it,
        and so the guarantee holds, for at least about the share ``level`` of all logs.
        """
        if not 0 < scalar("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.99: {level}")
        G = confidence_matrix(data, _fitted(data), float(level))
        return cls(G=G, empirical=True, level=float(level), _source=fingerprint(data))

    def matrix(self, n: int) -> Array:
        """Return G for ``n`` states; that of a ball is ``eps I``."""
        if self.G is None:
            return np.eye(n) * (self.eps or 0.0)
        if len(self.G) != n:
            raise ValueError(f"the noise ellipsoid is {len(self.G)}-dimensional, but n = {n}")
        return self.G

    def scaled(self, factor: float) -> Self:
        """Return the same shape with its radius times ``factor``."""
        square = scalar("factor", factor, strict=True) ** 2
        if self.G is None:
            return type(self)(eps=square * (self.eps or 0.0), empirical=self.empirical)
        return replace(self, G=square * self.G, holdout=None)

    def __repr__(self) -> str:
        if self.level is not None:
            return f"<confidence set at the level {self.level:g}>"
        kind = "empirical " if self.empirical else ""
        if self.G is not None:
            reach = ", ".join(f"{value:.4g}" for value in np.sqrt(np.diag(self.G)))
            return f"<{kind}noise ellipsoid, reaching {reach} along the states>"
        radius = f"{np.sqrt(self.eps or 0.0):.4g}"
        return f"<{kind}noise ball of radius {radius}>" if kind else f"Noise.ball(radius={radius})"


def fingerprint(data: Data) -> int:
    return zlib.crc32(data.x_next.astype("<f8").tobytes())


def belongs_to(noise: Noise, data: Data) -> bool:
    """A bound holds for any data, but a confidence set only for those that it was made from."""
    return noise._source is None or noise._source == fingerprint(data)


def check_bound(name: str, noise: Noise) -> None:
    """Refuse a confidence set where noise vectors are meant."""
    if noise.level is not None:
        raise ValueError(
            f"{name} must bound the noise itself, as Noise.ball, ellipsoid and estimate do; a "
            "confidence set bounds the error of a fit"
        )


def tightest_fit(fit: Regression, G: Array) -> tuple[float, Array, IntArray]:
    """Return the least factor on G that fits and is above rounding, the plant that needs no more,
    and the samples that force it up."""
    to_ball = to_unit_ball(G)
    best = minimax(fit.regressors, fit.residuals @ to_ball.T)
    rounding = np.sum((to_ball * fit.rounding) ** 2, axis=0).max()
    return float(np.maximum(best.upper, rounding)), fit.shifted(best.shift, to_ball), best.rows


def _fitted(data: Data) -> Regression:
    if not isinstance(data, Data):
        raise ValueError(f"data must be a ddminmax.Data, not {type(data).__name__}")
    needed = 2 * (data.n + data.m)
    if needed > data.T:
        raise UninformativeData(
            f"{data.T} samples are too few to tell noise from plant; record at least {needed}, "
            "or state the bound with Noise.ball"
        )
    return regress(data)


def _enclose(residuals: Array, rounding: Array, margin: float, shape: str) -> Array:
    """Return the estimated G. A smaller set would fit some other plant, but one outlier pulls that
    plant towards itself, and leaves only wrong ones inside."""
    points, G = np.vstack([residuals, np.diag(rounding)]), np.eye(len(rounding))
    if shape == "ellipsoid":
        G = _least_volume(points, covariance_of(residuals, 0, rounding))
    return G * _squares(points @ to_unit_ball(G).T).max() * margin**2 * (1 + 1e-8)


def _least_volume(points: Array, covariance: Array) -> Array:
    """Return about the shape of the smallest ellipsoid around the points and their opposites, by
    Titterington's reweighting of the outermost. A ridge keeps it from growing thin."""
    to_ball, size = to_unit_ball(covariance), len(covariance)
    white = points @ to_ball.T
    if len(white) > _OUTERMOST:
        white = white[np.argpartition(-_squares(white), _OUTERMOST)[:_OUTERMOST]]
    weights = np.ones(len(white))
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum()
        G = (white.T * weights) @ white + _RIDGE * np.eye(size)
        weights *= np.einsum("ij,ij->i", white @ np.linalg.inv(G), white)
    from_ball = np.linalg.inv(to_ball * np.sqrt(np.diag(covariance)))
    from_ball *= np.sqrt(np.diag(covariance))[:, None]
    return from_ball @ G @ from_ball.T


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _hold_out(fit: Regression, margin: float, shape: str) -> Holdout | None:
    (z, residuals), split = (fit.regressors, fit.residuals), -(len(fit.residuals) // 4)
    first = least_squares(z[:split], residuals[:split])
    if len(first.residuals) < 2 * z.shape[1] or first.excitation <= LEAST_EXCITATION:
        return None
    to_ball = to_unit_ball(_enclose(first.residuals, fit.rounding, margin, shape))
    misses = residuals[split:] - z[split:] @ first.coefficients.T
    radii = np.linalg.norm(misses @ to_ball.T, axis=1)
    return Holdout(len(radii), int(np.sum(radii > 1)), float(radii.max()))
