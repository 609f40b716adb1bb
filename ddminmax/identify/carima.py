"""The model on which a tracker is designed: a plant with its dead time, its noise and its loads.

With d for a signal's change from one control step to the next, and v for the inputs and the
measured disturbances, the model is

    A(q) dy = B(q) dv + C(q) e,

where e is white. This is the CARIMA model of Clarke, Mohtadi and Tuffs (Automatica 23, 1987). A
load that steps or wanders is part of e, and a sensor's noise is part of the *noise filter* C, which
all outputs share. estimation.py fits it. Loops are tried on its state-space form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..util.arrays import Array, IntArray
from .series import Lags

_LEAST_NOISE = 1e-3  # of an output's spread: no plant is more linear than that


class Structure(NamedTuple):
    """Which past changes predict the next change of the outputs."""

    order: int  # the degree of A
    delays: tuple[int, ...]  # the dead time of each input and disturbance, in control steps
    taps: int  # the number of B's coefficients for each of those, from its dead time on

    def terms(self, p: int) -> IntArray:
        """Return the signal in [y; u; d] and the age of each regressor, as two rows."""
        own = [(i, age) for age in range(self.order) for i in range(p)]
        others = [(p + j, k + age) for j, k in enumerate(self.delays) for age in range(self.taps)]
        return np.array(own + others).T

    def lags(self, inputs: int) -> Lags:
        """Return how many samples of the outputs, and of so many inputs, it reaches back."""
        return Lags(self.order, max(self.delays[:inputs]) + self.taps)


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted CARIMA model, with each signal divided by its spread.

    The outputs' next change, filtered by 1 / C, is ``theta`` times the regressors, plus
    ``noise e``. The confidence set is ``theta + D Delta U``, over all Delta with a norm of at most
    one.
    """

    stride: int  # rows of the log per step of the model
    averages: bool  # whether an output is the mean of those rows, or the last of them
    shape: tuple[int, int, int]  # the numbers of outputs, inputs and disturbances
    mean: Array  # the log's mean [y; u; d]
    spread: Array  # their standard deviations: see `Series.spread`
    structure: Structure
    theta: Array
    noise_filter: Array  # the coefficients of C, which start with one
    noise: Array  # a triangular factor of the covariance of the prediction errors
    D: Array
    U: Array
    drift: Array  # the outputs' change in one step from the log's mean, under the log's loads
    rest: Array | None = None  # the inputs under which the log was taken to begin at rest

    @cached_property
    def terms(self) -> IntArray:
        return self.structure.terms(self.shape[0])

    @property
    def uncertainty(self) -> float:
        """The relative uncertainty of the inputs' effect: the confidence set's radius on B(1), over
        the size of B(1); or `step_uncertainty` if that is larger. At one or more, the log leaves
        even the sign of the plant's gain open."""
        (p, m, _), (signals, _) = self.shape, self.terms
        summed = (signals[:, None] == np.arange(p, p + m)) * 1.0
        effect = self.theta @ summed @ np.linalg.pinv(self.U @ summed)
        steady = 1 / max(float(np.linalg.norm(np.linalg.solve(self.D, effect), 2)), 1e-300)
        return max(steady, self.step_uncertainty)

    @property
    def step_uncertainty(self) -> float:
        """The largest radius of the confidence set on any one coefficient of an input."""
        (p, m, _), (signals, _) = self.shape, self.terms
        of_inputs = self.U[:, (p <= signals) & (signals < p + m)]
        return float(np.linalg.norm(of_inputs, axis=0).max() * np.linalg.norm(self.D, 2))

    @property
    def lags(self) -> Lags:
        return self.structure.lags(self.shape[1])

    @property
    def expected_noise(self) -> Array:
        """As `noise`, but with a floor, since a loop must expect errors even after an exact log."""
        floor = _LEAST_NOISE**2 * np.eye(len(self.noise))
        return np.linalg.cholesky(self.noise @ self.noise.T + floor).astype(float)


class StateSpace(NamedTuple):
    """``s_next = A s + B u + noise e``, with unit variance in e, in the user's units.

    The state s begins with the outputs as the controller takes them. It ends with entries that only
    noise changes: the model's offset, and a load on each input.
    """

    A: Array
    B: Array
    noise: Array
    unit: Array  # the typical size of each entry of s


