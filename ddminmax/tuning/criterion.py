"""The one criterion by which a stride, a model and a filter are chosen.

It is the loop's quadratic cost per row of the log, on the log's credible models, for a step in each
reference, a load on each input, and the log's noise. A few penalties multiply it, for what a
quadratic cost does not see. The loop is linear here, as no limit is active, so its cost, its jitter
and its stability margins all have closed forms.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..identify.carima import StateSpace, state_space
from ..identify.judge import TRACKER, CrossCheck, cross_check, gramian, weighted_quantile
from ..problem.task import Task
from ..util.arrays import Array, block_diagonal, spectral_radius
from ..util.bisection import largest_that_works
from .law import Law
from .proof import loop_of

LOAD = 0.5  # the size of the test load on an input, as a share of that input's spread
_MOST_GAIN = 100.0  # a larger gain margin is reported as infinite


class Criterion(NamedTuple):
    """The weights of the cost's parts, and of the penalties."""

    noise_span: float = 5.0  # the noise counts over so many of the plant's time scales
    # An input whose change per step has a standard deviation of this share of its spread, or of
    # its rate limit, doubles the cost: it wears the actuator.
    jitter: float = 0.5
    # The cost rises by this share as the H-infinity norm nears one, where the tube has no bound.
    norm: float = 0.5
    # The work per row goes with the state's size over the stride. Each doubling of it must gain
    # this factor. A smaller, slower loop also relies less on the plant's high frequencies.
    doubling: float = 1.07
    # No step is certified until the filter has estimated a new load. So a lower offset gain than
    # this is penalised like more work, up to twice as much.
    offset_gain: float = 0.2


CRITERION = Criterion()


class Validation(NamedTuple):
    """One of the credible models of a log, on which every law of one stride is tried."""

    depth: int  # its order
    weight: float
    plant: StateSpace  # the model, from one control step to the next


def criterion(
    law: Law, task: Task, models: list[Validation], time_scale: float
) -> tuple[float, float, CrossCheck]:
    """Return the criterion for the loop without limits; the factor by which the inputs' jitter has
    raised it; and the check of the cost on the validation models against that on the law's own."""
    synthesis, rate = law.synthesis, task.inputs.rate
    stride, spread = synthesis.model.stride, synthesis.spread[len(task.Q) :]
    plants = state_space(synthesis.model, stride, synthesis.ramps), *(one.plant for one in models)
    found = [performance(law, plant, task.Q, task.R) for plant in plants]
    own, *costs = (one.steps + CRITERION.noise_span * time_scale * one.noise for one in found)
    check = cross_check([cost / own if own < np.inf else own for cost in costs], models, TRACKER)
    tolerated = CRITERION.jitter * np.minimum(spread, np.inf if rate is None else rate)
    jitters = [float(np.mean(one.jitter / tolerated)) for one in found[1:]]
    jitter_penalty = 1 + weighted_quantile(jitters, models, TRACKER.share)
    cost = weighted_quantile(costs, models, TRACKER.share) * jitter_penalty
    cost *= 1 + CRITERION.norm * min(loop_of(law).peak_gain(), 1.0) ** 6
    work = len(law.gain.P) / stride * np.clip(CRITERION.offset_gain / synthesis.offset_gain, 1, 2)
    return cost * CRITERION.doubling ** np.log2(work), jitter_penalty, check


class Performance(NamedTuple):
    """Costs are summed over the rows of the log, and are infinite if the loop does not settle."""

    steps: float  # of a step in each reference and a load on each input
    noise: float  # of one row's noise
    jitter: Array  # the standard deviation of each input's change in a step, from noise


