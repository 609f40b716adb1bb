"""The report of `check`: what a log can support, and what would give a controller otherwise."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..identify.least_squares import covariance_of
from ..logs import Log
from ..problem.data import Data
from ..problem.noise import Bound, Noise, tightest_fit
from ..problem.regression import Regression, name_direction, regress
from ..util.arrays import rounded
from ..util.bisection import largest_that_works
from ..util.readonly import ReadOnly
from .advice import Suggestion, advise, what_failed
from .describe import assumptions, describe_opinion
from .experiment import Experiment, experiment_for
from .recipe import Recipe, Verdict

_SHOWN_ROWS = 5


@dataclass(eq=False, repr=False)
class Report(ReadOnly):
    """What `check` found; print it. Noise sets have the shape of the one that was checked."""

    data: Data
    excitation: float  # the weakest direction over the strongest, with channels scaled alike
    weakest: str  # that direction
    noise: Noise  # the given or estimated set
    smallest_radius: float  # of a ball that fits
    smallest_noise: Noise  # that fits
    forcing_rows: tuple[int, ...]  # of `data`, that force it up, the weightiest first
    largest_noise: Noise | None  # that gives a gain; None if even the smallest gives none
    refusal: str | None  # why there is no controller to trust; None if there is one
    cause: str | None  # "model", "origin", "noise bound", or as for `Infeasible`
    suggestions: tuple[Suggestion, ...]
    _verdict: Verdict
    _summary: str = ""  # of a design, which ends with its assumptions
    _instead = "call check again with other arguments"

    @property
    def feasible(self) -> bool:
        """Whether there is a controller, and the log does not speak against it."""
        return self.refusal is None

    @property
    def doubted(self) -> bool:
        """Whether a gain is certified, but on assumptions that the log speaks against."""
        return self._verdict.controller is not None and not self.feasible

    @property
    def excess(self) -> dict[int, float]:
        """By the lags of each richer fit, the loop's cost on it over gamma; for a tracker, over
        the cost on its own model. It is infinite if the loop does not settle."""
        return dict(self._verdict.excess)

    @property
    def experiment(self) -> Experiment | None:
        """If the data are too weak, what to record, as for `Refusal`."""
        return experiment_for(self._verdict.recipe) if self.cause == "data" else None

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of held-out prediction, the loop on each fit, the data and
        the residuals; save it if given a path. ``ax`` is six axes of your own to draw on."""
        from .plot import plot_report  # matplotlib is slow to import

        is_bound = self.noise.eps != 0 and isinstance(self.noise, Bound)
        noise = self.noise if is_bound else self.smallest_noise
        return plot_report(self._verdict, noise, list(self.forcing_rows), path, ax)

    def places(self) -> list[str]:
        """Say where each of the forcing rows came from."""
        recipe, lagged = self._verdict.recipe, self.data.lagging
        if not isinstance(log := recipe.source, Log):
            return [f"row {row}" for row in self.forcing_rows]
        starts = lagged.windows.starts if lagged else log.starts(recipe.rows_per_step)
        assumed = lagged.assumed if lagged else 0
        return [log.locate(max(int(starts[row]) - assumed, 0)) for row in self.forcing_rows]

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook shows the whole text."""
        printer.text(str(self))

    def __str__(self) -> str:
        data, verdict = self.data, self._verdict
        built = data.lags and f" (lags {data.lags[0]} and {data.lags[1]}, stride {data.stride})"
        rows = [
            ("Transitions", f"{data.T:,}, of {data.n} states{built or ''} and {data.m} inputs"),
            ("Excitation", f"{self.excitation:.3g} (1 is even), weakest along {self.weakest}"),
            ("Smallest ball that fits", f"radius {self.smallest_radius:.4g}"),
        ]
        if self.noise.G is not None:
            rows.append(("Smallest ellipsoid", self.smallest_noise.describe()))
        rows += [
            *zip(["Forced up by", *[""] * _SHOWN_ROWS], self.places()[:_SHOWN_ROWS], strict=False),
            ("Largest with a controller", self._describe_largest()),
            ("Noise checked", self.noise.describe()),
            *([("Second opinion", describe_opinion(verdict))] if verdict.controller else []),
            ("Controller", "yes" if self.feasible else f"no: {self.refusal}"),
        ]
        lines = [f"{label:<26}{value}" for label, value in rows]
        lines += [f"Tried, and it works: {suggestion.text}." for suggestion in self.suggestions]
        if not self.feasible and not self.suggestions:
            lines.append(f"{what_failed(self._verdict.recipe)}.")
        lines += [f"{experiment}."] if (experiment := self.experiment) else []
        ending = ["", self._summary] if self._summary else assumptions(self._verdict.recipe)
        return "\n".join([*lines, *ending])

    def _describe_largest(self) -> str:
        if not (largest := self.largest_noise):
            return "none: not even the smallest that fits"
        if not isinstance(self.noise, Bound):
            return f"{_size(largest) / (_size(self.noise) or np.nan):.3g} times this set"
        if smallest := _size(self.smallest_noise):
            return f"{largest.describe()}, {_size(largest) / smallest:.3g} times the smallest"
        return largest.describe()


def report(recipe: Recipe, verdict: Verdict | None = None) -> Report:
    """Return the report on a recipe. A ``verdict`` that is known already spares a second design."""
    fit = regress(recipe.data)
    verdict, noise = verdict or recipe.verdict(), recipe.noise_set
    ball, rows = _smallest(fit, Noise.ball(radius=1.0))
    smallest = ball
    if noise.G is not None:
        # A confidence set bounds no residual, so the residuals' covariance gives the shape.
        shape = Noise.ellipsoid(covariance_of(fit.residuals, 0, fit.rounding))
        smallest, rows = _smallest(fit, noise if isinstance(noise, Bound) else shape)
    start = smallest if isinstance(noise, Bound) else noise.scaled(0.01)
    return Report(
        data=recipe.data,
        excitation=fit.excitation,
        weakest=name_direction(fit.weakest, fit.size, recipe.data.n, _channel_names(recipe)),
        noise=noise,
        smallest_radius=rounded(_size(ball), 4, up=True),
        smallest_noise=smallest,
        forcing_rows=rows,
        largest_noise=_largest(recipe, start),
        refusal=verdict.refusal,
        cause=verdict.cause,
        suggestions=tuple(advise(verdict) if verdict.refusal else ()),
        _verdict=verdict,
    )


def _size(noise: Noise) -> float:
    """Return a length that grows with the set, by which sets of one shape can be compared."""
    return float(np.sqrt(noise.eps or 0.0 if noise.G is None else noise.G[0, 0]))


def _channel_names(recipe: Recipe) -> list[str]:
    """Name the entries of [x; u]. Those of a lagged state have their age, as in ``level(t-1)``."""
    data, names = recipe.data, [*recipe.names[recipe.symbol], *recipe.names["u"]]
    if not data.lags:
        return names
    return [f"{names[i]}(t{-age or ''})" for i, age in data.lags.entries(data.p, data.m)]


def _smallest(fit: Regression, shape: Noise) -> tuple[Noise, tuple[int, ...]]:
    """Return the smallest multiple of a set that some plant fits, and the rows that force it up."""
    square, rows = tightest_fit(fit, shape.matrix(fit.residuals.shape[1]))
    return shape.scaled(np.sqrt(square) * (1 + 1e-6)), tuple(rows.tolist())


def _largest(recipe: Recipe, smallest: Noise) -> Noise | None:
    """Bisect, to 1%, on the factor by which the smallest set may grow."""

    def works(factor: float) -> bool:
        return recipe.is_feasible(noise=smallest.scaled(factor))

    if not works(1.0):
        return None
    low, high = 1.0, 4.0
    while high < 1e30 and works(high):
        low, high = high, high * min(high, 1e3)
    return smallest.scaled(largest_that_works(works, low, high, 1.01))
