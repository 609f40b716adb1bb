"""A design as text, as JSON, and as the notes in its file."""

from typing import Any

import numpy as np

from ..controller.solution import Solution
from ..controller.tracker import Tracker
from ..logs import Log
from ..problem.data import measured
from ..problem.problem import facts
from ..tuning.assessment import Assessment
from ..tuning.rehearsal import SCRIPT
from .recipe import Candidate, Recipe
from .wording import assumptions, describe_limits, describe_opinion, outlier_lines

Fields = dict[str, Any]
_MOVES = "Where {} free moves reach, u adds the first of them, and the region needs none."


def notes_of(recipe: Recipe, design: Candidate) -> Fields:
    log, names, stride = recipe.source, recipe.names, recipe.rows_per_step
    period = log.period if isinstance(log, Log) else None
    notes: Fields = {role: list(names[signal]) for role, signal in recipe.roles.items()}
    notes |= {"stride": stride, "period": period and period * stride}
    return notes | ({"doubted": finding._asdict()} if (finding := design.opinion.finding) else {})


def fields_of(recipe: Recipe, design: Candidate) -> Fields:
    data, noise, finding = recipe.data, recipe.bound, design.opinion.finding
    if isinstance(design.made, Tracker):
        assert design.assessment is not None
        own = _tracker_fields(recipe, design.made, design.assessment)
    else:
        assert design.solution is not None
        own = _controller_fields(design.solution) | {"horizon": design.made.horizon}
    return {
        **own,
        "origin": {"x": data.origin.x.tolist(), "u": data.origin.u.tolist()},
        "noise": {
            "G": noise.matrix(measured(data)).tolist(),
            "empirical": noise.empirical,
            "holdout": noise.holdout and noise.holdout._asdict(),
            "level": noise.level,
        },
        "transitions": data.T,
        "limits": _limit_fields(design),
        **notes_of(recipe, design),
        "doubted": finding is not None,
        "cause": finding and finding.cause,
        "message": finding and finding.message,
        "excess": finite(design.opinion.excess or {}),
        "assumptions": assumptions(recipe),
    }


def _limit_fields(design: Candidate) -> Fields:
    """Return the limits on single channels that are in force, by their keywords."""
    fields: Fields = {}
    for limits in facts(design.made.problem)[:2]:
        ends = {f"{limits.symbol}_min": limits.low, f"{limits.symbol}_max": limits.high}
        ends |= {} if limits.rate is None else {f"d{limits.symbol}_max": limits.rate}
        fields |= {name: [*map(_number, values)] for name, values in ends.items()}
    return fields


def finite(excess: dict[int, float]) -> dict[int, float | None]:
    return {lags: _number(cost) for lags, cost in excess.items()}


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


def text_of(recipe: Recipe, design: Candidate, fields: Fields) -> str:
    period = f" ({fields['period']:.4g} in the log's time)" if fields["period"] else ""
    hold, body_of = ("hold", _controller_lines) if design.solution else ("it holds", _tracker_lines)
    held = f"{hold} each input for {fields['stride']} sample(s)"
    head, *body = body_of(recipe, fields)
    lines = [
        *([f"DOUBTED ({fields['cause']}): {fields['message']}."] if fields["doubted"] else []),
        head,
        f"{recipe.data.T:,} transitions; {held}{period}",
        *outlier_lines(recipe),
        f"Limits: {describe_limits(recipe, design)}",
        f"Noise: {recipe.bound.describe()}",
        f"Second opinion: {describe_opinion(design)}",
        *body,
        "",
        *fields["assumptions"],
    ]
    return "\n".join(lines)


def _controller_fields(solution: Solution) -> Fields:
    assert solution.region is not None
    return {
        "status": solution.status,
        "gamma": solution.gamma,
        "F": solution.F.tolist(),
        "P": solution.P.tolist(),
        "u": solution.u.tolist(),
        "backend": solution.backend,
        "extent": solution.region.extent.tolist(),
    }


def _tracker_fields(recipe: Recipe, tracker: Tracker, found: Assessment) -> Fields:
    log, step, (most, least, delay) = recipe.source, found.steps[0], found.margins
    (setting, gain), stride = found.choice.tuning.law, tracker.stride
    rows, period = step.settling and step.settling * stride, getattr(log, "period", None)
    return {
        "status": "optimal",
        "F": gain.F.tolist(),
        "lags": recipe.data.lags,
        "order": setting.model.structure.order,
        "dead_time_rows": [stride * one for one in setting.model.structure.delays[: len(gain.F)]],
        "offset_gain": setting.offset_gain,
        "Q": setting.Q.tolist(),
        "R": setting.R.tolist(),
        "R_raised_by": found.choice.raised,
        "step": {"from": step.y[0].tolist(), "to": step.goal.tolist()},
        "settling_rows": rows,
        "settling_time": rows and rows * (period or 1),
        "overshoot": step.overshoot,
        "horizon": tracker.horizon,
        "safe_input": tracker.safe_input.tolist(),
        "blind_after_rows": tracker.blind_after,
        "gain_margin": [least, _number(most)],
        "delay_margin_rows": _number(delay * stride),
        "jitter": [*map(_number, found.jitter)],
        "robustness_norm": _number(found.norm),
        "proved_stable": tracker.provable,
        "certified_share": found.certified_share,
        "step_seconds": {"mean": found.seconds.mean(), "p99": np.quantile(found.seconds, 0.99)},
    }


