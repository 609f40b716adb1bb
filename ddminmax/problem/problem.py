"""What is to be controlled, and what is asked of the controller."""

import warnings
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..errors import Doubt
from ..util.arrays import Array, weight
from ..util.readonly import ReadOnly
from .assumptions import doubt_in, witness_of
from .consistency import find_fitting_plant
from .data import Data, measured
from .limits import Limits
from .noise import Noise, belongs_to
from .regression import Regression, regress

# The share of each weight that a lagged state moves onto past samples, to make the cost definite.
_DEFERRED = 1e-3
_LEAST_WEIGHT = 1e-6  # likewise for an output without a weight, beside the largest


class Facts(NamedTuple):
    """What checking a problem has established, for the layers that build on it."""

    state_limits: Limits  # on the outputs, if the state is built from them
    input_limits: Limits
    fit: Regression
    fitting_plant: Array | None  # an [A B] within the noise bound; None if the data are exact


class Problem(ReadOnly):
    """Data, what is known of the noise, a stage cost ``x'Qx + u'Ru`` and limits.

    Weights take a scalar, a diagonal or a matrix. Limits are in plant units, wherever the data's
    origin lies. For data from `Data.from_outputs`, Q and the limits on x apply to the outputs.

    Args:
        noise: For data from outputs, their `Noise.confidence` by default.
        Q, R: Positive definite weights; identity by default. An output may have the weight zero:
            it then only keeps its limits.
        Su, Sx: Ellipsoidal limits ``u' Su u <= 1`` and ``x' Sx x <= 1``; they may be singular.
        u_max, x_max: Upper limits per channel; ``inf`` leaves a channel free.
        u_min, x_min: Lower limits per channel; minus the upper ones by default.
        y_max, y_min: Other names for ``x_max`` and ``x_min``.
        du_max: The most that each input may change from one control period to the next. It needs
            a state that holds the last input, as that of `Data.from_outputs` does.

    Raises:
        UninformativeData: Some direction of (x, u) is never excited.
        InconsistentData: No plant fits the data within the noise bound.

    Warns:
        Doubt: The noise set is estimated, and the data speak against the states or the origin.
    """

    data: Data
    noise: Noise
    Q: Array
    R: Array
    _instead = (
        "build a new Problem with that value, and a Controller from it. To change limits in a "
        "loop, call the controller's set_limits"
    )

    def __init__(
        self,
        data: Data,
        noise: Noise | None = None,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        Su: ArrayLike | None = None,
        Sx: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        *,
        u_min: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
    ) -> None:
        limits = {"Su": Su, "Sx": Sx, "u_max": u_max, "x_max": x_max, "u_min": u_min}
        limits |= {"x_min": x_min, "y_max": y_max, "y_min": y_min, "du_max": du_max}
        self._build(data, noise, Q, R, **limits)
        if not data.lags:  # else the origin is only the log's mean, and no set point
            check_origin(self)
            self._examine()

    def _examine(self) -> None:
        data, fit = self.data, self._facts.fit
        if not self.noise.empirical or fit.is_exact:
            return
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if found := doubt_in(data, self.noise, fit, self.Q, self.R, witness_of(data)):
                cure = "ddminmax.check tests the design itself, and tries others"
                warnings.warn(f"{found.message}. {cure}", Doubt, stacklevel=3)

    def _build(
        self, data: Data, noise: Noise | None, Q: ArrayLike = 1.0, R: ArrayLike = 1.0, **limits: Any
    ) -> None:
        if not isinstance(data, Data):
            raise ValueError(f"data must be a ddminmax.Data, not {type(data).__name__}")
        noise = Noise.confidence(data) if noise is None and data.lags else noise
        if not isinstance(noise, Noise):
            raise ValueError(
                f"noise must be a ddminmax.Noise, such as Noise.ball(radius=...), not {noise!r}"
            )
        if not belongs_to(noise, data):
            raise ValueError("this confidence set is of other data; use Noise.confidence(data)")
        p = measured(data)
        self._fix(data=data, noise=noise, Q=_output_weight(Q, p, data), R=weight("R", R, data.m))
        free = Limits.free("y" if data.lags else "x", p), Limits.free("u", data.m)
        states, inputs = _limited(data, *free, **limits)
        fit = regress(data)
        self._facts = Facts(states, inputs, fit, find_fitting_plant(fit, noise))

    def __repr__(self) -> str:
        return f"Problem({self.data!r}, {self.noise!r})"


