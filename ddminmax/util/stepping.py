"""The closed loop of a controller and a plant, which simulations, tuning and plots share."""

from collections.abc import Callable, Iterator
from itertools import count

from .arrays import Array


def closed_loop(
    control: Callable[[int, Array], Array], plant: Callable[[int, Array, Array], Array], x: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield each step's input and the state that it leads to, for as long as the caller goes on.
    Both functions get the number of the step first."""
    for step in count():
        u = control(step, x)
        x = plant(step, x, u)
        yield u, x
