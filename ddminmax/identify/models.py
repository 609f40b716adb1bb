"""Model selection: which CARIMA models a log supports, and at which stride.

At one stride, each order gets the dead times and the noise filter with the least Bayesian
information criterion (BIC). The orders are then weighted by how well they predict held-out data
over a loop's time scale.
"""

from functools import cache, cached_property, partial
from operator import attrgetter, le
from typing import NamedTuple

import numpy as np

from ..choices import LEVEL
from ..errors import ShortLog
from ..util.arrays import rounded
from .carima import Model, Structure, free_responses, rise_times, state_space, with_roots
from .estimation import CarimaFit, Equations, Steps, steps_of
from .least_squares import EXACT, quick_fit
from .screening import feedback_share
from .series import MAX_LAGGED, Lags, Series


class Selection(NamedTuple):
    """The bounds of the search for models, how they are compared, and which stride suits them."""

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
    ahead: int = 10  # control steps over which a prediction counts: about a loop's time scale
    folds: int = 4  # of the cross-validation, whose blocks have that length
    worse: float = 0.1  # a model whose variance there is larger by this share has 1/e of the weight
    negligible: float = 0.02  # a model with less weight than this is dropped
    finer: float = 0.2  # the best model at half the stride gets at least this weight
    first_steps: int = 400  # the search for a stride starts where the log has about so many steps
    rise_steps: tuple[int, int] = (16, 48)  # the plant's time scale should span so many
    poles: tuple[float, ...] = (0.5, 0.85)  # of the fixed filters that `plain` models are given
    resolved: float = 0.5  # up to this `Model.uncertainty`, a useful gain probably exists


SELECTION = Selection()
_PLAIN = Selection(most_order=2, more_taps=0, sooner=0)  # for a log that is too weak for more
_BY_BIC = attrgetter("bic")


