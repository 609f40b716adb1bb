"""A tracker's control law while no limit is active: a steady target, and a min-max gain around it.

This is offset-free control by a target calculation (Muske and Badgwell, J. Process Control 12,
2002). The *offset* is the estimate of a constant load, and z stands for [x; u].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..horizon.gain import Gain, min_max_gain
from ..horizon.plants import Plants
from ..identify.armax import Model, with_roots
from ..identify.sampled import least_noise
from ..util.arrays import Array, block_diagonal
from .predictor import Predictor, predictor_of


class Shaping(NamedTuple):
    """Small terms that a law adds to the user's cost. Each is a share of the user's weights, with
    the signals measured in their spread."""

    # An output without a weight gets this much of the largest. Else a mode that only it sees, such
    # as a crane's sway, would ring for too long for any proof.
    damping: float = 0.01
    # The outputs' next change is weighted by this share of Q. That slows only a loop that would
    # settle within a step or two, and so rely on the model at the highest frequencies.
    on_change: float = 0.2
    definite: float = 1e-5  # of the smaller weight, on every state, so that P is definite
    ties: float = 1e-7  # on a change of the target's inputs, which decides where several would do


SHAPING = Shaping()


class Steady(NamedTuple):
    """The steady states [y; u] that go with one offset, in the user's units."""

    basis: Array  # a basis of their differences, orthonormal in the weights
    to_basis: Array  # maps r - y to the step, in that basis, to the point that is nearest r
    on_offset: Array  # maps a change of the offset to the least change of a point that absorbs it


