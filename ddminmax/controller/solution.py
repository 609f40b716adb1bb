"""The answer of one control step, and its status.

The kernels write an answer as one vector, which `compiled/records.py` lays out. A `Solution` keeps
a copy of it, and works out each attribute only when it is read, since building all the arrays
would double the time of a fast step.
"""

from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..compiled import records
from ..compiled.records import ANSWER_COUNT, ANSWER_GAMMA, ANSWER_HEAD
from ..compiled.status import ANSWERED
from ..problem.data import Equilibrium
from ..problem.ellipsoids import Region
from ..problem.multipliers import Groups
from ..util.arrays import Array, IntArray, balance


class Status(StrEnum):
    """Why a step ended. See `certified` for those that come with the guarantee."""

    OPTIMAL = "optimal"  # gamma is proved to be within `tol` of the least possible
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    SUBOPTIMAL = "suboptimal"  # the solver could get no closer, or could not prove it
    HELD = "held"  # the last gain, kept within the input limits; nothing is guaranteed
    APPROACHING = "approaching"  # certified for a set point on the way to the one asked for
    MISMATCH = "mismatch"  # the plant no longer behaves as in the log
    UNPROVEN = "unproven"  # the fitted plant keeps the limits, but not every plant is proved to
    # Of a tracker alone:
    UNREACHABLE = "unreachable"  # certified for the steady state nearest the reference
    UNCERTIFIED = "uncertified"  # an output is past its limit, or will be, by the least possible
    BRIDGED = "bridged"  # a value was missing or ruled out, and a prediction stood in
    BLIND = "blind"  # readings have been missing for too long, so the input goes to `safe_input`

    @property
    def certified(self) -> bool:
        """Whether the guarantee holds."""
        return self not in ("held", "uncertified", "unproven", "bridged", "mismatch", "blind")


# The status of a step that has a certified answer, by the solver's verdict.
STATUS_OF = {verdict: Status[word] for verdict, word in ANSWERED.items() if word != "BAD_STATE"}


class AnswerLayout(NamedTuple):
    """The sizes and scales with which an answer's vector is read in the user's units."""

    n: int
    m: int
    T: int  # the number of samples in the problem
    groups: Groups  # D in tau = D s (docs/multipliers.md); None for per-sample multipliers
    radius: float  # of the conditioned noise bound. The paper's tau is the SDP's t / radius^2
    set_point: Equilibrium
    weights: Array | None = None  # the factors by which the fit has scaled the problem's samples
    priors: tuple[tuple[int, float], ...] = ()  # the `place` and `weight` of each `PriorTerm`
    level: float | None = None  # the SDP's own gamma, if `with_gamma` has raised the answer's

    def to_tau(self, samples: int) -> "scipy.sparse.csc_array":
        """Return the matrix that takes t / radius^2 to the paper's tau. The SDP's t has an entry
        for each column of D, for each prior, and then for each of this many single samples."""
        matrix = scipy.sparse.eye(samples, len(self.priors) + samples, len(self.priors))
        if self.groups is not None:
            matrix = scipy.sparse.block_diag([self.groups, matrix])
        factors = np.ones(matrix.shape[0])
        if self.weights is not None:
            factors[: self.T] = self.weights
        return scipy.sparse.csc_array(scipy.sparse.diags(factors**2) @ matrix)


class Path(NamedTuple):
    """The predicted states and inputs, with one row per step from the present one on.

    Attributes:
        x, u: The prediction on the central plant of the set that fits the data.
        x_tube, u_tube: The largest deviation from it, on any plant of that set.
    """

    x: Array
    u: Array
    x_tube: Array
    u_tube: Array


