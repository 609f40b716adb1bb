"""From a log of outputs to a tracker: its signals, their models, a law, and its assessment."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..controller.tracker import check_options, tracker_of
from ..errors import Error, Infeasible, UninformativeData
from ..identify.fits import Evidence
from ..identify.series import Lags
from ..identify.signs import check_excitation
from ..logs import Log
from ..logs.log import evidence_of
from ..problem.assumptions import Finding, wrapped_output
from ..problem.data import (
    Data,
    Lagging,
    check_request,
    check_samples,
    checked_order,
    from_evidence,
    lagged_data,
    lagged_of,
)
from ..problem.multipliers import PER_SAMPLE
from ..problem.problem import Problem, rebuilt, task_in, unexamined, with_task
from ..problem.task import Task
from ..tuning.assessment import assess
from ..tuning.by_hand import choice_for, has_gain
from ..tuning.search import Choice, Given, best_choice
from ..util.arrays import Array, real
from .opinion import Opinion
from .recipe import CONFIDENCE, Candidate, Recipe, StateRecipe

# Without given weights, an input's spread costs this share of an output's. The loop is then about
# three times as quick as a plant whose outputs swing as its inputs do.
_DEFAULT_EFFORT = 0.1


class OutputRecipe(Recipe):
    """Measured outputs give a `Tracker`."""

    symbol, default_noise = "y", CONFIDENCE
    roles: ClassVar = {"outputs": "y", "inputs": "u", "disturbances": "d"}

    @property
    def evidence(self) -> Evidence:
        source = self.source
        return evidence_of(source) if isinstance(source, Log) else lagged_of(source).evidence

    @property
    def has_default_weights(self) -> bool:
        return self.task.get("Q") is None and self.task.get("R") is None

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The weights and limits. Without any weight, they are the inverse squares of the signals'
        spreads (Bryson's rule), so that the loop does not depend on the units."""
        if not self.has_default_weights:
            return self.task
        (p, m, _), spread = self.evidence.series.shape, self.evidence.series.spread
        with np.errstate(over="ignore"):
            weights = np.minimum(spread**-2.0, 1e300)
        return self.task | {"Q": weights[:p], "R": _DEFAULT_EFFORT * weights[p : p + m]}

    @cached_property
    def chosen(self) -> tuple[Choice, Problem]:
        """What the search has settled on, and the problem that describes it."""
        own = self.options
        given = Given(offset_gain=own.offset_gain, horizon=own.horizon, ramp=own.ramp)
        with self.naming_channels():
            if isinstance(self.source, Log) and self.noise in (None, CONFIDENCE):
                return self._searched(given)
            problem = self._fixed_problem()
            check_options(task_in(problem), own)
            return choice_for(problem, given), problem

    def design(self, backend: str = "native") -> Candidate:
        is_default = isinstance(self.multipliers, str) and self.multipliers == PER_SAMPLE
        if backend != "native" or not is_default:
            raise ValueError("a tracker runs on the native backend, and chooses its multipliers")
        choice, problem = self.chosen
        complaint, by_lags = choice.complaint, choice.score.judgement.by_lags
        finding = self.doubt() or (Finding("model", complaint) if complaint else None)
        tracker, start = tracker_of(choice, problem, self.options), self.x0
        assessment = assess(choice, None if start is None else self.state)
        return Candidate(tracker, None, Opinion(finding, by_lags, not finding), assessment)

    def doubt(self) -> Finding | None:
        found = wrapped_output(self.evidence)
        return found and found._replace(message=self.named(found.message))

    def settled(self) -> Self:
        return type(self)(self.data, task=self.arguments)

    def assumption(self) -> str:
        try:
            held = self.chosen[0].tuning.law.setting.model.rest
        except Error:
            held = None
        inputs = ", ".join(f"{u:.4g}" for u in (() if held is None else held))
        rest = f", and at rest before the log's first row, under an input of {inputs}" * bool(
            inputs
        )
        return f"of this order and dead time, under a constant load{rest}"

    def _task(self) -> Task:
        limits = dict(self.arguments)
        for name in ("polytope", "decay", "prior"):
            if limits.pop(name, None) is not None:
                raise ValueError(f"a tracker does not take {name}, which needs measured states")
        Q, R = (1.0 if (given := limits.pop(name, None)) is None else given for name in "QR")
        return Task.on_outputs(self.evidence.series, Q, R).limited(**limits).check_mirrors()

    def _searched(self, given: Given) -> tuple[Choice, Problem]:
        evidence, (lags, stride) = self.evidence, checked_order(self.lags, self.stride)
        check_samples(int(evidence.series.linked.sum()))
        check_excitation(evidence.series)
        check_options(task := self._task(), self.options)
        if not 0 < self.level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.99: {self.level}")
        models = evidence.models(averages=True)
        given = replace(given, stride=stride, lags=lags, level=self.level)
        given = replace(given, rate=self._rate_per_row(), may_raise=True)
        if not (choice := best_choice(models, task, given)):
            raise self._no_gain(stride or models.natural_stride)
        model = choice.tuning.law.setting.model
        data = lagged_data(Lagging(evidence, lags or Lags(*model.lags), model.stride, True))
        return choice, with_task(rebuilt(data, self._noise_of(data)), choice.task)

    def _no_gain(self, stride: int) -> Error:
        if found := self.doubt():  # then that is why the log seems weak
            return Infeasible(f"{found.message}. No gain follows", found.cause)
        models = self.evidence.models(averages=True)
        error = models.too_weak(stride)
        return error if models.doubt(stride) >= 1 else Infeasible(error.args[0], "data")

    def _fixed_problem(self) -> Problem:
        """Data, or a bound on the noise, leave no stride to search."""
        data, rate = self.source, self._rate_per_row()
        if isinstance(data, Log):
            data = from_evidence(self.evidence, self.lags, self.stride, average=True)
        rates = {} if rate is None else {"du_max": rate * lagged_of(data).stride}
        return unexamined(data, self._noise_of(data), **self.arguments | rates)

    def _rate_per_row(self) -> Array | None:
        if self.rate_max is None:
            return None
        if not isinstance(log := self.source, Log):
            raise ValueError("rate_max needs a Log, which has the time; give du_max instead")
        if self.task.get("du_max") is not None:
            raise ValueError(
                "give rate_max, per unit of time, or du_max, per control period; not both"
            )
        if not log.period:
            raise ValueError(
                "rate_max is per unit of the log's time, and this log has no time column. Name "
                "one, or give du_max, per control period"
            )
        rate = real("rate_max", self.rate_max, allow_inf=True)
        if rate.shape not in ((), (1,), (len(log.input_names),)) or np.any(rate <= 0):
            raise ValueError("rate_max must be one positive number, or one per input; inf is free")
        return rate * log.period

    def _transitions(self, log: Log) -> Data:
        try:
            return self.chosen[1].data
        except UninformativeData:
            raise
        except Error:  # no choice gives a gain
            return from_evidence(self.evidence, self.lags, self.stride, average=True)

    def _certify(self) -> None:
        if not has_gain(unexamined(self.data, self.bound, **self.arguments)):
            raise Infeasible("no gain holds all the plants", "data")


def recipe_for(source: Data | Log, noise: Any = None, **choices: Any) -> Recipe:
    kind = kind_of(source, choices.get("as_outputs", False))
    if isinstance(source, Log):
        lags, stride = choices.get("lags"), choices.get("stride")
        check_request(source.x, source.u, lags, stride, kind is OutputRecipe)
    return kind(source, noise, **choices)


def kind_of(source: Data | Log, as_outputs: bool) -> type[Recipe]:
    has_outputs = source.output_names if isinstance(source, Log) else source.lags
    return OutputRecipe if as_outputs or has_outputs else StateRecipe
