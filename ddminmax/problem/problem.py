"""The problem: data, a noise set and a task, checked against each other.

The constructor fits a plant, proves that some plant is consistent with the data, and tests the
assumptions of the guarantee. The functions below it skip some of that work: `rebuilt`, `unexamined`
and `changed` fit again but do not test the assumptions, and those named `with_...` keep the fit.
"""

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
from .assumptions import RicherFits, may_hide_a_state, richer_fits_of
from .consistency import CheckedFit, fit_and_check
from .data import Data, Equilibrium
from .ellipsoids import is_singular
from .noise import Bound, ConfidenceSet, Noise, kind_name, per_experiment
from .prior import KnownColumns, Prior
from .regression import Regression
from .task import Limits, Polytope, Task, check_measured
from .unweighted import check_detectable, made_definite

# A lagged state includes past samples, which Q and R do not weight. To make the cost positive
# definite, this share of each weight is moved from the present sample to the past ones.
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
            a state that includes the last input, as that of `Data.from_outputs` does.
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
    decay: float
    prior: Prior | None
    task: Task  # this and the rest are for the package's own use
    fit: Regression  # this and the next two are the fields of a `CheckedFit`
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
        self._build(data, noise, Q, R, decay=decay, prior=prior, polytope=polytope, **limits)
        self.task.check_mirrors()
        if not data.lags:  # else the origin is only the log's mean, and no set point
            check_origin(self)
            self._examine()

    @property
    def Q(self) -> Array:
        return self.task.Q

    @property
    def R(self) -> Array:
        return self.task.R

    @property
    def polytope(self) -> Polytope | None:
        return self.task.polytope

    def _build(self, data: Data, noise: Any, Q: Any = 1.0, R: Any = 1.0, **limits: Any) -> None:
        decay, prior = limits.pop("decay", None), limits.pop("prior", None)
        if not isinstance(data, Data):
            raise ValueError(f"data must be a ddminmax.Data, not {type(data).__name__}")
        noise = Noise.confidence(data) if noise is None and data.lags else noise
        if isinstance(noise, list | tuple):
            noise = per_experiment(noise, data.p)
        if not isinstance(noise, Noise):
            raise ValueError(
                f"noise must be a ddminmax.Noise, such as Noise.ball(radius=...), not {noise!r}"
            )
        if data.lagging:
            task = Task.on_outputs(data.lagging.evidence.series, Q, R)
        else:
            states = Limits.free("x", data.x, data.origin.x)
            task = Task.free(states, Limits.free("u", data.u, data.origin.u), Q, R)
        task = _limited(task, data, limits)
        if (decay := scalar("decay", 1.0 if decay is None else decay, strict=True)) > 1:
            raise ValueError(f"decay is a factor per step, above 0 and at most 1: {decay:g}")
        if decay < 1 or prior is not None:
            check_measured("decay" if decay < 1 else "a prior", task.states)
        self._fix(data=data, noise=noise, task=task, decay=decay, prior=prior)
        self._fix(**fit_and_check(data, noise, prior)._asdict())
        self._check_weights()

    def _check_weights(self) -> None:
        if is_singular(self.Q) and not self.data.lags:
            checked = CheckedFit(self.fit, self.fitting_plant, self.known_columns)
            check_detectable(self.Q, self.noise, checked, self.decay)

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
                found = richer.false_assumption(self)
            # The higher-order fits ignore a prior, so they cannot fairly test a gain that uses one.
            is_tested = (found or is_suspect) and self.prior is None
            self._fix(suspicion=Suspicion(found, richer if is_tested else None))
            if found:
                cure = "ddminmax.check tests the design itself, and tries others"
                warnings.warn(f"{found.message}. {cure}", Doubt, stacklevel=3)

    def __repr__(self) -> str:
        return f"Problem({self.data!r}, {self.noise!r})"


def faces_of(problem: Problem) -> Polytope:
    """Return the polytope, which has no faces if none was given."""
    n, m = problem.data.n, problem.data.m
    return problem.polytope or Polytope(np.zeros((0, n)), np.zeros((0, m)), np.zeros(0))


