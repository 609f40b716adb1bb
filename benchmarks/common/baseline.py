"""What a user would otherwise build for a rig: least squares and a nominal MPC, solved by DAQP."""

from time import perf_counter
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from ddminmax.util.arrays import Array

from .rigs import Rig

_SOFT = 1e3  # the weight on passing an output's limit, beside that on the largest usual error
_FREE = 1e30


class Qps(NamedTuple):
    """The QPs of a loop. They share a Hessian and the rows of their constraints."""

    H: Array
    rows: Array
    steps: list[tuple[Array, Array, Array]]  # the linear term, and the upper and lower bounds

    def set_up(self) -> daqp.Model:
        model, (slope, high, low) = daqp.Model(), self.steps[0]
        model.setup(self.H, slope, self.rows, high, low)
        return model

    def replay(self) -> Array:
        """Return the seconds of each call to DAQP, which keeps its factors and its active set."""
        model, seconds = self.set_up(), []
        for slope, high, low in self.steps:
            started = perf_counter()
            model.update(f=slope, bupper=high, blower=low)
            model.solve()
            seconds.append(perf_counter() - started)
        return np.array(seconds)


class NominalMpc:
    """An offset filter of gain 0.2, a target within the limits, hard limits on the inputs and their
    rates, and soft ones on the outputs. After its free moves the input is held."""

    def __init__(
        self, rig: Rig, Y: Array, U: Array, horizon: tuple[int, int] | None = None
    ) -> None:
        (p, m), lags, signals = (Y.shape[1], U.shape[1]), rig.lags, np.hstack([Y, U])
        moves, steps = horizon or (rig.horizon, rig.horizon)
        past = np.hstack([signals[lags - 1 - age : -1 - age] for age in range(lags)])
        fit = np.linalg.lstsq(np.c_[past, np.ones(len(past))], Y[lags:], rcond=None)[0].T
        self.theta, self.offset, self.rig = fit[:, :-1], fit[:, -1], rig
        self.window: Array | None = None
        self.spread, self.moves, self.steps = signals.std(axis=0), moves, steps
        self.low = np.r_[np.broadcast_to(rig.y_min, p), rig.low]
        self.high = np.r_[np.broadcast_to(rig.y_max, p), rig.high]
        self.weights = np.r_[np.broadcast_to(rig.Q, p), np.full(m, rig.R)]
        self.weights /= np.max(self.weights[:p] * self.spread[:p] ** 2)

        # Each [y; u] is a matrix on [window; offset; moves]; the window's newest input is unset.
        size = past.shape[1]
        window, offset, plan = np.split(np.eye(size + p + m * moves), [size, size + p])
        inputs, path = np.split(plan * np.tile(self.spread[p:], moves)[:, None], moves), []
        for u in inputs + inputs[-1:] * (steps - moves):
            window = np.vstack([window[:p], u, window[p + m :]])
            path.append(np.vstack([self.theta @ window + offset, u]))
            window = np.vstack([path[-1], window[: -p - m]])
        self.free, forced = np.split(np.vstack(path), [size + p], axis=1)
        self.slope = forced.T * np.tile(self.weights, steps)
        is_soft = (np.isfinite(self.low) | np.isfinite(self.high)) & (np.arange(p + m) < p)
        self.soft = np.flatnonzero(np.tile(is_soft, steps))
        self.unit, count = np.tile(self.spread, steps)[self.soft], len(self.soft)
        H = block_diag(self.slope @ forced, _SOFT * np.eye(count))
        changes = np.eye(m * moves, len(H)) - np.eye(m * moves, len(H), -m)
        rows = np.vstack(
            [
                np.c_[forced[self.soft] / self.unit[:, None], np.eye(count)],
                changes[: m * moves * bool(rig.rate)],
            ]
        )
        self.qps = Qps(H, rows, [])
        self.model: daqp.Model | None = None

    def __call__(self, y: Array, r: Array) -> Array:
        p, newest = len(y), np.r_[y, self.rig.rest]
        if self.window is None:
            self.window = np.tile(newest, self.rig.lags)
        else:
            self.offset = self.offset + 0.2 * (y - self.theta @ self.window - self.offset)
            self.window = np.r_[y, self.window[p : len(newest)], self.window[: -len(newest)]]
        free, last = self.free @ np.r_[self.window, self.offset], self.window[p : len(newest)]
        slope = np.r_[self.slope @ (free - np.tile(self._target(r), self.steps)), 0 * self.unit]
        high, low = (
            self._bounds(limits, side, free, last)
            for limits, side in ((self.high, 1), (self.low, -1))
        )
        self.qps.steps.append((slope, high, low))
        self.model = self.model or self.qps.set_up()
        self.model.update(f=slope, bupper=high, blower=low)
        x, _, flag, _ = self.model.solve()
        if flag > 0:
            last[:] = np.clip(x[: len(last)] * self.spread[p:], self.rig.low, self.rig.high)
        return last.copy()

    def _bounds(self, limits: Array, side: int, free: Array, last: Array) -> Array:
        on_u = self.spread[-len(last) :]
        inputs = np.tile(limits[-len(last) :] / on_u, self.moves)
        outputs = (np.tile(limits, self.steps) - free)[self.soft] / self.unit
        rates = np.tile(side * self.rig.rate / on_u, self.moves)
        rates[: len(last)] += last / on_u
        bounds = np.r_[
            inputs, side * np.inf * self.unit, outputs, rates[: len(rates) * bool(self.rig.rate)]
        ]
        return np.clip(bounds, -_FREE, _FREE)

    def _target(self, r: Array) -> Array:
        """Return the steady [y; u] within the limits whose outputs are nearest the reference."""
        p, spread = len(r), self.spread
        drift = (
            self.theta.reshape(p, self.rig.lags, -1).sum(axis=1) - np.eye(p, len(spread))
        ) * spread
        firm = 1e3 * np.linalg.inv(np.linalg.qr(drift.T)[1].T)
        near = np.r_[np.sqrt(self.weights[:p]) * spread[:p], np.full(len(spread) - p, 1e-3)]
        wanted = np.r_[-firm @ self.offset, near * np.r_[r, self.rig.rest] / spread]
        bounds = self.low / spread, self.high / spread
        return (
            spread * lsq_linear(np.vstack([firm @ drift, np.diag(near)]), wanted, bounds, "bvls").x
        )
