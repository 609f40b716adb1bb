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
from ..identify.carima import Model, rise_times, state_space
from ..identify.judge import CrossCheck
from ..identify.models import SELECTION, Models
from ..identify.series import Lags
from ..problem.task import Task
from ..util.arrays import Array
from ..util.progress import tick
from .criterion import Validation, criterion
from .law import Law, Synthesis, law_of, loop_filter_for
from .proof import contraction
from .rehearsal import Rehearsal
from .result import Tuning, statistics_of

NO_PROOF = (
    "the loop cannot be proved stable on every plant that fits the log, so no step would ever be "
    "certified"
)
_UNSETTLED = "with its limits, the loop's predicted step does not settle in the plant's time"
# Laws that pass the cross-check come first, by their cost. The others follow, by how far they fail.
_Rank = tuple[bool, float]
_NO_LAW = (True, np.inf)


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


class Candidate(NamedTuple):
    """A law that the search has tried, and how it has done. Only one that has been rehearsed with
    its limits has a proof."""

    tuning: Tuning
    task: Task  # the user's, with the rate limit of this stride
    validation: list[Validation]  # the models on which it was tried, the best first
    cost: float  # by the criterion
    jitter_penalty: float  # the factor by which the inputs' jitter has raised that cost
    check: CrossCheck
    failure: str | None  # why it should not be used
    raised: float = 1.0  # the factor on the user's R, which `task` includes

    @property
    def rank(self) -> _Rank:
        return not self.check.passes, self.cost if self.check.passes else self.check.excess


