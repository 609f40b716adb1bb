"""What both methods do with the point's multipliers and with the state that it was made for."""

from .dense import dot
from .machine.jit import inline, kernel
from .operators import gather
from .records import FIRST_LIMIT, Point, Step, multipliers_of

_NEW_SLACK = 0.2  # a new multiplier's slack, as a share of its violation; less lets it grow faster
# A multiplier is idle if it is below the first share of the mean, and its score is below one by
# more than the second.
_SMALL, _SLACK = 0.3, 0.1


@kernel
def take_seed(step: Step, most: int) -> None:
    step.point.count = min(step.store.seed_count, most, step.capacity)
    for j in range(step.point.count):
        step.point.ids[j] = step.store.seed[j]
    gather(step)


@inline
def remove_multiplier(step: Step, j: int) -> None:
    """The last one takes its place."""
    point, t = step.point, multipliers_of(step)
    point.count -= 1
    point.ids[j], t[j], point.z[j] = point.ids[point.count], t[point.count], point.z[point.count]


@kernel
def admit_multiplier(step: Step, rank: int, mu: float, least: float) -> None:
    """Add the priced multiplier of this rank, with the complementarity ``mu`` and a dual slack of
    at least ``least``."""
    point, prices, j = step.point, step.prices, step.point.count
    point.count += 1
    point.ids[j] = prices.ids[rank]
    point.z[j] = max(_NEW_SLACK * abs(prices.scores[rank] - 1.0) * prices.unit, least)
    point.y[step.lmi.core + j] = mu / point.z[j]


@kernel
def is_idle(step: Step, j: int, mean: float) -> bool:
    """Whether a multiplier is small beside the ``mean``, and has a clearly positive dual slack."""
    point = step.point
    return point.y[step.lmi.core + j] < _SMALL * mean and point.z[j] > _SLACK * step.prices.unit


@kernel
def limits_on(step: Step) -> int:
    count = 0
    for index in range(FIRST_LIMIT, step.lmi.cone_count):
        count += step.point.on[index]
    return count


@kernel
def turn_since(step: Step, point: Point) -> float:
    """How far the scaled state has moved since a point was made: for unit states, sin^2."""
    n = step.lmi.n
    now, then = dot(step.state.x, step.state.x, n), dot(point.x, point.x, n)
    return max(now * then - dot(step.state.x, point.x, n) ** 2, 0.0) + (now - then) ** 2
