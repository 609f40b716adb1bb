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
    costs = ", ".join("unstable" if cost == np.inf else f"{cost:.2g}" for cost in excess.values())
    measure = "gamma" if design.solution else "its own model's"
    return (
        f"the loop's cost over {measure} is {costs} on fits with {', '.join(map(str, excess))} lags"
    )


def assumptions(recipe: Recipe) -> list[str]:
    """Spell out what a guarantee from this recipe rests on."""
    return [
        *recipe.bound.assumptions(),
        f"The guarantee assumes a linear plant {recipe.assumption()}.",
    ]
