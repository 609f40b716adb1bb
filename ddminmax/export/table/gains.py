"""A table of gains, each certified in an ellipsoid of its own: as a controller in Python, so that
it can be tried before it is flashed, and as C.

It is a form of off-line robust MPC: the SDP is solved beforehand at some states, and a step only
looks up the answer.
"""

from time import perf_counter
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ...compiled.records import ANSWER_GAMMA, ANSWER_HEAD
from ...controller.controller import Controller, sdp_of
from ...controller.fallback import held_input
from ...controller.options import options_of
from ...controller.solution import AnswerLayout, Solution, Status
from ...errors import Infeasible
from ...problem.data import Equilibrium
from ...problem.ellipsoids import Region
from ...problem.problem import Problem
from ...util.arrays import Array, count, real, rounded, vector
from ...util.readonly import ReadOnly
from ..description import Code, Example, Export
from ..solver import native_twin
from ..step import short_run, step_export, step_interface
from .choice import choose
from .rounding import cost_bounds, stacked


class GainTable(ReadOnly):
    """A controller's certified answers at some states, used in place of its solver.

    Each entry keeps the limits inside an ellipsoid of its own. A step takes the entry with the
    least bound on the cost among those that contain the state, so the bound falls at each step.

    Args:
        controller: Its set point, limits, samples and ``hold`` are taken as they stand.
        x0: A state (n,), or several (k, n). The table covers the line from each to its mirror
            image in the set point.
        entries: The most that the table may have.
        float32: Whether it is stored and evaluated in single precision.

    Attributes:
        factors, gains, levels: Entry k is valid where ``|factors[k] e|^2 <= levels[k]``, for e the
            state less the set point. Its input is the set point's plus ``gains[k] e``.
        resolution: The most that rounding adds to the square root of the next step's bound.

    Raises:
        Infeasible: The controller has no answer at an ``x0``.

    >>> from ddminmax import Data, Noise
    >>> data = Data.from_trajectory([1.0, 1.4, 1.38, 1.956], [0.2, -0.3, 0.3])
    >>> table = GainTable(Controller(Problem(data, Noise.ball(radius=0.01), u_max=2.0)), [1.0])
    >>> print(table([-1.0]).round(2), table.covers([100.0]))
    [0.81] False
    """

    problem: Problem
    set_point: Equilibrium
    metadata: dict[str, Any]
    x0: Array
    factors: Any
    gains: Any
    levels: Any
    resolution: float
    _instead = "build a new GainTable"

    def __init__(
        self, controller: Controller, x0: ArrayLike, entries: int = 32, *, float32: bool = False
    ) -> None:
        if not isinstance(controller, Controller):
            kind = type(controller).__name__
            raise ValueError(f"a table is made from a ddminmax.Controller, not {kind}")
        size, twin = count("the table's entries", entries), native_twin(controller)
        states, centre = _states(x0, twin.problem.data.n), twin.set_point.x
        starts = (states - centre)[np.any(states != centre, axis=1)]
        if not len(starts):
            raise ValueError(
                "x0 is the set point; give the farthest states that the table must cover"
            )
        twin.max_iterations = None
        for state in states:
            twin.solve(state)  # which says why, if there is no answer
        chosen = choose(sdp_of(twin), starts, size, np.float32 if float32 else np.float64)
        factors, gains, levels, _, resolutions = stacked(chosen, None)
        self._fix(problem=twin.problem, set_point=twin.set_point, metadata=twin.metadata, x0=states)
        self._fix(factors=factors, gains=gains, levels=levels, resolution=float(resolutions.max()))
        self._hold = options_of(controller).hold

    def solve(self, x: ArrayLike) -> Solution:
        """Return the answer for the state ``x`` (n,). Its status is SUBOPTIMAL, which is certified.

        Raises:
            Infeasible: The table does not cover ``x``, and the controller had no ``hold``.
        """
        started, data, dtype = perf_counter(), self.problem.data, self.levels.dtype
        state = vector("x", x, data.n)
        error, found = _look_up(self, state)
        valid = np.where(found <= self.levels, found, np.inf)
        k, status = valid.argmin(), Status.SUBOPTIMAL
        if valid[k] < np.inf:
            u = self.set_point.u.astype(dtype) + self.gains[k] @ error
        elif self._hold:
            k = np.nan_to_num(found / self.levels.astype(float)).argmin()
            status = Status.HELD
            u = np.array(held_input(self.problem, self.set_point)(self.gains[k], state))
        else:
            raise Infeasible(f"the table does not cover the state {state}; add it to x0", "limits")
        factor, head = self.factors[k].astype(float), np.zeros(ANSWER_HEAD)
        head[ANSWER_GAMMA] = valid[k]
        answer = np.concatenate([head, u, self.gains[k].ravel(), (factor.T @ factor).ravel()])
        layout = AnswerLayout(data.n, data.m, data.T, None, 0.0, self.set_point)
        return _TableSolution(answer, layout, status, "table", perf_counter() - started)

    def __call__(self, x: ArrayLike) -> Array:
        """Return the input alone, (m,)."""
        return self.solve(x).u

    def covers(self, x: ArrayLike) -> bool:
        """Whether some entry is valid at the state ``x`` (n,)."""
        return bool(np.any(_look_up(self, vector("x", x, self.problem.data.n))[1] <= self.levels))

    @property
    def regions(self) -> list[Region]:
        """The ellipsoid in which each entry is valid. The table covers their union."""
        pairs = zip(self.factors.astype(float), self.levels.tolist(), strict=True)
        return [Region(self.set_point.x, factor.T @ factor, level) for factor, level in pairs]

    def __len__(self) -> int:
        return len(self.levels)

    def __repr__(self) -> str:
        return f"GainTable({self.problem!r}, entries={len(self)}, {self.levels.dtype})"

    def __str__(self) -> str:
        """Say which states it covers."""
        centre = self.set_point.x
        reach = np.max([np.sqrt(r.level / np.diag(r.P)) for r in self.regions], axis=0)
        reach = [rounded(distance, 3, up=False) for distance in reach]
        lines = [f"  from {_spelt(x)} to {_spelt(2 * centre - x)},\n" for x in self.x0]
        return (
            f"The table has {len(self)} entries in {self.levels.dtype}. It covers the states\n"
            f"{''.join(lines)}  and each state alone within this distance of the set point:\n"
            f"  {_spelt(reach)}"
        )