def state_space(model: Model, stride: int, ramps: bool) -> StateSpace:
    """Return the model at a control period of ``stride`` rows, which is a multiple of its own.
    Under ``ramps`` an input goes to each new level in equal steps, one per row."""
    (p, m, _), order, count = model.shape, model.structure.order, stride // model.stride
    by_age = np.zeros((model.terms[1].max() + 1, p, len(model.spread)))  # (ages, outputs, signals)
    by_age[model.terms[1], :, model.terms[0]] = model.theta.T
    # The model in observer form. Its noise C e / (1 - 1/q) is a random walk and a moving average.
    depth = max(order, len(model.noise_filter) - 1)
    A = np.eye(p * depth, k=p)
    A[: p * order, :p] = by_age[:order, :, :p].reshape(-1, p)
    tails = np.pad(np.cumsum(model.noise_filter[:0:-1])[::-1], (0, depth))[:depth]
    walk = model.noise_filter.sum()
    kick = np.kron(np.r_[1, -tails[1:], walk][:, None], model.expected_noise)

    ages = np.arange(model.lags[1])
    taps = np.hstack([*by_age[ages, :, p : p + m]])
    past = -(-ages[-1] // count) + ramps
    # Each signal is a matrix on [outputs; x; past levels, the oldest first; offset; load; level].
    sizes = np.cumsum([p, len(A), past * m, p, m])
    _, x, levels, offset, load, level = np.split(np.eye(sizes[-1] + m), sizes)
    levels = np.vstack([levels, level]).reshape(past + 1, m, -1)
    A, outputs, pulses = np.hstack([A, np.eye(len(A), p)]), [], [kick]
    with np.errstate(all="ignore"):
        for step in range(count):
            period, phase = np.divmod(step - ages, count)
            acting = levels[past + period]
            if ramps:
                left = 1 - (phase * model.stride + (model.stride + 1) / 2) / stride
                acting = acting + left[:, None, None] * (levels[past + period - 1] - acting)
            x = A @ np.vstack([x, offset])
            x[:p] += taps @ np.vstack(acting + load)
            outputs.append(x[:p])
            pulses.append(np.vstack([A @ pulses[-1], kick[-p:]]))
    # Each of the model's steps within a control step has its own noise, and so its own columns.
    kicks = np.array(pulses[:-1])
    seen = np.cumsum(kicks[:, :p], axis=0) / count if model.averages else kicks[:, :p]
    y = np.mean(outputs, axis=0) if model.averages else x[:p]
    whole = np.vstack([y, x, *levels[1:], offset, load])
    parts = seen, kicks[:, :-p], np.zeros((count, past * m, p)), kicks[:, -p:]
    noise = np.pad(np.hstack([*np.concatenate(parts, axis=1)]), ((0, m), (0, 0)))

    on_y, on_u = model.spread[:p], model.spread[p : p + m]
    unit = np.r_[np.tile(on_y, depth + 1), np.tile(on_u, past), on_y, on_u]
    whole = unit[:, None] * whole / np.r_[unit, on_u]
    return StateSpace(whole[:, :-m], whole[:, -m:], unit[:, None] * noise, unit)


def free_responses(A: Array, first: Array, steps: int) -> Array:
    """Return the state of ``x_next = A x`` at 0, 1, ... steps from ``first``, by doubling."""
    states, power = first[None], A
    while len(states) < steps:
        states, power = np.concatenate([states, power @ states]), power @ power
    return states[:steps]


def pulse_responses(model: Model, steps: int) -> Array:
    """Return the outputs 1, 2, ... of the model's steps after a pulse of each input."""
    plant = state_space(model, model.stride, False)
    with np.errstate(all="ignore"):
        return free_responses(plant.A, plant.B, steps)[:, : model.shape[0]]


def rise_times(model: Model, most: int) -> Array:
    """Return for each output the rows until a step of some input by its spread has moved it by 63%
    of its own spread, or of all that it moves within ``most`` rows if that is less."""
    (p, m, _), steps = model.shape, min(most // model.stride, 1000) + 1
    with np.errstate(all="ignore"):
        pulses = pulse_responses(model, steps) * model.spread[p : p + m]
        moved = np.abs(np.cumsum(pulses, axis=0)).max(axis=2) / model.spread[:p]
    enough = 0.63 * np.fmin(np.nanmax(moved, axis=0), 1.0)
    return model.stride * (np.argmax(moved >= enough, axis=0) + 1.0)


def with_roots(roots: Array) -> Array:
    """Return the monic polynomial with these roots. Complex ones must come in pairs."""
    return np.array(np.poly(roots).real, float)


def inverse_filter(polynomial: Array, signals: Array) -> Array:
    """Return each column filtered by one over a polynomial in the delay, from rest."""
    return solve_banded(np.tile(polynomial, (len(signals), 1)), signals)


def solve_banded(band: Array, signals: Array) -> Array:
    """Run a recursive filter, with one row of coefficients per step. It is solved as a banded
    triangular system, which spares the slow import of scipy.signal."""
    return np.asarray(scipy.linalg.lapack.dtbtrs(band.T, signals, uplo="L", diag="U")[0])
