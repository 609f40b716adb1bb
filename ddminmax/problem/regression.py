"""The least-squares plant, its residuals, and how well the data excite each direction."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import UninformativeData
from ..identify.signs import are_excited
from ..identify.squares import LEAST_EXCITATION, Squares, column_size, weighted_squares
from ..util.arrays import Array
from .data import Data, Lagging, deviations, lagging, without_copies

# Residuals up to this share of a channel's terms count as rounding.
ROUNDING = 1e-13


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
    on_disturbances: Array  # the coefficients of the measured disturbances' past samples
    weights: Array | None  # on the rows: of a plant that ran away, or of unequal noise bounds

    @property
    def is_exact(self) -> bool:
        return bool(np.all(np.abs(self.residuals) <= self.rounding))

    def shifted(self, shift: Array, to_ball: Array) -> Array:
        """Return the plant for a `minimax` shift, found on residuals mapped by ``to_ball``."""
        plant = self.plant.copy()
        plant[: len(to_ball)] += np.linalg.solve(to_ball, shift.T @ self.whitening)
        return plant


def regress(data: Data) -> Regression:
    """Fit a plant, or raise ``UninformativeData``. Repeated stretches count only once."""
    fresh, places = without_copies(data)
    fit = _fit(fresh)
    if places is None:
        return fit
    weights = None if fit.weights is None else fit.weights[places]
    return replace(
        fit, regressors=fit.regressors[places], residuals=fit.residuals[places], weights=weights
    )


def regress_with(
    data: Data, scales: Array | None, extra: tuple[Array, Array] | None = None
) -> Regression:
    """Fit every row, copies too, each times its scale. ``extra`` regressors and targets take part
    in the plant and in the whitening, and leave no rows."""
    if data.lags:  # its plant is the lagged model's
        fit = _fit(data)
        if scales is None:
            return fit
        z, r = fit.regressors * scales[:, None], fit.residuals * scales[:, None]
        return replace(fit, regressors=z, residuals=r, weights=scales)
    (z, x_next), T = deviations(data), data.T
    rows = [part if scales is None else part * scales[:, None] for part in (z, x_next)]
    if extra:
        rows = [np.vstack(pair) for pair in zip(rows, extra, strict=True)]
    squares, damping = _excited_squares(*rows)
    weights = scales
    if damping is not None:
        weights = damping[:T] * (1.0 if scales is None else scales)
    size = column_size(z if damping is None else z * damping[:T, None])
    size[size == 0] = 1.0
    squares = replace(squares, residuals=squares.residuals[:T], size=size)
    return _regression(data, z, squares, squares.coefficients, squares.white[:T], weights)


def _fit(data: Data) -> Regression:
    z, x_next = deviations(data)
    channels = data.n + data.m
    if channels > data.T:
        raise UninformativeData(
            f"{data.T} different samples cannot excite {data.n} states and {data.m} inputs; record "
            f"at least {channels}, and check that the arrays have one row per sample"
        )
    if lagged := lagging(data):
        _check_inputs(lagged)
        model = lagged.model
        fit = _regression(data, z, model.squares, model.plant, z @ model.squares.whitening.T, None)
        return replace(fit, on_disturbances=model.on_disturbances)
    squares, weights = _excited_squares(z, x_next)
    return _regression(data, z, squares, squares.coefficients, squares.white, weights)


def _regression(
    data: Data, z: Array, squares: Squares, plant: Array, white: Array, weights: Array | None
) -> Regression:
    p, z = len(squares.coefficients), z if weights is None else z * weights[:, None]
    peak, origin = np.maximum(z.max(axis=0), -z.min(axis=0)), np.abs(np.concatenate(data.origin))
    terms = np.abs(plant[:p]) @ (peak + origin) + origin[:p]
    return Regression(
        plant=plant,
        whitening=squares.whitening,
        regressors=white,
        residuals=squares.residuals,
        size=squares.size,
        rounding=ROUNDING * np.maximum(terms, 1e-3 * peak[:p]),
        excitation=squares.excitation,
        weakest=squares.weakest,
        on_disturbances=np.zeros((data.n, 0)),
        weights=weights,
    )


def _check_inputs(lagged: Lagging) -> None:
    if lagged.assumed and not are_excited(lagged.windows):
        raise UninformativeData(
            "the data do not excite the plant: an input follows from the other inputs and the "
            "past, as under feedback without excitation, or with a pure sine. Add an independent "
            "random signal to each input"
        )


def _excited_squares(z: Array, x_next: Array) -> tuple[Squares, Array | None]:
    """Return the fit, and the weights that damp the rows of a plant that ran away, if any did."""
    squares, weights = weighted_squares(z, x_next)
    if not squares.excitation <= LEAST_EXCITATION:
        return squares, weights
    direction = name_direction(squares.weakest, squares.size, x_next.shape[1])
    raise UninformativeData(
        f"the data do not excite the direction {direction}: it stays at zero in every sample. Vary "
        "each input independently, for instance by adding a random signal to it, and leave out "
        "constant or duplicated channels"
    )


def name_direction(scaled: Array, size: Array, n: int, names: list[str] | None = None) -> str:
    """Spell a direction of the scaled channels in the user's units, as ``x[0] - 0.5 u[1]``."""
    names = names or [f"x[{i}]" if i < n else f"u[{i - n}]" for i in range(len(size))]
    used = np.flatnonzero(np.abs(scaled) > 1e-3 * np.abs(scaled).max())
    weights = scaled[used] / np.where(size[used] > 0, size[used], 1.0)
    text = names[used[0]]
    for channel, weight in zip(used[1:], weights[1:] / weights[0], strict=True):
        text += f" {'-' if weight < 0 else '+'} {abs(weight):.3g} {names[channel]}"
    return text
