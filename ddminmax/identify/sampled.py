"""A model of the log as a tracker meets it: from one control step to the next."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..util.arrays import Array
from .fits import Evidence, Fit, FreeRun
from .process import Process

_LONGEST_LAG, _LONGEST_DELAY = 1e4, 100  # in control steps; the rest of a delay acts as a lag


class Sampled(NamedTuple):
    """``s_next = A s + B u + load v + noise e``, with unit variance in e. The first entries of s
    are the outputs as the tracker takes them."""

    A: Array
    B: Array
    load: Array
    noise: Array
    unit: Array  # the usual size of each entry of s


class _ByRows(NamedTuple):
    """``x_next = A x + B w + noise e``, where w holds some inputs as they were some rows ago."""

    A: Array
    B: Array
    taps: list[tuple[int, int]]  # those inputs and rows
    noise: Array
    unit: Array


_MADE: WeakKeyDictionary[Evidence, dict[tuple[int, int, bool, bool], Sampled]]
_MADE = WeakKeyDictionary()


def sampled_judges(evidence: Evidence, stride: int, ramps: bool, averages: bool) -> list[Sampled]:
    return [sampled(evidence, judge, stride, ramps, averages) for judge in evidence.judges]


def sampled(
    evidence: Evidence, fit: Fit | FreeRun, stride: int, ramps: bool, averages: bool
) -> Sampled:
    """Under ``ramps`` an input goes to its level in equal steps."""
    made, series = _MADE.setdefault(evidence, {}), evidence.series
    if (key := (fit.depth, stride, ramps, averages)) not in made:
        on_y, on_u = np.nanstd(series.y, axis=0), np.nanstd(series.u, axis=0)
        plant = (
            _of_fit(fit)
            if isinstance(fit, Fit)
            else _of_process(fit.model, on_y, len(on_u), stride)
        )
        made[key] = _sampled(plant, on_u, stride, ramps, averages)
    return made[key]


def _of_fit(fit: Fit) -> _ByRows:
    (p, m), n, residuals = fit.model.shape, len(fit.plant), fit.model.squares.residuals
    noise = np.eye(n, p) @ np.linalg.qr(residuals / np.sqrt(len(residuals)))[1].T
    taps, unit = [(j, 0) for j in range(m)], (fit.model.resting @ fit.model.spread)[:n]
    return _ByRows(fit.plant[:, :n], fit.plant[:, n:], taps, noise, unit)


def _of_process(process: Process, spread: Array, m: int, stride: int) -> _ByRows:
    """The state holds the readings, and then each path's two lags in its output's unit."""
    p = len(spread)
    n = p + 2 * p * m
    A, B, taps = np.zeros((n, n)), np.zeros((n, 2 * p * m)), []
    for k, (i, j) in enumerate(np.ndindex(p, m)):
        gain, slow, fast, delay, lead = (float(values[i, j]) for values in process[:5])
        kept, late = min(slow, _LONGEST_LAG * stride), min(delay, _LONGEST_DELAY * stride)
        fast, first, second = fast + delay - late, p + 2 * k, p + 2 * k + 1
        A[first, first], A[second, second] = kept / (1 + kept), fast / (1 + fast)
        B[first, 2 * k : 2 * k + 2] = gain / (1 + slow) * np.array([1 - late % 1, late % 1])
        A[second], B[second] = A[second] + A[first] / (1 + fast), B[first] / (1 + fast)
        A[i], B[i] = A[i] + (1 + lead) * A[second], B[i] + (1 + lead) * B[second]
        A[i, second] -= lead
        taps += [(j, int(late)), (j, int(late) + 1)]
    return _ByRows(
        A, B, taps, np.eye(n, p) * process.noise, np.r_[spread, np.repeat(spread, 2 * m)]
    )


def _sampled(plant: _ByRows, on_u: Array, stride: int, ramps: bool, averages: bool) -> Sampled:
    (n, p), m = plant.noise.shape, len(on_u)
    which, delays = np.array(plant.taps).T
    past = -(-delays.max() // stride) + 1
    # Each signal is a matrix on [mean outputs; state; past levels, the oldest first; level; load].
    _, x, levels, load = np.split(np.eye(p + n + (past + 2) * m), np.cumsum([p, n, (past + 1) * m]))
    pulse, mean, pulse_mean, pulses = plant.noise, 0.0 * x[:p], 0.0 * plant.noise[:p], []
    with np.errstate(all="ignore"):
        for row in range(stride):
            period, phase = np.divmod(row - delays, stride)
            own, last = (levels[(past + period - age) * m + which] for age in (0, 1))
            w = last + (phase[:, None] + 1) / stride * (own - last) if ramps else own
            x = plant.A @ x + plant.B @ (w + load[which])
            mean = mean + x[:p] / stride if averages else x[:p]
            pulse_mean = pulse_mean + pulse[:p] / stride if averages else pulse[:p]
            pulses.append(np.vstack([pulse_mean, pulse, np.zeros((past * m, p))]))
            pulse = plant.A @ pulse
    A, B, on_load = np.split(np.vstack([mean, x, levels[m:]]), [-2 * m, -m], axis=1)
    noise = np.hstack(pulses)
    if noise.shape[1] > len(noise) and np.isfinite(noise).all():
        noise = np.linalg.qr(noise.T)[1].T
    return Sampled(A, B, on_load, noise, np.r_[plant.unit[:p], plant.unit, np.tile(on_u, past)])
