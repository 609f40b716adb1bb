"""From a log of outputs to a tracker: its signals, their models, a law, and its assessment."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..choices import CONFIDENCE
from ..controller.tracker import check_options, tracker_of
from ..errors import Error, Infeasible, UninformativeData
from ..identify.fits import Evidence
from ..identify.judge import Finding
from ..identify.series import Lags
from ..identify.signs import check_excitation, wrapping
from ..logs import Log
from ..logs.log import evidence_of
from ..problem.data import (
    Data,
    Lagging,
    check_samples,
    checked_order,
    from_evidence,
    lagged_data,
    lagged_of,
)
from ..problem.problem import Problem, rebuilt, unexamined, with_task
from ..problem.task import Task
from ..tuning.assessment import assess
from ..tuning.by_hand import choice_for, has_gain
from ..tuning.search import Choice, Given, best_choice
from ..util.arrays import Array, real
from .recipe import Recipe, Verdict

# Without given weights, an input's spread costs this share of an output's. The loop is then about
# three times as quick as a plant whose outputs swing as its inputs do.
_DEFAULT_EFFORT = 0.1


class OutputRecipe(Recipe):
    symbol, default_noise = "y", CONFIDENCE
    roles: ClassVar = {"outputs": "y", "inputs": "u", "disturbances": "d"}

    @property
    def evidence(self) -> Evidence:
        source = self.source
        return evidence_of(source) if isinstance(source, Log) else lagged_of(source).evidence

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The weights and limits. Without any weight, they are the inverse squares of the signals'
        spreads (Bryson's rule), so that the loop does not depend on the units."""
        if self.task.get("Q") is not None or self.task.get("R") is not None:
            return self.task
        (p, m, _), spread = self.evidence.series.shape, self.evidence.series.spread
        with np.errstate(over="ignore"):
            weights = np.minimum(spread**-2.0, 1e300)
        return self.task | {"Q": weights[:p], "R": _DEFAULT_EFFORT * weights[p : p + m]}

    @cached_property
    def chosen(self) -> tuple[Choice, Problem]:
        """The result of the search for a tracker, and the `Problem` that goes with it."""
        own = self.options
        given = Given(offset_gain=own.offset_gain, horizon=own.horizon, ramp=own.ramp)
        if isinstance(self.source, Log) and self.noise in (None, CONFIDENCE):
            return self._searched(given)
        problem = self._fixed_problem()
        check_options(problem.task, own)
        return choice_for(problem, given), problem

    def _design(self, backend: str) -> Verdict:
        if backend != "native" or not self.is_per_sample:
            raise ValueError("a tracker runs on the native backend, and chooses its multipliers")
        choice, problem = self.chosen
        complaint = Finding("model", choice.complaint) if choice.complaint else None
        return Verdict(
            self,
            tracker_of(choice, problem, self.options),
            assessment=assess(choice, None if self.x0 is None else self.state),
            excess=choice.score.judgement.by_lags,
            finding=self.false_assumption() or complaint,
        )

    def false_assumption(self) -> Finding | None:
        if not (found := wrapping(self.evidence.logged)):
            return None
        output, low, high = found
        return Finding(
            "model",
            f"{self.names['y'][output]} wraps around, from {high:.4g} to {low:.4g} or back, as an "
            "angle does, and a loop would take that for a real jump. Unwrap it (numpy.unwrap with "
            "its period), both in the log and in the loop",
        )

    def assumption(self) -> str:
        text = "of this order and dead time, under a constant load"
        with suppress(Error):
            if (held := self.chosen[0].tuning.law.setting.model.rest) is not None:
                inputs = ", ".join(f"{u:.4g}" for u in held)
                text += f", and at rest before the log's first row, under an input of {inputs}"
        return text

    def _task(self) -> Task:
        limits = dict(self.arguments)
        for name in ("polytope", "decay", "prior"):
            if limits.pop(name, None) is not None:
                raise ValueError(f"a tracker does not take {name}, which needs measured states")
        Q, R = (1.0 if (given := limits.pop(name, None)) is None else given for name in "QR")
        return Task.on_outputs(self.evidence.series, Q, R).limited(**limits).check_mirrors()

    def _searched(self, given: Given) -> tuple[Choice, Problem]:
        """Search the stride too. The transitions are cut afterwards, to suit the chosen model."""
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
        if found := self.false_assumption():  # then that is why the log seems weak
            return Infeasible(f"{found.message}. No gain follows", found.cause)
        models = self.evidence.models(averages=True)
        error = models.too_weak(stride)
        return error if models.uncertainty(stride) >= 1 else Infeasible(error.args[0], "data")

    def _fixed_problem(self) -> Problem:
        """A `Data` has its stride built in, and a bound on the noise holds for one stride alone."""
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

    def _has_gain(self, **changes: Any) -> bool:
        """The lags and the stride stay as they were chosen. The answer does not depend on x0."""
        noise = changes.get("noise") or self.noise_set
        return has_gain(unexamined(self.data, noise, **self.arguments))
