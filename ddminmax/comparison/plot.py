"""The plots of a comparison, with a colour per choice of multipliers and a dot per seed."""

from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ..util.arrays import Array
from ..util.figures import panels
from ..util.files import AnyPath, save_figure
from .run import Run


class _Axis(NamedTuple):
    label: str
    unit: float = 1.0  # the factor from a run's figure to the axis
    timed: bool = False  # the axis starts at zero, lest the machine's jitter look like a trend
    spans: tuple[float, ...] = ()  # it includes these values, lest rounding errors set its scale


_FIGURES = {  # by the field of a Row
    "feasible": _Axis("share feasible", spans=(0.0, 1.0)),
    "gamma": _Axis("gamma"),
    "unseen_median": _Axis("unseen gamma ratio: median", spans=(1.0, 1.05)),
    "unseen_worst": _Axis("unseen gamma ratio: worst", spans=(1.0, 1.05)),
    "cost_ratio": _Axis("cost / LQR cost"),
    "setup_time": _Axis("set-up (ms)", 1e3, timed=True),
    "step_time": _Axis("step (µs)", 1e6, timed=True),
    "reach": _Axis("reach along x0"),
    "iterations": _Axis("iterations per step"),
}
_MAIN = list(_FIGURES)[:7]
_SWEPT = {"radius": "noise radius", "T": "samples T"}
_WIDTH = 0.5  # the choices stand side by side, in this share of the way to the next swept value


def plot_settings(
    table: list[Any], settings: list[list[Run]], path: AnyPath | None, x: str, y: Any, ax: Any
) -> Any:
    """Draw each `Row` of the table with its runs. There is a panel for each figure on the y axis,
    and for each value of the swept quantities that are not on the x axis."""
    for name, given, known in (("x", x, _SWEPT | _FIGURES), ("y", y or "gamma", _FIGURES)):
        if given not in known:
            raise ValueError(f"the plot's {name} must be one of {', '.join(known)}, not {given!r}")
    if x not in _SWEPT and "feasible" in (x, y):
        raise ValueError("the share that is feasible goes against T or radius")
    shows_all = not y and x in _SWEPT and (ax is None or np.size(ax) >= len(_MAIN))
    swept = {name: sorted({getattr(row, name) for row in table}) for name in _SWEPT}
    ticks = swept.pop(x, None)  # None if the x axis is a figure too
    keys = list(product(*swept.values(), _MAIN if shows_all else [y or "gamma"]))
    rows = len(next(iter(swept.values())))
    columns = len(keys) // rows
    size = max(2.8 * columns, 6), max(0.9 + 2.6 * rows, 3.5 if columns > 2 else 4.5)
    figure, grid = panels(ax, (rows, columns), size, sharex=not ticks, sharey=not ticks and "row")
    is_overlaid = len(set(grid.flat)) < grid.size  # all on the one Axes that the user gave
    choices = list(dict.fromkeys(row.multipliers for row in table))
    styles = [
        {"color": f"C{turn}", "marker": marker, "fillstyle": "none", "linestyle": ""}
        for turn, marker in zip(range(len(choices)), cycle("osD^vP"))
    ]
    for axes, (*values, field) in zip(grid.flat, keys, strict=True):
        named = zip(swept, values, strict=True)
        caption = ", ".join(f"T = {v:.0f}" if k == "T" else f"{k} = {v:.3g}" for k, v in named)
        axes.set_title("" if is_overlaid else caption, fontsize="medium")
        for row, runs in zip(table, settings, strict=True):
            if [getattr(row, name) for name in swept] == values:
                turn, up = choices.index(row.multipliers), _points([row, *runs], field)
                if ticks:
                    offset = _WIDTH * ((turn + 0.5) / len(choices) - 0.5)
                    across = np.full_like(up, ticks.index(getattr(row, x)) + offset)
                else:
                    across = _points([row, *runs], x)
                _draw(axes, np.c_[across, up], styles[turn], caption * is_overlaid)
    for axes, (*_, field) in zip(grid.flat, keys, strict=True):
        _set_axes(axes, [run for runs in settings for run in runs], x, field, ticks)
    _add_legend(figure, None if ax is None else grid.flat[0], choices, styles)
    save_figure(figure, path, dpi=100)
    return figure


def _add_legend(figure: Any, axes: Axes | None, choices: list[str], styles: list[Any]) -> None:
    """Put it on the user's axes, or else above our own figure."""
    markers = [Line2D([], [], **style) for style in styles]
    names = [str(name).replace("$", r"\$") for name in choices]
    if axes is not None:
        axes.legend(markers, names)
        return
    figure.legend(
        markers,
        names,
        title="The table's figure, the seeds' middle half as a bar, and each seed as a dot",
        loc="outside upper center",
        ncols=min(len(names), int(figure.get_figwidth() / 1.5)),
        frameon=False,
    )


def _points(records: list[Any], field: str) -> Array:
    """Return a figure of each row or run, in the unit of its axis; NaN where there is none."""
    return _FIGURES[field].unit * np.array([getattr(one, field, np.nan) for one in records])


def _draw(axes: Axes, points: Array, style: dict[str, Any], caption: str) -> None:
    """Draw one setting: the table's point, then each seed's. Infinity is marked at the top."""
    middle, dots = points[0], points[1:]
    if np.isinf(dots[:, 1]).any() and np.isfinite(middle[0]):
        top = axes.get_xaxis_transform()
        axes.text(middle[0], 0.99, "∞", color=style["color"], ha="center", va="top", transform=top)
    x, y = dots[np.isfinite(dots).all(axis=1)].T
    if len(y):
        axes.scatter(x, y, 6, style["color"], alpha=0.5, linewidths=0)
        bars = [[(value, middle[1]) for value in np.percentile(x, [25, 75])]]
        bars += [[(middle[0], value) for value in np.percentile(y, [25, 75])]]
        axes.add_collection(LineCollection(bars, color=style["color"], linewidth=5, alpha=0.35))
    axes.plot(*middle, **style)
    if caption and np.isfinite(middle).all():
        axes.annotate(caption, middle, (4, 4), textcoords="offset points", fontsize="xx-small")


def _set_axes(axes: Axes, runs: list[Run], x: str, y: str, ticks: list[float] | None) -> None:
    """Label and scale a panel. Times are scaled to all the ``runs``, so that panels compare."""
    axes.set(xlabel=_SWEPT[x] if ticks else _FIGURES[x].label, ylabel=_FIGURES[y].label)
    axes.update_datalim([(0, value) for value in _FIGURES[y].spans], updatex=False)
    axes.autoscale()
    if ticks:
        axes.set_xticks(range(len(ticks)), [f"{value:.7g}" for value in ticks])
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    for field, set_limits in ((x, axes.set_xlim), (y, axes.set_ylim)):
        if field in _FIGURES and _FIGURES[field].timed:
            set_limits(0, 1.05 * np.fmax.reduce(_points(runs, field), initial=0) or 1)
