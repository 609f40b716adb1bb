"""A tracker's whole loop on some plant, while no limit is active: its cost, noise and margins."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..identify.judge import gramian
from ..identify.sampled import Sampled
from ..util.arrays import Array, block_diagonal, spectral_radius
from ..util.bisection import largest_that_works
from .law import Law

LOAD = 0.5  # the size of the test load on an input, as a share of that input's spread
_MOST_GAIN = 100.0  # a larger gain margin is reported as infinite


class Performance(NamedTuple):
    """Costs are summed over the rows of the log, and are infinite if the loop does not settle."""

    steps: float  # of a step in each reference and a load on each input
    noise: float  # of one row's noise
    jitter: Array  # the standard deviation of each input's change in a step, from noise


class Margins(NamedTuple):
    """By how much all inputs together may be stronger, weaker or later before the loop fails."""

    most_gain: float
    least_gain: float
    delay: float  # in control steps


class _Open(NamedTuple):
    """The loop, broken at the plant's inputs: ``s_next = A s + B u + E c`` and ``u = K s + H c``.

    The state s is [the plant's; the tracker's prediction], and the constants c are [offset; load;
    reference]. Each signal is scaled by its typical size.
    """

    A: Array
    B: Array
    K: Array
    on_constants: Array  # E + B H
    H: Array


def _open(law: Law, plant: Sampled) -> _Open:
    setting, F = law.setting, law.gain.F
    predictor, steady, spread = setting.predictor, setting.steady, setting.spread
    (m, n), p = F.shape, len(setting.Q)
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
    return _Open(A, B, K, E + B @ H, H)


def performance(law: Law, plant: Sampled, Q: Array, R: Array) -> Performance:
    """Return the loop's cost from its Gramians. Each response is measured from its final value, as
    a load needs another steady input. Q and R are the user's, even if the law's R was raised."""
    (A, B, K, on_constants, H), setting = _open(law, plant), law.setting
    loop, p, m, stride = A + B @ K, len(Q), len(R), setting.model.stride
    failed = Performance(np.inf, np.inf, np.full(m, np.inf))
    try:
        ends = np.linalg.solve(np.eye(len(A)) - loop, on_constants)
    except np.linalg.LinAlgError:
        return failed
    steps = ends[:, p:] @ block_diagonal(LOAD * np.eye(m), np.eye(p))
    kick, walk = np.split(plant.noise / plant.unit[:, None], [-p - m])
    pulses = np.pad(kick, ((0, len(A) - len(kick)), (0, 0))) - ends[:, : p + m] @ walk
    if (sums := gramian(loop, np.array([steps @ steps.T, pulses @ pulses.T]))) is None:
        return failed
    # An input acts on the next outputs. The present ones are a reading's own noise, or lie before
    # the step, which waits half a stride for its first input.
    seen = np.vstack([loop[:p], K]) * setting.spread[:, None]
    of_steps, of_noise = seen @ sums @ seen.T
    weight, first = block_diagonal(Q, R), setting.spread[:p, None] * steps[:p]
    waiting = np.sum(first * (Q @ first)) * (stride - 1) / 2
    change, at_once = K @ (loop - np.eye(len(A))), K @ pulses + (K @ ends + H)[:, : p + m] @ walk
    jitter = np.diag(change @ sums[1] @ change.T + at_once @ at_once.T)
    return Performance(
        steps=float(np.sum(weight * of_steps) * stride + waiting),
        noise=float(np.sum(weight * of_noise)),
        jitter=np.sqrt(np.abs(jitter)) * setting.spread[p:],
    )


def margins(law: Law, plant: Sampled) -> Margins:
    """The gain margins are found by bisection. The delay margin comes from the eigenvalues of the
    open loop's frequency response (the generalised Nyquist criterion of MacFarlane and
    Postlethwaite)."""
    A, B, K, *_ = _open(law, plant)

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
    return Margins(last_stable(1), 1 / last_stable(-1), float(delays.min(initial=np.inf)))
