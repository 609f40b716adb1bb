"""The way to a set point that is out of reach: through the equilibria before it.

The plant is linear, so every point between two equilibria is one. Each answer is certified for the
point that it aims at, and the state closes in on that point, so a farther one comes into reach.
"""

from ..compiled.entry import BEGIN, FINISH, entry_point
from ..problem.data import Equilibrium
from ..util.arrays import frozen
from ..util.bisection import largest_that_works
from .engine import Engine

_SHARES = (0.5, 0.25, 0.125)  # of the remaining way, each tried with a solve
_RESOLUTION = 1e-3  # of the share to which the last answer carries over


def between(start: Equilibrium, end: Equilibrium, share: float) -> Equilibrium:
    return Equilibrium(*(frozen(a + share * (b - a)) for a, b in zip(start, end, strict=True)))


def approach(engine: Engine, anchor: Equilibrium, *, may_solve: bool) -> Equilibrium | None:
    """Answer the given state for the farthest point found on the way from ``anchor``, the last
    that was in reach. Return that point, or None. The engine is left aiming anywhere."""
    step, problem, target = engine.step, engine.sdp.problem, engine.sdp.set_point

    def aim(share: float) -> bool:
        try:
            engine.move(problem, between(anchor, target, share))
        except ValueError:  # the limits have changed, and left the anchor outside
            return False
        return True

    def solves(share: float) -> bool:
        if not may_solve or not aim(share):
            return False
        engine.backend.solve()
        return bool(step.best.holds)

    def carries_over(share: float) -> bool:
        if not aim(share):
            return False
        entry_point()(BEGIN, step.address)
        return bool(step.best.holds)

    if any(map(solves, _SHARES)):
        return engine.sdp.set_point
    if not carries_over(0.0):
        return engine.sdp.set_point if solves(0.0) else None
    low = largest_that_works(lambda one: carries_over(one - 1), 1.0, 2.0, 1 + _RESOLUTION / 2) - 1
    if not solves(low) and carries_over(low):
        entry_point()(FINISH, step.address)
    return engine.sdp.set_point if step.best.holds else None
