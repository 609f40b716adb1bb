"""The dashboard's charts, as SVG."""

import io
from math import ceil, floor, log10, nan

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..common.tables import duration, times
from .results import Benchmark

_MARKERS = "osD^vP"


def shown(value: float, unit: str) -> str:
    if unit == "seconds":
        return duration(value)
    if unit == "ratio":
        return f"1/{times(1 / value)[:-1]}" if 0 < value < 0.1 else times(value)
    if unit == "bytes":
        return f"{value / 1e6:.0f} MB"
    return f"{value:.3g}{'%' if unit == 'percent' else ''}"


def growth(benchmark: Benchmark) -> str:
    """Draw a panel for each choice of multipliers, with a line for each backend."""
    (symbol, sizes), (_, backends), (_, choices) = benchmark.parameters.items()
    figure = Figure(figsize=(11, 3), layout="constrained")
    panels = figure.subplots(1, len(choices), sharey=True, squeeze=False)[0]
    for axes, choice in zip(panels, choices, strict=True):
        for turn, backend in enumerate(backends):
            values = [benchmark.latest.get((size, backend, choice)) for size in sizes]
            _line(axes, sizes, values, backend, turn)
        axes.set(title=f"{choice} multipliers", xlabel=symbol, xscale="log")
        axes.set_xticks(sizes, map(EngFormatter(sep=""), sizes))
        axes.set_xticks([], minor=True)
    return _finish(figure, benchmark.unit)


def history(benchmark: Benchmark) -> str:
    """Draw a line over the commits for each setting."""
    figure = Figure(figsize=(5.4, 2.8), layout="constrained")
    axes, places = figure.subplots(), list(range(len(benchmark.history)))
    for turn, setting in enumerate(benchmark.latest):
        values = [found.get(setting) for found in benchmark.history.values()]
        _line(axes, places, values, ", ".join(map(str, setting)), turn)
    axes.set_xticks(places, [commit[:7] for commit in benchmark.history], rotation=30, ha="right")
    return _finish(figure, benchmark.unit)


def _line(axes: Axes, places: list[int], values: list[float | None], name: str, turn: int) -> None:
    if any(value is not None for value in values):
        heights = [nan if value is None else value for value in values]
        marker = _MARKERS[turn % len(_MARKERS)]
        axes.plot(places, heights, color=f"C{turn}", marker=marker, ms=4, label=name, clip_on=False)


def _finish(figure: Figure, unit: str) -> str:
    """An axis spans whole decades or starts at zero, so that noise does not look like a trend."""
    first = figure.axes[0]
    heights = [y for axes in figure.axes for line in axes.lines for y in line.get_ydata() if y > 0]
    if unit in ("seconds", "ratio") and heights:
        first.set_yscale("log")
        first.yaxis.set_major_locator(LogLocator(numticks=12))
        first.yaxis.set_minor_formatter(NullFormatter())
        first.set_ylim(10 ** floor(log10(min(heights))), 10 ** ceil(log10(max(heights))))
    else:
        first.set_ylim(0, 1.1 * max(heights, default=1))
    first.yaxis.set_major_formatter(lambda value, _: shown(value, unit))
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    if named := {name: line for name, line in lines.items() if not name.startswith("_")}:
        figure.legend(named.values(), named, loc="outside right center", frameon=False)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    text = io.StringIO()
    figure.savefig(text, format="svg")
    return text.getvalue()[text.getvalue().index("<svg") :]
