"""What is known of the noise w in ``x_next = A x + B u + w``.

Each noise model is a subclass of `Noise`, and users build it by one of that class's methods. Only a
`Bound` also covers future noise, and so only it lets a controller learn, or serves in a simulation.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..choices import LEVEL, MARGIN
from ..errors import UninformativeData
from ..identify.copies import count_different
from ..identify.least_squares import to_unit_ball
from ..util.arrays import Array, IntArray, identity, real, scalar, weight
from ..util.readonly import ReadOnly
from .data import Data, without_copies
from .estimate import Holdout, confidence_matrix, enclose, hold_out
from .minimax import minimax
from .regression import Regression, regress

_SAME_SHAPE = 1e-12  # the relative difference, from rounding, between two ellipsoids of one shape


@dataclass(eq=False, kw_only=True, repr=False)
class Noise(ReadOnly):
    """What is known of the noise. Build it with one of the class methods.

    For a state built from outputs, the noise acts on the outputs alone.

    Attributes:
        eps: For a ball, the bound on ``|w|^2``; for an energy, a scalar G; else None.
        G: For an ellipsoid ``w w' <= G`` or an energy, its matrix; else None.
        empirical: Whether it was estimated, so that guarantees rest on an assumption.
        holdout: For an estimate, how the method did on samples that it had not seen.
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
    _instead = "build a new Noise, or use its method scaled"

    def __post_init__(self) -> None:
        if type(self) is Noise or (self.eps is None) == (self.G is None):
            raise ValueError("build a Noise with Noise.ball, Noise.ellipsoid or Noise.estimate")
        if self.G is None:
            self._fix(eps=scalar("eps", self.eps))
        else:
            G = np.atleast_1d(real("G", self.G))
            kind = "definite or semidefinite" if self.level is None else "definite"
            G = weight("G", G, max(len(G), 1), singular=self.level is None, kind=kind)
            if not G.any():
                raise ValueError("G is zero; for exact data use Noise.ball(radius=0)")
            self._fix(G=G)
        super().__post_init__()

    @classmethod
    def ball(cls, *, radius: float | None = None, eps: float | None = None) -> "Noise":
        """``|w| <= radius``, or ``|w|^2 <= eps`` as in the paper. Zero means exact data."""
        if (radius is None) == (eps is None):
            raise ValueError("give exactly one of radius (a bound on |w|) and eps (on |w|^2)")
        return Bound(eps=eps if radius is None else scalar("radius", radius) ** 2)

    @classmethod
    def ellipsoid(cls, G: ArrayLike) -> "Noise":
        """``w w' <= G``, or ``w' G^-1 w <= 1``, for G (n, n) or its diagonal.

        G may be singular: a row of the plant with a zero on its diagonal is then exact.
        """
        return Bound(G=real("G", G))

    @classmethod
    def energy(cls, G: ArrayLike) -> "Noise":
        """The sum of ``w w'`` over the log is at most G: a scalar, a diagonal or a matrix."""
        bound = real("G", G)
        return Energy(G=bound) if bound.ndim else Energy(eps=scalar("G", bound))

    @classmethod
    def sensor(cls, radius: float, process: float = 0.0) -> "Noise":
        """Each logged state is off by at most ``radius``, and ``|w| <= process``.

        The guarantee takes the states that the controller is given in the loop as exact.
        """
        radius, eps = scalar("radius", radius), scalar("process", process) ** 2
        return Sensor(eps=eps, radius=radius) if radius else Bound(eps=eps)

    @classmethod
    def estimate(
        cls,
        data: Data,
        *,
        margin: float = MARGIN,
        shape: Literal["ellipsoid", "ball"] = "ellipsoid",
    ) -> "Noise":
        """Return the smallest set that contains the least-squares residuals, times ``margin``.

        The result is empirical: a guarantee built on it holds only if the true noise stayed
        inside it.
        """
        margin = scalar("margin", margin, least=1.0)
        if shape not in ("ellipsoid", "ball"):
            raise ValueError(f"shape must be 'ellipsoid' or 'ball', not {shape!r}")
        fit = regress(_distinct_samples(data))
        G = enclose(fit.residuals, fit.rounding, margin, shape)
        holdout = hold_out(fit, margin, shape)
        if shape == "ball":
            return Bound(eps=float(G[0, 0]), empirical=True, holdout=holdout)
        return Bound(G=G, empirical=True, holdout=holdout)

    @classmethod
    def confidence(cls, data: Data, level: float = LEVEL) -> "Noise":
        """Return the plants that a statistical test on these data cannot reject.

        It assumes no bound on the noise, and it shrinks as the log grows. The true plant is in it,
        and so the guarantee is valid, for at least about the share ``level`` of all logs.
        """
        level = checked_level(level)
        fresh = _distinct_samples(data)
        G = confidence_matrix(fresh, regress(fresh), level)
        return ConfidenceSet(G=G, empirical=True, level=level, _source=fingerprint(data))

    def matrix(self, n: int) -> Array:
        """Return G for ``n`` states; that of a ball is ``eps I``."""
        if self.G is None:
            return identity(n) * (self.eps or 0.0)
        if len(self.G) != n:
            raise ValueError(f"the noise ellipsoid is {len(self.G)}-dimensional, but n = {n}")
        return self.G

    def scaled(self, factor: float) -> Self:
        """Return the same shape with its radius times ``factor``."""
        square = scalar("factor", factor, strict=True) ** 2
        if self.G is None:
            return replace(self, eps=square * (self.eps or 0.0), holdout=None)
        return replace(self, G=square * self.G, holdout=None)

    def describe(self) -> str:
        """Name the set and its size."""
        return repr(self)

    def assumptions(self) -> list[str]:
        """Return sentences on what a guarantee from this set rests on."""
        return []


