"""The choice of a CARIMA model's structure: for each order, the dead times and the noise filter
with the least Bayesian information criterion (BIC), at one stride."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .carima import Structure, with_roots
from .estimation import CarimaFit, Equations, Steps, steps_of
from .least_squares import EXACT
from .series import MAX_LAGGED, Lags, Series


class Bounds(NamedTuple):
    """The bounds of the search for models."""

    most_order: int = 6  # a plant with more modes that matter needs more outputs measured
    most_delay: int = 30  # control steps; a longer dead time calls for a longer stride
    more_taps: int = 4  # beyond the order's own, for outputs that answer one input at unlike times
    # Equations per unknown. The first is the least that shows a fit to be exact. With noise, fewer
    # than the second leave too rough an estimate of it for a confidence set.
    rows_per_unknown: tuple[int, int] = (2, 5)
    sooner: int = 2  # control steps by which the likeliest dead time is shortened: see `_finished`
    rounds: int = 3  # of choosing the dead times and the filter in turn
    searched_steps: int = 3000  # of a long log, on which a structure is chosen,
    fitted_steps: int = 40_000  # and on which it is then fitted
    early: float = 0.1  # a start at rest is tried if this share of an input's moves depends on it
    # A single early step fits equally well as the end of a pulse, or as a free initial state. The
    # plainest reading is a rest under the log's own first inputs, so its BIC is lowered by the
    # penalty for this many unknowns, times that share.
    credit: float = 5.0


BOUNDS = Bounds()
PLAIN = Bounds(most_order=2, more_taps=0, sooner=0)  # for a log that is too weak for more
by_bic = attrgetter("bic")


def fits_at(
    series: Series, stride: int, averages: bool, lags: Lags | None = None, bounds: Bounds = BOUNDS
) -> list[CarimaFit]:
    """Return the best fit of each order, up to the first that gains nothing; none if the log is
    too short. They reach back no further than ``lags``. The log is taken to start from an unknown
    state or from rest, whichever fits best."""
    if not len((free := steps_of(series, stride, averages)).age):
        return []
    found = []
    for steps, early_share, is_plainest in [(free, 1.0, False), *free.from_rest()]:
        if early_share > BOUNDS.early:
            fits = _by_order(part := steps.most_excited(BOUNDS.searched_steps), lags, bounds)
            credit = BOUNDS.credit * early_share * is_plainest
            bic = min((fit.bic - credit * part.penalty for fit in fits), default=np.inf)
            found.append((bic, steps, fits))
    _, steps, fits = min(found, key=lambda one: one[0])
    return [_finished(steps.most_excited(BOUNDS.fitted_steps), fit, bounds.sooner) for fit in fits]


def _finished(steps: Steps, fit: CarimaFit, sooner: int) -> CarimaFit:
    """Fit on the whole log, and with dead times that are so many steps shorter.

    The first, small steps of a response are lost in the noise, so the likeliest dead time is too
    long. The confidence set must hold the plants that answer sooner, or a tube would be too narrow.
    """
    order, delays, taps = fit.equations.structure
    if fit.is_exact:  # then no tap is needed beyond the last that counts
        sizes = np.abs(fit.theta[:, -len(delays) * taps :]).reshape(-1, taps).max(axis=0)
        taps, sooner = int(np.flatnonzero(sizes >= 100 * EXACT * sizes.max())[-1]) + 1, 0
    sooner = min(sooner, max(delays))
    structure = Structure(order, tuple(max(delay - sooner, 0) for delay in delays), taps + sooner)
    if structure != fit.equations.structure or len(steps.age) != len(fit.equations.steps.age):
        fit = CarimaFit(Equations(steps, structure), fit.noise_filter).refined()
        fit.bic -= sooner * len(delays) * steps.penalty  # the added taps are not held against it
    return fit


def _by_order(steps: Steps, lags: Lags | None, bounds: Bounds) -> list[CarimaFit]:
    """Raise the order for as long as that pays, and return the fits that have enough equations."""
    fits: list[CarimaFit] = []
    orders = range(1, bounds.most_order + 1)[: lags.outputs if lags else None]
    for order in orders:
        if not (fit := _fit_order(steps, order, fits[-1] if fits else None, lags, bounds)):
            break
        fits.append(fit)
        if fit.is_exact or (order > 2 and fit is not min(fits, key=by_bic)):
            break
    # On a short log, that search can stop before an order that matches it exactly, without noise.
    for order in orders:
        if any(fit.is_exact for fit in fits):
            break
        taps = min(order + 1, lags.inputs) if lags else order + 1
        equations = Equations(steps, Structure(order, (0,) * sum(steps.series.shape[1:]), taps))
        if _has_rows(equations) and (fit := CarimaFit(equations, np.eye(order + 2)[0])).is_exact:
            fits.append(fit)
    least = BOUNDS.rows_per_unknown[1]
    return [fit for fit in fits if fit.is_exact or _has_rows(fit.equations, least)]


def _fit_order(
    steps: Steps, order: int, lower: CarimaFit | None, lags: Lags | None, bounds: Bounds
) -> CarimaFit | None:
    """Choose the dead times and the noise filter in turn. The fit of the next ``lower`` order gives
    a first guess at both. The model reaches back no further than ``lags``."""
    p, m, q = steps.series.shape
    reach = lags.inputs if lags else (MAX_LAGGED - p * order) // m
    taps = min(order + 1, reach)
    longest = min(reach, taps + bounds.most_delay, taps + int(steps.age.max()) // 4)
    delays = lower.equations.structure.delays if lower else (0,) * (m + q)
    structure = Structure(order, tuple(min(delay, longest - taps) for delay in delays), taps)
    if taps < 1 or not _has_rows(equations := Equations(steps, structure)):
        return None
    guesses = [[*np.roots(lower.noise_filter), new] for new in (0, 0.7) if lower]
    # Typical filters: sensor noise gives C the plant's poles, and a load gives it a root near one.
    guesses += [[pole] * order + [1 - load] for pole in (0.3, 0.75, 0.93) for load in (0.01, 0.3)]
    best = min((CarimaFit(equations, with_roots(np.array(one))) for one in guesses), key=by_bic)
    tried: set[Structure] = set()
    for _ in range(bounds.rounds):
        new = [one for one in _best_structures(best, longest, bounds.more_taps) if one not in tried]
        if not new:
            break
        tried.update(new)
        usable = filter(_has_rows, (Equations(steps, structure) for structure in new))
        best = min(
            [best, *(CarimaFit(one, best.noise_filter).refined() for one in usable)], key=by_bic
        )
    return best


def _has_rows(equations: Equations, per_unknown: int = BOUNDS.rows_per_unknown[0]) -> bool:
    return equations.freedom >= per_unknown * equations.unknowns


def _best_structures(fit: CarimaFit, longest: int, more_taps: int) -> list[Structure]:
    """Return the dead times and taps that suit this noise filter best, and the runner-up, as a
    filter partly makes up for a wrong dead time. Each signal's dead time is varied in turn."""
    equations, p, (order, delays, _) = fit.equations, fit.equations.p, fit.equations.structure
    widest = Structure(order, (0,) * len(delays), longest)  # it has the regressors of all others
    table = fit.table(equations.steps.changes, equations.places(widest))
    gram = table.T @ table
    gram += np.diag(EXACT**2 * (np.diag(gram) + len(table)))
    scores: dict[Structure, float] = {}
    for taps in range(min(order + 1, longest), min(order + 1 + more_taps, longest) + 1):
        best = np.minimum(delays, longest - taps)
        for signal in range(len(delays)):
            options = np.tile(best, (longest - taps + 1, 1))
            options[:, signal] = np.arange(len(options))
            starts = options + p * order + longest * np.arange(len(delays))
            on_inputs = (starts[:, :, None] + np.arange(taps)).reshape(len(options), -1)
            on_outputs = np.tile(np.r_[: p * order, -p:0], (len(options), 1))
            picked = np.hstack([on_inputs, on_outputs])
            # The residuals' determinant is a ratio of two minors of the Gram matrix.
            parts = gram[picked[:, :, None], picked[:, None, :]]
            misfits = (np.linalg.slogdet(parts)[1] - np.linalg.slogdet(parts[:, :-p, :-p])[1]) / p
            structures = (Structure(order, tuple(one), taps) for one in options.tolist())
            penalty = picked.shape[1] * equations.steps.penalty
            scores.update(zip(structures, misfits + penalty, strict=True))
            best = options[misfits.argmin()]
    return sorted(scores, key=scores.__getitem__)[:2]