def _open_loop(law: Law, plant: StateSpace) -> tuple[Array, Array, Array, Array, Array]:
    """Return A, B, K, E and H of the loop, broken at the plant's inputs:
    ``s_next = A s + B u + E c`` and ``u = K s + H c``.

    The state s is [the plant's; the tracker's prediction], and the constants c are [offset; load;
    reference]. Each signal is scaled by its typical size.
    """
    synthesis, F = law.synthesis, law.gain.F
    predictor, steady, spread = synthesis.predictor, synthesis.steady, synthesis.spread
    (m, n), p = F.shape, len(synthesis.Q)
    moving = len(plant.A) - p - m
    unit = np.r_[plant.unit[:moving], predictor.unit[:n]]
    sizes = np.cumsum([moving, n, p + m, p])
    state, predicted, constants, r, acted = np.split(np.eye(sizes[-1] + m), sizes)
    x = predicted + predictor.on_error @ (state[:p] - predicted[:p])
    point = steady.on_offset @ predictor.offset @ x + steady.basis @ steady.to_basis @ r
    target = predictor.resting @ point
    u = target[n:] + F @ (x - target[:n])
    after = plant.A @ np.vstack([state, constants]) + plant.B @ acted
    after = np.vstack([after[:moving], predictor.step @ np.vstack([x, u])])
    columns = np.r_[unit, spread, spread]
    A, E, B = np.split(after * columns / unit[:, None], [len(unit), -m], axis=1)
    K, H, _ = np.split(u * columns / spread[p:, None], [len(unit), -m], axis=1)
    return A, B, K, E, H


def performance(law: Law, plant: StateSpace, Q: Array, R: Array) -> Performance:
    """Return the loop's cost from its Gramians. Each response is measured from its final value, as
    a load needs another steady input. Q and R are the user's, even if the law's R was raised."""
    (A, B, K, E, H), synthesis = _open_loop(law, plant), law.synthesis
    loop, p, m, stride = A + B @ K, len(Q), len(R), synthesis.model.stride
    failed = Performance(np.inf, np.inf, np.full(m, np.inf))
    try:
        ends = np.linalg.solve(np.eye(len(A)) - loop, E + B @ H)
    except np.linalg.LinAlgError:
        return failed
    steps = ends[:, p:] @ block_diagonal(LOAD * np.eye(m), np.eye(p))
    kick, walk = np.split(plant.noise / plant.unit[:, None], [-p - m])
    pulses = np.pad(kick, ((0, len(A) - len(kick)), (0, 0))) - ends[:, : p + m] @ walk
    if (sums := gramian(loop, np.array([steps @ steps.T, pulses @ pulses.T]))) is None:
        return failed
    # An input acts on the next outputs. The present ones are a reading's own noise, or lie before
    # the step, which waits half a stride for its first input.
    seen = np.vstack([loop[:p], K]) * synthesis.spread[:, None]
    of_steps, of_noise = seen @ sums @ seen.T
    weight, first = block_diagonal(Q, R), synthesis.spread[:p, None] * steps[:p]
    waiting = np.sum(first * (Q @ first)) * (stride - 1) / 2
    change, at_once = K @ (loop - np.eye(len(A))), K @ pulses + (K @ ends + H)[:, : p + m] @ walk
    jitter = np.diag(change @ sums[1] @ change.T + at_once @ at_once.T)
    return Performance(
        steps=float(np.sum(weight * of_steps) * stride + waiting),
        noise=float(np.sum(weight * of_noise)),
        jitter=np.sqrt(np.abs(jitter)) * synthesis.spread[p:],
    )


def margins(law: Law, plant: StateSpace) -> tuple[float, float, float]:
    """Return the least and the most factor on all inputs together, and their longest delay in
    control steps, with which the loop stays stable. The factors are found by bisection. The delay
    comes from the generalised Nyquist criterion (MacFarlane and Postlethwaite)."""
    A, B, K, *_ = _open_loop(law, plant)

    def last_stable(power: int) -> float:
        """Return the largest factor by which the gain may be multiplied, or divided for -1."""

        def is_stable(factor: float) -> bool:
            return spectral_radius(A + factor**power * B @ K) < 1

        for low, high in pairwise(np.geomspace(1, _MOST_GAIN, 13).tolist()):
            if not is_stable(high):
                return largest_that_works(is_stable, low, high, 1.01)
        return np.inf

    angles = np.geomspace(1e-4, np.pi, 400)
    pencils = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
    loci = np.linalg.eigvals(K @ np.linalg.solve(pencils, B[None] + 0j)).astype(complex)
    loci = np.take_along_axis(loci, np.argsort(np.abs(loci), axis=1), axis=1)
    at, branch = np.nonzero(np.diff(np.abs(loci) > 1, axis=0))
    delays = np.angle(loci[at + 1, branch]) % (2 * np.pi) / angles[at + 1]
    return 1 / last_stable(-1), last_stable(1), float(delays.min(initial=np.inf))
