"""A step of the SDP, and its recovery if the solver does not end it as optimal.

The recovery goes through these states. Each is a function that passes on to a later one:

    solved -> approaching -> retrying -> at another rate -> concluded
"""

from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..compiled import records
from ..compiled.entry import BEGIN, FINISH, entry_point
from ..compiled.records import BAD_STATE, INFEASIBLE, OPTIMAL
from ..errors import BudgetExceeded, SolverError
from ..problem.data import Equilibrium
from ..sdp.blocks import Disturbance
from ..sdp.program import bad_state
from .configuration import Configuration
from .failures import diagnose
from .fallback import held_input
from .online import find_rate
from .set_points import between
from .solution import STATUS_OF, Solution, Status

if TYPE_CHECKING:
    from .regulation.moves import Moves

# The shares of the remaining way to a set point that are tried in turn. Testing the last answer at
# a share takes microseconds. A solve takes longer, so it is spent on only a few of them.
_SHARES = (*(0.5 ** (k / 2) for k in range(2, 21)), 0.0)
_SOLVED_SHARES = (0.5, 0.25, 0.125, 0.0)


def papers_step(now: Configuration, started: float) -> Solution:
    """Solve the SDP at the state ``now.x``. The call began at the time ``started``."""
    try:
        if (verdict := now.solve()) == OPTIMAL:
            now.waypoint = None
            answer = now.copy(now.answer)
            seconds = perf_counter() - started
            return Solution(answer, now.layout, STATUS_OF[OPTIMAL], now.engine.name, seconds)
        solution = _solved(now, verdict)
    except SolverError:  # a backend has failed by itself, as when its licence runs out
        if not _may_hold(now):
            raise
        solution = _held(now)
    solution.solve_time = perf_counter() - started
    return solution


def without_moves(now: Configuration, moves: "Moves", started: float) -> Solution:
    """Answer a step in which the free moves have no plan for the set point. They try a waypoint,
    and then the paper's step gets what they have left of the time."""
    now.is_prepared = False  # the moves may aim elsewhere, and the time limit is cut
    options = now.options
    if now.waypoint and (nearer := moves.approach(now.waypoint, options, now.copy, started)):
        now.waypoint = nearer.aim
        return nearer
    now.x[:] = moves.given
    moves.lend_gain(now.answer)
    if moves.noise and options.online_noise:  # which the SDP does not allow for
        if not (_may_hold(now) or (options.hold and moves.verdict == BAD_STATE)):
            raise moves.failure()
        return _held(now, perf_counter() - started)
    if options.time_limit:
        left = options.time_limit - (perf_counter() - started)
        now.engine.step.settings.time_limit = max(left, 1e-9)  # zero would mean no limit
    return moves.note(papers_step(now, started))


def _solved(now: Configuration, verdict: int) -> Solution:
    if verdict == BAD_STATE:
        if not now.options.hold:
            raise bad_state(now.x)
        return _held(now)
    if now.waypoint and not now.engine.sdp.is_certified:
        return _approaching(now, now.waypoint, verdict)
    return _retrying(now, verdict)


def _approaching(now: Configuration, waypoint: Equilibrium, verdict: int) -> Solution:
    """Answer for a point between the last waypoint and the set point, as a reference governor does.

    The plant is linear, so every point between two equilibria is one. Each answer is certified for
    the point that it aims at, and the state closes in on it, so a farther one comes into reach.
    A budget has been spent on the set point itself, so under one, only the last answer is tried.
    """
    engine = now.engine
    may_solve = not now.options.has_budget
    now.is_prepared = False  # the engine is left aiming elsewhere
    for share in _SHARES:
        try:
            engine.move(now.problem, aim := between(waypoint, now.set_point, share))
        except ValueError:  # the limits have changed, and left the waypoint outside
            continue
        entry_point()(BEGIN, engine.step.address)  # which tests the last answer at this aim
        if may_solve and (engine.sdp.is_certified or share in _SOLVED_SHARES):
            engine.solve()
        if engine.sdp.is_certified:
            entry_point()(FINISH, engine.step.address)
            now.waypoint, layout = aim, now.samples.layout(aim)
            return Solution(now.copy(now.answer), layout, Status.APPROACHING, engine.name, 0.0)
    now.prepare()
    return _retrying(now, now.solve() if may_solve else verdict)


def _retrying(now: Configuration, verdict: int) -> Solution:
    """CVXOPT takes over after a stall, unless time is short and there is a gain to hold."""
    sdp = now.engine.sdp
    is_urgent = now.options.time_limit and _may_hold(now)
    if is_urgent or not (sdp.is_certified or (sdp.coordinates.stabilisable and sdp.admits(now.x))):
        return _concluded(now, verdict, now.engine.name)
    verdict, backend = now.engine.retry_with_cvxopt(verdict)
    if verdict == INFEASIBLE and sdp.disturbance:
        return _at_another_rate(now, sdp.disturbance, backend)
    return _concluded(now, verdict, backend)


def _at_another_rate(now: Configuration, noise: Disturbance, backend: str) -> Solution:
    """Under online noise, another rate may serve this state. The search takes many solves, so
    under a budget it only serves to name the cause."""
    sdp, has_budget = now.engine.sdp, now.options.has_budget
    is_needless = has_budget and (sdp.is_certified or _may_hold(now))
    if is_needless or not (rate := find_rate(sdp, noise.G, now.x, noise.rate)):
        return _concluded(now, INFEASIBLE, backend)
    if has_budget:
        raise BudgetExceeded(
            f"the state {now.x} is feasible, but needs another rate for the online noise, "
            "and a budget has no room for that search. Solve once at this state with "
            "max_iterations and time_limit set to None"
        )
    now.is_prepared = False
    now.engine = now.engine.successor(sdp.variant(Disturbance(noise.G, rate)))
    now.prepare()
    return _concluded(now, *now.engine.retry_with_cvxopt(now.solve()))


def _concluded(now: Configuration, verdict: int, backend: str) -> Solution:
    """Return the certified answer if there is one. Otherwise hold the last gain, or raise."""
    if now.engine.sdp.is_certified:
        now.waypoint = None
        return Solution(now.copy(now.answer), now.layout, STATUS_OF[verdict], backend, 0.0)
    if not _may_hold(now):
        raise diagnose(now.engine.sdp, now.samples, now.x, verdict, backend)
    return _held(now)


def _may_hold(now: Configuration) -> bool:
    return now.options.hold and bool(now.answer.any())


def _held(now: Configuration, seconds: float = 0.0) -> Solution:
    """Return the last gain applied to this state, with no bound and no multipliers."""
    now.held_input = now.held_input or held_input(now.problem, now.set_point)
    answer = now.copy(now.answer)
    solution = Solution(answer, now.layout, Status.HELD, now.engine.name, seconds)
    solution.u[:] = now.held_input(solution.F, now.x)
    answer[records.ANSWER_GAMMA], answer[records.ANSWER_COUNT] = np.inf, 0
    answer[records.ANSWER_ITERATIONS] = now.engine.step.progress.iterations
    return solution
