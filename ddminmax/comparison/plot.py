"""The plots of a comparison, with a colour per choice and a dot per seed."""

from itertools import cycle
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ..util.figures import panels
from ..util.files import save_figure
from .run import Run
from .summary import summarise, values


class _Panel(NamedTuple):
    title: str
    unit: float = 1.0
    timed: bool = False  # its axis starts at zero, or the machine's noise would look like a trend
    spans: tuple[float, ...] = ()  # its axis includes these values, or rounding errors would


_PANELS = {  # by the field of a Row
    "feasible": _Panel("share feasible"),
    "gamma": _Panel("gamma"),
    "unseen_median": _Panel("unseen gamma ratio: median", spans=(1.0, 1.05)),
    "unseen_worst": _Panel("unseen gamma ratio: worst", spans=(1.0, 1.05)),
    "cost_ratio": _Panel("cost / LQR cost"),
    "setup_time": _Panel("set-up (ms)", 1e3, timed=True),
    "step_time": _Panel("step (µs)", 1e6, timed=True),
    "reach": _Panel("reach along x0"),
    "iterations": _Panel("iterations per step"),
}
_MAIN = list(_PANELS)[:7]
_SWEPT = {"T": "samples T", "radius": "noise radius"}
_WIDTH = 0.5  # the choices stand side by side, in this share of the way to the next value

Styles = dict[str, dict[str, Any]]  # by choice, of the marker for a median


def plot_settings(
    settings: list[list[Run]], path: str | PathLike[str] | None, x: str, y: str | None, ax: Any
) -> Any:
    """Draw the runs of each setting."""
    for name, given, known in (("x", x, [*_SWEPT, *_PANELS]), ("y", y or "gamma", [*_PANELS])):
        if given not in known:
            raise ValueError(f"the plot's {name} must be one of {', '.join(known)}, not {given!r}")
    if x not in _SWEPT and "feasible" in (x, y):
        raise ValueError("the share that is feasible goes against T or radius")
    choices = dict.fromkeys(runs[0].multipliers for runs in settings)
    styles: Styles = {
        name: {"color": f"C{turn}", "marker": marker, "fillstyle": "none", "linestyle": ""}
        for turn, (name, marker) in enumerate(zip(choices, cycle("osD^vP"), strict=False))
    }
    if x not in _SWEPT:
        figure, grid = _trade_off(settings, styles, x, y or "gamma", ax)
    else:
        fields = [y] if y else _MAIN if ax is None or np.size(ax) >= len(_MAIN) else ["gamma"]
        figure, grid = _sweep(settings, styles, x, fields, ax)
    markers = [Line2D([], [], **style) for style in styles.values()]
    names = [str(name).replace("$", r"\$") for name in styles]
    if ax is None:
        figure.legend(
            markers,
            names,
            title="The table's figure, the seeds' middle half as a bar, and each seed as a dot",
            loc="outside upper center",
            ncols=min(len(styles), int(figure.get_figwidth() / 1.5)),
            frameon=False,
        )
    else:
        grid.flat[0].legend(markers, names)
    if path is not None:
        save_figure(figure, path, dpi=100)
    return figure


def _sweep(
    settings: list[list[Run]], styles: Styles, x: str, fields: list[str], ax: Any
) -> tuple[Any, Any]:
    """Figures against T or the radius: a column for each, and a row for each value of the other."""
    (other,) = _SWEPT.keys() - {x}
    across, down = _swept(settings, x), _swept(settings, other)
    figure, grid = _grid(ax, len(down), len(fields), sharex=True)
    for runs in settings:
        name, value = runs[0].multipliers, getattr(runs[0], other)
        turn = list(styles).index(name)
        place = across.index(getattr(runs[0], x)) + _WIDTH * ((turn + 0.5) / len(styles) - 0.5)
        for axes, field in zip(grid[down.index(value)], fields, strict=True):
            dots, middle = _figures(runs, field)
            axes.update_datalim([(place, y) for y in _PANELS[field].spans])
            _draw(axes, (np.full(len(dots), place), dots), (place, middle), styles[name])
            _caption(grid, axes, f"{_SWEPT[other]} {value:.7g}", (place, middle))
    for value, row in zip(down, grid, strict=True):
        if not _is_shared(grid):
            row[0].set_ylabel(f"{_SWEPT[other]} {value:.7g}")
    for column, field in zip(grid.T, fields, strict=True):
        column[0].set(title=_PANELS[field].title, xlim=(-0.5, len(across) - 0.5))
        for axes in column:
            axes.set_xticks(range(len(across)), [f"{value:.7g}" for value in across])
        column[-1].set_xlabel(_SWEPT[x])
        top = max(axes.get_ylim()[1] for axes in column)
        for axes in column if field == "feasible" or _PANELS[field].timed else ():
            axes.set_ylim((-0.05, 1.05) if field == "feasible" else (0, top))
    return figure, grid