@dataclass(eq=False)
class Search:
    """The search on one log, with what the user has fixed. None leaves a choice to the search."""

    models: Models
    task: Task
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
    time_scale: float = 0.0  # of the plant, in rows; by default that of the likeliest model

    def __post_init__(self) -> None:
        self._first = self.stride or self.models.natural_stride
        self.time_scale = self.time_scale or self.models.time_scale(self._first)
        self._validations: dict[int, list[Validation]] = {}
        self._statistics = cache(partial(statistics_of, self.models.series))

    def best(self) -> Candidate | None:
        """Return the best candidate that passes or, if none does, the one that comes nearest. There
        is none if no gain stabilises all the plants of any model."""
        tried = sorted(self._over_strides(), key=lambda one: one.rank)[: GRIDS.rehearsed]
        if not tried:
            return None
        nearest = best = self.least_cautious(self._best_rehearsed(tried))
        for factor in GRIDS.raises if self.may_raise else ():
            if not best.failure:
                break
            R = factor * self.task.R
            laws = filter(None, (law_of(replace(one.tuning.law.synthesis, R=R)) for one in tried))
            if gentler := sorted(map(self.scored, laws), key=lambda one: one.rank):
                best = self._best_rehearsed(gentler)
                best = best._replace(task=best.task.weighed(None, R), raised=factor)
        if best.failure:
            return nearest
        return best if self.horizon else _with_horizon(best)

    def has_gain(self) -> bool:
        """Whether some gain stabilises all the plants. That does not depend on the filter."""
        models = (model for group in self._models_at(self._first) for model in group)
        return any(self._law(model, GRIDS.loads[1]) for model in models)

    def _over_strides(self) -> list[Candidate]:
        """Try the natural stride, and the shorter ones for as long as the plant's time scale spans
        no more than a few dozen steps. Descend from the best, or else from the nearest that passes.
        """
        tried: list[Candidate] = []

        @cache
        def at(power: int) -> _Rank:
            tried.extend(found := self._over_models(round(self._first * 2.0**power)))
            return min((one.rank for one in found), default=_NO_LAW)

        strides = [self.stride] if self.stride else self.models.strides
        powers = sorted(round(np.log2(stride / self._first)) for stride in strides)
        shortest = min(np.log2(self.time_scale / self._first / SELECTION.rise_steps[1]), 0)
        best = min((power for power in powers if shortest <= power <= 0), key=at)
        others = sorted(powers, key=lambda power: (abs(power), -power))
        _descend(at, next((power for power in (best, *others) if not at(power)[0]), best), powers)
        return tried

    def _over_models(self, stride: int) -> list[Candidate]:
        """Return the laws that were tried at one stride. Each model is tried with one filter. Then
        the filters of the best model are searched, and those of the next if none passes."""
        tried: list[Candidate] = []

        @cache
        def rank(model: Model, load: int) -> _Rank:
            if not (law := self._law(model, load)):
                return _NO_LAW
            tried.append(found := self.scored(law))
            return found.rank[0], found.rank[1] / GRIDS.worth**load

        for models in self._models_at(stride):
            usable = (one for one in models if self.stride or not self._hides_peaks(one))
            for model in sorted(usable, key=lambda one: rank(one, _loads(one)[0])):
                _descend(partial(rank, model), *_loads(model))
                own = (one for one in tried if one.tuning.law.synthesis.model is model)
                if any(one.check.passes for one in own):
                    return tried
        return tried

    def _models_at(self, stride: int) -> Iterator[list[Model]]:
        """Yield the models to try first, and then the plain ones, in case none has a gain."""
        if self.model:
            yield [self.model]
            return
        for kind in (self.models.candidates, self.models.plain):
            found = kind(stride, self.lags, self.level)
            yield [replace(model, D=self.widening * model.D) for model in found]

    def _hides_peaks(self, model: Model) -> bool:
        """Whether an output is so quick that it could pass its limit between control steps."""
        is_limited = np.isfinite([self.task.states.low, self.task.states.high]).any(axis=0)
        if model.stride == 1 or not is_limited.any():
            return False
        rises = rise_times(model, len(self.models.series.y))
        return bool(np.any(rises[is_limited] < GRIDS.rise * model.stride))

    def _law(self, model: Model, load: int) -> Law | None:
        """Return the law whose filter allows for this one of `Grids.loads`."""
        loop_filter = loop_filter_for(model, 10 ** (load / 2), self.offset_gain)
        ramps = bool(self.ramp) and model.stride > 1
        return law_of(Synthesis(model, loop_filter, self.task.Q, self.task.R, ramps))

    def scored(self, law: Law) -> Candidate:
        """Evaluate the criterion. If the log has no credible model, the law's own serves as one."""
        tick()
        stride, ramps = law.synthesis.model.stride, law.synthesis.ramps
        if stride not in self._validations:
            weights = self.models.credible(stride) or {law.synthesis.model: 1.0}
            self._validations[stride] = [
                Validation(model.structure.order, weight, state_space(model, stride, ramps))
                for model, weight in weights.items()
            ]
        task = self.task if self.rate is None else self.task.limited(du_max=self.rate * stride)
        validation, failure = self._validations[stride], None
        cost, jitter_penalty, check = criterion(law, task, validation, self.time_scale)
        if not check.passes:
            does = f"costs {check.excess:.2g} times its prediction"
            does = does if check.excess < np.inf else "does not settle"
            failure = f"on richer fits of the log, the loop {does}"
        horizon = self.horizon or default_horizon(len(task.R))
        tuning = Tuning(law, None, self._statistics(stride, self.time_scale), horizon)
        return Candidate(tuning, task, validation, cost, jitter_penalty, check, failure)

    def least_cautious(self, best: Candidate) -> Candidate:
        """Lower the multiplier of the min-max gain for as long as the cost falls. Each such gain
        still stabilises all the plants, with a larger bound on the worst cost, but is nearer the
        LQR gain that the user's weights ask for. So its jitter is not held against it."""
        while not best.failure:
            synthesis, gain = best.tuning.law
            multiplier = gain.multiplier / GRIDS.multiplier
            lower = gain_at(synthesis.plants, synthesis.cost, multiplier, gain)
            if not lower:
                break
            found = self.scored(Law(synthesis, lower))
            most = GRIDS.worth * best.cost / best.jitter_penalty * found.jitter_penalty
            if found.cost < most:  # else the rehearsal, which can only raise it, is spared
                found = _rehearsed(found)
            if found.failure or not found.cost < most:
                break
            best = found
        return best

    def _best_rehearsed(self, ranked: list[Candidate]) -> Candidate:
        """Rehearse candidates with their limits, and return the best. That never lowers a cost, so
        they are taken in order of rank, until none can win."""
        found: list[Candidate] = []
        for one in ranked:
            least = min((each.cost for each in found if not each.failure), default=np.inf)
            if found and (one.cost >= least or one.failure):
                break
            found.append(_rehearsed(one))
        return min(found, key=lambda each: (bool(each.failure), each.cost))


