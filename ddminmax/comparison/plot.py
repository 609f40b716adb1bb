"""The plot of a comparison: a column per figure, a row per noise level, a colour per choice."""

from itertools import cycle
from os import PathLike
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..util.files import save_figure
from .run import Run
from .summary import summarise


class _Panel(NamedTuple):
    field: str  # of both Run and Row
    title: str
    unit: float = 1.0
    timed: bool = False


_PANELS = (
    _Panel("feasible", "share feasible"),
    _Panel("gamma", "gamma"),
    _Panel("cost_ratio", "cost / LQR cost"),
    _Panel("setup_time", "set-up (ms)", 1e3, timed=True),
    _Panel("step_time", "step (µs)", 1e6, timed=True),
)
_WIDTH = 0.5  # the choices stand side by side, in this share of the way to the next length


def plot_settings(settings: list[list[Run]], path: str | PathLike[str] | None) -> Figure:
    """Draw the runs of each setting."""
    firsts = [runs[0] for runs in settings]
    radii = list(dict.fromkeys(run.radius for run in firsts))
    choices = list(dict.fromkeys(run.multipliers for run in firsts))
    lengths = sorted({run.T for run in firsts})
    figure = Figure(figsize=(15, 0.9 + 2.6 * len(radii)), layout="constrained")
    grid = figure.subplots(len(radii), len(_PANELS), sharex=True, squeeze=False)
    markers, handles = dict(zip(choices, cycle("osD^vP"), strict=False)), {}
    for runs in settings:
        name, T, radius = runs[0][:3]
        turn = choices.index(name)
        place = lengths.index(T) + _WIDTH * ((turn + 0.5) / len(choices) - 0.5)
        for axes, panel in zip(grid[radii.index(radius)], _PANELS, strict=True):
            _draw(axes, panel, runs, place, f"C{turn}", markers[name])
            handles[name] = axes.lines[-1]
    for radius, panels in zip(radii, grid, strict=True):
        panels[0].set(ylabel=f"noise radius {radius:g}", ylim=(-0.05, 1.05))
    for column, panel in zip(grid.T, _PANELS, strict=True):
        column[0].set(title=panel.title, xlim=(-0.5, len(lengths) - 0.5))
        column[-1].set_xticks(range(len(lengths)), map(str, lengths))
        column[-1].set_xlabel("samples T")
        if panel.timed:  # on a tight axis, the machine's noise would look like a trend
            top = max(axes.get_ylim()[1] for axes in column)
            for axes in column:
                axes.set_ylim(0, top)
    figure.legend(
        list(handles.values()),
        [str(name).replace("$", r"\$") for name in handles],
        title="The median over the seeds, their middle half as a bar, and each as a dot",
        loc="outside upper center",
        ncols=len(choices),
        frameon=False,
    )
    if path is not None:
        save_figure(figure, path, dpi=100)
    return figure


def _draw(
    axes: Axes, panel: _Panel, runs: list[Run], place: float, colour: str, marker: str
) -> None:
    feasible = [run for run in runs if run.status == "feasible"]
    if feasible and panel.field != "feasible":
        values = panel.unit * np.array([getattr(run, panel.field) for run in feasible])
        axes.scatter(np.full(len(values), place), values, 6, colour, alpha=0.5, linewidths=0)
        low, high = np.percentile(values, [25, 75])
        axes.vlines(place, low, high, colour, linewidth=5, alpha=0.35)
    middle = panel.unit * getattr(summarise(runs), panel.field)
    axes.plot(place, middle, marker, color=colour, fillstyle="none")