class Models:
    """The CARIMA models of one log. Those of a stride are fitted when they are first asked for."""

    def __init__(self, series: Series, averages: bool) -> None:
        self.series, self.averages = series, averages
        # Each search takes a large part of a second, and a design asks for most of them often.
        self._fits = cache(partial(fits_at, series, averages=averages))
        self.candidates, self.plain = cache(self._candidates), cache(self._plain)

    def credible(self, stride: int) -> dict[Model, float]:
        """Return the credible models for a loop of this stride with their weights, the best first.
        Those of half the stride are among them, since they show what happens between its steps."""
        finer = self._fits(stride // 2) if stride % 2 == 0 else []
        weights = _weighted(self._fits(stride) + finer, stride, LEVEL, widest=1.0)
        usable = (one for one in weights if one.stride < stride and one.uncertainty < 1)
        if best_finer := next(usable, None):
            weights[best_finer] = max(weights[best_finer], SELECTION.finer)
        return {
            model: weight for model, weight in weights.items() if weight >= SELECTION.negligible
        }

    def _candidates(self, stride: int, lags: Lags | None, level: float = LEVEL) -> list[Model]:
        """Return the models on which a loop of this stride may be designed, the likeliest first.
        Unless ``lags`` are given, a log that only allows a first-order fit gives none, as it cannot
        show whether that order is enough.
        """
        fits = self._fits(stride)
        if lags:
            m = self.series.shape[1]
            within = [fit for fit in fits if all(map(le, fit.equations.structure.lags(m), lags))]
            has_best = fits and min(fits, key=_BY_BIC) in within
            fits = within if has_best else self._fits(stride, lags=lags)
        elif len(fits) == 1 and not fits[0].is_exact:
            fits = []
        return list(_weighted(fits, stride, level))

    def _plain(self, stride: int, lags: Lags | None, level: float) -> list[Model]:
        """Return the smallest models, for a log that is too weak for any gain on the others. They
        leave much out, so their confidence sets are narrow, and their loops must still pass on the
        `credible` models. The last of them assume that no load acted in the log, so that all of a
        slow response counts as the inputs' effect."""
        fits = self._fits(stride, lags=lags, bounds=_PLAIN) if self._fits(stride)[1:] else []
        filters = [with_roots(np.r_[1, pole]) for pole in SELECTION.poles if fits]
        unloaded = [CarimaFit(fits[0].equations, noise_filter) for noise_filter in filters]
        return [fit.model(level) for fit in fits + unloaded]

    def likeliest(self, stride: int) -> Model | None:
        return next(iter(self.candidates(stride, None, LEVEL)), None)

    def uncertainty(self, stride: int) -> float:
        """Return the lower `Model.uncertainty` of the two likeliest models."""
        likeliest = self.candidates(stride, None, LEVEL)[:2]
        return min((model.uncertainty for model in likeliest), default=np.inf)

    def time_scale(self, stride: int) -> float:
        """Return the rows in which the slowest output follows the inputs, or else one stride."""
        model = self.likeliest(stride)
        return float(rise_times(model, len(self.series.y)).max()) if model else stride

    @cached_property
    def strides(self) -> list[int]:
        """The powers of two that the log allows, the most promising first."""
        rows = max(int(self.series.linked.sum()), 1)
        first = max(np.log2(rows / SELECTION.first_steps), 0)
        powers = sorted(range(max(rows.bit_length() - 5, 1)), key=lambda power: abs(power - first))
        return [1 << power for power in powers]

    @cached_property
    def natural_stride(self) -> int:
        """The stride at which the plant's time scale spans a few dozen steps, among those at which
        the inputs' effect stands out from the noise. Each trial is a search for models, so this
        starts from a guess and moves by factors of two."""
        (fewest, most), enough = SELECTION.rise_steps, SELECTION.resolved

        def is_resolved(stride: int) -> bool:
            return stride in self.strides and self.uncertainty(stride) <= enough

        if not (stride := next(filter(is_resolved, self.strides), None)):
            stride = min(self.strides, key=self.uncertainty)
            enough = (1 + self.uncertainty(stride)) / 2
        while self.time_scale(stride) > most * stride and is_resolved(2 * stride):
            stride *= 2
        shorter = stride
        while shorter > 1 and self.time_scale(stride) < fewest * shorter:
            shorter //= 2
            stride = shorter if is_resolved(shorter) else stride
        return stride

    def too_weak(self, stride: int) -> ShortLog:
        """Return the error for a log that leaves no gain at this stride."""
        series, uncertainty = self.series, self.uncertainty(stride)
        if uncertainty == np.inf:
            rows = stride * (SELECTION.rows_per_unknown[1] + 1) * 3 * sum(series.shape)
            return ShortLog(
                "the log is too short to tell how many past samples the plant depends on: it has "
                f"{series.linked.sum():,} usable rows. Record at least {rows:,} rows without a "
                f"break, and better {4 * rows:,}, with steps in each input"
            )
        rows, wanted = len(series.y), float(np.clip(uncertainty / SELECTION.resolved, 2, 1e3))
        symptom = "no one gain holds all the plants that it allows"
        if uncertainty >= 1:
            symptom = "even the sign of their lasting effect is open"
        feedback = " It was recorded under feedback, so add them to the input or the set point."
        feedback *= feedback_share(series) > 0.5
        return ShortLog(
            f"the log is too short or too quiet to tell what the inputs do: {symptom}. Record "
            f"about {rounded(rows * wanted**2, 2, up=True):,.0f} rows like these {rows:,}, or make "
            f"independent steps about {wanted:.2g} times as large.{feedback}"
        )


def _weighted(
    fits: list[CarimaFit], stride: int, level: float, widest: float = np.inf
) -> dict[Model, float]:
    """Return the fits as models with their weights, which sum to one, the best first. An order
    above the likeliest is left out if it is too uncertain to say anything. So is a model whose
    `Model.step_uncertainty` is above ``widest``: a ramp, say, leaves its quick response to chance.
    """
    likeliest: dict[int, int] = {}  # the order with the least BIC, at each stride
    scores = {}
    for fit in sorted(fits, key=_BY_BIC):
        model = fit.model(level)
        is_higher = model.lags.outputs > likeliest.setdefault(model.stride, model.lags.outputs)
        is_telling = not is_higher or model.uncertainty <= SELECTION.resolved
        if is_telling and model.step_uncertainty <= widest:
            scores[model] = _held_out_bic(fit, model, stride)
    ranked = sorted(scores, key=scores.__getitem__)
    weights = [np.exp((scores[ranked[0]] - scores[model]) / SELECTION.worse) for model in ranked]
    return {model: weight / sum(weights) for model, weight in zip(ranked, weights, strict=True)}


def _held_out_bic(fit: CarimaFit, model: Model, stride: int) -> float:
    """Return the BIC, with the errors of held-out predictions many control steps ahead in place of
    the fit's own. Each is a sum of one-step errors along the model's response to noise."""
    equations, p, count = fit.equations, model.shape[0], stride // model.stride
    plant, ahead = state_space(model, model.stride, False), SELECTION.ahead * count
    on_errors = plant.noise @ np.linalg.inv(model.expected_noise)
    effects = free_responses(plant.A, on_errors, ahead)[:, :p] / model.spread[:p, None]
    if model.averages:  # a loop sees the mean of `count` steps of the model
        sums = np.cumsum(effects, axis=0) / count
        effects = sums - np.pad(sums, ((count, 0), (0, 0), (0, 0)))[:-count]
    errors = np.zeros((len(equations.steps.age) + ahead, p))
    folds = np.arange(len(fit.errors)) // ahead % SELECTION.folds
    for fold in range(SELECTION.folds):
        kept, out = folds != fold, folds == fold
        change = quick_fit(fit.regressors[kept], fit.errors[kept])[0]
        errors[equations.targets[out]] = fit.errors[out] - fit.regressors[out] @ change.T
    misses = np.sum([np.roll(errors, k, axis=0) @ one.T for k, one in enumerate(effects)], axis=0)
    far, near = (np.linalg.slogdet(equations.covariance(e))[1] for e in (misses, fit.errors))
    return float(fit.bic + (far - near) / p)


def fits_at(
    series: Series,
    stride: int,
    averages: bool,
    lags: Lags | None = None,
    bounds: Selection = SELECTION,
) -> list[CarimaFit]:
    """Return the best fit of each order, up to the first that gains nothing; none if the log is
    too short. They reach back no further than ``lags``. The log is taken to start from an unknown
    state or from rest, whichever fits best."""
    if not len((free := steps_of(series, stride, averages)).age):
        return []
    found = []
    for steps, early_share, is_plainest in [(free, 1.0, False), *free.from_rest()]:
        if early_share > SELECTION.early:
            fits = _by_order(part := steps.most_excited(SELECTION.searched_steps), lags, bounds)
            credit = SELECTION.credit * early_share * is_plainest
            bic = min((fit.bic - credit * part.penalty for fit in fits), default=np.inf)
            found.append((bic, steps, fits))
    _, steps, fits = min(found, key=lambda one: one[0])
    fitted = steps.most_excited(SELECTION.fitted_steps)
    return [_finished(fitted, fit, bounds.sooner) for fit in fits]


def _finished(steps: Steps, fit: CarimaFit, sooner: int) -> CarimaFit:
    """Fit on the whole log, and with dead times that are so many steps shorter.

    The first, small steps of a response are lost in the noise, so the likeliest dead time is too
    long. Unless the confidence set contains plants that answer sooner, a tube is too narrow.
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


def _by_order(steps: Steps, lags: Lags | None, bounds: Selection) -> list[CarimaFit]:
    """Raise the order for as long as that pays, and return the fits that have enough equations."""
    fits: list[CarimaFit] = []
    orders = range(1, bounds.most_order + 1)[: lags.outputs if lags else None]
    for order in orders:
        if not (fit := _fit_order(steps, order, fits[-1] if fits else None, lags, bounds)):
            break
        fits.append(fit)
        if fit.is_exact or (order > 2 and fit is not min(fits, key=_BY_BIC)):
            break
    # On a short log, that search can stop before an order that matches it exactly, without noise.
    for order in orders:
        if any(fit.is_exact for fit in fits):
            break
        taps = min(order + 1, lags.inputs) if lags else order + 1
        no_delays = (0,) * sum(steps.series.shape[1:])
        equations = Equations(steps, Structure(order, no_delays, taps))
        if _has_rows(equations) and (fit := CarimaFit(equations, np.eye(order + 2)[0])).is_exact:
            fits.append(fit)
    least = SELECTION.rows_per_unknown[1]
    return [fit for fit in fits if fit.is_exact or _has_rows(fit.equations, least)]


def _fit_order(
    steps: Steps, order: int, lower: CarimaFit | None, lags: Lags | None, bounds: Selection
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
    best = min((CarimaFit(equations, with_roots(np.array(one))) for one in guesses), key=_BY_BIC)
    tried: set[Structure] = set()
    for _ in range(bounds.rounds):
        new = [one for one in _best_structures(best, longest, bounds.more_taps) if one not in tried]
        if not new:
            break
        tried.update(new)
        usable = filter(_has_rows, (Equations(steps, structure) for structure in new))
        refined = [CarimaFit(one, best.noise_filter).refined() for one in usable]
        best = min([best, *refined], key=_BY_BIC)
    return best


def _has_rows(equations: Equations, per_unknown: int = SELECTION.rows_per_unknown[0]) -> bool:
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
