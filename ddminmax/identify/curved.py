"""A rival to the fits with past samples: a polynomial in the present states and inputs.

Past samples help a linear fit to imitate a nonlinearity, as its misfit changes smoothly along a
run. Such a fit has poles that the plant has not, and in open-loop runs of an unstable plant they
are unstable and out of any gain's reach. If a polynomial predicts better, no state is missing.
"""

from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .arx import Arx

Products = list[tuple[int, ...]]  # for each term, the signals that are multiplied


class Curve(NamedTuple):
    model: Arx  # with one lag; the polynomial's higher terms are its disturbances
    products: Products
    plain: Arx  # the linear fit, by whose mean and spread the signals are scaled

    def drift(self, point: Array) -> Array:
        """Return the change of the states in one step from ``point``, which is [x; u]."""
        model, terms = self.model, terms_of(point[None], self.products, self.plain)[0]
        following = model.on_signals @ point + model.on_disturbances @ terms + model.constant
        return following - point[: len(following)]


def polynomials(size: int, most: int) -> list[Products]:
    """Return those with at ``most`` so many higher terms, out of three: the squares and cubes of
    ``size`` signals, all their products of degree two, and all of degree two and three."""
    found = [[(i,) * k for k in (2, 3) for i in range(size)]] if 2 * size <= most else []
    for top in (2, 3):
        if comb(size + top, top) - size - 1 <= most:
            groups = (combinations_with_replacement(range(size), k) for k in range(2, top + 1))
            found.append([product for group in groups for product in group])
    return found


def terms_of(signals: Array, products: Products, plain: Arx) -> Array:
    """Return the higher terms, by columns, for rows of [x; u]."""
    scaled = (signals - plain.mean) / np.where(plain.spread > 0, plain.spread, 1.0)
    return np.transpose([scaled[:, product].prod(axis=1) for product in products])
