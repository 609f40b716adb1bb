"""The CARIMA models of a log at each stride, weighted by how well they predict held-out data over
a loop's time scale; and the stride that suits the plant."""

from functools import cache, cached_property, partial
from operator import le
from typing import NamedTuple

import numpy as np

from ..choices import LEVEL
from ..errors import ShortLog
from ..util.arrays import rounded
from .carima import Model, free_responses, rise_times, state_space, with_roots
from .estimation import CarimaFit
from .least_squares import quick_fit
from .screening import feedback_share
from .series import Lags, Series
from .structures import BOUNDS, PLAIN, by_bic, fits_at


class Weighing(NamedTuple):
    """How models are compared, and which stride suits a plant."""

    ahead: int = 10  # control steps over which a prediction counts: about a loop's time scale
    folds: int = 4  # of the cross-validation, whose blocks have that length
    worse: float = 0.1  # a model whose variance there is larger by this share has 1/e of the weight
    negligible: float = 0.02  # a model with less weight than this is dropped
    finer: float = 0.2  # the best model at half the stride gets at least this weight
    first_steps: int = 400  # the search for a stride starts where the log has about so many steps
    rise_steps: tuple[int, int] = (16, 48)  # the plant's time scale should span so many
    poles: tuple[float, ...] = (0.5, 0.85)  # of the fixed filters that `plain` models are given
    resolved: float = 0.5  # up to this `Model.uncertainty`, a useful gain probably exists


WEIGHING = Weighing()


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
        for model in [one for one in weights if one.stride < stride and one.uncertainty < 1][:1]:
            weights[model] = max(weights[model], WEIGHING.finer)
        return {model: weight for model, weight in weights.items() if weight >= WEIGHING.negligible}

    def _candidates(self, stride: int, lags: Lags | None, level: float = LEVEL) -> list[Model]:
        """Return the models on which a loop of this stride may be designed, the likeliest first.
        Unless ``lags`` are given, a log that only allows a first-order fit gives none, as it cannot
        show whether that order is enough.
        """
        fits = self._fits(stride)
        if lags:
            m = self.series.shape[1]
            within = [fit for fit in fits if all(map(le, fit.equations.structure.lags(m), lags))]
            has_best = fits and min(fits, key=by_bic) in within
            fits = within if has_best else self._fits(stride, lags=lags)
        elif len(fits) == 1 and not fits[0].is_exact:
            fits = []
        return list(_weighted(fits, stride, level))

    def _plain(self, stride: int, lags: Lags | None, level: float) -> list[Model]:
        """Return the smallest models, for a log that is too weak for any gain on the others. They
        leave much out, so their confidence sets are narrow, and their loops must still pass on the
        `credible` models. The last of them assume that no load acted in the log, so that all of a
        slow response counts as the inputs' effect."""
        fits = self._fits(stride, lags=lags, bounds=PLAIN) if self._fits(stride)[1:] else []
        filters = [with_roots(np.r_[1, pole]) for pole in WEIGHING.poles if fits]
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
        first = max(np.log2(rows / WEIGHING.first_steps), 0)
        powers = sorted(range(max(rows.bit_length() - 5, 1)), key=lambda power: abs(power - first))
        return [1 << power for power in powers]

    @cached_property
    def natural_stride(self) -> int:
        """The stride at which the plant's time scale spans a few dozen steps, among those at which
        the inputs' effect stands out from the noise. Each trial is a search for models, so this
        starts from a guess and moves by factors of two."""
        (fewest, most), enough = WEIGHING.rise_steps, WEIGHING.resolved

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
            rows = stride * (BOUNDS.rows_per_unknown[1] + 1) * 3 * sum(series.shape)
            return ShortLog(
                "the log is too short to tell how many past samples the plant depends on: it has "
                f"{series.linked.sum():,} usable rows. Record at least {rows:,} rows without a "
                f"break, and better {4 * rows:,}, with steps in each input"
            )
        rows, wanted = len(series.y), float(np.clip(uncertainty / WEIGHING.resolved, 2, 1e3))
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
    above the likeliest is left out if it is too uncertain to say anything, and so is any model
    whose `Model.step_uncertainty` is above ``widest``."""
    likeliest: dict[int, int] = {}  # the order with the least BIC, at each stride
    scores = {}
    for fit in sorted(fits, key=by_bic):
        model = fit.model(level)
        is_higher = model.lags.outputs > likeliest.setdefault(model.stride, model.lags.outputs)
        if (
            not is_higher or model.uncertainty <= WEIGHING.resolved
        ) and model.step_uncertainty <= widest:
            scores[model] = _held_out_bic(fit, model, stride)
    ranked = sorted(scores, key=scores.__getitem__)
    weights = [np.exp((scores[ranked[0]] - scores[model]) / WEIGHING.worse) for model in ranked]
    return {model: weight / sum(weights) for model, weight in zip(ranked, weights, strict=True)}


def _held_out_bic(fit: CarimaFit, model: Model, stride: int) -> float:
    """Return the BIC, with the errors of held-out predictions many control steps ahead in place of
    the fit's own. Each is a sum of one-step errors along the model's response to noise."""
    equations, p, count = fit.equations, model.shape[0], stride // model.stride
    plant, ahead = state_space(model, model.stride, False), WEIGHING.ahead * count
    on_errors = plant.noise @ np.linalg.inv(model.expected_noise)
    effects = free_responses(plant.A, on_errors, ahead)[:, :p] / model.spread[:p, None]
    if model.averages:  # a loop sees the mean of `count` steps of the model
        sums = np.cumsum(effects, axis=0) / count
        effects = sums - np.pad(sums, ((count, 0), (0, 0), (0, 0)))[:-count]
    errors = np.zeros((len(equations.steps.age) + ahead, p))
    folds = np.arange(len(fit.errors)) // ahead % WEIGHING.folds
    for fold in range(WEIGHING.folds):
        kept, out = folds != fold, folds == fold
        change = quick_fit(fit.regressors[kept], fit.errors[kept])[0]
        errors[equations.targets[out]] = fit.errors[out] - fit.regressors[out] @ change.T
    misses = np.sum([np.roll(errors, k, axis=0) @ one.T for k, one in enumerate(effects)], axis=0)
    far, near = (np.linalg.slogdet(equations.covariance(e))[1] for e in (misses, fit.errors))
    return float(fit.bic + (far - near) / p)
