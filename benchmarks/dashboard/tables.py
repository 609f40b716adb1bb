"""The tables that the dashboard and the docs show, from the suite's latest results.

A cell says "failed" if a benchmark raised, and is empty if it was skipped.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..common.tables import duration, shown, span, times
from .results import Benchmark, Results

Table = tuple[list[str], list[list[str]]]  # the head and the rows
OURS, FAILED = "ddminmax", "failed"


def _cell(benchmark: Benchmark, *setting: Any) -> str:
    if setting not in benchmark.latest:
        return ""
    value = benchmark.latest[setting]
    return FAILED if value is None else shown(value, benchmark.unit)


def _ratio(benchmark: Benchmark, top: tuple[Any, ...], bottom: tuple[Any, ...]) -> str:
    first, second = benchmark.latest.get(top), benchmark.latest.get(bottom)
    return times(first / second) if first and second else ""


def _name(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int) else value


def _values(benchmark: Benchmark, place: int) -> list[Any]:
    return list(benchmark.parameters.values())[place]


def _by_solver(name: str, results: Results) -> Table:
    """Show one benchmark, with a column for each value of its second parameter."""
    (kind, rows), (_, columns) = (found := results[name]).parameters.items()
    cells = [[row, *(_cell(found, row, column) for column in columns)] for row in rows]
    return [kind.capitalize(), *columns], cells


def _by_benchmark(group: str, methods: str, results: Results) -> Table:
    """Show benchmarks of one class side by side, with a row for each setting."""
    columns = [results[f"{group}.{method}"] for method in methods.split()]
    head = [*map(str.capitalize, columns[0].parameters), *(b.title for b in columns)]
    return head, [[*key, *(_cell(b, *key) for b in columns)] for key in columns[0].latest]


def _cold_times(results: Results, loop: str) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return the set-up, our mean cold solve and its lead; and each solver's time on each seed."""
    cold, set_up = results["steps.ColdSolve.time_solve"], results["steps.FirstInput.time_set_up"]
    solved = [solver for solver in _values(cold, 1) if cold.latest.get((loop, solver))]
    seconds = {solver: np.array(cold.spread((loop, solver))) for solver in solved}
    if OURS not in seconds:
        return [_cell(set_up, loop), _cell(cold, loop, OURS), ""], {}
    ours, peers = seconds[OURS].mean(), [seconds[name].mean() for name in solved if name != OURS]
    return [_cell(set_up, loop), duration(ours), times(min(peers) / ours) if peers else ""], seconds


def _cold(results: Results) -> Table:
    cold, rows = results["steps.ColdSolve.time_solve"], []
    peers = _values(cold, 1)[1:]
    for loop in _values(cold, 0):
        cells, seconds = _cold_times(results, loop)
        if cells[-1]:
            best = min(seconds.keys() - {OURS}, key=lambda name: seconds[name].mean())
            cells[-1] += f" ({span(seconds[best] / seconds[OURS], times)})"
        for peer in peers:
            cells.append(
                duration(seconds[peer].mean()) if peer in seconds else _cell(cold, loop, peer)
            )
        rows.append([loop, *cells])
    return ["Loop", "Set-up", "Cold solve", "Faster than the best peer", *peers], rows


def _warm_cells(results: Results, loop: str) -> list[str]:
    mean, p99 = (results[f"steps.WarmStep.time_{name}"] for name in ("mean", "p99"))
    ratios = [_ratio(mean, (loop, OURS), (loop, peer)) for peer in ("OSQP", "DAQP")]
    return [_cell(mean, loop, OURS), _cell(p99, loop, OURS), *ratios]


def _headline(results: Results) -> Table:
    head = ["Loop", "Set-up", "Cold solve", "Faster than the best SDP solver, cold", "Warm step"]
    return [*head, "Its 99th percentile", "Warm step over OSQP's", "Over DAQP's"], [
        [loop, *_cold_times(results, loop)[0], *_warm_cells(results, loop)]
        for loop in _values(results["steps.WarmStep.time_mean"], 0)
    ]


def _warm(results: Results) -> Table:
    mean, p99, failed = (
        results[f"steps.WarmStep.{name}"] for name in ("time_mean", "time_p99", "track_failed")
    )
    loops, solvers = mean.parameters.values()
    return ["Loop", "Iterations", *solvers, *(f"Ours over {name}" for name in solvers[1:])], [
        [
            loop,
            _cell(results["steps.Iterations.track_mean"], loop),
            *(
                f"{_cell(mean, loop, s)}, {_cell(p99, loop, s)} ({_cell(failed, loop, s)})"
                for s in solvers
            ),
            *(
                ", ".join(_ratio(b, (loop, OURS), (loop, s)) for b in (mean, p99))
                for s in solvers[1:]
            ),
        ]
        for loop in loops
    ]


