"""The one criterion by which a stride, a model and a filter are chosen: what the loop costs, per
row of the log, on the log's credible models."""

from typing import NamedTuple

import numpy as np

from ..identify.judge import TRACKER, Judgement, judge, typical
from ..identify.models import Judge
from ..identify.sampled import Sampled, sampled
from ..problem.task import Task
from .law import Law
from .linear import performance
from .proof import loop_of


class Charges(NamedTuple):
    """What the criterion adds to the quadratic cost of reference steps and loads."""

    noise_span: float = 5.0  # the noise of so many of the plant's time scales counts with them
    # An input that jitters by this share of its spread, or of its rate limit, doubles the cost.
    jitter: float = 0.5
    # At an H-infinity norm of one the cost is raised by this share, as the tube has no bound there.
    norm: float = 0.5
    # Each doubling of the work per row, which goes with the state's size over the stride, must gain
    # this factor. A plainer loop also leans less on the plant's high frequencies.
    doubling: float = 1.07
    # So must an offset gain of half this or less: steps are not certified while a load is new.
    brisk: float = 0.2


CHARGES = Charges()


class Jury(NamedTuple):
    """The judges of one stride, as a loop of that stride meets them."""

    judges: list[Judge]
    plants: list[Sampled]
    time_scale: float  # of the plant, in rows


class Score(NamedTuple):
    cost: float
    judgement: Judgement  # of the cost on the judges, over that on the law's own model
    on_jitter: float  # the factor by which that has raised the cost

    @property
    def plain(self) -> float:
        return self.cost / self.on_jitter


def jury_of(judges: list[Judge], stride: int, ramps: bool, time_scale: float) -> Jury:
    return Jury(judges, [sampled(one.model, stride, ramps) for one in judges], time_scale)


def score(law: Law, task: Task, jury: Jury) -> Score:
    """Judge the loop without limits."""
    setting, rate = law.setting, task.inputs.rate
    stride, on_u = setting.model.stride, setting.spread[len(task.Q) :]
    plants = (sampled(setting.model, stride, setting.ramps), *jury.plants)
    found = [performance(law, plant, task.Q, task.R) for plant in plants]
    own, *costs = (one.steps + CHARGES.noise_span * jury.time_scale * one.noise for one in found)
    judgement = judge([cost / own if own < np.inf else own for cost in costs], jury.judges, TRACKER)
    room = CHARGES.jitter * np.minimum(on_u, np.inf if rate is None else rate)
    jitters = [float(np.mean(one.jitter / room)) for one in found[1:]]
    on_jitter = 1 + typical(jitters, jury.judges, TRACKER.share)
    cost = typical(costs, jury.judges, TRACKER.share) * on_jitter
    cost *= 1 + CHARGES.norm * min(loop_of(law).peak_gain(), 1.0) ** 6
    effort = len(law.gain.P) / stride * np.clip(CHARGES.brisk / setting.offset_gain, 1, 2)
    return Score(cost * CHARGES.doubling ** np.log2(effort), judgement, on_jitter)