class Solution:
    """One step's answer, in the user's units. Later solves do not change it.

    With e the state less the set point, ``u`` is the set point's input plus ``F e``, and for every
    plant that fits the data the cost from here on is at most ``e' P e <= gamma``. A step with free
    moves adds the first of them to ``u``, and its bound is gamma; see docs/free-moves.md.

    Attributes:
        status: A `Status`, which compares equal to its name in lower case.
        backend: The backend that answered, which is "cvxopt" after a takeover.
        solve_time: Seconds spent in `Controller.solve`.
    """

    __slots__ = ("_answer", "_layout", "backend", "solve_time", "status")

    def __init__(
        self, answer: Array, layout: Any, status: Status, backend: str, solve_time: float
    ) -> None:
        self._answer = answer
        self._layout: AnswerLayout = layout
        self.status = status
        self.backend = backend
        self.solve_time = solve_time

    @property
    def u(self) -> Array:
        """The input, (m,)."""
        return self._answer[ANSWER_HEAD : ANSWER_HEAD + self._layout.m]

    @property
    def F(self) -> Array:
        """The gain, (m, n)."""
        n, m = self._layout[:2]
        return self._answer[ANSWER_HEAD + m :][: m * n].reshape(m, n)

    @property
    def P(self) -> Array:
        """The Lyapunov matrix, (n, n)."""
        n, m = self._layout[:2]
        return self._answer[ANSWER_HEAD + m + m * n :][: n * n].reshape(n, n)

    @property
    def gamma(self) -> float:
        """The bound on the worst-case cost; infinite if the gain is only held."""
        return self._answer.item(ANSWER_GAMMA)

    @property
    def H(self) -> Array | None:
        """The paper's ``H = gamma P^-1``, (n, n); None if it is not certified."""
        if not self.certified:
            return None
        balanced, scale = balance(self.P)
        inverse = np.linalg.inv(balanced) / scale / scale[:, None]
        return self._level * (inverse + inverse.T) / 2

    @property
    def L(self) -> Array | None:
        """The paper's ``L = F H``, (m, n); None if it is not certified."""
        return None if (H := self.H) is None else self.F @ H

    @property
    def tau(self) -> Array:
        """The paper's multipliers, one for each row of `Controller.data` at that step.

        For a noise ellipsoid they weight ``G - w w'``, as a ball's weight ``eps I - w w'``. Under
        an energy bound they are equal, and weight ``G / T - w w'``.
        """
        layout = self._layout
        if layout.radius == 0:
            return np.zeros(layout.T)
        ids, values = self._multipliers()
        return layout.to_tau(int(self._answer[records.ANSWER_SAMPLES]))[:, ids] @ values

    @property
    def tau_prior(self) -> Array:
        """The multipliers of a `Prior`, one for each column of [A B]; zero for those not known.

        Each weights ``radius^2 I - e e'``, for the error e of its column.
        """
        layout, tau = self._layout, np.zeros(self._layout.n + self._layout.m)
        first = 0 if layout.groups is None else layout.groups.shape[1]
        for group, (place, weight) in enumerate(layout.priors, first):
            ids, values = self._multipliers()
            tau[place] = weight * values[ids == group].sum()
        return tau

    @property
    def iterations(self) -> int:
        """The solver's iterations; zero if the last answer was proved to be still optimal."""
        return int(self._answer[records.ANSWER_ITERATIONS])

    @property
    def certified(self) -> bool:
        """Whether the guarantee holds."""
        return self.status.certified

    @property
    def region(self) -> Region | None:
        """The states from which this gain keeps its guarantee; None if it is not certified."""
        return Region(self._layout.set_point.x, self.P, self._level) if self.certified else None

    @property
    def prediction(self) -> Path | None:
        """The path of a step with free moves, worked out on demand; None for the paper's step."""
        return None

    @property
    def _level(self) -> float:
        """The value of ``e' P e`` on the boundary of the invariant ellipsoid."""
        return getattr(self._layout, "level", None) or self.gamma

    def _multipliers(self) -> tuple[IntArray, Array]:
        """Return the ids of the multipliers in the working set, and their t / radius^2."""
        (n, m), radius, count = self._layout[:2], self._layout.radius, self._answer[ANSWER_COUNT]
        ids, t = self._answer[records.end_of_gain(n, m) :][: 2 * int(count)].reshape(2, -1)
        return ids.astype(int), t / radius / radius

    def __repr__(self) -> str:
        return (
            f"Solution(status='{self.status}', u={self.u}, gamma={self.gamma:.6g}, "
            f"backend={self.backend!r}, iterations={self.iterations})"
        )


def with_gamma(solution: Solution, gamma: float) -> Solution:
    """Raise the cost bound of one of the paper's steps, in place. Its ellipsoid stays as it is."""
    solution._layout = solution._layout._replace(level=solution.gamma)  # noqa: SLF001
    solution._answer[ANSWER_GAMMA] = gamma  # noqa: SLF001
    return solution
