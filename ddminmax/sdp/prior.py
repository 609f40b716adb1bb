"""A prior as multipliers. A column c that is right to within d has the term ``v v' - d^2 I``, for
the sample v of a unit regressor that leads to c. The kernels subtract E from every multiplier's
mean, so E is added to that term here."""

from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem, facts, known_columns
from ..util.arrays import Array
from .conditioning import Coordinates


class PriorTerm(NamedTuple):
    place: int  # of its column in [A B]
    weight: float  # on the term, which makes it as large as a sample's
    mean: Array


def prior_terms(problem: Problem, coordinates: Coordinates) -> list[PriorTerm]:
    if not (columns := known_columns(problem)):
        return []
    fit, n = facts(problem).fit, problem.data.n
    to_residual, E = coordinates.to_state / coordinates.radius, coordinates.full_noise
    if E is None:
        E = np.diag(np.r_[coordinates.noise, np.zeros(len(fit.whitening))])
    ball = np.pad(to_residual @ to_residual.T, (0, len(E) - n))
    terms = []
    for place, miss, d in zip(
        columns.places, columns.misses(fit.plant), columns.radii, strict=True
    ):
        v = np.r_[to_residual @ miss, -fit.whitening[:, place]]
        weight = min(np.trace(E[:n, :n]) / np.trace(ball) / d**2, len(E) / (v[n:] @ v[n:]))
        terms.append(PriorTerm(place, weight, weight * (np.outer(v, v) - d**2 * ball) + E))
    return terms