def _growth(group: str, warm: bool, results: Results) -> Table:
    """Show the warm step with its range and gamma, or the cold solve with its set-up."""
    step = results[f"sizes.{group}.{'time_warm' if warm else 'time_cold'}"]
    set_up = results[f"sizes.{group}.time_set_up"]
    gamma, shares = (results.get(f"sizes.{group}.track_{name}") for name in ("gamma", "infeasible"))

    def cell(*setting: Any) -> str:
        lost = shares and shares.latest.get(setting)
        if not step.latest.get(setting):
            return "infeasible" if lost == 100 else _cell(step, *setting)
        if not warm:
            return f"{_cell(step, *setting)} after {_cell(set_up, *setting)}"
        text = f"{_cell(step, *setting)} ({span(np.array(step.spread(setting)), duration)})"
        text += f"; {_cell(gamma, *setting)}" if gamma and gamma.latest.get(setting) else ""
        return text + (f"; {lost:.0f}% infeasible" if lost else "")

    (symbol, sizes), (_, choices), (kind, panels) = step.parameters.items()
    rows = [
        [panel, _name(size), *(cell(size, choice, panel) for choice in choices)]
        for panel, size in product(panels, sizes)
    ]
    return [kind.capitalize(), symbol, *choices], [row for row in rows if any(row[2:])]


def _backends(results: Results) -> Table:
    """Show per-sample multipliers, on the backends that ran."""
    rows = []
    for group in ("BackendsByLength", "BackendsByDimension"):
        found = [results[f"sizes.{group}.time_{name}"] for name in ("set_up", "cold", "warm")]
        (symbol, sizes), (_, backends), (_, choices) = found[0].parameters.items()
        for size, backend in product(sizes, backends):
            if any(cells := [_cell(b, size, backend, choices[0]) for b in found]):
                rows.append([f"{symbol} = {size:,}", backend, *cells])
    return ["Size", "Backend", "Set-up", "Cold solve", "Warm step"], rows


def _against(group: str, figures: str, head: list[str], results: Results) -> Table:
    """Show some figures of the second parameter's first value, over its second."""
    found = [results[f"{group}.time_{name}"] for name in figures.split()]
    rows, (ours, theirs) = found[0].parameters.values()
    return head, [
        [
            str(row),
            *(_cell(b, row, ours) for b in found),
            *(_ratio(b, (row, ours), (row, theirs)) for b in found),
        ]
        for row in rows
    ]


_DAQP = ["Mean step", "Worst step", "Mean over warm DAQP's", "Worst over its worst"]
_MOVES = [
    "States",
    "Mean step",
    "95th percentile",
    "Mean over the paper's",
    "Percentile over the paper's",
]


def _at_limits(results: Results) -> Table:
    """Show the README's choice from the tables of the tracker and of free moves."""
    trackers = {row[0]: row[1:] for row in TABLES["A tracker at its limits"](results)[1]}
    names = {"drive": "a motor at its current limit", "airliner": "an airliner at its pitch limit"}
    rows = [
        [f"Tracker: {name}", *trackers[rig], "the worst", "warm DAQP"]
        for rig, name in names.items()
        if rig in trackers
    ] + [
        [f"Free moves: {n} states, kicked", *cells, "95th percentile", "the paper's step"]
        for n, *cells in TABLES["Free moves, kicked"](results)[1]
    ]
    return ["Loop", "Mean step", "Slow step", "Against", "Mean over its", "Slow over its"], [
        [loop, mean, f"{slow} ({which})", rival, *ratios]
        for loop, mean, slow, *ratios, which, rival in rows
    ]


_BOARDS = "track_flash track_ram track_stack track_mean track_worst track_uncertified"
TABLES: dict[str, Callable[[Results], Table]] = {
    "Headline": _headline,
    "With limits active": _at_limits,
    "Cold against cold": _cold,
    "Warm step: mean, 99th percentile (failures)": _warm,
    "Warm step (range); gamma, against T": partial(_growth, "Length", True),
    "Cold solve after set-up, against T": partial(_growth, "Length", False),
    "Warm step (range); gamma, against n": partial(_growth, "Dimension", True),
    "Cold solve after set-up, against n": partial(_growth, "Dimension", False),
    "Backends": _backends,
    "A tracker at its limits": partial(
        _against, "at_limits.TrackerStep", "mean worst", ["Rig", *_DAQP]
    ),
    "Free moves, kicked": partial(_against, "at_limits.KickedStep", "mean p95", _MOVES),
    "Free moves, no limit near": partial(
        _against, "free_moves.QuietStep", "mean", ["States", "Step", "Over warm DAQP's"]
    ),
    "Free moves under noise": partial(
        _against, "free_moves.TubeStep", "mean worst", ["Case", *_DAQP]
    ),
    "Chains": partial(_by_benchmark, "free_moves.Chain", "time_set_up time_mean time_worst"),
    "Models": partial(_by_solver, "models.Models.time_step"),
    "In a loop": partial(_by_solver, "calls.InALoop.time_call"),
    "Start-up": partial(_by_benchmark, "calls.StartUp", "time_process"),
    "Reading a million rows": partial(_by_solver, "calls.Reading.time_read"),
    "From a log to C": partial(_by_solver, "calls.Design.time_call"),
    "Memory": partial(_by_benchmark, "sizes.Memory", "peakmem_set_up"),
    "Exported C": partial(_by_benchmark, "exported.OnABoard", _BOARDS),
    "Stalls": partial(_by_benchmark, "steps.EdgeOfFeasibility", "track_stall_rate"),
}


def tables(results: Results) -> dict[str, Table]:
    """Return, by title, the tables whose benchmarks have all been run."""
    found = {}
    for title, build in TABLES.items():
        with suppress(KeyError):
            found[title] = build(results)
    return found
