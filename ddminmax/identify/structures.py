"""The choice of a CARIMA model's structure: for each order, the dead times and the noise filter
with the least Bayesian information criterion (BIC), at one stride."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .armax import Equations, Solved, Structure, best_filter, with_roots
from .arx import EXACT
from .series import MAX_LAGGED, Lags, Series
from .steps import Steps, possible_rests, steps_of


class Search(NamedTuple):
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


SEARCH = Search()
PLAIN = Search(most_order=2, more_taps=0, sooner=0)  # for a log that is too weak for more


class Fitted(NamedTuple):
    equations: Equations
    solved: Solved
    bic: float  # Schwarz's criterion (Annals of Statistics 6, 1978), per output and equation

    @property
    def is_exact(self) -> bool:
        return bool(np.abs(self.solved.errors).max() < 10 * EXACT)


def fits_at(
    series: Series, stride: int, averages: bool, lags: Lags | None = None, search: Search = SEARCH
) -> list[Fitted]:
    """Return the best fit of each order, up to the first that gains nothing; none if the log is
    too short. They reach back no further than ``lags``."""
    found, free = [], steps_of(series, stride, averages)
    for rest in (None, *possible_rests(series)) if len(free.age) else (None,):
        steps = free.from_rest(rest) if rest else free
        if rest is None or steps.early_share > SEARCH.early:
            fits = _by_order(part := steps.most_excited(SEARCH.searched_steps), lags, search)
            credit = SEARCH.credit * steps.early_share if rest and rest.row is None else 0.0
            bic = min((fit.bic - credit * _penalty(part) for fit in fits), default=np.inf)
            found.append((bic, steps, fits))
    _, steps, fits = min(found, key=lambda one: one[0])
    return [_finished(steps.most_excited(SEARCH.fitted_steps), fit, search.sooner) for fit in fits]


def _finished(steps: Steps, fit: Fitted, sooner: int) -> Fitted:
    """Fit on the whole log, and with shorter dead times.

    The first, small steps of a response are lost in the noise, so the likeliest dead time is too
    long. The confidence set must hold the plants that answer sooner, or a tube would be too narrow.
    """
    order, delays, taps = fit.equations.structure
    if fit.is_exact:  # then no tap is needed beyond the last that counts
        sizes = np.abs(fit.solved.theta[:, -len(delays) * taps :]).reshape(-1, taps).max(axis=0)
        taps, sooner = int(np.flatnonzero(sizes >= 100 * EXACT * sizes.max())[-1]) + 1, 0
    sooner = min(sooner, max(delays))
    structure = Structure(order, tuple(max(delay - sooner, 0) for delay in delays), taps + sooner)
    if structure == fit.equations.structure and len(steps.age) == len(fit.equations.steps.age):
        return fit
    refined = _refined(steps, structure, fit.solved.noise_filter)
    return refined._replace(bic=refined.bic - sooner * len(delays) * _penalty(steps))


def _by_order(steps: Steps, lags: Lags | None, search: Search) -> list[Fitted]:
    fits: list[Fitted] = []
    orders = range(1, search.most_order + 1)[: lags.outputs if lags else None]
    for order in orders:
        last = fits[-1] if fits else None
        guesses = [np.r_[np.roots(last.solved.noise_filter), new] for new in (0, 0.7) if last]
        near = last and last.equations.structure
        if not (fit := _fit_order(steps, order, guesses, near, lags, search.more_taps)):
            break
        fits.append(fit)
        if fit.is_exact or (order > 2 and fit.bic > min(one.bic for one in fits)):
            break
    if not any(fit.is_exact for fit in fits):
        fits += islice(_exact_fits(steps, orders, lags), 1)
    least = SEARCH.rows_per_unknown[1]
    return [fit for fit in fits if fit.is_exact or _is_determined(fit.equations, least)]


def _exact_fits(steps: Steps, orders: range, lags: Lags | None) -> Iterator[Fitted]:
    """Yield the fits without noise or dead time that match the log exactly. On a short log, the
    search by order can stop before it comes to them."""
    for order in orders:
        taps = min(order + 1, lags.inputs) if lags else order + 1
        equations = Equations(steps, Structure(order, (0,) * sum(steps.shape[1:]), taps), order + 1)
        if _is_determined(equations):
            fit = _scored(equations, equations.solve(with_roots(np.zeros(order + 1))))
            yield from [fit] * fit.is_exact


def _fit_order(
    steps: Steps,
    order: int,
    guesses: list[Array],
    near: Structure | None,
    lags: Lags | None,
    more_taps: int,
) -> Fitted | None:
    """Choose the dead times and the noise filter in turn, from the best of some ``guesses`` at the
    filter's poles. The model reaches back no further than ``lags``."""
    p, m, q = steps.shape
    reach = lags.inputs if lags else (MAX_LAGGED - p * order) // m
    taps = min(order + 1, reach)
    longest = min(reach, taps + SEARCH.most_delay, taps + int(steps.age.max(initial=0)) // 4)
    delays = np.minimum(near.delays, longest - taps) if near else np.zeros(m + q, int)
    equations = Equations(steps, Structure(order, tuple(map(int, delays)), taps), order + 1)
    if taps < 1 or not _is_determined(equations):
        return None
    # Typical filters: sensor noise gives C the plant's poles, and a load gives it a root near one.
    typical = [[pole] * order + [1 - load] for pole in (0.3, 0.75, 0.93) for load in (0.01, 0.3)]
    starts = [equations.solve(with_roots(poles)) for poles in [*guesses, *np.array(typical)]]
    best = min((_scored(equations, solved) for solved in starts), key=lambda fit: fit.bic)
    tried: list[Structure] = []
    for _ in range(SEARCH.rounds):
        ranked = _best_structures(best, longest, more_taps)
        if not (new := [one for one in ranked if one not in tried]):
            break
        before = best
        for structure in new:
            tried.append(structure)
            if _is_determined(Equations(steps, structure, order + 1)):
                fit = _refined(steps, structure, before.solved.noise_filter)
                best = min(best, fit, key=lambda fit: fit.bic)
    return best


def _refined(steps: Steps, structure: Structure, noise_filter: Array) -> Fitted:
    """Fit a structure, with the search for its noise filter starting from this one."""
    equations = Equations(steps, structure, structure.order + 1)
    return _scored(equations, best_filter(equations, equations.solve(noise_filter)))


def _is_determined(equations: Equations, least: int = SEARCH.rows_per_unknown[0]) -> bool:
    return equations.freedom >= least * equations.unknowns


def _scored(equations: Equations, solved: Solved) -> Fitted:
    """The likelihood is the marginal one, over the unknown initial states (de Jong, Annals of
    Statistics 19, 1991). Else a filter with poles at one would win by the large responses that it
    lets them explain. On a short log the penalty for unknowns is raised, as Hurvich and Tsai do.
    """
    steps, p = equations.steps, equations.p
    unknowns = equations.unknowns + equations.degree / p + equations.degree * (steps.rest is None)
    penalty = unknowns * _penalty(steps) / (1 - equations.unknowns / equations.freedom)
    spread = np.linalg.slogdet(equations.covariance(solved.errors))[1] / p
    return Fitted(equations, solved, spread + penalty + solved.free.volume / equations.freedom)


def _penalty(steps: Steps) -> float:
    """Return what the BIC adds for one more unknown of each output."""
    count = steps.known.sum()
    return float(np.log(count) / count)


def _best_structures(fit: Fitted, longest: int, more_taps: int) -> list[Structure]:
    """Return the dead times and taps that suit this noise filter best, and the runner-up, as a
    filter partly makes up for a wrong dead time. Each signal's is varied in turn."""
    equations, p = fit.equations, fit.equations.p
    order, delays, _ = equations.structure
    widest = Structure(order, (0,) * len(delays), longest)
    table = equations.table(fit.solved, widest.terms(p))
    gram = table.T @ table
    gram += np.diag(EXACT**2 * (np.diag(gram) + len(table)))
    scores: dict[Structure, float] = {}

    def score(structures: list[Structure]) -> None:
        """The residuals' determinant is a ratio of two minors of the Gram matrix."""
        taps, starts = structures[0].taps, np.array([one.delays for one in structures])
        starts += p * order + longest * np.arange(len(delays))
        picked = np.hstack(
            [
                np.tile(np.arange(p * order), (len(starts), 1)),
                (starts[:, :, None] + np.arange(taps)).reshape(len(starts), -1),
                np.tile(np.arange(len(gram) - p, len(gram)), (len(starts), 1)),
            ]
        )
        parts = gram[picked[:, :, None], picked[:, None, :]]
        spreads = (np.linalg.slogdet(parts)[1] - np.linalg.slogdet(parts[:, :-p, :-p])[1]) / p
        penalty = picked.shape[1] * _penalty(equations.steps)
        scores.update(zip(structures, spreads + penalty, strict=True))

    def varied(base: Structure, signal: int) -> Iterator[Structure]:
        for delay in range(longest - base.taps + 1):
            yield base._replace(delays=(*base.delays[:signal], delay, *base.delays[signal + 1 :]))

    for taps in range(min(order + 1, longest), min(order + 1 + more_taps, longest) + 1):
        base = Structure(order, tuple(min(delay, longest - taps) for delay in delays), taps)
        for signal in range(len(delays)):
            score(options := list(varied(base, signal)))
            base = min(options, key=scores.__getitem__)
    return sorted(scores, key=scores.__getitem__)[:2]
