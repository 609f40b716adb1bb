"""The record of a closed-loop run."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..controller.solution import Solution, Status
from ..problem.data import Equilibrium
from ..problem.problem import Problem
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
    _steady: Array  # the input that would hold the reference: one for all steps, or one for each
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
        limits, p = self.problem.task.states, len(self.problem.Q)
        use = float(limits.use(self.y, self.set_point.x[:p]).max())
        return max(use, self._face_use(with_inputs=False))

    @property
    def input_use(self) -> float:
        """The largest share of an input limit that was used, or of a face that involves inputs."""
        use = float(self.problem.task.inputs.use(self.u, self.set_point.u).max())
        return max(use, self._face_use(with_inputs=True))

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of states, inputs and limits; save it if given a path.

        Args:
            ax: Axes to draw on: one for all signals, or one for each panel.
        """
        from .plot import plot_trajectories

        return plot_trajectories({"": self}, path, ax)

    def _face_use(self, *, with_inputs: bool) -> float:
        if not (polytope := self.problem.polytope):
            return 0.0
        u = np.vstack([self.u, self.set_point.u])  # the last state has no input
        rows = slice(-1 if with_inputs else None)
        return polytope.use(self.x[rows], u[rows], self.set_point, with_inputs=with_inputs)

    def __repr__(self) -> str:
        return f"Trajectory(steps={len(self.u)}, cost={self.cost:.6g})"