def _trade_off(
    settings: list[list[Run]], styles: Styles, x: str, y: str, ax: Any
) -> tuple[Any, Any]:
    """One figure against another: a column for each T, and a row for each radius."""
    lengths, radii = _swept(settings, "T"), _swept(settings, "radius")
    figure, grid = _grid(ax, len(radii), len(lengths), sharex=True, sharey="row")
    for runs in settings:
        name, T, radius = runs[0][:3]
        axes = grid[radii.index(radius), lengths.index(T)]
        setting = f"T = {T}, noise radius {radius:.3g}"
        if not _is_shared(grid):
            axes.set_title(setting, fontsize="medium")
        if both := [run for run in runs if values([run], x) and values([run], y)]:
            dots, middle = zip(_figures(both, x), _figures(both, y), strict=True)
            _draw(axes, dots, middle, styles[name])
            _caption(grid, axes, setting, middle)
    for axes in grid.flat:
        axes.set(xlabel=_PANELS[x].title, ylabel=_PANELS[y].title)
        if ax is None:
            axes.label_outer()
        axes.set_xlim(left=0 if _PANELS[x].timed else None, auto=None)
        axes.set_ylim(bottom=0 if _PANELS[y].timed else None, auto=None)
    return figure, grid


def _is_shared(grid: Any) -> bool:
    """Whether several panels are drawn on the one Axes that the user gave."""
    return grid.size > 1 and grid.flat[0] is grid.flat[-1]


def _caption(grid: Any, axes: Axes, setting: str, place: Any) -> None:
    """Name a median's setting beside it, if no panel of its own does."""
    if _is_shared(grid) and np.isfinite(place).all():
        axes.annotate(setting, place, (4, 4), textcoords="offset points", fontsize="xx-small")


def _swept(settings: list[list[Run]], field: str) -> list[float]:
    return sorted({getattr(runs[0], field) for runs in settings})


def _grid(ax: Any, rows: int, columns: int, **sharing: Any) -> tuple[Any, Any]:
    height = max(0.9 + 2.6 * rows, 3.5 if columns > 2 else 4.5)
    return panels(ax, (rows, columns), (max(2.8 * columns, 6), height), **sharing)


def _figures(runs: list[Run], field: str) -> tuple[Any, float]:
    """Return those of the seeds, and their summary, in the panel's unit."""
    dots = [] if field == "feasible" else [value for _, value in values(runs, field)]
    unit = _PANELS[field].unit
    return unit * np.array(dots), unit * getattr(summarise(runs), field)


def _draw(axes: Axes, dots: Any, middle: Any, style: dict[str, Any]) -> None:
    """``dots`` and ``middle`` are pairs (x, y). An infinite y is marked at the top."""
    if np.isinf(dots[1]).any() and np.isfinite(middle[0]):
        top = axes.get_xaxis_transform()
        axes.text(middle[0], 0.99, "∞", color=style["color"], ha="center", va="top", transform=top)
    x, y = np.array(dots)[:, np.isfinite(dots).all(axis=0)]
    if len(y):
        axes.scatter(x, y, 6, style["color"], alpha=0.5, linewidths=0)
        bars = [[(value, middle[1]) for value in np.percentile(x, [25, 75])]]
        bars += [[(middle[0], value) for value in np.percentile(y, [25, 75])]]
        axes.add_collection(LineCollection(bars, color=style["color"], linewidth=5, alpha=0.35))
    axes.plot(*middle, **style)