def check_origin(problem: Problem, origin: Equilibrium | None = None) -> None:
    """Raise ``ValueError`` unless this equilibrium, by default the data's, is strictly inside the
    limits."""
    task, origin = problem.task, origin or problem.data.origin
    task.states.check_inside(origin.x[: problem.data.p])
    task.inputs.check_inside(origin.u)
    if task.polytope:
        task.polytope.slack(origin)


def stage_cost(problem: Problem) -> Array:
    """Return the positive definite weight on [x; u]. For a lagged state, the weights on a sample
    at its successive ages add up to Q or R, so the cost of a whole run stays the user's."""
    Q, size = problem.Q, problem.fit.size[: problem.data.p]
    if not problem.data.lags:
        return block_diagonal(made_definite(Q, size), problem.R)
    (now_y, *past_y), (now_u, *past_u) = (
        [1.0] if k == 1 else [1 - _DEFERRED, *[_DEFERRED / (k - 1)] * (k - 1)]
        for k in problem.data.lags
    )
    on_y, on_u = np.diag([now_y, *past_y]), np.diag([*past_u, now_u])
    values, axes = np.linalg.eigh(Q * size * size[:, None])
    unweighted = axes[:, values <= 1e-14 * values[-1]] / size[:, None]
    Q = Q + _LEAST_WEIGHT * values[-1] * unweighted @ unweighted.T
    return block_diagonal(np.kron(on_y, Q), np.kron(on_u, problem.R))


def task_of(problem: Problem) -> dict[str, Any]:
    """Return the keywords of `Problem` but the data and the noise. Those not given are None."""
    Q, R, polytope, x, u = problem.task
    given = {"Q": Q, "R": R, "Su": u.S, "Sx": x.S, "du_max": u.rate, "polytope": polytope}
    for name, limits in (("x", x), ("u", u)):
        given[f"{name}_max"] = limits.high
        given[f"{name}_min"] = None if limits.mirrored else limits.low
    return given | {"decay": None if problem.decay == 1 else problem.decay, "prior": problem.prior}


def rebuilt(data: Data, noise: Noise | None, **task: Any) -> Problem:
    """Build a problem that was accepted before, such as a saved one. Its assumptions are not
    tested, and a lower limit that is left out mirrors the upper one whatever the data show."""
    problem = Problem.__new__(Problem)
    problem._build(data, noise, **task)
    return problem


def unexamined(data: Data, noise: Noise | None, **task: Any) -> Problem:
    """Build a problem for `design` or `check`, which test its assumptions themselves. Their tests
    and advice know only a definite bound or a confidence set, so other models are refused."""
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


def changed(problem: Problem, **changes: Any) -> Problem:
    """Return a `rebuilt` problem with some arguments changed, such as its data."""
    return rebuilt(**{"data": problem.data, "noise": problem.noise, **task_of(problem), **changes})


def with_task(problem: Problem, task: Task) -> Problem:
    """Return a problem that shares this one's fit, with a task that the caller has checked."""
    other = object.__new__(type(problem))
    vars(other).update(vars(problem), task=task)
    return other


def with_limits(problem: Problem, polytope: Any = None, **limits: Any) -> Problem:
    """Return a problem with the limits that are given checked and changed."""
    task = _limited(problem.task, problem.data, {"polytope": polytope, **limits})
    return with_task(problem, task.check_mirrors(problem.task))


def with_weights(problem: Problem, Q: ArrayLike | None, R: ArrayLike | None) -> Problem:
    """Return a problem with the weights that are given checked and changed."""
    other = with_task(problem, problem.task.weighed(Q, R))
    other._check_weights()
    return other


def same_pattern(one: Problem, other: Problem) -> bool:
    """Whether two problems have the same limits but for their sizes, and so the same SDP blocks."""
    pairs = zip(one.task.limits, other.task.limits, strict=True)
    same_faces = one.polytope is other.polytope or faces_of(one).pattern == faces_of(other).pattern
    return same_faces and all(limits.pattern == others.pattern for limits, others in pairs)


def _limited(task: Task, data: Data, limits: dict[str, Any]) -> Task:
    task = task.limited(**limits)
    if task.inputs.rate is not None and (not data.lags or data.lags[1] < 2):
        raise ValueError(
            "du_max needs a state that holds the last input. Build the data with "
            "Data.from_outputs and at least 2 lags of the inputs, such as lags=(1, 2) if the "
            "whole state is measured"
        )
    return task
