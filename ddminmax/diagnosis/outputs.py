"""From a log of outputs to a tracker: the checks of its arguments, the search, and the verdict."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..choices import CONFIDENCE
from ..controller.tracker import check_options, tracker_of
from ..errors import Error, Infeasible, UninformativeData
from ..identify.fits import Evidence
from ..identify.judge import Finding
from ..identify.screening import check_excitation, wrapping
from ..logs.log import Log, evidence_of
from ..problem import data as transitions
from ..problem.data import Data, lagged_of
from ..problem.problem import Problem, rebuilt, unexamined, with_task
from ..problem.task import Task
from ..tuning.assessment import assess
from ..tuning.from_problem import search_on, tuned
from ..tuning.search import Candidate, Search
from .recipe import Recipe, Verdict

# Without given weights, an input's spread costs this share of an output's. The loop is then about
# three times as quick as a plant whose outputs swing as its inputs do.
_DEFAULT_EFFORT = 0.1


class OutputRecipe(Recipe):
    """The design of a `Tracker`, on columns that are the plant's outputs."""

    symbol = "y"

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
    def chosen(self) -> tuple[Candidate, Problem]:
        """The result of the search for a tracker, and the `Problem` that goes with it."""
        own = {name: getattr(self.options, name) for name in ("offset_gain", "horizon", "ramp")}
        if isinstance(self.source, Log) and self.noise in (None, CONFIDENCE):
            return self._searched(**own)
        # A `Data` has its stride built in, and a bound on the noise is valid for one stride alone.
        rate, data = self.rate_per_row(), self._unsearched_data()
        rates = {} if rate is None else {"du_max": rate * lagged_of(data).stride}
        problem = unexamined(data, self._noise_of(data), **self.arguments | rates)
        check_options(problem.task, self.options)
        return tuned(problem, **own), problem

    def _design(self, backend: str) -> Verdict:
        if backend != "native" or not self.is_per_sample:
            raise ValueError("a tracker runs on the native backend, and chooses its multipliers")
        (best, problem), start = self.chosen, None if self.x0 is None else self.state
        failure = Finding("model", best.failure) if best.failure else None
        return Verdict(
            self,
            tracker_of(best, problem, self.options),
            assessment=assess(best, start),
            excess=best.check.by_lags,
            finding=self.false_assumption() or failure,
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
            if (held := self.chosen[0].tuning.law.synthesis.model.rest) is not None:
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

    def _searched(self, **options: Any) -> tuple[Candidate, Problem]:
        """Search the stride too. The transitions are cut afterwards, to suit the chosen model."""
        evidence, (lags, stride) = self.evidence, transitions.checked_order(self.lags, self.stride)
        transitions.check_samples(int(evidence.series.linked.sum()))
        check_excitation(evidence.series)
        check_options(task := self._task(), self.options)
        models = evidence.models(averages=True)
        options |= {"rate": self.rate_per_row(), "level": self.level, "may_raise": True}
        if not (best := Search(models, task, stride, lags, **options).best()):
            if found := self.false_assumption():  # then that is why the log seems weak
                raise Infeasible(f"{found.message}. No gain follows", found.cause)
            error = models.too_weak(stride := stride or models.natural_stride)
            raise error if models.uncertainty(stride) >= 1 else Infeasible(error.args[0], "data")
        model = best.tuning.law.synthesis.model
        lagging = transitions.Lagging(evidence, lags or model.lags, model.stride, averages=True)
        data = transitions.lagged_data(lagging)
        return best, with_task(rebuilt(data, self._noise_of(data)), best.task)

    def _unsearched_data(self) -> Data:
        """Return the transitions as they are given, or as `Data.from_outputs` would cut them."""
        if isinstance(self.source, Data):
            return self.source
        return transitions.from_evidence(self.evidence, self.lags, self.stride, average=True)

    def _transitions(self, log: Log) -> Data:
        try:
            return self.chosen[1].data
        except UninformativeData:
            raise
        except Error:  # the search has found no gain, and so chosen no model
            return self._unsearched_data()

    def _has_gain(self, **changes: Any) -> bool:
        """The lags and the stride stay as they were chosen. The answer does not depend on x0."""
        noise = changes.get("noise") or self.noise_set
        return search_on(unexamined(self.data, noise, **self.arguments)).has_gain()
