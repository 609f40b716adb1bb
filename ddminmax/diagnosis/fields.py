"""A design as the fields of its JSON, and as the notes in its file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..controller.controller import Controller
from ..controller.solution import Solution
from ..controller.tracker import Tracker
from ..logs import Log
from ..tuning.assessment import Assessment
from .recipe import Recipe, Verdict

Fields = dict[str, Any]


def notes_of(verdict: Verdict) -> Fields:
    """Return what a design keeps of its log, in its ``metadata``."""
    recipe, finding = verdict.recipe, verdict.finding
    log, names, stride = recipe.source, recipe.names, recipe.rows_per_step
    period = log.period if isinstance(log, Log) else None
    notes: Fields = {role: list(names[signal]) for role, signal in recipe.roles.items()}
    notes |= {"stride": stride, "period": period and period * stride}
    return notes | ({"doubted": finding._asdict()} if finding else {})


def fields_of(verdict: Verdict) -> Fields:
    """Return the JSON object of a design; docs/command-line.md lists its keys."""
    recipe, made, finding = verdict.recipe, verdict.controller, verdict.finding
    data, noise = recipe.data, recipe.noise_set
    if isinstance(made, Tracker) and verdict.assessment:
        own = _tracker_fields(recipe, made, verdict.assessment)
    else:
        assert isinstance(made, Controller) and verdict.solution
        own = _controller_fields(verdict.solution) | {"horizon": made.horizon}
    limits: Fields = {}
    for one in made.problem.task.limits:
        ends = {f"{one.symbol}_min": one.low, f"{one.symbol}_max": one.high}
        ends |= {} if one.rate is None else {f"d{one.symbol}_max": one.rate}
        limits |= {keyword: [*map(_number, values)] for keyword, values in ends.items()}
    return {
        **own,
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
    return {lags: _number(cost) for lags, cost in excess.items()}


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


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
