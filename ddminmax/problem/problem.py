"""What is to be controlled, and what is asked of the controller."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Doubt
from ..identify.judge import Finding
from ..util.arrays import Array, block_diagonal, scalar
from ..util.readonly import ReadOnly
from .assumptions import RicherFits, false_assumption_in, may_hide_a_state, richer_fits_of
from .data import Data, Equilibrium
from .knowledge import fit_and_check, per_experiment
from .noise import Bound, ConfidenceSet, Noise, belongs_to, kind_name
from .polytope import Polytope, polytope_of
from .prior import KnownColumns, Prior
from .regression import Regression
from .shape import is_singular
from .task import Limits, Task
from .unweighted import check_detectable, made_definite

# A state built from outputs holds past samples, which Q and R do not weight. To make the cost
# positive definite, this share of each weight is moved from the present sample to the past ones.
_DEFERRED = 1e-3
_LEAST_WEIGHT = 1e-6  # given to an output without a weight, as a share of the largest weight


class Suspicion(NamedTuple):
    """What the data say against a problem's assumptions, before any gain is known."""

    finding: Finding | None = None
    richer: RicherFits | None = None  # on which to test a gain; None if the data give no reason to


class Problem(ReadOnly):
    """Data, what is known of the noise, a stage cost ``x'Qx + u'Ru`` and limits.

    Weights take a scalar, a diagonal or a matrix. Limits are in plant units, wherever the data's
    origin lies. For data from `Data.from_outputs`, Q and the limits on x apply to the outputs.

    Args:
        noise: For data from outputs, their `Noise.confidence` by default. For data of several
            experiments, it may be a list with a bound for each.
        Q, R: Positive definite weights; identity by default. For measured states Q may be
            semidefinite, if it sees every mode that neither grows nor decays. An output may have
            the weight zero: it then only keeps its limits.
        Su, Sx: Ellipsoidal limits ``u' Su u <= 1`` and ``x' Sx x <= 1``; they may be singular.
        u_max, x_max: Upper limits per channel; ``inf`` leaves a channel free.
        u_min, x_min: Lower limits per channel. By default each is minus the upper one, and a
            state or an output whose upper limit is not positive has none. One must be given for
            an input that is never negative in the data, and for a signal that lies below that
            default and is not centred on zero.
        y_max, y_min: Other names for ``x_max`` and ``x_min``.
        du_max: The most that each input may change from one control period to the next. It needs
            a state that holds the last input, as that of `Data.from_outputs` does.
        polytope: ``(C, D, b)``, for the limits ``C x + D u <= b``. C or D may be None.
        decay: The factor, above 0 and at most 1, by which the state must shrink per step on every
            plant that fits, in the norm of the answer's P.
        prior: What is known of A and B.

    Raises:
        UninformativeData: Some direction of (x, u) is never excited.
        InconsistentData: No plant fits the data within the noise bound, and the prior.

    Warns:
        Doubt: The noise set is estimated, and the data speak against the states or the origin.
    """

    data: Data
    noise: Noise
    Q: Array
    R: Array
    polytope: Polytope | None = None
    decay: float = 1.0
    prior: Prior | None = None
    task: Task
    fit: Regression
    fitting_plant: Array | None
    known_columns: KnownColumns | None
    suspicion = Suspicion()
    _instead = (
        "build a new Problem with that value, and a Controller from it. To change limits in a "
        "loop, call the controller's set_limits"
    )

    def __init__(
        self,
        data: Data,
        noise: Noise | Sequence[Noise] | None = None,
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
        polytope: tuple[ArrayLike | None, ArrayLike | None, ArrayLike] | None = None,
        decay: float = 1.0,
        prior: Prior | None = None,
    ) -> None:
        limits = {"Su": Su, "Sx": Sx, "u_max": u_max, "x_max": x_max, "u_min": u_min}
        limits |= {"x_min": x_min, "y_max": y_max, "y_min": y_min, "du_max": du_max}
        self._build(data, noise, Q, R, polytope, decay, prior, **limits)
        self.task.check_mirrors()
        if not data.lags:  # else the origin is only the log's mean, and no set point
            check_origin(self)
            self._examine()

    def _examine(self) -> None:
        """Test whether the logged states are the whole state, and warn if the data say no."""
        data, fit = self.data, self.fit
        if fit.is_exact:
            return
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            is_suspect = may_hide_a_state(data, self.noise, fit)
            if not (self.noise.empirical or is_suspect):
                return
            richer, found = richer_fits_of(data), None
            if self.noise.empirical:
                found = false_assumption_in(data, self.noise, fit, self.Q, self.R, richer)
            # The higher-order fits ignore a prior, so they cannot fairly test a gain that uses one.
            is_tested = (found or is_suspect) and self.prior is None
            self._fix(suspicion=Suspicion(found, richer if is_tested else None))
            if found:
                cure = "ddminmax.check tests the design itself, and tries others"
                warnings.warn(f"{found.message}. {cure}", Doubt, stacklevel=3)

    def _build(
        self,
        data: Data,
        noise: Any,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        polytope: Any = None,
        decay: Any = 1.0,
        prior: Prior | None = None,
        **limits: Any,
    ) -> None:
        if not isinstance(data, Data):
            raise ValueError(f"data must be a ddminmax.Data, not {type(data).__name__}")
        noise = Noise.confidence(data) if noise is None and data.lags else noise
        if isinstance(noise, list | tuple):
            noise = per_experiment(noise, data.p)
        if not isinstance(noise, Noise):
            raise ValueError(
                f"noise must be a ddminmax.Noise, such as Noise.ball(radius=...), not {noise!r}"
            )
        if not belongs_to(noise, data):
            raise ValueError("this confidence set is of other data; use Noise.confidence(data)")
        task = _checked_rate(data, _free_task(data, Q, R).limited(**limits))
        self._fix(data=data, noise=noise, Q=task.Q, R=task.R)
        if (decay := scalar("decay", 1.0 if decay is None else decay, strict=True)) > 1:
            raise ValueError(f"decay is a factor per step, above 0 and at most 1: {decay:g}")
        self._fix(polytope=_polytope(polytope, data), decay=decay, prior=prior)
        if decay < 1:
            _check_measured("decay", data)
        self._known = known = fit_and_check(data, noise, prior)
        columns = None if known.fitting_plant is None else known.columns
        self._fix(
            task=task, fit=known.fit, fitting_plant=known.fitting_plant, known_columns=columns
        )
        _check_weights(self)

    def __repr__(self) -> str:
        return f"Problem({self.data!r}, {self.noise!r})"