@dataclass(frozen=True, eq=False)
class Setting:
    """A model, a filter and weights: all from which a gain follows."""

    model: Model
    loop_filter: Array
    Q: Array
    R: Array
    ramps: bool = False

    @cached_property
    def predictor(self) -> Predictor:
        return predictor_of(self.model, self.loop_filter, self.ramps)

    @property
    def spread(self) -> Array:
        """The standard deviations of [y; u] in the log."""
        return self.model.spread[: len(self.Q) + len(self.R)]

    @property
    def offset_gain(self) -> float:
        """The share of a new load that the filter's slowest mode takes in at each step."""
        return float(1 - np.abs(np.roots(self.loop_filter)).max(initial=0.0))

    @cached_property
    def balance(self) -> Array:
        """The matrix from a [y; u] to the offset under which it is a steady state."""
        return self.predictor.offset @ self.predictor.resting[: -len(self.R)]

    @cached_property
    def steady(self) -> Steady:
        p, spread, weight = len(self.Q), self.spread, self._target_weight()
        balance = self.balance * spread / spread[:p, None]
        free = np.linalg.svd(balance)[2][p:].T
        basis = free @ np.linalg.inv(np.linalg.cholesky(free.T @ weight @ free)).T
        away = np.eye(len(spread)) - basis @ basis.T @ weight
        return Steady(
            basis=spread[:, None] * basis,
            to_basis=basis[:p].T @ weight[:p, :p] / spread[:p],
            on_offset=spread[:, None] * (away @ np.linalg.pinv(balance, 1e-12)) / spread[:p],
        )

    @cached_property
    def on_error(self) -> tuple[Array, Array]:
        """The matrices from a prediction error to the change of x less its target, and to the
        change of the target's z."""
        drift = self.predictor.resting @ self.steady.on_offset * self.loop_filter.sum()
        return self.predictor.on_error - drift[: -len(self.R)], drift

    @property
    def errors(self) -> Array:
        """The matrix from the model's error ``Delta U z`` to the prediction error, in user
        units."""
        return self.spread[: len(self.Q), None] * self.model.D

    @property
    def noise(self) -> Array:
        """The matrix from white noise of unit variance to that error."""
        return self.spread[: len(self.Q), None] * least_noise(self.model)

    @cached_property
    def operating_point(self) -> Array:
        """The steady [y; u; d] that is nearest the log's mean, under the log's loads."""
        shift = self.steady.on_offset @ (self.model.drift * self.spread[: len(self.Q)])
        return self.model.usual + np.pad(shift, (0, self.model.shape[2]))

    @cached_property
    def plants(self) -> Plants:
        """The confidence set, on the state as measured from the target.

        That state has no offset. The modes of the offset are therefore set to zero, which changes
        no path and leaves a plant that a gain can stabilise.
        """
        step, _, regressors, offset, *_, unit, computed = self.predictor
        p, (n, size) = len(self.Q), step.shape
        scaled = offset[:, :computed] * unit[:computed] / self.spread[:p, None]
        back = unit[:computed, None] * np.linalg.pinv(scaled) / self.spread[:p]
        centre = step - np.pad(back @ offset, ((0, n - computed), (0, size - n)))
        return Plants(centre, self.on_error[0] @ self.errors, self.model.U @ regressors, unit)

    @cached_property
    def cost(self) -> Array:
        """The weight of the stage cost on z: the user's, with the terms of `Shaping`."""
        (on_y, on_u), unit, p = self._scaled_weights(), self.predictor.unit, len(self.Q)
        on_y = on_y + np.diag(~on_y.any(axis=1) * SHAPING.damping * on_y.max())
        floor = SHAPING.definite * min(on_y.max(), np.diag(on_u).min())
        scaled = block_diagonal(np.pad(on_y, (0, len(unit) - p - len(on_u))), on_u)
        change = self.plants.centre[:p] - np.eye(p, len(unit))
        on_change = SHAPING.on_change * change.T @ self.Q @ change
        return (scaled + floor * np.eye(len(unit))) / unit / unit[:, None] + on_change

    def _scaled_weights(self) -> tuple[Array, Array]:
        on_y, on_u = np.split(self.spread, [len(self.Q)])
        return self.Q * on_y * on_y[:, None], self.R * on_u * on_u[:, None]

    def _target_weight(self) -> Array:
        """Return the weight on a point's distance from the one wanted, in units of its spread."""
        Q, R = (W / np.linalg.eigvalsh(W)[-1] for W in self._scaled_weights())
        on_y = np.linalg.eigvalsh(Q)
        ties = SHAPING.ties * max(on_y[on_y > 1e-12][0], 1e-2)
        return block_diagonal(Q, ties * (R + 1e-2 * np.eye(len(R))))

    @property
    def moves(self) -> Array:
        """The states, by columns, from which a step of the reference starts, less their target."""
        spread = self.spread[:, None]
        points = spread * np.linalg.qr(self.steady.basis / spread)[0]
        return (self.predictor.resting @ points)[: -len(self.R)]


class Law(NamedTuple):
    """``u = target's u + F (x - target's x)``."""

    setting: Setting
    gain: Gain


def law_of(setting: Setting) -> Law | None:
    """Return the law whose gain is best for a move from one steady state to another; None if no
    gain stabilises all the plants."""
    gain = min_max_gain(setting.plants, setting.cost, setting.moves)
    return gain and Law(setting, gain)


def with_load(noise_filter: Array, load: float) -> Array:
    """Return the Kalman filter for a log's noise and a further load, which the log need not have
    had. That load is a random walk, whose steps are ``load`` times the log's prediction error.

    The spectra add, so the filter is the stable factor of ``|C|^2 + load^2``.
    """
    spectrum = np.convolve(noise_filter, noise_filter[::-1])
    spectrum[len(noise_filter) - 1] += load**2
    roots = np.roots(spectrum)
    return with_roots(roots[np.abs(roots) < 1])


def with_offset_gain(loop_filter: Array, gain: float) -> Array:
    """Return the filter with ``1 - gain`` for its slowest real pole, which is the one for loads."""
    roots = np.roots(loop_filter)
    real = np.sort(roots[roots.imag == 0].real)
    return with_roots(np.r_[roots[roots.imag != 0], real[:-1], 1 - gain])
