"""A CARIMA model in state-space form, from one control step to the next. Loops are tried on it."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .armax import Model

_LEAST_NOISE = 1e-3  # of an output's spread: no plant is more linear than that


class Sampled(NamedTuple):
    """``s_next = A s + B u + noise e``, with unit variance in e, in the user's units.

    The state s begins with the outputs as the controller takes them. It ends with entries that only
    noise changes: the model's offset, and a load on each input.
    """

    A: Array
    B: Array
    noise: Array
    unit: Array  # the typical size of each entry of s


def least_noise(model: Model) -> Array:
    """Return a factor of the covariance of the prediction errors that a loop should expect."""
    floor = _LEAST_NOISE**2 * np.eye(len(model.noise))
    return np.linalg.cholesky(model.noise @ model.noise.T + floor).astype(float)


def sampled(model: Model, stride: int, ramps: bool) -> Sampled:
    """Return the model at a control period of ``stride`` rows, which is a multiple of its own.
    Under ``ramps`` an input goes to each new level in equal steps, one per row."""
    (p, m, _), order, count = model.shape, model.structure.order, stride // model.stride
    # The model in observer form. Its noise C e / (1 - 1/q) is a random walk and a moving average.
    depth = max(order, len(model.noise_filter) - 1)
    A = np.eye(p * depth, k=p)
    A[: p * order, :p] = model.by_age[:order, :, :p].reshape(-1, p)
    tails = np.pad(np.cumsum(model.noise_filter[:0:-1])[::-1], (0, depth))[:depth]
    walk = model.noise_filter.sum()
    kick = np.kron(np.r_[1, -tails[1:], walk][:, None], least_noise(model))

    ages = np.arange(model.lags[1])
    taps = np.hstack([*model.by_age[ages, :, p : p + m]])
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
    kicks = np.array(pulses[:-1])
    seen = np.cumsum(kicks[:, :p], axis=0) / count if model.averages else kicks[:, :p]
    y = np.mean(outputs, axis=0) if model.averages else x[:p]
    whole = np.vstack([y, x, *levels[1:], offset, load])
    parts = seen, kicks[:, :-p], np.zeros((count, past * m, p)), kicks[:, -p:]
    noise = np.pad(np.hstack([*np.concatenate(parts, axis=1)]), ((0, m), (0, 0)))

    on_y, on_u = model.spread[:p], model.spread[p : p + m]
    unit = np.r_[np.tile(on_y, depth + 1), np.tile(on_u, past), on_y, on_u]
    whole = unit[:, None] * whole / np.r_[unit, on_u]
    return Sampled(whole[:, :-m], whole[:, -m:], unit[:, None] * noise, unit)


def free_responses(A: Array, first: Array, steps: int) -> Array:
    """Return the state of ``x_next = A x`` at 0, 1, ... steps from ``first``, by doubling."""
    states, power = first[None], A
    while len(states) < steps:
        states, power = np.concatenate([states, power @ states]), power @ power
    return states[:steps]


def pulse_responses(model: Model, steps: int) -> Array:
    """Return the outputs 1, 2, ... of the model's steps after a pulse of each input."""
    plant = sampled(model, model.stride, False)
    with np.errstate(all="ignore"):
        return free_responses(plant.A, plant.B, steps)[:, : model.shape[0]]