def faces_of(problem: Problem) -> Polytope:
    """Return the polytope, which has no faces if none was given."""
    return problem.polytope or polytope_of(None, problem.data)


def check_origin(problem: Problem, origin: Equilibrium | None = None) -> None:
    """Raise ``ValueError`` unless this equilibrium, by default the data's, is strictly inside the
    limits."""
    (states, inputs), origin = problem.task.limits, origin or problem.data.origin
    states.slack(origin.x[: len(states.high)])
    inputs.slack(origin.u)
    if problem.polytope:
        problem.polytope.slack(origin)


def stage_cost(problem: Problem) -> Array:
    """Return the weight on [x; u]. Over a run, each sample of a lagged state counts once."""
    if not problem.data.lags:
        size = problem.fit.size[: problem.data.n]
        return block_diagonal(made_definite(problem.Q, size), problem.R)
    (now_y, *past_y), (now_u, *past_u) = (
        [1.0] if k == 1 else [1 - _DEFERRED, *[_DEFERRED / (k - 1)] * (k - 1)]
        for k in problem.data.lags
    )
    on_y, on_u = np.diag([now_y, *past_y]), np.diag([*past_u, now_u])
    Q, size = problem.Q, problem.fit.size[: len(problem.Q)]
    values, axes = np.linalg.eigh(Q * size * size[:, None])
    unweighted = axes[:, values <= 1e-14 * values[-1]] / size[:, None]
    Q = Q + _LEAST_WEIGHT * values[-1] * unweighted @ unweighted.T
    return block_diagonal(np.kron(on_y, Q), np.kron(on_u, problem.R))


