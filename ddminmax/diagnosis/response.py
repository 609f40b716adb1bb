"""What a design would do on each of the richer fits of its log."""

from time import process_time
from typing import NamedTuple

import numpy as np

from ..controller.settings import clone
from ..controller.tracker import Tracker
from ..controller.tracking.law import lagged_of
from ..identify.arx import Arx
from ..identify.fits import Fit
from ..identify.judge import closed
from ..identify.series import at_rest
from ..problem.assumptions import spanning
from ..util.arrays import Array
from .recipe import Candidate, Recipe

BAND = 0.05  # of the step, within which an output has settled
_LEAST_STEPS, _MOST_STEPS = 30, 1500
_TOL, _PATIENCE = 1e-2, 5.0  # of a predicted run; the second in seconds
_MOVES = 0.1  # of its spread: an output that moves less has no settling time of its own


class Response(NamedTuple):
    label: str
    y: Array  # one row per control period
    goal: Array
    settling: int | None = None  # rows; None if it did not settle
    overshoot: float = 0.0  # as a share of the step


def label_of(fit: Fit) -> str:
    return f"{fit.model.lags.outputs} lags, weight {fit.weight:.2f}"


def responses(recipe: Recipe, design: Candidate) -> list[Response]:
    if isinstance(design.made, Tracker):
        fits = lagged_of(design.made.problem).evidence.credible
        return [step_response(recipe, design.made, fit) for fit in fits]
    assert design.solution is not None
    rest, found = recipe.data.origin.x, []
    start = recipe.state - rest if np.any(recipe.state != rest) else spanning(recipe.data)[:, 0]
    for fit in recipe.witness.evidence.credible:
        loop, seen = closed(fit, recipe.witness.stride, design.solution.F)
        states, size = [fit.history @ start], np.abs(start / fit.model.spread[: len(rest)]).max()
        while len(states) < _MOST_STEPS:
            left = np.abs(seen @ states[-1] / fit.model.spread[: len(rest)]).max() / size
            if not left < 10 or (left < BAND / 10 and len(states) > _LEAST_STEPS):
                break
            states.append(loop @ states[-1])
        found.append(Response(label_of(fit), rest + np.array(states) @ seen.T, rest))
    return found


def step_response(recipe: Recipe, tracker: Tracker, fit: Fit) -> Response:
    """Run a copy of the tracker, with its limits, through a step of the log's spread.

    It starts at ``x0`` if that is given, and ends as near as it can to the log's mean.
    """
    model, loop, deadline = fit.model, clone(tracker, tol=_TOL), process_time() + _PATIENCE
    (p, _), d = model.shape, _usual_disturbances(model)
    usual, spread = model.usual[:p], model.spread[:p]
    ends = (usual - spread / 2, usual + spread / 2) if recipe.x0 is None else (recipe.state, usual)
    start, goal = (_steady(loop, r, d) for r in ends)
    y, u = np.split(model.nearest_equilibrium(start), [p])
    loop.reset(y, u, d)
    x, plant, goal, outputs = at_rest(model.lags, y, u), model.plant, goal[:p], [y]
    constant, step = model.balance()[1], goal - y
    band, last_outside = BAND * np.maximum(np.abs(step), _MOVES * spread), 0
    for row in range(1, _MOST_STEPS * loop.stride):
        x = plant @ np.concatenate([x, loop(x[:p], goal, d)])
        x[:p] += constant
        if row % loop.stride:  # between control steps, the fits know less of the plant
            continue
        outputs.append(x[:p])
        error = np.abs(x[:p] - loop.target.x)
        last_outside = row if np.any(error > band) else last_outside
        settled = row > 1.5 * last_outside + _LEAST_STEPS * loop.stride
        if settled or not np.all(error < 1e3 * band) or process_time() > deadline:
            break
    moves = np.abs(step) > _MOVES * spread
    passed = (np.array(outputs) - goal)[:, moves] / step[moves]
    settling, overshoot = (
        last_outside + loop.stride if settled else None,
        float(passed.max(initial=0.0)),
    )
    return Response(label_of(fit), np.array(outputs), goal, settling, overshoot)


def _usual_disturbances(model: Arx) -> Array | None:
    d = model.mean_disturbances
    return d[: len(d) // max(model.lags)] if len(d) else None


def _steady(tracker: Tracker, r: Array, d: Array | None) -> Array:
    tracker.reset()
    tracker(r, r, d)
    return np.concatenate(tracker.target)