class Bound(Noise):
    """A ball or an ellipsoid that contains every noise vector, in the log and in any other data."""

    def describe(self) -> str:
        if self.G is None:
            return f"ball of radius {np.sqrt(self.eps or 0.0):.4g}"
        return f"ellipsoid reaching {_listed(np.sqrt(np.diag(self.G)))} along the states"

    def assumptions(self) -> list[str]:
        lines = [
            "The noise set is estimated from the log, so the guarantee is only as good as the "
            "assumption that the true noise stayed inside it."
        ] * self.empirical
        if self.holdout:
            samples, outside, worst = self.holdout
            lines.append(
                f"Estimated without the last {samples:,} transitions, it missed {outside} of them; "
                f"the worst reached {worst:.3g} of its radius."
            )
        return lines

    def __repr__(self) -> str:
        if type(self) is Bound and self.G is None and not self.empirical:
            return f"Noise.ball(radius={np.sqrt(self.eps or 0.0):.4g})"
        return f"<{'empirical ' * self.empirical}noise {self.describe()}>"


class ConfidenceSet(Noise):
    """A bound on the error of one fit. It says nothing of noise vectors, or of other data."""

    level: float

    def describe(self) -> str:
        return f"confidence set at the level {self.level:g}"

    def assumptions(self) -> list[str]:
        return [
            f"The guarantee is for the plants in a confidence set, which holds the true one for "
            f"about {100 * self.level:g}% of all logs. It does not cover noise in the loop."
        ]

    def __repr__(self) -> str:
        return f"<{self.describe()}>"


class Energy(Noise):
    """A bound on the noise of a whole log. It says nothing of other data."""

    def __repr__(self) -> str:
        if self.G is None:
            return f"Noise.energy({self.eps:.4g})"
        return f"<noise energy of at most {_listed(np.diag(self.G))} along the states>"


@dataclass(eq=False, kw_only=True, repr=False)
class Sensor(Noise):
    """A ball that contains the error e of each logged state. `eps` is that of the process noise w.

    A logged transition misses the true plant by ``(e_next + w) - A e``, which lies in the ellipsoid
    ``a I + b A A'`` (Bisoffi, Li, De Persis and Monshizadeh, arXiv 2402.04157).
    """

    radius: float

    @property
    def process(self) -> float:
        return float(np.sqrt(self.eps or 0.0))

    @property
    def squares(self) -> tuple[float, float]:
        """The a and b of that ellipsoid."""
        both = 2 * self.radius + self.process
        return both * (self.radius + self.process), both * self.radius

    def on_plant(self, plant: Array) -> Array:
        """Return the ellipsoid for this [A B]."""
        A, (a, b) = plant[:, : len(plant)], self.squares
        return a * np.eye(len(A)) + b * A @ A.T

    def scaled(self, factor: float) -> Self:
        factor = scalar("factor", factor, strict=True)
        return replace(self, eps=(factor * self.process) ** 2, radius=factor * self.radius)

    def __repr__(self) -> str:
        return f"Noise.sensor({self.radius:.4g}, process={self.process:.4g})"


