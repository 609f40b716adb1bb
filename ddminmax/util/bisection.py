"""Bisection for the largest positive value that passes a test."""

from collections.abc import Callable
from math import sqrt


def largest_that_works(
    works: Callable[[float], bool], low: float, high: float, ratio: float
) -> float:
    """Bisect on a log scale until ``high`` is within this ratio of ``low``, and return ``low``.
    Neither end is tested: the caller knows that ``low`` works, and takes it that ``high`` fails."""
    while high > ratio * low:
        middle = sqrt(low * high)
        if works(middle):
            low = middle
        else:
            high = middle
    return low
