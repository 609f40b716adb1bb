"""The plots of a design and a check: the loop on each richer fit, the log and its residuals."""

from os import PathLike
from typing import Any

import numpy as np

from ..identify.arx import fit_arx
from ..identify.carima import free_responses
from ..identify.fits import Evidence, Fit
from ..identify.least_squares import to_unit_ball
from ..identify.series import Lags, Series
from ..problem.assumptions import spanning
from ..problem.noise import Noise
from ..problem.regression import regress
from ..tuning.rehearsal import SCRIPT
from ..util.arrays import Array, IntArray
from ..util.figures import panels
from ..util.files import save_figure
from .recipe import Verdict

_LEGEND: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_STYLES = ("-", "--", "-.", ":")
_PANELS = 6  # of a report
_DPI = 110
_BUCKETS = 4000  # into which a long log is cut for drawing: more than the figure has pixels
_SHOWN = 400  # rows of the held-out prediction
_LEAST_STEPS, _MOST_STEPS = 30, 1500  # of a gain's loop

Path = str | PathLike[str] | None


def plot_report(verdict: Verdict, noise: Noise, rows: list[int], path: Path, ax: Any) -> Any:
    """Draw the figure of `Report.plot`. ``rows`` are the transitions that force the noise up."""
    if ax is not None and np.size(ax) != _PANELS:
        raise ValueError(f"ax must be {_PANELS} matplotlib Axes, one for each panel of a report")
    figure, grid = panels(ax, (_PANELS, 1), (11, 14))
    predicted, loop, *along = grid.ravel()
    recipe = verdict.recipe
    data, (names, input_names, _) = recipe.data, recipe.names.values()
    _draw_forecast(predicted, recipe.evidence, names, recipe.rows_per_step)
    _draw_responses(loop, verdict)

    residuals, p = regress(data).residuals, data.p
    signals = [
        (data.x[:, :p], names, "outputs" if data.lags else "states"),
        (data.u, input_names, "inputs"),
        (residuals, names, "least-squares residuals"),
    ]
    for axes, (values, labels, title) in zip(along, signals, strict=False):
        axes.legend(axes.plot(*_envelope(values), linewidth=0.7), _plain(labels), **_LEGEND)
        axes.set_ylabel(title)
        if ax is None:  # the user's own may share an axis already
            axes.sharex(along[-1])

    radii, size = along[-1], np.linalg.norm(residuals @ to_unit_ball(noise.matrix(p)).T, axis=1)
    radii.plot(*_envelope(size), linewidth=0.5, color="0.5")
    radii.plot(rows, size[rows], "o", color="C3", markersize=4, label="forces the bound up")
    radii.axhline(1.0, color="0.2", linestyle="--", linewidth=1.0, label="noise bound")
    radii.legend(**_LEGEND)
    radii.set(xlabel="transition", ylabel="residual / bound")
    save_figure(figure, path, dpi=_DPI)
    return figure


def plot_responses(verdict: Verdict, path: Path, ax: Any) -> Any:
    """Draw the figure of `Design.plot`."""
    figure, grid = panels(ax, (1, 1), (10, 4.5))
    _draw_responses(grid[0, 0], verdict)
    save_figure(figure, path, dpi=_DPI)
    return figure


def _draw_forecast(axes: Any, evidence: Evidence, names: tuple[str, ...], stride: int) -> None:
    """Each fit is made on the first rows alone, and predicts the last."""
    horizon = max(2 * stride, 10)
    axes.set(xlabel="row of the log", ylabel=f"held-out prediction,\n{horizon} rows ahead")
    fits = [evidence.fits[0], evidence.best] if evidence.fits else []
    for k, lags in enumerate(sorted({fit.model.lags for fit in fits})):
        rows, predicted = _forecast(evidence.series, lags, horizon)
        if k == 0:
            logged = axes.plot(rows, evidence.series.y[rows], ".", markersize=2)
            for line, name in zip(logged, _plain(names), strict=True):
                line.set_label(f"{name}, logged")
        lines = axes.plot(rows, predicted, _STYLES[1 - k], linewidth=0.9, color=("0.6", "0.1")[k])
        lines[0].set_label(f"{lags.outputs} lag(s)")
    _finish(axes, "the log is too short for richer fits")


