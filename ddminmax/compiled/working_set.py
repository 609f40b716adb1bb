"""What both methods do with the point's multipliers and with the state that it was made for."""

from .dense import dot
from .machine.jit import inline, kernel
from .operators import gather
from .records import FIRST_LIMIT, Point, Step, multipliers_of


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