def _output_weight(Q: ArrayLike, p: int, data: Data) -> Array:
    matrix = weight("Q", Q, p, singular=bool(data.lags))
    if not matrix.any():
        raise ValueError("Q is zero; give at least one output a positive weight")
    return matrix


def facts(problem: Problem) -> Facts:
    return problem._facts


def check_origin(problem: Problem) -> None:
    """Raise ``ValueError`` unless the origin is strictly inside the limits."""
    for limits, centre in zip(facts(problem)[:2], problem.data.origin, strict=True):
        limits.room(centre)


def stage_cost(problem: Problem) -> Array:
    """Return the weight on [x; u]. Over a run, each sample of a lagged state counts once."""
    if not problem.data.lags:
        return block_diag(problem.Q, problem.R)
    (now_y, *past_y), (now_u, *past_u) = (
        [1.0] if k == 1 else [1 - _DEFERRED, *[_DEFERRED / (k - 1)] * (k - 1)]
        for k in problem.data.lags
    )
    on_y, on_u = np.diag([now_y, *past_y]), np.diag([*past_u, now_u])
    Q, size = problem.Q, facts(problem).fit.size[: len(problem.Q)]
    values, axes = np.linalg.eigh(Q * size * size[:, None])
    unweighted = axes[:, values <= 1e-14 * values[-1]] / size[:, None]
    Q = Q + _LEAST_WEIGHT * values[-1] * unweighted @ unweighted.T
    return block_diag(np.kron(on_y, Q), np.kron(on_u, problem.R))


def task_of(problem: Problem) -> dict[str, Any]:
    """Return the weights and limits, as keyword arguments."""
    x, u, *_ = facts(problem)
    task = {"Q": problem.Q, "R": problem.R, "Su": u.S, "Sx": x.S, "du_max": u.rate}
    for name, limits in (("x", x), ("u", u)):
        task |= {f"{name}_max": limits.high, f"{name}_min": None if limits.mirrored else limits.low}
    return task


def unexamined(data: Data, noise: Noise | None, **task: Any) -> Problem:
    """Build a problem whose assumptions the caller tests, or that has been built before."""
    problem = Problem.__new__(Problem)
    problem._build(data, noise, **task)
    return problem


def changed(problem: Problem, **changes: Any) -> Problem:
    """Return a problem with some arguments changed."""
    arguments = {"data": problem.data, "noise": problem.noise, **task_of(problem), **changes}
    return unexamined(**arguments)


def with_limits(problem: Problem, **limits: Any) -> Problem:
    """Return a problem with some limits changed, at no cost in the size of the data."""
    old, other = facts(problem), copy(problem)
    other._facts = Facts(*_limited(problem.data, *old[:2], **limits), *old[2:])
    return other


def same_pattern(one: Problem, other: Problem) -> bool:
    """Whether two problems have the same limits but for their sizes, and so the same blocks."""
    pairs = zip(facts(one)[:2], facts(other)[:2], strict=True)
    return all(limits.pattern == others.pattern for limits, others in pairs)


def _limited(
    data: Data,
    states: Limits,
    inputs: Limits,
    *,
    Su: Any = None,
    Sx: Any = None,
    u_max: Any = None,
    u_min: Any = None,
    du_max: Any = None,
    x_max: Any = None,
    x_min: Any = None,
    y_max: Any = None,
    y_min: Any = None,
) -> tuple[Limits, Limits]:
    """Return the limits with those that are given replaced."""
    states = states.but(Sx, _either("min", x_min, y_min), _either("max", x_max, y_max))
    inputs = inputs.but(Su, u_min, u_max, du_max)
    if inputs.rate is not None and (not data.lags or data.lags[1] < 2):
        raise ValueError(
            "du_max needs a state that holds the last input. Build the data with "
            "Data.from_outputs and at least 2 lags of the inputs, such as lags=(1, 2) if the "
            "whole state is measured"
        )
    return states, inputs


def _either(side: str, on_x: ArrayLike | None, on_y: ArrayLike | None) -> ArrayLike | None:
    if on_x is not None and on_y is not None:
        raise ValueError(f"x_{side} and y_{side} are two names for one limit; give one")
    return on_y if on_x is None else on_x