def _forecast(series: Series, lags: Lags, horizon: int) -> tuple[IntArray, Array]:
    """Fit the first two thirds of a log. Return its last rows, and their outputs as predicted from
    ``horizon`` rows before and the inputs since."""
    windows = series.windows(lags)
    split = 2 * len(windows.starts) // 3
    model, p = fit_arx(windows.rows(slice(split)), lags), series.shape[0]
    at = np.arange(split, len(windows.starts) - horizon + 1)
    at = at[windows.starts[at + horizon - 1] == windows.starts[at] + horizon - 1][-_SHOWN:]
    x = windows.x[at]
    for ahead in range(horizon):
        now = windows.rows(at + ahead)._replace(x=x)
        x = np.hstack([model.predict(now), np.hstack([x, now.u]) @ model.plant[p:].T])
    return windows.starts[at] + horizon, x[:, :p]


def _draw_responses(axes: Any, verdict: Verdict) -> None:
    """Draw a tracker's step on each validation model, or a controller's loop on each richer fit."""
    axes.set(xlabel="control step", ylabel="the loop on each fit")
    recipe, runs = verdict.recipe, list[tuple[Any, Array, Array]]()
    if found := verdict.assessment:
        pairs = zip(found.candidate.validation, found.steps, strict=True)
        runs = [(model, step.y, step.goal) for model, step in pairs]
    elif first := verdict.solution:
        rest, stride = recipe.data.origin.x, recipe.rows_per_step
        start = recipe.state - rest if np.any(recipe.state != rest) else spanning(recipe.data)[:, 0]
        fits = recipe.evidence.credible
        runs = [(fit, rest + _path(fit, stride, first.F, start), rest) for fit in fits]
    for k, (fit, y, goal) in enumerate(runs):
        for i, name in enumerate(_plain(recipe.names[recipe.symbol])):
            label = f"{name}: {fit.depth} lags, weight {fit.weight:.2f}" if 0 in (i, k) else None
            axes.plot(y[:, i], _STYLES[k % 4], color=f"C{i}", linewidth=1.0, label=label)
            if k == 0:
                axes.axhline(goal[i], color="0.7", linewidth=0.6)
    _finish(axes, "there is no loop to show")


def _path(fit: Fit, stride: int, F: Array, start: Array) -> Array:
    """Follow the gain's loop until it has settled, or run away."""
    n, first = len(start), fit.history @ start[:, None]
    with np.errstate(all="ignore"):
        path = free_responses(fit.closed_loop(stride, F), first, _MOST_STEPS)[:, :n, 0]
        sizes = np.abs(path / fit.model.spread[:n]).max(axis=1)
    is_settled = (sizes < SCRIPT.band / 10 * sizes[0]) & (np.arange(_MOST_STEPS) >= _LEAST_STEPS)
    last = np.append(is_settled | ~(sizes < 10 * sizes[0]), True).argmax()
    return path[: last + 1]


def _envelope(values: Array) -> tuple[IntArray, Array]:
    """Return the rows and values to draw. A long log is cut into buckets narrower than a pixel,
    and each is drawn from its least to its largest value, which looks the same."""
    firsts = np.arange(0, len(values), -(-len(values) // _BUCKETS))
    ends = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    return firsts.repeat(2), np.stack(ends, axis=1).reshape(-1, *values.shape[1:])


def _finish(axes: Any, otherwise: str) -> None:
    if axes.lines:
        axes.legend(**_LEGEND)
    else:
        axes.text(0.5, 0.5, otherwise, ha="center", transform=axes.transAxes)


def _plain(labels: tuple[str, ...]) -> list[str]:
    """Keep matplotlib from taking a column's name for a formula."""
    return [label.replace("$", r"\$") for label in labels]
