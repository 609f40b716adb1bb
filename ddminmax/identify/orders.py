"""The lags and the stride that a log of outputs calls for, and whether it can tell at all."""

from itertools import islice, product
from math import ceil, log
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from ..errors import ShortLog, UninformativeData
from ..util.arrays import Array, rounded
from .arx import Arx, fit_arx
from .chance import covariance_of, score_bound, to_unit_ball
from .series import Lags, Series, Windows
from .signs import one_frequency
from .squares import column_size, least_squares

MAX_CHANNELS = 40
_MOST_LAGS = Lags(6, 12)  # dead time takes further lags of the inputs alone
_ROWS_PER_UNKNOWN = 5
_LEAST_DEPTH = 4  # a log must bear this many lags, or it cannot show that fewer will do
_NEAR_BEST = 0.25  # per output, in the logarithm of the residual variance
_EXACT = 1e-7  # residuals below this share of an output's spread are the log's rounding
RESOLVED = 0.5  # the doubt on the inputs' effect, as a share of it, that is small enough
_DETERMINED = 1e-2  # of an input's own surprise, the share that feedback must leave
_RANKED, _SMALLER = 3, 8  # how many of each are assessed
_ROOM = 1.1  # on the radius of a confidence set: at the edge of feasibility, gamma is enormous
_MOST_ROWS = 20_000  # of a long log, for ranking


class Order(NamedTuple):
    lags: Lags
    stride: int
    doubt: float  # on the inputs' lasting effect, as a share of it; from one, its sign is open
    is_stabilisable: bool  # whether one gain holds its whole confidence set, with room to spare
    is_full: bool = True  # whether the log calls for no more lags


def orders_at(series: Series, lags: Lags | None, stride: int) -> list[Order]:
    """Return the lags that are worth a trial at this stride, the smallest state first.

    Each lag that sensor noise calls for adds a direction that only noise excites. That widens
    the tube, or leaves no gain, so the best of the smaller states that has a gain comes last.

    Raises:
        ShortLog: The log holds too few strides.
    """
    ranked, smaller = ([lags], []) if lags else _rank(series, stride)
    found = [_assess(series, one, stride) for one in ranked[:_RANKED]]
    short = (_assess(series, one, stride)._replace(is_full=False) for one in smaller[:_SMALLER])
    usable = [order for order in found if order.is_stabilisable]
    return [*usable, *islice((one for one in short if one.is_stabilisable), 1)] or found[:1]


def too_weak(series: Series, doubt: float) -> ShortLog:
    rows, wanted = len(series.y), min(doubt / RESOLVED, 1e3)
    feedback = " It was recorded under feedback, so add them to the input or the set point."
    return ShortLog(
        "the log is too short or too quiet to tell what the inputs do: even the sign of their "
        f"lasting effect is open. Record about {rounded(rows * wanted**2, 2, up=True):,.0f} rows "
        f"like these {rows:,}, or make independent steps about {wanted:.2g} times as large."
        + feedback
        * (feedback_share(series) > 0.5)
    )


def feedback_share(series: Series) -> float:
    """Return the share of an input's surprise that the outputs explain: near one if a controller
    set it, and near zero in an open loop. The largest counts."""
    lags = Lags(3, 4)
    windows = series.windows(lags)
    if len(windows.starts) < 3 * windows.x.shape[1]:
        return 0.0
    own = np.c_[windows.x[:, series.y.shape[1] * lags.outputs :], np.ones(len(windows.u))]
    alone, helped = (
        column_size(least_squares(z, windows.u).residuals) for z in (own, np.c_[windows.x, own])
    )
    surprising = alone > _EXACT * column_size(windows.u)
    return float(np.max(1 - (helped[surprising] / alone[surprising]) ** 2, initial=0.0))


def check_excitation(series: Series) -> None:
    for symbol, signal in (("u", series.u), ("y", series.y), ("d", series.d)):
        for i in np.flatnonzero(np.nanmax(signal, axis=0) == np.nanmin(signal, axis=0)):
            raise UninformativeData(
                f"{symbol}[{i}] never changes, so the log cannot tell what it does. Leave it out, "
                "or record it while it moves"
            )
    if sine := one_frequency(series):
        raise ShortLog(
            f"u[{sine[0]}] has one frequency, with a period of {sine[1]:.3g} rows, so the log "
            "shows the plant at that frequency alone. Record steps, or a sum of many sines"
        )
    if feedback_share(series) > 1 - _DETERMINED**2:
        raise UninformativeData(
            "the log was recorded under feedback without excitation: the inputs follow from the "
            "outputs, so it shows the controller and not the plant. Add a random signal to each "
            "input, or step the set point often"
        )


def _unknowns(series: Series, lags: Lags) -> int:
    p, m, q = series.shape
    return p * lags.outputs + m * lags.inputs + q * max(lags) + 1


def _enough(series: Series, lags: Lags, stride: int, rows_per_unknown: int) -> Windows:
    """Return the windows, if there are so many that do not overlap."""
    windows, needed = series.windows(lags, stride), rows_per_unknown * _unknowns(series, lags)
    if len(windows.starts) < needed * stride:
        rows = (max(needed, _ROWS_PER_UNKNOWN * _unknowns(series, lags)) + max(lags)) * stride
        raise ShortLog(
            f"the log is too short to tell how many past samples the plant depends on: it has "
            f"{len(windows.starts)} unbroken stretches of {max(lags) * stride + 1} rows. Record at "
            f"least {rows:,} rows without a break, and better {4 * rows:,}, with steps in "
            "each input"
        )
    return windows


