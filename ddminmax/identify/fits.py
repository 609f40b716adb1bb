"""The richer fits of a log: ARX models of several orders, weighed by how well they predict
rows that they have not seen.

They are fitted at the log's own period, with a constant and without the outliers, so they share
none of the assumptions of a design.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..util.arrays import Array, IntArray
from .armax import EXACT
from .arx import Arx, fit_arx, outliers, rows_of
from .curved import Curve, polynomials, terms_of
from .models import Models
from .modes import without_cancelled_poles
from .series import Lags, Series, Windows
from .signs import answers_a_step
from .spikes import Spike, without_spikes


class Fitting(NamedTuple):
    """Which ARX models are fitted, and how they are weighed."""

    depths: tuple[int, ...] = (1, 2, 3, 5, 10, 20, 40)  # past samples of each signal
    rows_per_unknown: int = 5  # the least at which a fit's held-out error means anything
    most_unknowns: int = 160  # per output, and
    most_rows: int = 10_000  # rows that are used: together they keep a fit under a second
    folds: int = 3  # of the cross-validation
    blocks: int = 9  # of consecutive rows, which are dealt to the folds in turn
    worse: float = 0.05  # a held-out variance that is larger by this share gets 1/e of the weight
    negligible: float = 0.02  # a fit with less weight than this is not credible


FITTING = Fitting()


class Fit(NamedTuple):
    model: Arx
    error: float  # held out, one row ahead, over the outputs' spread: a geometric mean
    weight: float  # they sum to one
    history: Array  # turns outputs into the lagged state that most often came with them
    plant: Array  # the model's [A B], less the unstable poles that only its residuals have

    @property
    def depth(self) -> int:
        return self.model.lags.outputs

    def held(self, stride: int) -> tuple[Array, Array]:
        """Return A and B of the lagged state over ``stride`` rows, with the input held."""
        n, m = len(self.plant), self.model.shape[1]
        with np.errstate(all="ignore"):
            power = np.linalg.matrix_power(np.vstack([self.plant, np.eye(m, n + m, n)]), stride)
        return power[:n, :n], power[:n, n:]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a log says of its plant, worked out when it is first asked for."""

    logged: Series
    outliers: IntArray  # the rows with a gross outlier in an output, which `series` leaves out
    spikes: tuple[Spike, ...] = ()  # outliers of the inputs, which `logged` no longer has
    curve: Curve | None = None  # if there is one, it leaves only the plain fit: see `of_states`

    @classmethod
    def of(cls, series: Series) -> Self:
        series, spikes = without_spikes(series.without_copies())
        return cls(series, outliers(series), spikes=spikes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Evidence, (self.logged, self.outliers, self.spikes, self.curve)

    @cached_property
    def series(self) -> Series:
        return self.logged.without(self.outliers)

    @cached_property
    def fits(self) -> list[Fit]:
        """The fewest lags first; none if the log is too short for any."""
        (p, m, q), found = self.series.shape, []
        for depth in FITTING.depths:
            unknowns = depth * (p + m + q) + 1
            if unknowns > FITTING.most_unknowns or (self.curve and depth > 1):
                break
            windows = self.series.windows(Lags(depth, depth), most=FITTING.most_rows)
            if len(windows.starts) < FITTING.rows_per_unknown * unknowns:
                break
            found.append((windows, Lags(depth, depth)))
        models = [_held_out(windows, lags, found[-1][0].starts) for windows, lags in found]
        scores = np.array([score for _, score in models])
        weights = np.exp((scores.min(initial=np.inf) - scores) / FITTING.worse)
        fits = []
        for (model, score), weight, (windows, _) in zip(models, weights, found, strict=True):
            error, history = float(np.exp(score / 2)), _history(windows)
            plant = without_cancelled_poles(model, history)
            fits.append(Fit(model, error, float(weight / weights.sum()), history, plant))
        return fits

    @cached_property
    def of_states(self) -> "Evidence":
        """The evidence on signals that are meant to be the whole state. If a polynomial in them
        predicts better than any past samples do, they are, and only the plain fit is kept."""
        if not self.fits or self.best.depth == 1:
            return self
        plain, lags = self.fits[0].model, Lags(1, 1)
        windows = self.series.windows(lags, most=FITTING.most_rows)
        shared = self.series.windows(self.fits[-1].model.lags, most=FITTING.most_rows).starts
        most = min(len(windows.starts) // FITTING.rows_per_unknown, FITTING.most_unknowns) - len(
            plain.mean
        )
        signals = np.hstack([windows.x, windows.u])
        curve, least = None, 2 * np.log(self.best.error)
        for products in polynomials(len(plain.mean), most):
            terms = terms_of(signals, products, plain)
            model, score = _held_out(windows._replace(d=terms), lags, shared)
            if score < least:
                curve, least = Curve(model, products, plain), score
        return replace(self, curve=curve) if curve else self

    @property
    def credible(self) -> list[Fit]:
        return [fit for fit in self.fits if fit.weight >= FITTING.negligible]

    def models(self, averages: bool) -> Models:
        """Return the CARIMA models, on which a tracker is designed. ``averages`` says whether an
        output is its mean over a stride, or its last sample."""
        return self._models[averages]

    @cached_property
    def faults(self) -> IntArray:
        """The outliers that the CARIMA models leave out. A linear fit also misses a real plant's
        response to a sharp step, but those rows say the most about it, so they stay."""
        return self.outliers[~answers_a_step(self.logged, self.outliers)]

    @cached_property
    def _models(self) -> dict[bool, Models]:
        series = self.logged.without(self.faults)
        return {averages: Models(series, averages) for averages in (False, True)}

    @property
    def best(self) -> Fit:
        return max(self.fits, key=lambda fit: fit.weight)


def forecast(series: Series, lags: Lags, horizon: int, most: int) -> tuple[IntArray, Array]:
    """Fit the first two thirds of a log. Return at ``most`` so many of the last rows, and their
    outputs as predicted from ``horizon`` rows before and the inputs since."""
    windows = series.windows(lags)
    split = 2 * len(windows.starts) // 3
    model, p = fit_arx(rows_of(windows, slice(split)), lags), series.shape[0]
    at = np.arange(split, len(windows.starts) - horizon + 1)
    at = at[windows.starts[at + horizon - 1] == windows.starts[at] + horizon - 1][-most:]
    x = windows.x[at]
    for ahead in range(horizon):
        now = rows_of(windows, at + ahead)._replace(x=x)
        x = np.hstack([model.predict(now), np.hstack([x, now.u]) @ model.plant[p:].T])
    return windows.starts[at] + horizon, x[:, :p]


def _held_out(windows: Windows, lags: Lags, shared: IntArray) -> tuple[Arx, float]:
    """Return the fit, and the mean logarithm of its variances on the rows that all fits have."""
    misses = []
    fold = (
        np.searchsorted(shared, windows.starts) * FITTING.blocks // (len(shared) + 1)
    ) % FITTING.folds
    tested = np.isin(windows.starts, shared)
    for k in range(FITTING.folds):
        unseen = rows_of(windows, np.flatnonzero((fold == k) & tested))
        model = fit_arx(rows_of(windows, np.flatnonzero(fold != k)), lags)
        misses.append(unseen.y_next - model.predict(unseen))
    errors = np.vstack(misses) / np.maximum(windows.y_next[tested].std(axis=0), 1e-300)
    p = errors.shape[1]
    score = np.linalg.slogdet(errors.T @ errors / len(errors) + EXACT**2 * np.eye(p))[1] / p
    return fit_arx(windows, lags), float(score)


def _history(windows: Windows) -> Array:
    """Regress the whole lagged state on its present outputs."""
    x, p = windows.x - windows.x.mean(axis=0), windows.y_next.shape[1]
    size = np.maximum(x[:, :p].std(axis=0), 1e-300)
    history = np.linalg.lstsq(x[:, :p] / size, x, rcond=1e-9)[0].T / size
    history[:p] = np.eye(p)
    return history
