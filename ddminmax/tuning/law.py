"""A tracker's control law while no limit is active: a steady target, and a min-max gain around it.

This is offset-free control by a target calculation (Muske and Badgwell, J. Process Control 12,
2002), on a state x that follows from measurements alone. z stands for [x; u].

With s for any signal and C for the loop's filter, let ``f = ds / C`` be its filtered change. The
model predicts the outputs' next f from the past f of all signals, and ``ds = C f`` gives the
outputs themselves. So x is the last value of each signal and a window of its f. As in generalised
predictive control, no further observer is needed.

Every constant [y; u; d] with an empty window is at rest, under some load. The *offset* is that load
as it shows in the model's equation. No input changes it; a prediction error e adds C(1) e to it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..horizon.gain import Gain, min_max_gain
from ..horizon.plants import Plants
from ..identify.carima import Model, inverse_filter, with_roots
from ..util.arrays import Array, block_diagonal

_PULSE_STEPS = 200  # over which the filter's gain is measured, to scale its states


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


class Predictor(NamedTuple):
    """In the user's units, on ``z = [x; u]``, with the disturbances measured from their present
    values. The state x begins with y, the newest f of each signal, the last d and the last u."""

    step: Array  # the next x, from z
    on_error: Array  # and from a prediction error
    regressors: Array  # the model's, from z
    offset: Array  # from x
    resting: Array  # z, from a [y; u] at rest
    on_disturbances: Array  # x, from disturbances at rest
    last_input: Array  # from z
    unit: Array  # the typical size of each entry of z
    computed: int  # the leading rows of `step`; the others only move entries of z along


def predictor_of(model: Model, loop_filter: Array, ramps: bool) -> Predictor:
    """Put a model and a filter in state-space form. Under ``ramps``, the state has the inputs'
    levels, and the mean that the model takes lies between two of them."""
    (p, m, q), (signals, ages), degree = model.shape, model.terms, len(loop_filter) - 1
    y, u, d = np.split(np.arange(p + m + q), [p, p + m])
    # An output's newest f is of this step. That of any other signal is of the last step.
    newest = np.arange(p + m + q) >= p
    depths = [
        max(ages[signals == s].max() + (s in y) + (ramps and s in u), degree, 1)
        for s in range(p + m + q)
    ]
    # Each entry of x is a signal and the age of its f; -1 stands for the signal's value.
    entries = [(s, -1) for s in y] + [(s, 0) for s in (*y, *u, *d)] + [(s, -1) for s in (*d, *u)]
    entries += [(s, k) for k in range(1, max(depths)) for s in (*y, *u, *d) if k < depths[s]]
    n, place = len(entries), {entry: i for i, entry in enumerate(entries)}
    z = np.eye(n + m)
    value = z[[place[s, -1] for s in range(p + m + q)]]
    windows = [z[[place[s, k] for k in range(depth)]] for s, depth in enumerate(depths)]
    memory = np.array([loop_filter[1:] @ window[:degree] for window in windows])  # ds - f

    present = np.vstack([z[n:], np.zeros((q, n + m))])
    fresh = present - value[p:] - memory[p:]
    at_present = windows[:p] + [np.vstack(pair) for pair in zip(fresh, windows[p:], strict=True)]
    own = (model.stride + 1) / (2 * model.stride) if ramps else 1.0
    mix = [np.array([own, 1 - own] if ramps and s in u else [1.0]) for s in signals]
    terms = list(zip(signals, ages, mix, strict=True))
    regressors = np.array([w @ at_present[s][age : age + len(w)] for s, age, w in terms])

    following = np.vstack([model.theta @ regressors, fresh])
    values = np.vstack([value[:p] + following[:p] + memory[:p], present])
    step = np.array(
        [values[s] if k < 0 else following[s] if k == 0 else z[place[s, k - 1]] for s, k in entries]
    )

    # C(1) s / C, which is s itself at rest, obeys the model's equation but for the offset.
    later, gain = np.cumsum(loop_filter[:0:-1])[::-1], loop_filter.sum()

    def smoothed(s: int, back: int) -> Array:
        return value[s] + later @ windows[s][:degree] - gain * windows[s][:back].sum(axis=0)

    before = [
        w @ [smoothed(s, age + k + (not newest[s])) for k in range(len(w))] for s, age, w in terms
    ]
    offset = np.array([smoothed(s, 0) for s in y]) - model.theta @ np.array(before)

    amplified = np.linalg.norm(inverse_filter(loop_filter, np.eye(_PULSE_STEPS, 1)))
    size = model.spread[[*(s for s, _ in entries), *u]]
    at_rest = size[:, None] * (value.T + np.pad(z[n:].T, ((0, 0), (p, q)))) / model.spread
    return Predictor(
        step=size[:n, None] * step / size,
        on_error=np.eye(n, p) + np.eye(n, p, -p),
        regressors=regressors / size,
        offset=(model.spread[:p, None] * offset / size)[:, :n],
        resting=at_rest[:, : p + m],
        on_disturbances=at_rest[:n, p + m :],
        last_input=value[u],
        unit=size * [*(1.0 if k < 0 else amplified for _, k in entries), *np.ones(m)],
        computed=2 * (p + q) + m,
    )


class Steady(NamedTuple):
    """The steady states [y; u] that go with one offset, in the user's units."""

    basis: Array  # a basis of their differences, orthonormal in the weights
    to_basis: Array  # maps r - y to the step, in that basis, to the point that is nearest r
    on_offset: Array  # maps a change of the offset to the least change of a point that absorbs it


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The synthesis problem for a gain: a model, the loop's filter, and the weights."""

    model: Model
    loop_filter: Array
    Q: Array
    R: Array
    ramps: bool = False  # whether an input goes to each new level in equal steps, one per row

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
    def steady(self) -> Steady:
        """The target calculation, as least squares over the steady states of one offset."""
        p, m, spread, predictor = len(self.Q), len(self.R), self.spread, self.predictor
        Q, R = (W / np.linalg.eigvalsh(W)[-1] for W in self._scaled_weights())
        on_y = np.linalg.eigvalsh(Q)
        ties = SHAPING.ties * max(on_y[on_y > 1e-12][0], 1e-2)
        weight = block_diagonal(Q, ties * (R + 1e-2 * np.eye(m)))  # on the distance from the goal
        # This maps a [y; u] to the offset under which it is a steady state.
        balance = predictor.offset @ predictor.resting[:-m] * spread / spread[:p, None]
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
        """The matrix from the model's error ``Delta U z`` to the prediction error."""
        return self.spread[: len(self.Q), None] * self.model.D

    @property
    def noise(self) -> Array:
        """The matrix from white noise of unit variance to that error."""
        return self.spread[: len(self.Q), None] * self.model.expected_noise

    @cached_property
    def operating_point(self) -> Array:
        """The steady [y; u; d] that is nearest the log's mean, under the log's loads."""
        shift = self.steady.on_offset @ (self.model.drift * self.spread[: len(self.Q)])
        return self.model.mean + np.pad(shift, (0, self.model.shape[2]))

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

    @property
    def moves(self) -> Array:
        """The states, by columns, from which a step of the reference starts, less their target."""
        spread = self.spread[:, None]
        points = spread * np.linalg.qr(self.steady.basis / spread)[0]
        return (self.predictor.resting @ points)[: -len(self.R)]


class Law(NamedTuple):
    """``u = target's u + F (x - target's x)``."""

    synthesis: Synthesis
    gain: Gain


def law_of(synthesis: Synthesis) -> Law | None:
    """Return the law whose gain is best for a move from one steady state to another; None if no
    gain stabilises all the plants."""
    gain = min_max_gain(synthesis.plants, synthesis.cost, synthesis.moves)
    return gain and Law(synthesis, gain)


def loop_filter_for(model: Model, load: float, offset_gain: float | None = None) -> Array:
    """Return the Kalman filter for a log's noise and a further load, which the log need not have
    had. That load is a random walk, whose steps are ``load`` times the log's prediction error.

    The spectra add, so the filter is the stable factor of ``|C|^2 + load^2``. An ``offset_gain``
    replaces its slowest real pole, which is the one for loads.
    """
    spectrum = np.convolve(model.noise_filter, model.noise_filter[::-1])
    spectrum[len(model.noise_filter) - 1] += load**2
    poles = (roots := np.roots(spectrum))[np.abs(roots) < 1]
    if offset_gain:
        real = np.sort(poles[poles.imag == 0].real)
        poles = np.r_[poles[poles.imag != 0], real[:-1], 1 - offset_gain]
    return with_roots(poles)
