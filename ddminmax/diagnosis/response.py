"""What a design would do on each of the richer fits of its log."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..controller.settings import options_of
from ..controller.tracker import Tracker, law_in
from ..controller.tracking.law import lagged_of
from ..controller.tracking.rehearsal import BAND, Rehearsal
from ..controller.tracking.tuning import judged_on
from ..identify.fits import Fit, FreeRun
from ..identify.judge import closed
from ..problem.assumptions import spanning
from ..util.arrays import Array
from .recipe import Candidate, Recipe

_LEAST_STEPS, _MOST_STEPS = 30, 1500


class Response(NamedTuple):
    label: str
    y: Array  # one row per control period
    goal: Array
    settling: int | None = None  # rows; None if it did not settle
    overshoot: float = 0.0  # as a share of the step


def label_of(fit: Fit | FreeRun) -> str:
    kind = f"{fit.depth} lags" if fit.depth else "process model"
    return f"{kind}, weight {fit.weight:.2f}"


def responses(recipe: Recipe, design: Candidate) -> list[Response]:
    if isinstance(design.made, Tracker):
        return list(step_responses(recipe, design.made))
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


def step_responses(recipe: Recipe, tracker: Tracker) -> Iterator[Response]:
    """Run the tracker, with its limits, through a step on each judge of the log.

    It starts at ``x0`` if that is given, and ends as near as it can to the log's mean.
    """
    problem, law = tracker.problem, law_in(tracker)
    rehearsal = Rehearsal(problem, law, options_of(tracker))
    for fit, plant in zip(lagged_of(problem).evidence.judges, judged_on(problem, law), strict=True):
        run = rehearsal.usual_step(plant, None if recipe.x0 is None else recipe.state)
        rows = run.settling and run.settling * tracker.stride
        yield Response(label_of(fit), run.y, run.goal, rows, run.overshoot)
