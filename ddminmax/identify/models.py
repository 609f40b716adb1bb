"""The CARIMA models of a log at each stride, weighted by how well they predict held-out data over
a loop's time scale; and the stride that suits the plant."""

from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ..choices import LEVEL
from ..errors import ShortLog
from ..util.arrays import Array, rounded
from .armax import Model, model_of, quick_fit, with_roots
from .sampled import free_responses, least_noise, pulse_responses, sampled
from .series import Lags, Series
from .signs import feedback_share
from .structures import PLAIN, SEARCH, Fitted, fits_at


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


class Weighted(NamedTuple):
    model: Model
    weight: float  # by how well it predicts held-out rows; the weights sum to about one

    @property
    def depth(self) -> int:
        return self.model.structure.order


class Models:
    """The CARIMA models of one log. Those of a stride are fitted when they are first asked for."""

    def __init__(self, series: Series, averages: bool) -> None:
        self.series, self.averages = series, averages
        # Each search takes a large part of a second, and a design asks for most of them often.
        self._fits = cache(partial(fits_at, series, averages=averages))
        self.candidates, self.plain = cache(self._candidates), cache(self._plain)

    def credible(self, stride: int) -> list[Weighted]:
        """Return the credible models for a loop of this stride, the likeliest first. Those of half
        the stride are among them, since they show what happens between the loop's steps."""
        finer = self._fits(stride // 2) if stride % 2 == 0 else []
        weighed = _weighed(self._fits(stride) + finer, stride, LEVEL, widest=1.0)
        sharp = [one for one in weighed if one.model.stride < stride and one.model.uncertainty < 1]
        return [
            one._replace(weight=max(one.weight, WEIGHING.finer)) if one in sharp[:1] else one
            for one in weighed
            if one.weight >= WEIGHING.negligible or one in sharp[:1]
        ]

    def _candidates(self, stride: int, lags: Lags | None, level: float = LEVEL) -> list[Model]:
        """Return the models on which a loop of this stride may be designed, the likeliest first.
        Unless ``lags`` are given, a log that only allows a first-order fit gives none, as it cannot
        show whether that order is enough.
        """
        fits = self._fits(stride)
        if lags and fits and _is_within(min(fits, key=lambda fit: fit.bic), lags):
            fits = [fit for fit in fits if _is_within(fit, lags)]
        elif lags:
            fits = self._fits(stride, lags=lags)
        elif len(fits) == 1 and not fits[0].is_exact:
            fits = []
        return [one.model for one in _weighed(fits, stride, level)]

    def _plain(self, stride: int, lags: Lags | None, level: float) -> list[Model]:
        """Return the smallest models, for a log that is too weak for any gain on the others. They
        leave much out, so their confidence sets are narrow, and their loops must still pass on the
        `credible` models. The last of them assume that no load acted in the log, so that all of a
        slow response counts as the inputs' effect."""
        fits = self._fits(stride, lags=lags, search=PLAIN) if self._fits(stride)[1:] else []
        found = [(fit.equations, fit.solved) for fit in fits]
        for pole in WEIGHING.poles if fits else ():
            found.append((fits[0].equations, fits[0].equations.solve(with_roots(np.r_[1, pole]))))
        return [model_of(*one, level) for one in found]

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
            rows = stride * (SEARCH.rows_per_unknown[1] + 1) * 3 * sum(series.shape)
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


def _is_within(fit: Fitted, lags: Lags) -> bool:
    (order, delays, taps), m = fit.equations.structure, fit.equations.steps.shape[1]
    return order <= lags.outputs and max(delays[:m]) + taps <= lags.inputs


def rise_times(model: Model, most: int) -> Array:
    """Return for each output the rows until a step of some input by its spread has moved it by 63%
    of its own spread, or of all that it moves within ``most`` rows if that is less."""
    (p, m, _), steps = model.shape, min(most // model.stride, 1000) + 1
    with np.errstate(all="ignore"):
        pulses = pulse_responses(model, steps) * model.spread[p : p + m]
        moved = np.abs(np.cumsum(pulses, axis=0)).max(axis=2) / model.spread[:p]
    enough = 0.63 * np.fmin(np.nanmax(moved, axis=0), 1.0)
    return model.stride * (np.argmax(moved >= enough, axis=0) + 1.0)


def _weighed(
    fits: list[Fitted], stride: int, level: float, widest: float = np.inf
) -> list[Weighted]:
    """Return the fits as models with their weights, the best first. An order above the likeliest
    is left out if it is too uncertain to say anything, and so is any model whose
    `Model.step_uncertainty` is above ``widest``."""
    pairs = [(fit, model_of(fit.equations, fit.solved, level)) for fit in fits]
    likeliest = {model.stride: model for _, model in sorted(pairs, key=lambda pair: -pair[0].bic)}
    pairs = [
        (fit, model)
        for fit, model in pairs
        if model.lags[0] <= likeliest[model.stride].lags[0]
        or model.uncertainty <= WEIGHING.resolved
        if model.step_uncertainty <= widest
    ]
    scores = np.array([_score(*pair, stride) for pair in pairs])
    weights = np.exp((scores.min(initial=np.inf) - scores) / WEIGHING.worse)
    return [Weighted(pairs[k][1], float(weights[k] / weights.sum())) for k in np.argsort(scores)]


def _score(fit: Fitted, model: Model, stride: int) -> float:
    """Return the BIC, with the errors of held-out predictions many control steps ahead in place of
    the fit's own. Each is a sum of one-step errors along the model's response to noise."""
    (equations, solved, bic), p, count = fit, model.shape[0], stride // model.stride
    plant, ahead = sampled(model, model.stride, False), WEIGHING.ahead * count
    on_errors = plant.noise @ np.linalg.inv(least_noise(model))
    effects = free_responses(plant.A, on_errors, ahead)[:, :p] / model.spread[:p, None]
    if model.averages:
        sums = np.cumsum(effects, axis=0) / count
        effects = sums - np.pad(sums, ((count, 0), (0, 0), (0, 0)))[:-count]
    errors = np.zeros((len(equations.steps.age) + ahead, p))
    folds = np.arange(len(solved.errors)) // ahead % WEIGHING.folds
    for fold in range(WEIGHING.folds):
        kept, left_out = folds != fold, folds == fold
        change = quick_fit(solved.regressors[kept], solved.errors[kept])[0]
        missed = solved.errors[left_out] - solved.regressors[left_out] @ change.T
        errors[equations.targets[left_out]] = missed
    misses = np.sum([np.roll(errors, k, axis=0) @ one.T for k, one in enumerate(effects)], axis=0)
    far, near = (np.linalg.slogdet(equations.covariance(e))[1] for e in (misses, solved.errors))
    return float(bic + (far - near) / p)
