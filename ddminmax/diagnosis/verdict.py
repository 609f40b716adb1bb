"""A design, or the reason why there is none."""

from contextlib import suppress
from traceback import clear_frames
from typing import NamedTuple

import numpy as np

from ..errors import BackendUnavailable, Error, InconsistentData, Infeasible, SolverError
from ..problem.assumptions import Finding
from ..problem.noise import Bound, tightest_fit
from ..problem.regression import regress
from .recipe import Candidate, Recipe


class Verdict(NamedTuple):
    design: Candidate | None  # there may be one that the log speaks against
    error: Error | None = None  # why there is none
    cause: str | None = None
    refusal: str | None = None
    finding: Finding | None = None  # what the log speaks against


def verdict_on(recipe: Recipe, backend: str = "native") -> Verdict:
    try:
        design = recipe.design(backend)
    except BackendUnavailable:
        raise
    except (InconsistentData, Infeasible, SolverError) as error:
        clear_frames(error.__traceback__)  # they hold a controller, which a long log makes large
        if isinstance(error, Infeasible):
            return _explained(recipe, error)
        cause = "noise bound" if isinstance(error, InconsistentData) else None
        return Verdict(None, error, cause, str(error))
    finding = design.opinion.finding
    return Verdict(design, None, *finding, finding) if finding else Verdict(design)


def forced(recipe: Recipe, verdict: Verdict, backend: str) -> tuple[Recipe, Verdict]:
    """Return a design in spite of what the log speaks against, with the recipe that made it.

    Where a false assumption has made the noise set too large for any gain, a smaller one is taken.
    """
    if verdict.design or not verdict.finding or not recipe.bound.empirical:
        return recipe, verdict
    noise, fit = recipe.bound, regress(recipe.data)
    if isinstance(noise, Bound):
        smallest = np.sqrt(tightest_fit(fit, noise.matrix(recipe.data.n))[0])
        factors = [smallest * recipe.margin, smallest * 1.001]
    else:
        factors = [0.5**halvings for halvings in range(1, 8)]
    for factor in factors:
        with suppress(Infeasible, SolverError):
            smaller = recipe.but(noise=noise.scaled(factor))
            design, (cause, message) = smaller.design(backend), verdict.finding
            message += f". The noise set was shrunk to {factor:.2g} of its radius to give any gain"
            finding = Finding(cause, message)
            opinion = design.opinion._replace(finding=finding, is_clear=False)
            return smaller, Verdict(design._replace(opinion=opinion), None, *finding, finding)
    return recipe, verdict


def _explained(recipe: Recipe, error: Infeasible) -> Verdict:
    """Data that seem too weak for the noise may rest on a false assumption."""
    if error.cause == "data" and (found := recipe.doubt()):
        error = Infeasible(f"{found.message}. No gain can be certified", found.cause)
        return Verdict(None, error, found.cause, str(error), found)
    return Verdict(None, error, error.cause, str(error))