class _TableSolution(Solution):
    __slots__ = ()

    @property
    def tau(self) -> NoReturn:
        raise AttributeError("a table keeps no multipliers")


def _look_up(table: GainTable, state: Array) -> tuple[Any, Any]:
    """Return the state less the set point, and each entry's value there, rounded as in the C."""
    dtype = table.levels.dtype
    with np.errstate(over="ignore", invalid="ignore"):
        error = state.astype(dtype) - table.set_point.x.astype(dtype)
        return error, cost_bounds(table.factors, error)


def _states(x0: ArrayLike, n: int) -> Array:
    states = real("x0", x0)
    if states.size == n and states.squeeze().ndim <= 1:
        return states.reshape(1, n)
    if states.ndim != 2 or states.shape[1] != n or not len(states):
        raise ValueError(f"x0 must have shape ({n},), or (k, {n}) for k states, not {states.shape}")
    return states


def _spelt(state: ArrayLike) -> str:
    return f"({', '.join(f'{value:.6g}' for value in np.ravel(state))})"


def describe_table(table: GainTable) -> Export:
    data, real = table.problem.data, table.levels.dtype.type
    rows, columns = np.triu_indices(data.n)
    arrays = {
        "factors": table.factors[:, rows, columns],
        "gains": table.gains.reshape(len(table), -1),
        "levels": table.levels,
    }
    source = step_interface("table.c", table, real, **arrays)
    findings = [
        *str(table).split("\n", 1),
        "The limits and the decrease of gamma are certified for the rounded numbers: rounding adds "
        f"to the square root of the next gamma at most {table.resolution:.1e}.",
    ]
    code = Code({".c": source}, {}, sum(array.nbytes for array in arrays.values()))
    purpose = "as a table of certified answers"
    export = step_export(table, purpose, findings, real, code, _example(table))
    return export._replace(sizes={**export.sizes, "ENTRIES": len(table)})


def _example(table: GainTable) -> Example:
    """Return the closed loop from a little inside the first x0."""
    centre, rest = table.set_point
    info = np.finfo(table.levels.dtype)
    tol, underflow = float(np.sqrt(info.eps)), 100 * float(info.tiny)  # relative, and absolute

    def answer(x: Array) -> Array | None:
        solution = table.solve(x) if table.covers(x) else None
        return np.r_[solution.u, solution.gamma] if solution else None

    def tolerance(x: Array) -> Array:
        """Rounding may pick any entry that is nearly valid and nearly as good as the best."""
        error, found = _look_up(table, x)
        best = found[found <= (1 - tol) * table.levels].min(initial=np.inf)
        rivals = found <= (1 + tol) * np.minimum(table.levels, best) + underflow
        gains, gammas = table.gains[rivals], found[rivals]
        sizes = np.c_[np.abs(gains) @ np.abs(error) + tol * np.abs(rest), gammas].max(axis=0)
        return 2 * np.ptp(np.c_[gains @ error, gammas], axis=0) + tol * sizes + underflow

    states, answers = short_run(answer, table, centre + 0.9 * (table.x0[0] - centre))
    return Example(states, answers, np.array([tolerance(x) for x in states]))
