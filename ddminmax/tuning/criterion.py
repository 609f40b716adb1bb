"""The one criterion by which a stride, a model and a filter are chosen.

It is the loop's quadratic cost per row of the log, on the log's credible models, for a step in each
reference, a load on each input, and the log's noise. A few penalties multiply it, for what a
quadratic cost does not see.
"""

from typing import NamedTuple

import numpy as np

from ..identify.judge import TRACKER, Judgement, judge, weighted_quantile
from ..identify.models import Weighted
from ..identify.sampled import Sampled, sampled
from ..problem.task import Task
from .law import Law
from .linear import performance
from .proof import loop_of


class Criterion(NamedTuple):
    """The weights of the cost's parts, and of the penalties."""

    noise_span: float = 5.0  # the noise counts over so many of the plant's time scales
    # An input whose change per step has a standard deviation of this share of its spread, or of
    # its rate limit, doubles the cost: it wears the actuator.
    jitter: float = 0.5
    # The cost rises by this share as the H-infinity norm nears one, where the tube has no bound.
    norm: float = 0.5
    # The work per row goes with the state's size over the stride. Each doubling of it must gain
    # this factor. A smaller, slower loop also relies less on the plant's high frequencies.
    doubling: float = 1.07
    # No step is certified until the filter has estimated a new load. So a lower offset gain than
    # this is penalised like more work, up to twice as much.
    offset_gain: float = 0.2


CRITERION = Criterion()


class Validation(NamedTuple):
    """The models on which every law of one stride is tried, the best first."""

    models: list[Weighted]
    plants: list[Sampled]  # the same, from one control step to the next
    time_scale: float  # of the plant, in rows


class Score(NamedTuple):
    cost: float
    judgement: Judgement  # of the cost on the validation models, over that on the law's own
    jitter_penalty: float  # the factor by which the inputs' jitter has raised the cost

    @property
    def without_jitter(self) -> float:
        return self.cost / self.jitter_penalty


def score(law: Law, task: Task, validation: Validation) -> Score:
    """Evaluate the criterion for the loop without limits."""
    setting, rate, (models, plants, time_scale) = law.setting, task.inputs.rate, validation
    stride, spread = setting.model.stride, setting.spread[len(task.Q) :]
    own_plant = sampled(setting.model, stride, setting.ramps)
    found = [performance(law, plant, task.Q, task.R) for plant in (own_plant, *plants)]
    own, *costs = (one.steps + CRITERION.noise_span * time_scale * one.noise for one in found)
    judgement = judge([cost / own if own < np.inf else own for cost in costs], models, TRACKER)
    tolerated = CRITERION.jitter * np.minimum(spread, np.inf if rate is None else rate)
    jitters = [float(np.mean(one.jitter / tolerated)) for one in found[1:]]
    jitter_penalty = 1 + weighted_quantile(jitters, models, TRACKER.share)
    cost = weighted_quantile(costs, models, TRACKER.share) * jitter_penalty
    cost *= 1 + CRITERION.norm * min(loop_of(law).peak_gain(), 1.0) ** 6
    work = len(law.gain.P) / stride * np.clip(CRITERION.offset_gain / setting.offset_gain, 1, 2)
    return Score(cost * CRITERION.doubling ** np.log2(work), judgement, jitter_penalty)
