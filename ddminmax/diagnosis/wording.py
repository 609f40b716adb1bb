"""The sentences in which reports and the command line describe a design."""

import numpy as np

from ..problem.noise import Noise
from .recipe import Candidate, Recipe


def noise_size(noise: Noise) -> float:
    return float(np.sqrt(noise.eps or 0.0 if noise.G is None else noise.G[0, 0]))


def describe_opinion(design: Candidate) -> str:
    excess = design.opinion.excess
    if not excess:
        return "none, as the data are exact, or too few for richer fits"
    costs = {k: "unstable" if excess[k] == np.inf else f"{excess[k]:.2g}" for k in sorted(excess)}
    parts = [f"{costs.pop(0)} on a process model of the free run"] if 0 in costs else []
    if costs:
        parts.append(f"{', '.join(costs.values())} on fits with {', '.join(map(str, costs))} lags")
    measure = "gamma" if design.solution else "its own model's"
    return f"the loop's cost over {measure} is {', and '.join(parts)}"


def assumptions(recipe: Recipe) -> list[str]:
    """Spell out what a guarantee from this recipe rests on."""
    return [
        *recipe.bound.assumptions(),
        f"The guarantee assumes a linear plant {recipe.assumption()}.",
    ]
