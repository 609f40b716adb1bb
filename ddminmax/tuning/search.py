"""The search for the law that does best by the criterion.

The stride and the filter each lie on a logarithmic grid, which is descended from a first guess for
as long as the cost falls. The cheapest laws are then simulated with their limits. If none passes,
R is raised until one does.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..choices import LEVEL
from ..horizon.gain import gain_at
from ..identify.armax import Model
from ..identify.models import WEIGHING, Models, Weighted, rise_times
from ..identify.sampled import sampled
from ..identify.series import Lags
from ..problem.task import Task
from ..util.arrays import Array
from ..util.progress import tick
from .criterion import Score, Validation, score
from .law import Law, Setting, law_of, with_load, with_offset_gain
from .proof import contraction
from .rehearsal import Rehearsal
from .tuning import Tuning, behaviour_of


class Grids(NamedTuple):
    """The values that the search tries, and what a step to the next one must gain."""

    # The load that the filter allows for, as a power of sqrt(10) times the log's prediction error:
    # the least, the first that is tried, and the most.
    loads: tuple[int, int, int] = (-8, -3, 1)
    worth: float = 0.98  # a faster filter or a smaller multiplier must cut the cost to this share
    multiplier: float = 2.5  # the factor from one multiplier of the min-max gain to the next
    rise: int = 6  # an output with a limit must take so many control steps to rise
    rehearsed: int = 6  # at most so many of the cheapest laws are simulated with their limits
    raises: tuple[float, ...] = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6)  # factors on R
    moves: tuple[int, ...] = (15, 10, 8)  # the first horizon for one input, for two, and for more
    most_unknowns: int = 60  # the horizon is doubled while moves times inputs stay within this,
    longer: float = 0.9  # if that cuts the error of a far move to this share


GRIDS = Grids()


@dataclass(frozen=True, eq=False)
class Given:
    """What the user has fixed. None leaves a choice to the search."""

    stride: int | None = None
    lags: Lags | None = None  # how far back a model may reach
    offset_gain: float | None = None
    horizon: int | None = None
    ramp: bool = False
    rate: Array | None = None  # a limit on each input's change per row, whatever the stride
    level: float = LEVEL
    may_raise: bool = False  # whether R may be raised, if no loop passes without
    widening: float = 1.0  # a factor on the radius of the confidence set
    model: Model | None = None  # in place of the log's own, as for a bound on the noise

    def candidates(self, models: Models, stride: int) -> Iterator[list[Model]]:
        """Yield the models to try first, and then the plain ones, in case none has a gain."""
        if self.model:
            yield [self.model]
            return
        for kind in (models.candidates, models.plain):
            found = kind(stride, self.lags, self.level)
            yield [replace(model, D=self.widening * model.D) for model in found]


class Choice(NamedTuple):
    """A law that the search has simulated with its limits, and how it has done."""

    tuning: Tuning
    task: Task  # the user's, with the rate limit of this stride, and R as it was raised
    validation: Validation
    score: Score
    raised: float = 1.0  # the factor on R
    settles: bool = True  # whether its rehearsed step does

    @property
    def complaint(self) -> str | None:
        """Why it should not be used; None if it passes."""
        excess, passes, _ = self.score.judgement
        if not passes and excess == np.inf:
            return "on richer fits of the log, the loop does not settle"
        if not passes:
            return f"on richer fits of the log, the loop costs {excess:.2g} times its prediction"
        if self.tuning.proof is None:
            return NO_PROOF
        if not self.settles:
            return "with its limits, the loop's predicted step does not settle in the plant's time"
        return None


NO_PROOF = (
    "the loop cannot be proved stable on every plant that fits the log, so no step would ever be "
    "certified"
)


# Laws that pass come first, by their cost. Those that fail follow, by how far they fail.
_Rank = tuple[bool, float]
_NONE = (True, np.inf)


class _Scored(NamedTuple):
    law: Law
    score: Score

    @property
    def rank(self) -> _Rank:
        excess, passes, _ = self.score.judgement
        return not passes, self.score.cost if passes else excess


def best_choice(models: Models, task: Task, given: Given) -> Choice | None:
    """Return the best choice that passes or, if none does, the one that comes nearest. There is
    none if no gain holds all the plants of any model."""
    search = _Search(models, task, given)
    if not (tried := search.over_strides()):
        return None
    nearest = best = search.least_cautious(search.rehearsed(tried))
    for factor in GRIDS.raises if given.may_raise else ():
        if not best.complaint:
            break
        failed = sorted(tried, key=lambda one: one.rank)[: GRIDS.rehearsed]
        settings = (replace(one.law.setting, R=factor * task.R) for one in failed)
        if gentler := [one for one in map(search.scored, settings) if one]:
            best = search.rehearsed(gentler)
            best = best._replace(task=best.task.weighed(None, factor * task.R), raised=factor)
    return nearest if best.complaint else _with_horizon(best, given)


def default_horizon(inputs: int) -> int:
    """Return the number of free moves for a plant with so many inputs."""
    return GRIDS.moves[min(inputs, len(GRIDS.moves)) - 1]


def reweighed(tuning: Tuning, task: Task, models: Models) -> Choice | None:
    """Return the choice of the same model, filter and horizon under other weights."""
    setting = replace(tuning.law.setting, Q=task.Q, R=task.R)
    given = Given(stride=setting.model.stride, horizon=tuning.horizon, ramp=setting.ramps)
    search = _Search(models, task, given, tuning.behaviour.time_scale)
    return (found := search.scored(setting)) and search.least_cautious(search.rehearsed([found]))


class _Search:
    """The search on one log. It keeps the validation models of each stride that it has tried."""

    def __init__(
        self, models: Models, task: Task, given: Given, time_scale: float | None = None
    ) -> None:
        self.models, self.task, self.given = models, task, given
        self.first = given.stride or models.natural_stride
        self.time_scale = time_scale or models.time_scale(self.first)
        self._validations: dict[int, Validation] = {}
        self._behaviour = cache(partial(behaviour_of, models.series, time_scale=self.time_scale))

    def over_strides(self) -> list[_Scored]:
        """Try the natural stride, and the shorter ones for as long as the plant's time scale spans
        no more than a few dozen steps. Descend from the best, or else from the nearest that passes.
        """
        tried: list[_Scored] = []

        @cache
        def at(power: int) -> _Rank:
            tried.extend(found := self.over_models(round(self.first * 2.0**power)))
            return min((one.rank for one in found), default=_NONE)

        strides = [self.first] if self.given.stride else self.models.strides
        powers = sorted(round(np.log2(stride / self.first)) for stride in strides)
        shortest = min(np.log2(self.time_scale / self.first / WEIGHING.rise_steps[1]), 0)
        best = min((power for power in powers if shortest <= power <= 0), key=at)
        others = sorted(powers, key=lambda power: (abs(power), -power))
        _descend(at, next((power for power in (best, *others) if not at(power)[0]), best), powers)
        return tried

    def over_models(self, stride: int) -> list[_Scored]:
        """Return the laws that were tried at one stride. Each model is tried with one filter. Then
        the filters of the best model are searched, and those of the next if none passes."""
        tried: dict[tuple[Model, int], _Scored | None] = {}

        def rank(model: Model, load: int) -> _Rank:
            if (model, load) not in tried:
                tried[model, load] = self.scored(self._setting(model, load))
            found = tried[model, load]
            return (found.rank[0], found.rank[1] / GRIDS.worth**load) if found else _NONE

        for models in self.given.candidates(self.models, stride):
            usable = (one for one in models if self.given.stride or not self._hides_peaks(one))
            for model in sorted(usable, key=lambda one: rank(one, _loads(one)[0])):
                _descend(partial(rank, model), *_loads(model))
                if any(one and not one.rank[0] for key, one in tried.items() if key[0] is model):
                    return list(filter(None, tried.values()))
        return list(filter(None, tried.values()))

    def _setting(self, model: Model, load: int) -> Setting:
        given, loop_filter = self.given, with_load(model.noise_filter, 10 ** (load / 2))
        if given.offset_gain:
            loop_filter = with_offset_gain(loop_filter, given.offset_gain)
        return Setting(
            model, loop_filter, self.task.Q, self.task.R, given.ramp and model.stride > 1
        )

    def least_cautious(self, best: Choice) -> Choice:
        """Lower the multiplier of the min-max gain for as long as the cost falls. Each such gain
        still stabilises all the plants, with a larger bound on the worst cost, but is nearer the
        LQR gain that the user's weights ask for. So its jitter is not held against it."""
        while not best.complaint:
            setting, gain = best.tuning.law
            lower = gain_at(setting.plants, setting.cost, gain.multiplier / GRIDS.multiplier, gain)
            if not lower:
                break
            most, found = GRIDS.worth * best.score.without_jitter, self._scored(Law(setting, lower))
            if not found.score.without_jitter < most:
                break
            choice = self._with_limits(*found)
            if choice.complaint or not choice.score.without_jitter < most:
                break
            best = choice
        return best

    def _hides_peaks(self, model: Model) -> bool:
        """Whether an output is so quick that it could pass its limit between control steps."""
        is_limited = np.isfinite([self.task.states.low, self.task.states.high]).any(axis=0)
        if model.stride == 1 or not is_limited.any():
            return False
        rises = rise_times(model, len(self.models.series.y))
        return bool(np.any(rises[is_limited] < GRIDS.rise * model.stride))

    def scored(self, setting: Setting) -> _Scored | None:
        return (law := law_of(setting)) and self._scored(law)

    def _scored(self, law: Law) -> _Scored:
        tick()
        return _Scored(law, score(law, self.task_at(law.setting), self.validation(law.setting)))

    def validation(self, setting: Setting) -> Validation:
        """If the log is too short for any other model, a law is tried on its own."""
        if (stride := setting.model.stride) not in self._validations:
            models = self.models.credible(stride) or [Weighted(setting.model, 1.0)]
            plants = [sampled(one.model, stride, setting.ramps) for one in models]
            self._validations[stride] = Validation(models, plants, self.time_scale)
        return self._validations[stride]

    def task_at(self, setting: Setting) -> Task:
        rate = self.given.rate
        return self.task if rate is None else self.task.limited(du_max=rate * setting.model.stride)

    def rehearsed(self, tried: list[_Scored]) -> Choice:
        """Simulate laws with their limits, and return the best. Each is penalised for its steps
        that are not certified, and for the distance that noise makes it keep from a limit. No
        penalty lowers a cost, so the laws are taken from the cheapest on, until none can win."""
        found: list[Choice] = []
        for one in sorted(tried, key=lambda one: one.rank)[: GRIDS.rehearsed]:
            least = min((each.score.cost for each in found if not each.complaint), default=np.inf)
            if found and (one.score.cost >= least or one.rank[0]):
                break
            found.append(self._with_limits(*one))
        return min(found, key=lambda each: (bool(each.complaint), each.score.cost))

    def _with_limits(self, law: Law, linear: Score) -> Choice:
        """Prove a law stable, simulate it with its limits, and add the penalties to its score."""
        task, validation = self.task_at(law.setting), self.validation(law.setting)
        horizon = self.given.horizon or default_horizon(len(task.R))
        behaviour = self._behaviour(law.setting.model.stride)
        choice = Choice(Tuning(law, contraction(law), behaviour, horizon), task, validation, linear)
        if choice.complaint:
            return choice
        rehearsal = Rehearsal(choice.tuning, task)
        if (usual := rehearsal.usual_step(validation.plants[0])).settling is None:
            return choice._replace(settles=False)
        runs = [usual, *rehearsal.wide_steps(validation.plants[0])]
        hindered = sum(run.hindered for run in runs) / sum(len(run.seconds) for run in runs)
        penalty = (1 + hindered) * (1 + rehearsal.back_off)
        return choice._replace(score=linear._replace(cost=penalty * linear.cost))


