"""The description of a design: the fields of its JSON, the notes in its file, and the text that
``ddminmax design`` prints. The text is written from the fields, so the two always agree."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from tabulate import tabulate

from ..controller.tracker import Tracker
from ..logs import Log
from ..problem.problem import Problem
from ..tuning.rehearsal import SCRIPT
from .recipe import Recipe, Verdict

Fields = dict[str, Any]
_ROLES = {"x": "states", "y": "outputs", "u": "inputs", "d": "disturbances"}
_MOVES = "Where {} free moves reach, u adds the first of them, and the region needs none."


def notes_of(verdict: Verdict) -> Fields:
    """Return what a design keeps of its log, in its ``metadata``."""
    recipe, finding, stride = verdict.recipe, verdict.finding, verdict.recipe.rows_per_step
    period, signals = getattr(recipe.source, "period", None), "xu" if verdict.solution else "yud"
    notes: Fields = {_ROLES[signal]: list(recipe.names[signal]) for signal in signals}
    notes |= {"stride": stride, "period": period and period * stride}
    return notes | ({"doubted": finding._asdict()} if finding else {})


def fields_of(verdict: Verdict) -> Fields:
    """Return the JSON object of a design; docs/command-line.md lists its keys."""
    recipe, made, finding = verdict.recipe, verdict.controller, verdict.finding
    data, noise = recipe.data, recipe.noise_set
    limits: Fields = {}
    assert made is not None
    for one in made.problem.task.limits:
        ends = {f"{one.symbol}_min": one.low, f"{one.symbol}_max": one.high}
        ends |= {} if one.rate is None else {f"d{one.symbol}_max": one.rate}
        limits |= {keyword: [*map(_number, values)] for keyword, values in ends.items()}
    return {
        **(_tracker_fields if isinstance(made, Tracker) else _controller_fields)(verdict),
        "horizon": made.horizon,
        "origin": {"x": data.origin.x.tolist(), "u": data.origin.u.tolist()},
        "noise": {
            "G": noise.matrix(data.p).tolist(),
            "empirical": noise.empirical,
            "holdout": noise.holdout and noise.holdout._asdict(),
            "level": noise.level,
        },
        "transitions": data.T,
        "limits": limits,
        **notes_of(verdict),
        "doubted": finding is not None,
        "cause": finding and finding.cause,
        "message": finding and finding.message,
        "excess": finite(verdict.excess),
        "assumptions": assumptions(recipe),
    }


def assumptions(recipe: Recipe) -> list[str]:
    """Spell out what a guarantee from this recipe rests on."""
    plant = f"The guarantee assumes a linear plant {recipe.assumption()}."
    return [*recipe.noise_set.assumptions(), plant]


def finite(excess: Mapping[int, float]) -> dict[int, float | None]:
    """Return a verdict's ``excess`` with None for an unstable loop."""
    return {lags: _number(cost) for lags, cost in excess.items()}


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


def _controller_fields(verdict: Verdict) -> Fields:
    first = verdict.solution
    assert first and first.region
    arrays = {"F": first.F, "P": first.P, "u": first.u, "extent": first.region.extent}
    fields = {"status": first.status, "gamma": first.gamma, "backend": first.backend}
    return fields | {name: array.tolist() for name, array in arrays.items()}