def _tracker_lines(recipe: Recipe, fields: Fields) -> list[str]:
    factor, rows = fields["R_raised_by"], fields["settling_rows"]
    lines = [
        f"A tracker of {', '.join(fields['outputs'])}, on a model of order {fields['order']} with "
        f"a dead time of {_span(min(fields['dead_time_rows']), fields)}, {fields['horizon']} free "
        f"moves and an offset gain of {fields['offset_gain']:.2g}"
    ]
    if not recipe.task.keys() & {"Q", "R"}:
        Q, R = (",".join(f"{weight:.4g}" for weight in np.diag(fields[name])) for name in "QR")
        lines.append(f"Weights, from the spread of the log's signals: -Q {Q} -R {R}")
    safe = zip(fields["inputs"], fields["safe_input"], strict=True)
    lines.append(
        f"Safe input: {', '.join(f'{name} = {value:g}' for name, value in safe)}, after "
        f"{_span(fields['blind_after_rows'], fields)} without a reading"
    )
    if factor != 1:
        lines.append(f"R was raised {factor:g} times, as the loop failed on those fits without.")
    start, end = (", ".join(f"{y:.4g}" for y in point) for point in fields["step"].values())
    settling = f"{_span(rows or 0, fields)}, to within {SCRIPT.band:.0%}"
    return [
        *lines,
        f"\nPredicted on the best fit, for a step from {start} to {end}:",
        f"  settling time  {settling if rows else 'longer than was simulated'}",
        f"  overshoot      {fields['overshoot']:.0%}",
        *_loop_lines(fields),
    ]


def _span(rows: float, fields: Fields) -> str:
    time = rows and fields["period"] and rows * fields["period"] / fields["stride"]
    return f"{rows:g} rows" + (f" ({time:.4g} in the log's time)" if time else "")


def _loop_lines(fields: Fields) -> list[str]:
    (least, most), rows, norm = (
        fields[name] for name in ("gain_margin", "delay_margin_rows", "robustness_norm")
    )
    delay = "any" if rows is None else _span(float(f"{rows:.3g}"), fields)
    jitters = (
        f"{'unbounded' if jitter is None else format(jitter, '.2g')} in {name}"
        for name, jitter in zip(fields["inputs"], fields["jitter"], strict=True)
    )
    upper, share = f"{most:.2g}" if most else "over 100", fields["certified_share"]
    proof = "is" if fields["proved_stable"] else "is NOT"
    mean, slow = (1e6 * seconds for seconds in fields["step_seconds"].values())
    return [
        f"  gain margin    from {least:.2g} to {upper} times the plant's gain",
        f"  delay margin   {delay}",
        f"  input jitter   {', '.join(jitters)}, per control step, from noise",
        f"  certified      {share:.0%} of the steps of a wide move with noise and a load",
        f"  step time      {mean:.0f} us on this machine; 1 in 100 takes {slow:.0f} us",
        f"Without limits, the loop {proof} proved stable on every plant that fits "
        f"(its H-infinity norm is about {np.inf if norm is None else norm:.2g}, and a proof needs "
        "less than 1).",
    ]


def _controller_lines(recipe: Recipe, fields: Fields) -> list[str]:
    states, inputs, origin = fields["states"], fields["inputs"], recipe.data.origin
    ranges = [(x - reach, x + reach) for x, reach in zip(origin.x, fields["extent"], strict=True)]
    gains = [[*F, u] for F, u in zip(fields["F"], fields["u"], strict=True)]
    spans = [[*P, *ends] for P, ends in zip(fields["P"], ranges, strict=True)]
    return [
        f"{fields['status']}: gamma = {fields['gamma']:.6g} bounds the cost from x0",
        *[_MOVES.format(fields["horizon"])] * bool(fields["horizon"]),
        "\nGain F, in u = u_origin + F (x - x_origin), with the input at x0:",
        *_table(inputs, [*states, "u at x0"], gains),
        "\nCertified region, (x - x_origin)' P (x - x_origin) <= gamma, with P and its span:",
        *_table(states, [*states, "from", "to"], spans),
    ]


def _table(rows: list[str], columns: list[str], values: list[list[float]]) -> list[str]:
    side, width = max(map(len, rows)), max(12, *map(len, columns)) + 2
    head = " " * (side + 2) + "".join(name.rjust(width) for name in columns)
    body = ["".join(f"{value:{width}.6g}" for value in row) for row in values]
    return [head, *(f"  {name:<{side}}{line}" for name, line in zip(rows, body, strict=True))]