def _loads(model: Model) -> tuple[int, range]:
    """Return the first point and the whole grid of the loads that a model's filter may allow for. A
    further load that is small beside the log's own would change nothing, so those are left out."""
    least, first, most = GRIDS.loads
    least = int(np.clip(2 * np.log10(abs(model.noise_filter.sum()) + 1e-300) - 2, least, most))
    return max(first, least), range(least, most + 1)


def _descend(cost: Callable[[int], _Rank], point: int, points: Container[int]) -> None:
    """Try the points next to this one, and go on in either way for as long as the cost falls."""
    for way in (1, -1) if cost(point) < _NONE else ():
        while point + way in points and cost(point + way) < cost(point):
            point += way


def _with_horizon(choice: Choice, given: Given) -> Choice:
    """Unless it is given, the horizon is doubled where a far move along a limit gains by that. A
    plan must come to rest within it, which a short one can only do by going slowly."""
    tuning, task, plant = choice.tuning, choice.task, choice.validation.plants[0]
    longer = [tuning.horizon * k for k in (2, 4)]
    longer = [moves for moves in longer if moves * len(task.R) <= GRIDS.most_unknowns]
    if given.horizon or not (longer and (task.states.exist or task.inputs.rate is not None)):
        return choice
    if not (moves := list(Rehearsal(tuning, task).pressing_moves(plant))):
        return choice

    def cost(horizon: int) -> float:
        rehearsal = Rehearsal(tuning._replace(horizon=horizon), task)
        runs = (rehearsal.step(plant, *move) for move in moves)
        return sum(rehearsal.error_of(run) * (1 + run.hindered / len(run.y)) for run in runs)

    best, least = tuning.horizon, cost(tuning.horizon)
    for horizon in longer:
        if (here := cost(horizon)) < GRIDS.longer * least:
            best, least = horizon, here
    return choice._replace(tuning=tuning._replace(horizon=best))