def _tracker_fields(verdict: Verdict) -> Fields:
    tracker, found = verdict.controller, verdict.assessment
    assert isinstance(tracker, Tracker) and found
    best, step, stride = found.candidate, found.steps[0], tracker.stride
    law = best.tuning.law
    order, delays, _ = law.synthesis.model.structure
    least, most, delay = found.margins
    rows = step.settling and step.settling * stride
    return {
        "status": "optimal",
        "F": law.gain.F.tolist(),
        "lags": verdict.recipe.data.lags,
        "order": order,
        "dead_time_rows": [stride * one for one in delays[: len(law.gain.F)]],
        "offset_gain": law.synthesis.offset_gain,
        "Q": best.task.Q.tolist(),
        "R": best.task.R.tolist(),
        "R_raised_by": best.raised,
        "step": {"from": step.y[0].tolist(), "to": step.goal.tolist()},
        "settling_rows": rows,
        "settling_time": rows and rows * (getattr(verdict.recipe.source, "period", None) or 1),
        "overshoot": step.overshoot,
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


def text_of(verdict: Verdict, problem: Problem, fields: Fields) -> str:
    """Return the text of a design, from its `fields_of`."""
    recipe = verdict.recipe
    time = f" ({fields['period']:.4g} in the log's time)" if fields["period"] else ""
    hold = "hold" if verdict.solution else "it holds"
    head, *body = (_controller_lines if verdict.solution else _tracker_lines)(recipe, fields)
    lines = [
        *([f"DOUBTED ({fields['cause']}): {fields['message']}."] if fields["doubted"] else []),
        head,
        f"{recipe.data.T:,} transitions; {hold} each input for {fields['stride']} sample(s){time}",
        *_outlier_lines(recipe),
        f"Limits: {_limits(recipe, problem)}",
        f"Noise: {recipe.noise_set.describe()}",
        f"Second opinion: {describe_opinion(verdict)}",
        *body,
        "",
        *fields["assumptions"],
    ]
    return "\n".join(lines)


def describe_opinion(verdict: Verdict) -> str:
    """Say how the loop does on the richer fits."""
    if not (excess := verdict.excess):
        return "none, as the data are exact, or too few for richer fits"
    costs = {k: "unstable" if excess[k] == np.inf else f"{excess[k]:.2g}" for k in sorted(excess)}
    measure = "gamma" if verdict.solution else "its own model's"
    ratios, lags = ", ".join(costs.values()), ", ".join(map(str, costs))
    return f"the loop's cost over {measure} is {ratios} on fits with {lags} lags"


def _limits(recipe: Recipe, problem: Problem) -> str:
    """Give the limits in force, with the lower ones that were left to mirror the upper."""
    parts = []
    for limits in problem.task.limits:
        for i, name in enumerate(recipe.names[limits.symbol]):
            low, high, words = limits.low[i], limits.high[i], []
            if np.isfinite(low):
                words.append(f"at least {low:g}" + " (minus its upper limit)" * limits.mirrored)
            if np.isfinite(high):
                words.append(f"at most {high:g}")
            if limits.rate is not None and np.isfinite(limits.rate[i]):
                words.append(f"changing by up to {limits.rate[i]:g} per control step")
            parts += [f"{name} {', '.join(words)}"] if words else []
        if limits.S is not None:
            parts.append(f"the ellipsoid {'Su' if limits.symbol == 'u' else 'Sx'}")
    return "; ".join(parts) or "none"


def _outlier_lines(recipe: Recipe) -> list[str]:
    """Say which gross outliers a tracker's fits leave out of its log."""
    if recipe.symbol != "y" or not isinstance(log := recipe.source, Log):
        return []
    lines = []
    if len(rows := recipe.evidence.faults):
        lines.append(f"{len(rows)} in the outputs, the worst at {log.locate(int(rows[0]))}")
    if spikes := recipe.evidence.spikes:
        row, signal, value = spikes[0]
        first = f"{recipe.named(signal)} = {value:g} at {log.locate(row)}"
        lines.append(f"{len(spikes)} in the inputs or disturbances, the first being {first}")
    return [f"Gross outliers left out: {line}" for line in lines]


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
    """Write a duration in rows, and in the log's unit of time if it has one."""
    time = rows and fields["period"] and rows * fields["period"] / fields["stride"]
    return f"{rows:g} rows" + (f" ({time:.4g} in the log's time)" if time else "")


def _loop_lines(fields: Fields) -> list[str]:
    least, most = fields["gain_margin"]
    rows, norm = fields["delay_margin_rows"], fields["robustness_norm"]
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
    table = partial(tabulate, tablefmt="plain", numalign="right", disable_numparse=[0])
    states, inputs, origin = fields["states"], fields["inputs"], recipe.data.origin
    ranges = [(x - reach, x + reach) for x, reach in zip(origin.x, fields["extent"], strict=True)]
    gains = [[*F, u] for F, u in zip(fields["F"], fields["u"], strict=True)]
    spans = [[*P, *ends] for P, ends in zip(fields["P"], ranges, strict=True)]
    return [
        f"{fields['status']}: gamma = {fields['gamma']:.6g} bounds the cost from x0",
        *[_MOVES.format(fields["horizon"])] * bool(fields["horizon"]),
        "\nGain F, in u = u_origin + F (x - x_origin), with the input at x0:",
        table(gains, [*states, "u at x0"], showindex=inputs),
        "\nCertified region, (x - x_origin)' P (x - x_origin) <= gamma, with P and its span:",
        table(spans, [*states, "from", "to"], showindex=states),
    ]
