"""Plots of closed-loop runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..problem.task import Limits
from ..util.arrays import Array
from ..util.figures import panels
from ..util.files import AnyPath, save_figure

_LIMIT: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1.0}

Lines = Mapping[
    str, tuple[Array, Array]
]  # by run: a signal's values, and its value at the set point


def plot_trajectories(runs: Mapping[str, Any], path: AnyPath | None, ax: Any = None) -> Any:
    """Draw a panel per channel and per set of limits, with a line for each named `Trajectory`."""
    states, inputs = next(iter(runs.values())).problem.task.limits
    y = {name: (run.y, run.set_point.x[: len(states.high)]) for name, run in runs.items()}
    u = {name: (run.u, run.set_point.u) for name, run in runs.items()}
    signals = (states, y), (inputs, u)
    count = sum(len(limits.high) + limits.exist for limits, _ in signals)
    columns = 1 if count < 4 or ax is not None else 2 if count < 13 else 4
    rows = -(-count // columns)
    figure, grid = panels(ax, (rows, columns), (5.5 * columns, 0.6 + 2.0 * rows))
    is_shared, places = grid.flat[0] is grid.flat[-1], iter(grid.flat)
    for limits, lines in signals:
        for channel in range(len(limits.high)):
            _draw_channel(next(places), limits, channel, lines, is_shared)
        if limits.exist and not is_shared:
            _draw_use(next(places), limits, lines)
    for axes in grid.flat[count - columns : count]:
        axes.set_xlabel("step")
    for spare in grid.flat[count:]:
        spare.remove()
    if is_shared:
        grid.flat[0].legend()
    elif len(runs) > 1:
        handles, labels = grid.flat[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(runs), frameon=False)
    if path is not None:
        save_figure(figure, path, dpi=120)
    return figure


def _draw_channel(axes: Axes, limits: Limits, channel: int, lines: Lines, is_shared: bool) -> None:
    """On axes that all channels share, the legend names the channel, and else the y axis does."""
    style = "steps-post" if limits.symbol == "u" else "default"
    signal = f"{limits.symbol}[{channel}]"
    for name, (values, _) in lines.items():
        label = signal if is_shared else name
        axes.plot(values[:, channel], label=label, drawstyle=style, linewidth=1.2)
    for bound in limits.box()[:, channel]:
        if np.isfinite(bound):
            axes.axhline(bound, **_LIMIT)
    if not is_shared:
        axes.set_ylabel(signal)


def _draw_use(axes: Axes, limits: Limits, lines: Lines) -> None:
    """Draw the share of the tightest limit that each step uses."""
    for values, centre in lines.values():
        axes.plot(limits.use(values, centre), linewidth=1.2)
    axes.axhline(1.0, **_LIMIT)
    axes.set_ylabel(f"use of {limits.symbol} limits")
    axes.set_ylim(bottom=0)