def task_of(problem: Problem) -> dict[str, Any]:
    """Return all arguments but the data and the noise. Those that were not given are None."""
    task = problem.task.arguments()
    decay = None if problem.decay == 1 else problem.decay
    return task | {"polytope": problem.polytope, "decay": decay, "prior": problem.prior}


def unexamined(data: Data, noise: Noise | None, **task: Any) -> Problem:
    """Build a problem whose assumptions the caller tests. Those tests, and their advice, know only
    one definite bound or a confidence set, and weights and limits on x and on u."""
    names = [name for name in ("polytope", "decay", "prior") if task.get(name) is not None]
    if noise is not None and type(noise) not in (Bound, ConfidenceSet):
        names.append(kind_name(noise))
    elif noise is not None and noise.G is not None and is_singular(noise.G):
        names.append("a singular noise ellipsoid")
    if names:
        raise ValueError(
            f"this call does not take {' or '.join(names)}; give that to a Problem, and build the "
            "Controller from it"
        )
    problem = rebuilt(data, noise, **task)
    problem.task.check_mirrors()
    return problem


def rebuilt(data: Data, noise: Noise | None, **task: Any) -> Problem:
    """Build a problem of any kind as it is given, as a saved one must be: its assumptions are not
    tested, and a lower limit that is left out mirrors the upper one whatever the data show."""
    problem = Problem.__new__(Problem)
    problem._build(data, noise, **task)
    return problem


def changed(problem: Problem, **changes: Any) -> Problem:
    """Return a problem with some arguments changed."""
    arguments = {"data": problem.data, "noise": problem.noise, **task_of(problem), **changes}
    return rebuilt(**arguments)


def with_limits(problem: Problem, polytope: Any = None, **limits: Any) -> Problem:
    """Return a problem with some limits changed, at no cost in the size of the data."""
    old = problem.task
    other = with_task(
        problem, _checked_rate(problem.data, old.limited(**limits)).check_mirrors(old)
    )
    if polytope is not None:
        other._fix(polytope=_polytope(polytope, problem.data))
    return other


def with_task(problem: Problem, task: Task) -> Problem:
    """Return a problem with other weights and limits, which the caller has checked."""
    other = object.__new__(type(problem))
    vars(other).update(vars(problem), task=task)
    if task.Q is not problem.Q or task.R is not problem.R:
        other._fix(Q=task.Q, R=task.R)
    return other


def with_weights(problem: Problem, Q: ArrayLike | None, R: ArrayLike | None) -> Problem:
    """Return a problem with the weights that are given changed, without fitting its data again."""
    other = with_task(problem, problem.task.weighed(Q, R))
    _check_weights(other)
    return other


def same_pattern(one: Problem, other: Problem) -> bool:
    """Whether two problems have the same limits but for their sizes, and so the same blocks."""
    pairs = zip(one.task.limits, other.task.limits, strict=True)
    same_faces = one.polytope is other.polytope or faces_of(one).pattern == faces_of(other).pattern
    return same_faces and all(limits.pattern == others.pattern for limits, others in pairs)


def _check_weights(problem: Problem) -> None:
    if is_singular(problem.Q) and not problem.data.lags:
        check_detectable(problem.Q, problem.noise, problem._known, problem.decay)


def _polytope(given: Any, data: Data) -> Polytope | None:
    if given is None:
        return None
    _check_measured("polytope", data)
    return polytope_of(given, data)


def _check_measured(name: str, data: Data) -> None:
    if data.lags:
        raise ValueError(
            f"{name} cannot be combined with Data.from_outputs, as a Tracker would not keep it. It "
            "needs measured states"
        )


def _free_task(data: Data, Q: ArrayLike, R: ArrayLike) -> Task:
    if lagged := data.lagging:
        return Task.on_outputs(lagged.evidence.series, Q, R)
    x, u = data.origin
    return Task.free(Limits.free("x", data.x, x), Limits.free("u", data.u, u), Q, R)


def _checked_rate(data: Data, task: Task) -> Task:
    if task.inputs.rate is not None and (not data.lags or data.lags[1] < 2):
        raise ValueError(
            "du_max needs a state that holds the last input. Build the data with "
            "Data.from_outputs and at least 2 lags of the inputs, such as lags=(1, 2) if the "
            "whole state is measured"
        )
    return task
