"""The sentences in which reports and the command line describe a design."""

import numpy as np

from ..logs import Log
from ..logs.log import evidence_of
from ..problem.noise import Noise
from ..problem.problem import facts
from .recipe import Candidate, Recipe


def noise_size(noise: Noise) -> float:
    return float(np.sqrt(noise.eps or 0.0 if noise.G is None else noise.G[0, 0]))


def describe_opinion(design: Candidate) -> str:
    excess = design.opinion.excess
    if not excess:
        return "none, as the data are exact, or too few for richer fits"
    costs = {k: "unstable" if excess[k] == np.inf else f"{excess[k]:.2g}" for k in sorted(excess)}
    measure = "gamma" if design.solution else "its own model's"
    ratios, lags = ", ".join(costs.values()), ", ".join(map(str, costs))
    return f"the loop's cost over {measure} is {ratios} on fits with {lags} lags"


def describe_limits(recipe: Recipe, design: Candidate) -> str:
    """Give the limits in force, with the lower ones that were left to mirror the upper."""
    parts = []
    for limits in facts(design.made.problem)[:2]:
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


def outlier_lines(recipe: Recipe) -> list[str]:
    """Say which gross outliers a tracker's fits leave out of its log."""
    if recipe.symbol != "y" or not isinstance(log := recipe.source, Log):
        return []
    evidence, lines = evidence_of(log), []
    if len(rows := evidence.faults):
        lines.append(f"{len(rows)} in the outputs, the worst at {log.locate(int(rows[0]))}")
    if spikes := evidence.spikes:
        row, signal, value = spikes[0]
        first = f"{recipe.named(signal)} = {value:g} at {log.locate(row)}"
        lines.append(f"{len(spikes)} in the inputs or disturbances, the first being {first}")
    return [f"Gross outliers left out: {line}" for line in lines]


def assumptions(recipe: Recipe) -> list[str]:
    """Spell out what a guarantee from this recipe rests on."""
    return [
        *recipe.bound.assumptions(),
        f"The guarantee assumes a linear plant {recipe.assumption()}.",
    ]
