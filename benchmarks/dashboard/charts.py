"""The dashboard's charts, and the README's."""

import io
from math import ceil, floor, log10, nan

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..common.tables import shown
from .results import Benchmark, Results

_MARKERS = "osD^vP"


def growth(results: Results, columns: list[Benchmark]) -> Figure:
    """Draw a column for each benchmark, and a row for each value of their third parameter."""
    kind, rows = list(columns[0].parameters.items())[2]
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), squeeze=False)
    for row, line in zip(rows, panels, strict=True):
        for axes, benchmark in zip(line, columns, strict=True):
            _curves(axes, results, benchmark, row)
        line[0].set_ylabel(f"{kind}: {row}")
    return _with_legend(figure)


def scaling(results: Results) -> Figure:
    """Draw the README's plot. Only without limits does the suite reach the largest n."""
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    rows = [
        ("sizes.Length", "the paper's", "the paper's reactor"),
        ("sizes.Dimension", "none", "random plants, no limits"),
    ]
    for line, (group, limits, label) in zip(figure.subplots(2, 3), rows, strict=True):
        for axes, method in zip(line, ("time_warm", "time_set_up", "track_gamma"), strict=True):
            _curves(axes, results, results[f"{group}.{method}"], limits)
        line[0].set_ylabel(label)
    return _with_legend(figure)


def _curves(axes: Axes, results: Results, benchmark: Benchmark, row: str) -> None:
    """Draw the median over the seeds in a band of their range, and a cross if none is feasible."""
    (symbol, sizes), (_, choices), _ = benchmark.parameters.items()
    shares = results.get(f"{benchmark.name.rpartition('.')[0]}.track_infeasible")
    for turn, choice in enumerate(choices):
        settings = [(size, choice, row) for size in sizes]
        _line(axes, sizes, [benchmark.latest.get(s) for s in settings], choice, turn)
        spreads = [benchmark.spread(s) if benchmark.latest.get(s) else [nan] for s in settings]
        band = [*map(min, spreads)], [*map(max, spreads)]
        axes.fill_between(sizes, *band, color=f"C{turn}", alpha=0.15, linewidth=0)
        if lost := [s[0] for s in settings if shares and shares.latest.get(s) == 100]:
            top, place = [0.98 - 0.04 * turn] * len(lost), axes.get_xaxis_transform()
            axes.scatter(lost, top, 20, f"C{turn}", marker="x", transform=place)
            axes.scatter([], [], 20, "grey", marker="x", label="infeasible")
    axes.set(xlabel={"T": "samples T", "n": "states n"}[symbol], xscale="log")
    axes.set_title(benchmark.title, fontsize="medium")
    axes.set_xticks(sizes, map(EngFormatter(sep=""), sizes), fontsize="small")
    axes.set_xticks([], minor=True)
    _scale(axes, benchmark.unit)


def history(benchmark: Benchmark) -> Figure:
    """Draw a line over the commits for each setting."""
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes, places = figure.subplots(), list(range(len(benchmark.history)))
    for turn, setting in enumerate(benchmark.latest):
        values = [found.get(setting) for found in benchmark.history.values()]
        _line(axes, places, values, ", ".join(map(str, setting)), turn)
    axes.set_xticks(places, [commit[:7] for commit in benchmark.history], rotation=30, ha="right")
    _scale(axes, benchmark.unit)
    return _with_legend(figure)


def _line(axes: Axes, places: list[int], values: list[float | None], name: str, turn: int) -> None:
    if any(value is not None for value in values):
        heights = [nan if value is None else value for value in values]
        marker = _MARKERS[turn % len(_MARKERS)]
        axes.plot(places, heights, color=f"C{turn}", marker=marker, ms=4, label=name, clip_on=False)


def _scale(axes: Axes, unit: str) -> None:
    """An axis spans whole decades or starts at its floor, so that noise looks like no trend."""
    heights = [y for line in axes.lines for y in line.get_ydata() if y > 0] or [1.0]
    if unit == "seconds" or (unit == "ratio" and max(heights) > 10):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=12))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(10 ** floor(log10(min(heights))), 10 ** ceil(log10(2 * max(heights))))
    else:
        least = 1 if unit == "ratio" else 0  # gamma is at least the LQR cost
        axes.set_ylim(least, least + 1.3 * max(max(heights) - least, 0.1))
    axes.yaxis.set_major_formatter(lambda value, _: shown(value, unit))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _with_legend(figure: Figure) -> Figure:
    named = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if names := sorted(named, key="infeasible".__eq__):
        figure.legend(
            [named[name] for name in names],
            names,
            loc="outside right center",
            frameon=False,
            fontsize="small",
        )
    return figure


def svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg")
    return text.getvalue()[text.getvalue().index("<svg") :]