def default_horizon(inputs: int) -> int:
    """Return the number of free moves for a plant with so many inputs."""
    return GRIDS.moves[min(inputs, len(GRIDS.moves)) - 1]


def reweighed(tuning: Tuning, task: Task, models: Models) -> Candidate | None:
    """Return the candidate with the same model, filter and horizon under other weights."""
    synthesis = replace(tuning.law.synthesis, Q=task.Q, R=task.R)
    stride, time_scale = synthesis.model.stride, tuning.statistics.time_scale
    search = Search(models, task, stride, horizon=tuning.horizon, time_scale=time_scale)
    return (law := law_of(synthesis)) and search.least_cautious(_rehearsed(search.scored(law)))


def _rehearsed(candidate: Candidate) -> Candidate:
    """Prove a law stable, and simulate it with its limits. Its cost is raised for its steps that
    are not certified, and for the distance that noise makes it keep from a limit."""
    tuning = candidate.tuning._replace(proof=contraction(candidate.tuning.law))
    candidate, plant = candidate._replace(tuning=tuning), candidate.validation[0].plant
    if candidate.failure or not tuning.proof:
        return candidate._replace(failure=candidate.failure or NO_PROOF)
    rehearsal = Rehearsal(tuning, candidate.task)
    if (typical := rehearsal.typical_step(plant)).settling is None:
        return candidate._replace(failure=_UNSETTLED)
    runs = [typical, *rehearsal.wide_steps(plant)]
    hindered = sum(run.hindered for run in runs) / sum(len(run.seconds) for run in runs)
    return candidate._replace(cost=(1 + hindered) * (1 + rehearsal.back_off) * candidate.cost)


def _loads(model: Model) -> tuple[int, range]:
    """Return the first point and the whole grid of the loads that a model's filter may allow for. A
    further load that is small beside the log's own would change nothing, so those are left out."""
    least, first, most = GRIDS.loads
    least = int(np.clip(2 * np.log10(abs(model.noise_filter.sum()) + 1e-300) - 2, least, most))
    return max(first, least), range(least, most + 1)


def _descend(cost: Callable[[int], _Rank], point: int, points: Container[int]) -> None:
    """Try the points next to this one, and go on in either way for as long as the cost falls."""
    for way in (1, -1) if cost(point) < _NO_LAW else ():
        while point + way in points and cost(point + way) < cost(point):
            point += way


def _with_horizon(candidate: Candidate) -> Candidate:
    """Double the horizon where a far move along a limit gains by that. A plan must come to rest
    within the horizon, which a short one can only do by going slowly."""
    tuning, task, plant = candidate.tuning, candidate.task, candidate.validation[0].plant
    longer = [tuning.horizon * k for k in (2, 4)]
    longer = [moves for moves in longer if moves * len(task.R) <= GRIDS.most_unknowns]
    if not (longer and (task.states.exist or task.inputs.rate is not None)):
        return candidate
    if not (moves := list(Rehearsal(tuning, task).pressing_moves(plant))):
        return candidate

    def cost(horizon: int) -> float:
        rehearsal = Rehearsal(tuning._replace(horizon=horizon), task)
        runs = (rehearsal.step(plant, *move) for move in moves)
        return sum(rehearsal.error_of(run) * (1 + run.hindered / len(run.y)) for run in runs)

    best, least = tuning.horizon, cost(tuning.horizon)
    for horizon in longer:
        if (here := cost(horizon)) < GRIDS.longer * least:
            best, least = horizon, here
    return candidate._replace(tuning=tuning._replace(horizon=best))
