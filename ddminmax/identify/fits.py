"""All the models of one log, and among them the *richer fits* on which a gain is cross-checked.

The richer fits are ARX models of several orders, weighted by how well they predict held-out rows.
They are fitted at the log's own period, with a constant and without the outliers, so they share
none of the assumptions of a design. The one with a single lag is the *plain fit*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from ..util.arrays import Array, IntArray
from .arx import Arx, fit_arx
from .judge import gramian
from .least_squares import EXACT
from .models import Models
from .screening import Spike, is_step_response, output_outliers, without_spikes
from .series import Lags, Series, Windows


class Fitting(NamedTuple):
    """Which ARX models are fitted, and how they are weighted."""

    depths: tuple[int, ...] = (1, 2, 3, 5, 10, 20, 40)  # past samples of each signal
    rows_per_unknown: int = 5  # with fewer, a fit's held-out error means nothing
    most_unknowns: int = 160  # per output, and
    most_rows: int = 10_000  # rows that are used: together they keep a fit under a second
    folds: int = 3  # of the cross-validation
    blocks: int = 9  # of consecutive rows, which are dealt to the folds in turn
    worse: float = 0.05  # a held-out variance that is larger by this share gets 1/e of the weight
    negligible: float = 0.02  # a fit with less weight than this is not credible
    cancelled: float = 0.1  # a zero cancels a pole whose residue is smaller, in the signals' spread


FITTING = Fitting()
Products = list[tuple[int, ...]]  # for each nonlinear term, the signals that are multiplied


class Fit(NamedTuple):
    """One richer fit."""

    model: Arx
    error: float  # of held-out one-step predictions over the outputs' spread: a geometric mean
    weight: float  # those of all fits sum to one
    history: Array  # maps outputs to the lagged state that typically came with them in the log
    plant: Array  # the model's [A B], without the unstable poles that its zeros cancel

    @property
    def depth(self) -> int:
        return self.model.lags.outputs

    def closed_loop(self, stride: int, F: Array) -> Array:
        """Return the lagged state's transition matrix with ``u = F x`` held for so many rows."""
        n, m = len(self.plant), len(F)
        with np.errstate(all="ignore"):
            held = np.linalg.matrix_power(np.vstack([self.plant, np.eye(m, n + m, n)]), stride)
            return held[:n, :n] + held[:n, n:] @ F @ np.eye(F.shape[1], n)

    def cost(self, stride: int, F: Array, weight: Array, starts: Array) -> float:
        """Return the sum of ``x' weight x`` along the loop of ``u = F x``, from each column of
        ``starts``. It is infinite if the loop does not settle."""
        unit = np.maximum(self.model.squares.size[: len(self.plant)], 1e-300)
        to_x = np.eye(len(weight), len(unit)) * unit
        starts = self.history @ starts / unit[:, None]
        with np.errstate(all="ignore"):
            loop = self.closed_loop(stride, F) * unit / unit[:, None]
        total = gramian(loop.T, to_x.T @ weight @ to_x)
        return np.inf if total is None else float(np.sum(starts * (total @ starts)))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a log says of its plant. Each kind of model is fitted when it is first asked for."""

    logged: Series
    outliers: IntArray  # the rows with a gross outlier in an output, which `series` leaves out
    spikes: tuple[Spike, ...] = ()  # outliers of the inputs, which `logged` no longer has
    polynomial: Products | None = None  # the terms of one that beats the fits: see `of_states`

    @classmethod
    def of(cls, series: Series) -> Self:
        series, spikes = without_spikes(series.without_copies())
        return cls(series, output_outliers(series), spikes=spikes)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy leaves out the fitted models, which can be fitted again."""
        return Evidence, (self.logged, self.outliers, self.spikes, self.polynomial)

    @cached_property
    def series(self) -> Series:
        return self.logged.without(self.outliers)

    @cached_property
    def fits(self) -> list[Fit]:
        """The richer fits, the fewest lags first; none if the log is too short for any."""
        found = []
        for depth in FITTING.depths[: 1 if self.polynomial else None]:
            if (unknowns := depth * sum(self.series.shape) + 1) > FITTING.most_unknowns:
                break
            if len((windows := self._windows(depth)).starts) < FITTING.rows_per_unknown * unknowns:
                break
            found.append((windows, depth))
        scores = np.array([_held_out_score(*one, found[-1][0].starts) for one in found])
        weights = np.exp((scores.min(initial=np.inf) - scores) / FITTING.worse)
        fits = []
        for (windows, depth), score, weight in zip(found, scores, weights, strict=True):
            model, history = fit_arx(windows, Lags(depth, depth)), _history(windows)
            plant = _without_cancelled_poles(model, history)
            fits.append(Fit(model, np.exp(score / 2), weight / weights.sum(), history, plant))
        return fits

    @property
    def best(self) -> Fit:
        return max(self.fits, key=lambda fit: fit.weight)

    @property
    def credible(self) -> list[Fit]:
        return [fit for fit in self.fits if fit.weight >= FITTING.negligible]

    @cached_property
    def of_states(self) -> "Evidence":
        """The evidence on signals that are meant to be the whole state.

        Past samples also help a linear fit to imitate a nonlinearity, as its misfit changes
        smoothly along a run. Such a fit has poles that the plant lacks. So if a polynomial in the
        present signals predicts better than any past samples do, no state is missing, and only the
        plain fit is kept.
        """
        if not self.fits or self.best.depth == 1:
            return self
        windows, size = self._windows(1), sum(self.series.shape[:2])
        shared = self._windows(self.fits[-1].depth).starts
        unknowns = min(len(windows.starts) // FITTING.rows_per_unknown, FITTING.most_unknowns)
        best, least = None, 2 * np.log(self.best.error)
        for products in _nonlinear_terms(size, unknowns - size):
            if (score := _held_out_score(self._extended(windows, products), 1, shared)) < least:
                best, least = products, score
        return replace(self, polynomial=best) if best else self

    def nonlinear_drift(self, x: Array, u: Array, products: Products) -> Array:
        """Return the states' change in one step from x under u, on a fit with these terms."""
        windows = self._windows(1)
        model = fit_arx(self._extended(windows, products), Lags(1, 1))
        point = self._extended(windows._replace(x=x[None], u=u[None]), products)
        return model.predict(point)[0] - x

    def _windows(self, depth: int) -> Windows:
        return self.series.windows(Lags(depth, depth), most=FITTING.most_rows)

    def _extended(self, windows: Windows, products: Products) -> Windows:
        """Give windows of one lag the nonlinear terms, in the place of measured disturbances."""
        signals = np.hstack([windows.x, windows.u])
        plain = self.fits[0].model
        scaled = (signals - plain.mean) / np.where(plain.spread > 0, plain.spread, 1)
        return windows._replace(d=np.transpose([scaled[:, one].prod(axis=1) for one in products]))

    def models(self, averages: bool) -> Models:
        """Return the CARIMA models, on which a tracker is designed. ``averages`` says whether an
        output is its mean over a stride, or its last sample."""
        return self._models[averages]

    @cached_property
    def faults(self) -> IntArray:
        """The outliers that the CARIMA models leave out. A linear fit also misses a real plant's
        response to a sharp step, but those rows say the most about it, so they stay."""
        return self.outliers[~is_step_response(self.logged, self.outliers)]

    @cached_property
    def _models(self) -> dict[bool, Models]:
        series = self.logged.without(self.faults)
        return {averages: Models(series, averages) for averages in (False, True)}


def _held_out_score(windows: Windows, depth: int, shared: IntArray) -> float:
    """Cross-validate an ARX fit, and return the mean logarithm of its error variances. So that fits
    can be compared, only the ``shared`` rows count, which all of them can predict."""
    block = np.searchsorted(shared, windows.starts) * FITTING.blocks // (len(shared) + 1)
    fold, is_shared, misses = block % FITTING.folds, np.isin(windows.starts, shared), []
    for k in range(FITTING.folds):
        seen, unseen = windows.rows(fold != k), windows.rows((fold == k) & is_shared)
        misses.append(unseen.y_next - fit_arx(seen, Lags(depth, depth)).predict(unseen))
    errors = np.vstack(misses) / np.maximum(windows.y_next[is_shared].std(axis=0), 1e-300)
    # A wild extrapolation would round a determinant to zero. The singular values show it as it is.
    variances = np.linalg.svd(errors, compute_uv=False) ** 2 / len(errors)
    return float(np.log(variances + EXACT**2).mean())


def _history(windows: Windows) -> Array:
    """Regress the whole lagged state on its present outputs."""
    x, p = windows.x - windows.x.mean(axis=0), windows.y_next.shape[1]
    size = np.maximum(x[:, :p].std(axis=0), 1e-300)
    history = np.linalg.lstsq(x[:, :p] / size, x, rcond=1e-9)[0].T / size
    history[:p] = np.eye(p)
    return history


def _without_cancelled_poles(model: Arx, history: Array) -> Array:
    """Return the fit's [A B], with each unstable pole moved to zero that has only a small residue
    in every output's response to the inputs and to a displaced start.

    An ARX model explains its noise with the same poles as its plant. In short open-loop runs of an
    unstable plant the residuals grow too, so the fit gains unstable poles that its zeros all but
    cancel. No gain can move those, and every loop would seem unstable.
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
            if np.linalg.norm(mode[:p] @ starts, axis=1).max() < FITTING.cancelled:
                dropped += poles[k] * mode
    return plant - np.hstack([dropped.real * size[:n, None] / size[:n], np.zeros(B.shape)])


def _nonlinear_terms(size: int, most: int) -> list[Products]:
    """Three sets of terms are tried, if they have at ``most`` so many: the squares and cubes of
    ``size`` signals, all their products of degree two, and all of degree two and three."""
    found = [[(i,) * k for k in (2, 3) for i in range(size)]] if 2 * size <= most else []
    for top in (2, 3):
        if comb(size + top, top) - size - 1 <= most:
            groups = (combinations_with_replacement(range(size), k) for k in range(2, top + 1))
            found.append([product for group in groups for product in group])
    return found
