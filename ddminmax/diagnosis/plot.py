"""The plots of a check: the log and its residuals, and the second opinion."""

from os import PathLike
from typing import Any

import numpy as np

from ..identify.chance import to_unit_ball
from ..identify.fits import Evidence, forecast
from ..problem.data import lagging, measured
from ..problem.noise import Noise
from ..problem.regression import regress
from ..util.figures import panels
from ..util.files import save_figure
from .recipe import Candidate, Recipe
from .response import Response, responses

_LEGEND: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
_STYLES = ("-", "--", "-.", ":")
_PANELS = 6
_SHOWN = 400  # rows of the held-out prediction

Path = str | PathLike[str] | None


def plot_report(
    recipe: Recipe, design: Candidate | None, noise: Noise, rows: list[int], path: Path, ax: Any
) -> Any:
    if ax is not None and np.size(ax) != _PANELS:
        raise ValueError(f"ax must be {_PANELS} matplotlib Axes, one for each panel of a report")
    figure, grid = panels(ax, (_PANELS, 1), (11, 14))
    predicted, loop, *along = grid.ravel()
    data, (names, input_names, _) = recipe.data, recipe.names.values()
    lagged = lagging(data)
    _draw_forecast(predicted, (lagged or recipe.witness).evidence, names, recipe.rows_per_step)
    _draw_responses(loop, responses(recipe, design) if design else [], names)

    residuals, p = regress(data).residuals, measured(data)
    signals = [
        (data.x[:, :p], names, "outputs" if lagged else "states"),
        (data.u, input_names, "inputs"),
        (residuals, names, "least-squares residuals"),
    ]
    for axes, (values, labels, title) in zip(along, signals, strict=False):
        axes.legend(axes.plot(values, linewidth=0.7), _plain(labels), **_LEGEND)
        axes.set_ylabel(title)
        if ax is None:  # the user's own may share an axis already
            axes.sharex(along[-1])

    radii, size = along[-1], np.linalg.norm(residuals @ to_unit_ball(noise.matrix(p)).T, axis=1)
    radii.plot(size, linewidth=0.5, color="0.5")
    radii.plot(rows, size[rows], "o", color="C3", markersize=4, label="forces the bound up")
    radii.axhline(1.0, color="0.2", linestyle="--", linewidth=1.0, label="noise bound")
    radii.legend(**_LEGEND)
    radii.set(xlabel="transition", ylabel="residual / bound")
    return _saved(figure, path)


def plot_responses(recipe: Recipe, design: Candidate, path: Path, ax: Any) -> Any:
    figure, grid = panels(ax, (1, 1), (10, 4.5))
    _draw_responses(grid[0, 0], responses(recipe, design), recipe.names[recipe.symbol])
    return _saved(figure, path)


def _draw_forecast(axes: Any, evidence: Evidence, names: tuple[str, ...], stride: int) -> None:
    """Each fit is made on the first rows alone, and predicts the last."""
    horizon = max(2 * stride, 10)
    axes.set(xlabel="row of the log", ylabel=f"held-out prediction,\n{horizon} rows ahead")
    fits = [evidence.fits[0], evidence.best] if evidence.fits else []
    for k, lags in enumerate(sorted({fit.model.lags for fit in fits})):
        rows, predicted = forecast(evidence.series, lags, horizon)
        rows, predicted = rows[-_SHOWN:], predicted[-_SHOWN:]
        if k == 0:
            logged = axes.plot(rows, evidence.series.y[rows], ".", markersize=2)
            for line, name in zip(logged, _plain(names), strict=True):
                line.set_label(f"{name}, logged")
        lines = axes.plot(rows, predicted, _STYLES[1 - k], linewidth=0.9, color=("0.6", "0.1")[k])
        lines[0].set_label(f"{lags.outputs} lag(s)")
    _finish(axes, "the log is too short for richer fits")


def _draw_responses(axes: Any, found: list[Response], names: tuple[str, ...]) -> None:
    axes.set(xlabel="control step", ylabel="the loop on each fit")
    for k, response in enumerate(found):
        for i, name in enumerate(_plain(names)):
            label = f"{name}: {response.label}" if i == 0 or k == 0 else None
            axes.plot(response.y[:, i], _STYLES[k % 4], color=f"C{i}", linewidth=1.0, label=label)
            if k == 0:
                axes.axhline(response.goal[i], color="0.7", linewidth=0.6)
    _finish(axes, "there is no loop to show")


def _finish(axes: Any, otherwise: str) -> None:
    if axes.lines:
        axes.legend(**_LEGEND)
    else:
        axes.text(0.5, 0.5, otherwise, ha="center", transform=axes.transAxes)


def _plain(labels: tuple[str, ...]) -> list[str]:
    return [label.replace("$", r"\$") for label in labels]


def _saved(figure: Any, path: Path) -> Any:
    if path is not None:
        save_figure(figure, path, dpi=110)
    return figure
