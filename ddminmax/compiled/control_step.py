"""The parts of a control step that are the same for every backend: taking the state, checking the
budget, assessing another solver's point, and writing the answer in the user's units."""

from math import sqrt

from . import records, trace
from .certificate import best_gamma, carry_over, is_optimal, judge_point, offer, settle
from .dense import dot
from .machine.clock import now
from .machine.jit import kernel
from .machine.memory import row
from .operators import evaluate, gather
from .pricing import SETTLED, price
from .records import ANSWER_HEAD, BAD_STATE, ITERATION_LIMIT, OPTIMAL, RUNNING, TIME_LIMIT, Step

LARGEST_STATE = 1e150  # its square must be finite
_ROUNDING = 4e-16  # bounds the relative error of one term of x'Px, per state
_WANTED = 0.9  # a sample that scores above this may soon bind, so the next round gets it too


@kernel
def begin(step: Step) -> int:
    """Condition and scale the given state. Return OPTIMAL if the last answer still is."""
    lmi, x, n = step.lmi, step.state.x, step.lmi.n
    step.progress.iterations = step.trace.count = 0
    if step.settings.time_limit > 0.0:
        step.progress.checked = now()
        step.progress.deadline = step.progress.checked + step.settings.time_limit
    if not step.settings.warm:
        step.bound.valid = step.store.screened = 0
    error, peak = step.work.flat, 0.0  # dividing by the largest entry first prevents underflow
    for i in range(n):
        error[i] = step.state.given[i] - step.state.centre[i]
        if not abs(error[i]) < LARGEST_STATE:
            return BAD_STATE
        peak = max(peak, abs(error[i]))
    for i in range(n):  # at rest, any direction gives a gain
        error[i] = error[i] / peak if peak > 0.0 else 1.0
    for i in range(n):
        x[i] = dot(row(lmi.to_state, i), error, n)
    norm = sqrt(dot(x, x, n))
    step.state.scale = max(peak * norm, lmi.least_scale)
    if not step.state.scale < LARGEST_STATE:
        return BAD_STATE
    shrink = 1.0 / norm if peak * norm >= lmi.least_scale else peak / step.state.scale
    for i in range(n):
        x[i] *= shrink
    step.state.resting = peak == 0.0 and lmi.least_scale == 0.0
    step.state.limit_scale = min(1.0 / step.state.scale**2, lmi.most_limit_scale)
    carry_over(step)
    if step.terminal.valid:
        settle(step)
    return OPTIMAL if is_optimal(step) else RUNNING


@kernel
def budget(step: Step) -> int:
    """Return the limit that one more iteration, as long as the last, would pass; or RUNNING."""
    if 0 < step.settings.max_iterations <= step.progress.iterations:
        return ITERATION_LIMIT
    if step.settings.time_limit == 0.0:
        return RUNNING
    before, step.progress.checked = step.progress.checked, now()
    pace = step.progress.checked - before if step.progress.iterations > 0 else 0.0
    return TIME_LIMIT if step.progress.checked + pace >= step.progress.deadline else RUNNING


@kernel
def finish(step: Step) -> None:
    """Write the best answer out in the user's units."""
    best, out, error, n, m = step.best, step.answer, step.work.flat, step.lmi.n, step.lmi.m
    for i in range(n):
        error[i] = step.state.given[i] - step.state.centre[i]
    F, P, ids = ANSWER_HEAD + m, ANSWER_HEAD + m + m * n, ANSWER_HEAD + m + m * n + n * n
    for i in range(m):
        out[ANSWER_HEAD + i] = step.state.centre[n + i] + dot(row(best.F, i), error, n)
        for j in range(n):
            out[F + i * n + j] = best.F[i, j]
    value = 0.0  # an upper bound on x'Px, in whatever order a user sums it
    for i in range(n):
        for j in range(n):
            out[P + i * n + j] = best.P[i, j]
            term = error[i] * best.P[i, j] * error[j]
            value += term + n * _ROUNDING * abs(term)
    squared_scale = step.state.scale**2
    out[records.ANSWER_GAMMA] = max(best_gamma(step) * squared_scale, value)
    out[records.ANSWER_ITERATIONS], out[records.ANSWER_COUNT] = step.progress.iterations, best.count
    out[records.ANSWER_SAMPLES] = step.store.samples.count
    for j in range(best.count):
        out[ids + j] = best.ids[j]
        out[ids + best.count + j] = best.y[step.lmi.core + j] * best.factor * squared_scale


@kernel
def assess_point(step: Step) -> int:
    """Certify, price and judge a point that a backend in Python has written."""
    gather(step)
    evaluate(step)
    offer(step)
    price(step, _WANTED, step.lmi.rows, SETTLED)
    verdict = judge_point(step)
    gamma = records.gamma_of(step, step.point)
    trace.record(step, trace.ROUND, step.values.gap / gamma, 0.0, step.values.error / gamma, 1.0)
    return budget(step) if verdict == RUNNING else verdict