def _deepest(series: Series, stride: int) -> tuple[Lags, Windows]:
    for depth in range(_MOST_LAGS.inputs, _LEAST_DEPTH, -1):
        lags = Lags(min(depth, _MOST_LAGS.outputs), depth)
        try:
            return lags, _enough(series, lags, stride, _ROWS_PER_UNKNOWN)
        except ShortLog:
            continue
    lags = Lags(_LEAST_DEPTH, _LEAST_DEPTH)
    windows = _enough(series, lags, stride, 2 if _is_exact(series) else _ROWS_PER_UNKNOWN)
    return lags, windows


def _is_exact(series: Series) -> bool:
    lags = Lags(_LEAST_DEPTH, _LEAST_DEPTH)
    windows = series.windows(lags)
    if len(windows.starts) < 2 * _unknowns(series, lags):
        return False
    misses = fit_arx(windows, lags).squares.residuals
    return bool(np.all(column_size(misses) <= _EXACT * windows.y_next.std(axis=0)))


def _rank(series: Series, stride: int) -> tuple[list[Lags], list[Lags]]:
    """Return the smallest state whose BIC is near the best, then each larger one that halves what
    is left of the distance. Also return the smaller ones, the best first.

    The last input is always in the state, for a limit on its rate.
    """
    most, windows = _deepest(series, stride)
    (p, m, q), T = series.shape, len(windows.starts) / stride
    split, keep = p * most.outputs, slice(None, None, ceil(len(windows.starts) / _MOST_ROWS))
    table = np.hstack([windows.x[:, :split], windows.u, windows.x[:, split:], *windows[-2:]])[keep]
    table = table - table.mean(axis=0)
    table = np.linalg.qr(table / np.maximum(column_size(table), 1e-300), "r") / np.sqrt(len(table))
    ys, us, ds, target = np.split(table, np.cumsum([split, m * most.inputs, q * max(most)]), axis=1)
    scores = {}
    for lags in map(Lags._make, product(range(1, most.outputs + 1), range(2, most.inputs + 1))):
        if p * lags.outputs + m * lags.inputs <= MAX_CHANNELS:
            z = np.hstack(
                [ys[:, : p * lags.outputs], us[:, : m * lags.inputs], ds[:, : q * max(lags)]]
            )
            misses = target - z @ np.linalg.lstsq(z, target, rcond=1e-9)[0]
            spread = np.linalg.slogdet(misses.T @ misses + _EXACT**2 * np.eye(p))[1]
            scores[lags] = spread / p + _unknowns(series, lags) * log(T) / T
    if not scores:
        raise ValueError(f"{p} outputs and {m} inputs make a state past the limit; use fewer")
    ranked, best, room = [], min(scores.values()), _NEAR_BEST
    for lags in sorted(scores, key=lambda lags: (_unknowns(series, lags), scores[lags])):
        if scores[lags] - best <= room:
            ranked.append(lags)
            room = (scores[lags] - best) / 2 - 1e-12
    least = _unknowns(series, ranked[0])
    smaller = [
        lags for lags in sorted(scores, key=scores.__getitem__) if _unknowns(series, lags) < least
    ]
    return ranked, [lags for lags in smaller if lags.outputs < ranked[0].outputs]


def _assess(series: Series, lags: Lags, stride: int) -> Order:
    """The doubt is the confidence set's radius on the inputs' lasting effect, over that effect."""
    windows = _enough(series, lags, stride, 2)
    model = fit_arx(windows, lags)
    squares, (p, _) = model.squares, model.shape
    S = covariance_of(squares.residuals, len(model.mean), _EXACT**2 * windows.y_next.std(axis=0))
    to_ball = to_unit_ball(S)
    bound = score_bound(squares.residuals @ to_ball.T, squares.white, 0.99, stride)
    radius = float(np.sqrt(bound / len(windows.starts)))
    effects = np.linalg.svd(to_ball @ _lasting_effect(model, p), compute_uv=False)
    errors = _ROOM * radius * np.linalg.inv(to_ball)
    return Order(lags, stride, radius / max(effects[0], 1e-300), _is_stabilisable(model, errors))


def _is_stabilisable(model: Arx, errors: Array) -> bool:
    """Whether some gain keeps the H-infinity norm from these errors in the next outputs to the
    whitened regressors below one, as the Riccati equation of that game tells."""
    size, p = np.maximum(model.squares.size, 1e-300), len(errors)
    plant, n = model.plant, len(model.plant)
    acting = np.hstack([plant * size, np.eye(n, p) @ errors]) / size[:n, None]
    white = np.pad(model.squares.whitening * size, ((0, 0), (0, p)))
    cost = white.T @ white - np.diag(np.arange(len(size) + p) >= len(size))
    if np.abs(acting[:, -p:]).max() < _EXACT:
        return True
    try:
        P = solve_discrete_are(
            acting[:, :n], acting[:, n:], cost[:n, :n], cost[n:, n:], s=cost[:n, n:]
        )
        value = cost + acting.T @ P @ acting
        left = value[:n, :n] - value[:n, n:] @ np.linalg.solve(value[n:, n:], value[n:, :n])
    except (np.linalg.LinAlgError, ValueError):
        return False
    values = np.linalg.eigvalsh(P)
    solves = np.abs(left - P).max() <= 1e-6 * values[-1] and values[0] > -1e-9 * values[-1]
    return bool(solves and np.linalg.eigvalsh(value[-p:, -p:])[-1] < 0)


def _lasting_effect(model: Arx, p: int) -> Array:
    """Return what constant inputs do in one step, for those that are of unit size in the data."""
    held = model.resting[:, p:]
    triangle = np.linalg.qr(model.squares.whitening @ held).R
    return np.linalg.solve(triangle.T, (model.on_signals @ held).T).T
