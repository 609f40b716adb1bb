"""A tracker's whole loop on some plant, while no limit is active: its cost, noise and margins."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...identify.judge import gramian
from ...identify.sampled import Sampled
from ...util.arrays import Array, spectral_radius
from .law import Law

LOAD = 0.25  # on an input, as a share of its spread
_MOST_GAIN = 100.0


class Performance(NamedTuple):
    cost: float  # of a step in each reference and a load on each input, summed over control steps
    jitter: Array  # the standard deviation of each input's change in a step, from noise alone


class Margins(NamedTuple):
    """By how much all inputs together may be stronger, weaker or later before the loop fails."""

    most_gain: float
    least_gain: float
    delay: float  # in control steps


def as_designed(law: Law) -> Sampled:
    """Return the tracker's own model. A load on it acts like a change of the level."""
    centre, n, p = law.plants.centre, len(law.plants.centre), len(law.noise)
    B = centre[:, n:]
    return Sampled(centre[:, :n], B, B, np.eye(n, p) @ law.noise, law.plants.unit[:n])


class _Open(NamedTuple):
    """``s_next = A s + B u + on_steps [r; load] + noise e``, closed by u = K s + on_reference r.
    The state is [the plant's; the last z; the offset], and all is over its usual size."""

    A: Array
    B: Array
    K: Array
    on_steps: Array
    noise: Array


def _open(law: Law, offset_gain: float, plant: Sampled) -> _Open:
    (n, size), p, spread = law.plants.centre.shape, len(law.noise), law.model.spread
    m, sizes = size - n, np.cumsum([len(plant.A), size, p, p, size - n])
    state, window, offset, r, load, acted = np.split(np.eye(sizes[-1] + m), sizes)
    y = state[:p]
    offset = offset + offset_gain * (y - law.plants.centre[:p] @ window - offset)
    steady = law.resting @ (law.on_drift @ offset + law.on_aim @ law.pull @ r)
    x = np.vstack([y, law.plants.centre[p:] @ window])
    u = steady[n:] + law.gain.F @ (x - steady[:n])
    after = np.vstack([plant.A @ state + plant.B @ acted + plant.load @ load, x, u, offset])
    unit = np.r_[plant.unit, law.plants.unit, spread[:p]]
    columns = np.r_[unit, spread[:p], LOAD * spread[p:], spread[p:]]
    A, on_steps, B = np.split(after * columns / unit[:, None], [len(unit), -m], axis=1)
    K, on_reference, _ = np.split(u * columns / spread[p:, None], [len(unit), -m], axis=1)
    noise = np.eye(len(unit), len(plant.A)) @ plant.noise / unit[:, None]
    return _Open(A, B, K, on_steps + B @ on_reference, noise)


def performance(law: Law, offset_gain: float, plant: Sampled, Q: Array, R: Array) -> Performance:
    A, B, K, on_steps, noise = _open(law, offset_gain, plant)
    loop, (p, m), spread = A + B @ K, law.model.shape, law.model.spread
    seen = np.vstack([np.eye(p, len(A)), K]) * spread[:, None]
    try:
        ends = np.linalg.solve(np.eye(len(A)) - loop, on_steps).astype(float)
    except np.linalg.LinAlgError:
        return Performance(np.inf, np.full(m, np.inf))
    if (sums := gramian(loop, np.array([ends @ ends.T, noise @ noise.T]))) is None:
        return Performance(np.inf, np.full(m, np.inf))
    cost = float(np.sum(block_diag(Q, R) * (seen @ sums[0] @ seen.T)))
    changes = seen[p:] - np.eye(m, len(A), len(A) - p - m) * spread[p:, None]
    return Performance(cost, np.sqrt(np.abs(np.diag(changes @ sums[1] @ changes.T))))


def scatter_at_rest(law: Law, offset_gain: float, plant: Sampled) -> Array:
    """Return the standard deviation of each output in the loop, from that plant's noise."""
    A, B, K, _, noise = _open(law, offset_gain, plant)
    p, covariance = len(law.noise), gramian(A + B @ K, noise @ noise.T)
    variances = np.inf if covariance is None else np.diag(covariance)[:p]
    return np.sqrt(variances) * law.model.spread[:p]


def margins(law: Law, offset_gain: float, plant: Sampled) -> Margins:
    """From the eigenvalues of the loop's frequency response, broken at the plant's inputs (the
    generalised Nyquist criterion of MacFarlane and Postlethwaite)."""
    A, B, K, *_ = _open(law, offset_gain, plant)

    def last_stable(factors: Array) -> float:
        stable = 1.0
        for factor in factors:
            if spectral_radius(A + factor * B @ K) >= 1:
                for _ in range(6):
                    middle = np.sqrt(stable * factor)
                    holds = spectral_radius(A + middle * B @ K) < 1
                    stable, factor = (middle, factor) if holds else (stable, middle)
                return float(stable)
            stable = factor
        return np.inf if stable > 1 else 0.0

    factors = np.geomspace(1, _MOST_GAIN, 13)[1:]
    angles = np.geomspace(1e-4, np.pi, 400)
    pencils = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
    loci = np.linalg.eigvals(K @ np.linalg.solve(pencils, B[None] + 0j)).astype(complex)
    loci = np.take_along_axis(loci, np.argsort(np.abs(loci), axis=1), axis=1)
    at, branch = np.nonzero(np.diff(np.abs(loci) > 1, axis=0))
    delays = np.angle(loci[at + 1, branch]) % (2 * np.pi) / angles[at + 1]
    return Margins(
        last_stable(factors), last_stable(1 / factors), float(delays.min(initial=np.inf))
    )