@dataclass(eq=False, kw_only=True, repr=False)
class PerExperiment(Bound):
    """The widest bound of several experiments, and the share of its radius that each one has."""

    shares: tuple[float, ...]
    _instead = "build a new Problem with other bounds"

    def describe(self) -> str:
        return f"{super().describe()}, times {_listed(self.shares)} by experiment"


def per_experiment(bounds: Sequence[Any], p: int) -> Noise:
    """Join a list of bounds. They must have one shape, so that scaled samples can share one set."""
    for bound in bounds:
        if type(bound) is not Bound:
            raise ValueError(
                "a list of noise bounds takes Noise.ball or Noise.ellipsoid for each experiment, "
                f"not {bound!r}. Give any other kind once, for the whole log"
            )
    matrices = [bound.matrix(p) for bound in bounds]
    sizes = np.array([np.trace(G) for G in matrices])
    if not len(sizes) or not sizes.all():
        raise ValueError(
            "a list of noise bounds needs one above zero for each experiment; give exact data a "
            "small radius, or use them alone"
        )
    widest, G = bounds[int(sizes.argmax())], matrices[sizes.argmax()]
    squares, extent = sizes / sizes.max(), np.sqrt(np.diag(G))
    differences = np.array(matrices) / squares[:, None, None] - G
    if np.any(np.abs(differences) > _SAME_SHAPE * np.outer(extent, extent)):
        raise ValueError(
            "noise bounds of different shapes cannot be combined: give each experiment a ball, or "
            "one ellipsoid through its method scaled"
        )
    empirical = any(bound.empirical for bound in bounds)
    shares = tuple(np.sqrt(squares).tolist())
    return PerExperiment(eps=widest.eps, G=widest.G, empirical=empirical, shares=shares)


def _listed(values: ArrayLike) -> str:
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))


def kind_name(noise: Noise) -> str:
    """Name a noise model in an error."""
    names = {Energy: "Noise.energy", Sensor: "Noise.sensor", ConfidenceSet: "Noise.confidence"}
    return {**names, PerExperiment: "a list of noise bounds"}.get(type(noise), "a noise bound")


def belongs_to(noise: Noise, data: Data) -> bool:
    """A bound is valid for any data, but a confidence set only for those that it was made from."""
    return noise._source is None or noise._source == fingerprint(data)


def fingerprint(data: Data) -> int:
    return zlib.crc32(data.x_next.astype("<f8").tobytes())


def check_bound(name: str, noise: Noise) -> None:
    """Refuse a model that describes a whole log, where a bound on each noise vector is meant."""
    if not isinstance(noise, Bound):
        instead = f"{kind_name(noise)} describes a log"
        if isinstance(noise, ConfidenceSet):
            instead = "a confidence set bounds the error of a fit, and not the noise itself"
        raise ValueError(
            f"{name} must bound each noise vector, as Noise.ball, ellipsoid and estimate do; "
            f"{instead}"
        )


def checked_level(level: float) -> float:
    """Return the level of a confidence set, which must be a probability."""
    if not 0 < scalar("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.99: {level}")
    return float(level)


def tightest_fit(fit: Regression, G: Array) -> tuple[float, IntArray]:
    """Return the least factor on G with which some plant fits, and the samples that force it up.
    The factor is never so small that rounding errors exceed the bound."""
    to_ball = to_unit_ball(G)
    best = minimax(fit.regressors, fit.residuals @ to_ball.T)
    rounding = np.sum((to_ball * fit.rounding) ** 2, axis=0).max()
    return float(np.maximum(best.upper, rounding)), best.rows


def _distinct_samples(data: Data) -> Data:
    """Return the data without copies, or raise if they are too few to tell noise from plant."""
    if not isinstance(data, Data):
        raise ValueError(f"data must be a ddminmax.Data, not {type(data).__name__}")
    needed = 2 * (data.n + data.m)
    if (count := count_different(data.x, data.u, data.x_next, needed)) < needed:
        raise UninformativeData(
            f"{count}{' different' * (count < data.T)} samples are too few to tell noise from "
            f"plant; record at least {needed}, or state the bound with Noise.ball"
        )
    return without_copies(data)[0]
