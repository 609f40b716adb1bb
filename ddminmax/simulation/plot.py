"""Plots of closed-loop runs. Figures are made without pyplot, so they need no display."""

from collections.abc import Mapping
from os import PathLike
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..problem.limits import Limits
from ..util.arrays import Array
from ..util.files import save_figure

_LIMIT = {"color": "0.3", "linestyle": "--", "linewidth": 1.0}


class Signal(NamedTuple):
    """The states or the inputs. Each named run has its values, and the centre of their limits."""

    limits: Limits
    runs: Mapping[str, tuple[Array, Array]]


def plot_signals(signals: list[Signal], path: str | PathLike[str] | None) -> Figure:
    """Draw a panel per channel and per set of limits, with a line per named run."""
    runs = signals[0].runs
    panels = sum(len(limits.high) + limits.exist for limits, _ in signals)
    columns = 1 if panels < 4 else 2 if panels < 13 else 4
    rows = -(-panels // columns)
    figure = Figure(figsize=(5.5 * columns, 0.6 + 2.0 * rows), layout="constrained")
    places = iter(range(1, panels + 1))
    for limits, lines in signals:
        for channel in range(len(limits.high)):
            _draw_channel(figure.add_subplot(rows, columns, next(places)), limits, channel, lines)
        if limits.exist:
            _draw_use(figure.add_subplot(rows, columns, next(places)), limits, lines)
    for axes in figure.axes[-columns:]:
        axes.set_xlabel("step")
    if len(runs) > 1:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(runs), frameon=False)
    if path is not None:
        save_figure(figure, path, dpi=120)
    return figure


def _draw_channel(
    axes: Axes, limits: Limits, channel: int, lines: Mapping[str, tuple[Array, Array]]
) -> None:
    style = "steps-post" if limits.symbol == "u" else "default"
    for name, (values, _) in lines.items():
        axes.plot(values[:, channel], label=name, drawstyle=style, linewidth=1.2)
    for bound in limits.box()[:, channel]:
        if np.isfinite(bound):
            axes.axhline(bound, **_LIMIT)  # type: ignore[arg-type]
    axes.set_ylabel(f"{limits.symbol}[{channel}]")


def _draw_use(axes: Axes, limits: Limits, lines: Mapping[str, tuple[Array, Array]]) -> None:
    for values, centre in lines.values():
        axes.plot(limits.use(values, centre), linewidth=1.2)
    axes.axhline(1.0, **_LIMIT)  # type: ignore[arg-type]
    axes.set_ylabel(f"use of {limits.symbol} limits")
    axes.set_ylim(bottom=0)
