"""The record of a closed-loop run."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..controller.solution import Solution, Status
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..problem.task import Limits
from ..util.arrays import Array
from ..util.readonly import ReadOnly


@dataclass(eq=False, repr=False)
class Trajectory(ReadOnly):
    """A closed-loop run. A tracker's has no solutions, and its last target as the set point.

    Attributes:
        x: The states, (steps+1, n).
        u: The inputs, (steps, m).
        y: The outputs, (steps+1, p): for a controller, the measured states.
        r: What the outputs should be, (steps, p).
    """

    x: Array
    u: Array
    y: Array
    r: Array
    solutions: tuple[Solution, ...]
    statuses: tuple[Status, ...]
    problem: Problem
    set_point: Equilibrium
    _steady: Array  # the steady input for the reference: one for all steps, or one for each
    _instead = "run simulate again"

    @classmethod
    def of_regulator(
        cls, x: Array, u: Array, problem: Problem, point: Equilibrium, solutions: tuple = ()
    ) -> "Trajectory":
        p, statuses = len(problem.Q), tuple(solution.status for solution in solutions)
        r = np.tile(point.x[:p], (len(u), 1))
        return cls(x, u, x[:, :p], r, solutions, statuses, problem, point, point.u)

    @property
    def cost(self) -> float:
        """The sum of the stage costs, around the set point or the reference."""
        e, v = self.y[:-1] - self.r, self.u - self._steady
        return float(np.sum(e @ self.problem.Q * e) + np.sum(v @ self.problem.R * v))

    @property
    def state_use(self) -> float:
        """The largest share of a state limit that was used: 1 is on the limit."""
        return self._use(self.problem.task.states, self.y, self.set_point.x[: self.y.shape[1]])

    @property
    def input_use(self) -> float:
        """The largest share of an input limit that was used, or of a face that involves inputs."""
        return self._use(self.problem.task.inputs, self.u, self.set_point.u)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of states, inputs and limits; save it if given a path.

        Args:
            ax: Axes to draw on: one for all signals, or one for each panel.
        """
        from .plot import plot_trajectories

        return plot_trajectories({"": self}, path, ax)

    def _use(self, limits: Limits, values: Array, centre: Array) -> float:
        use, with_inputs = limits.use(values, centre).max(), limits.symbol == "u"
        if polytope := self.problem.polytope:
            rows, slack = polytope.faces(self.set_point, with_inputs=with_inputs)
            u = np.vstack([self.u, self.set_point.u])  # the last state has no input
            z = np.hstack([self.x, u]) - np.concatenate(self.set_point)
            use = (z[: -1 if with_inputs else None] @ rows.T / slack).max(initial=use)
        return float(use)

    def __repr__(self) -> str:
        return f"Trajectory(steps={len(self.u)}, cost={self.cost:.6g})"
