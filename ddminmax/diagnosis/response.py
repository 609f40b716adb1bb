"""What a design would do on each of the richer fits of its log."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ..identify.fits import Fit
from ..identify.judge import held
from ..problem.assumptions import spanning
from ..tuning.rehearsal import SCRIPT
from ..util.arrays import Array
from ..util.stepping import closed_loop
from .recipe import Candidate, Recipe

_LEAST_STEPS, _MOST_STEPS = 30, 1500


class Response(NamedTuple):
    label: str
    y: Array  # one row per control period
    goal: Array


def responses(recipe: Recipe, design: Candidate) -> list[Response]:
    if found := design.assessment:
        runs = zip(found.choice.jury.judges, found.steps, strict=True)
        return [Response(_label(one.depth, one.weight), run.y, run.goal) for one, run in runs]
    assert design.solution is not None
    rest, witness, F = recipe.data.origin.x, recipe.witness, design.solution.F
    start = recipe.state - rest if np.any(recipe.state != rest) else spanning(recipe.data)[:, 0]
    return [
        Response(_label(fit.depth, fit.weight), rest + _path(fit, witness.stride, F, start), rest)
        for fit in witness.evidence.credible
    ]


def _label(lags: int, weight: float) -> str:
    return f"{lags} lags, weight {weight:.2f}"


def _path(fit: Fit, stride: int, F: Array, start: Array) -> Array:
    """Follow the gain's loop until it has settled, or run away."""
    (A, B), n, path = held(fit, stride), len(start), [start]
    loop = closed_loop(lambda _, x: F @ x[:n], lambda _, x, u: A @ x + B @ u, fit.history @ start)
    for _, x in islice(loop, _MOST_STEPS):
        path.append(x[:n])
        first, left = (np.abs(one / fit.model.spread[:n]).max() for one in (start, x[:n]))
        if not left < 10 * first or (left < SCRIPT.band / 10 * first and len(path) > _LEAST_STEPS):
            break
    return np.array(path)
