"""The least-squares plant, its residuals, and how well the data excite each direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import UninformativeData
from ..identify.least_squares import LEAST_EXCITATION, column_peak, column_size, weighted_squares
from ..identify.screening import are_excited
from ..util.arrays import Array
from .data import Data, deviations, without_copies

# Residuals up to this share of the terms in a channel's sum count as rounding errors.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Regression:
    """The fit ``x_next = plant @ z + residual`` for ``z = [x; u]``, less the origin.

    Only the first p states are uncertain: all of them, or the outputs of a lagged state.
    """

    plant: Array  # [A B], (n, n+m)
    whitening: Array  # W, such that W z has unit second moment
    regressors: Array  # W z, (T, n+m)
    residuals: Array  # (T, p)
    size: Array  # root mean square of each channel of z
    rounding: Array  # the residual that rounding explains, (p,)
    excitation: float  # smallest singular value over largest, with channels scaled alike
    weakest: Array  # the direction of that value, in those scaled channels
    weights: Array | None  # each row's factor, if a plant ran away or the noise bounds are unequal

    @cached_property
    def is_exact(self) -> bool:
        return bool((np.abs(self.residuals) <= self.rounding).all())

    def shifted(self, shift: Array, to_ball: Array) -> Array:
        """Return the plant for a `minimax` shift, found on residuals mapped by ``to_ball``."""
        plant = self.plant.copy()
        plant[: len(to_ball)] += np.linalg.solve(to_ball, shift.T @ self.whitening)
        return plant


def regress(data: Data) -> Regression:
    """Fit a plant, or raise ``UninformativeData``. Repeated stretches count only once."""
    fresh, places = without_copies(data)
    fit = regress_rows(fresh)
    if places is None:
        return fit
    weights = None if fit.weights is None else fit.weights[places]
    return replace(
        fit, regressors=fit.regressors[places], residuals=fit.residuals[places], weights=weights
    )


def regress_rows(
    data: Data, scales: Array | None = None, extra: tuple[Array, Array] | None = None
) -> Regression:
    """Fit every row, copies too, each times its scale. The ``extra`` regressors and targets, a
    prior's, take part in the plant and in the whitening, but are not among the result's rows."""
    (z, x_next), T, weights = deviations(data), data.T, scales
    if z.shape[1] > T and not extra:
        raise UninformativeData(
            f"{T} different samples cannot excite {data.n} states and {data.m} inputs; record "
            f"at least {z.shape[1]}, and check that the arrays have one row per sample"
        )
    if lagged := data.lagging:  # its plant is the lagged model's
        if lagged.assumed and not are_excited(lagged.windows):
            raise UninformativeData(
                "the data do not excite the plant: an input follows from the other inputs and the "
                "past, as under feedback without excitation, or with a pure sine. Add an "
                "independent random signal to each input"
            )
        squares, plant = lagged.model.squares, lagged.model.plant
        white, size, peak = _scaled(z @ squares.whitening.T, scales), squares.size, column_peak(z)
        residuals = _scaled(squares.residuals, scales)
    else:
        rows = [_scaled(z, scales), _scaled(x_next, scales)]
        if extra:
            rows = [np.vstack(pair) for pair in zip(rows, extra, strict=True)]
        squares, damping = weighted_squares(*rows)  # it damps the rows of a plant that ran away
        if squares.excitation <= LEAST_EXCITATION:
            direction = name_direction(squares.weakest, squares.size, data.n)
            raise UninformativeData(
                f"the data do not excite the direction {direction}: it stays at zero in every "
                "sample. Vary each input independently, for instance by adding a random signal to "
                "it, and leave out constant or duplicated channels"
            )
        plant, white, residuals = squares.coefficients, squares.white[:T], squares.residuals[:T]
        if damping is not None:
            z, weights = _scaled(z, damping[:T]), damping[:T] * (1.0 if scales is None else scales)
        size = squares.size if scales is None and not extra else column_size(z)
        size[size == 0], peak = 1.0, column_peak(_scaled(z, scales))
    p, origin = residuals.shape[1], np.abs(np.concatenate(data.origin))
    terms = np.abs(plant[:p]) @ (peak + origin) + origin[:p]
    return Regression(
        plant=plant,
        whitening=squares.whitening,
        regressors=white,
        residuals=residuals,
        size=size,
        rounding=_ROUNDING * np.maximum(terms, 1e-3 * peak[:p]),
        excitation=squares.excitation,
        weakest=squares.weakest,
        weights=weights,
    )


def _scaled(rows: Array, scales: Array | None) -> Array:
    return rows if scales is None else rows * scales[:, None]


def name_direction(scaled: Array, size: Array, n: int, names: list[str] | None = None) -> str:
    """Spell a direction of the scaled channels in the user's units, as ``x[0] - 0.5 u[1]``."""
    names = names or [f"x[{i}]" if i < n else f"u[{i - n}]" for i in range(len(size))]
    used = np.flatnonzero(np.abs(scaled) > 1e-3 * np.abs(scaled).max())
    weights = scaled[used] / np.where(size[used] > 0, size[used], 1.0)
    text = names[used[0]]
    for channel, weight in zip(used[1:], weights[1:] / weights[0], strict=True):
        text += f" {'-' if weight < 0 else '+'} {abs(weight):.3g} {names[channel]}"
    return text
