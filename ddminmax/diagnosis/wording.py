"""The sentences in which reports and the command line describe a design."""

import numpy as np

from ..problem.noise import Noise
from .recipe import Candidate, Recipe


def noise_size(noise: Noise) -> float:
    return float(np.sqrt(noise.eps or 0.0 if noise.G is None else noise.G[0, 0]))


def describe_noise(noise: Noise) -> str:
    if noise.level is not None:
        return f"confidence set at the level {noise.level:g}"
    if noise.G is None:
        return f"ball of radius {noise_size(noise):.4g}"
    reach = ", ".join(f"{value:.4g}" for value in np.sqrt(np.diag(noise.G)))
    return f"ellipsoid reaching {reach} along the states"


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
    lines, noise = [], recipe.bound
    if noise.level is not None:
        lines.append(
            f"The guarantee is for the plants in a confidence set, which holds the true one for "
            f"about {100 * noise.level:g}% of all logs. It does not cover noise in the loop."
        )
    elif noise.empirical:
        lines.append(
            "The noise set is estimated from the log, so the guarantee is only as good as the "
            "assumption that the true noise stayed inside it."
        )
    if noise.holdout:
        samples, outside, worst = noise.holdout
        lines.append(
            f"Estimated without the last {samples:,} transitions, it missed {outside} of them; the "
            f"worst reached {worst:.3g} of its radius."
        )
    return [*lines, f"The guarantee assumes a linear plant {recipe.assumption()}."]
