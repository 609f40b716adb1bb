"""The record of a closed-loop run."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ..controller.solution import Solution, Status
from ..problem.data import Equilibrium
from ..problem.problem import Problem, facts
from ..util.arrays import Array
from ..util.readonly import ReadOnly


class Tracked(NamedTuple):
    y: Array
    r: Array
    rest: Array  # the target's input at each step
    statuses: tuple[Status, ...]


@dataclass(eq=False, repr=False)
class Trajectory(ReadOnly):
    """A closed-loop run: states ``x`` (steps+1, n), inputs ``u`` (steps, m), and each solution.

    A tracker's run has no solutions, and its last target as the set point.
    """

    x: Array
    u: Array
    solutions: tuple[Solution, ...]
    problem: Problem
    set_point: Equilibrium
    _tracked: Tracked | None = None
    _instead = "run simulate again"

    @property
    def y(self) -> Array:
        """The outputs, (steps+1, p): for a controller, the measured states."""
        return self._tracked.y if self._tracked else self.x[:, : len(self.problem.Q)]

    @property
    def r(self) -> Array:
        """What they should be, (steps, p)."""
        if self._tracked:
            return self._tracked.r
        return np.tile(self.set_point.x[: len(self.problem.Q)], (len(self.u), 1))

    @property
    def statuses(self) -> tuple[Status, ...]:
        """That of each step."""
        return self._tracked.statuses if self._tracked else tuple(s.status for s in self.solutions)

    @property
    def cost(self) -> float:
        """The sum of the stage costs, around the set point or the reference."""
        e, v = (
            self.y[:-1] - self.r,
            self.u - (self._tracked.rest if self._tracked else self.set_point.u),
        )
        return float(np.sum(e @ self.problem.Q * e) + np.sum(v @ self.problem.R * v))

    @property
    def state_use(self) -> float:
        """The largest share of a state limit that was used: 1 is on the limit."""
        limits, p = facts(self.problem).state_limits, len(self.problem.Q)
        use = float(limits.use(self.y, self.set_point.x[:p]).max())
        return max(use, self._face_use(with_inputs=False))

    @property
    def input_use(self) -> float:
        """The largest share of an input limit that was used, or of a face that involves inputs."""
        use = float(facts(self.problem).input_limits.use(self.u, self.set_point.u).max())
        return max(use, self._face_use(with_inputs=True))

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of states, inputs and limits; save it if given a path.

        Args:
            ax: Axes to draw on: one for all signals, or one for each panel.
        """
        return plot_trajectories({"": self}, path, ax)

    def _face_use(self, *, with_inputs: bool) -> float:
        if not (polytope := self.problem.polytope):
            return 0.0
        u = np.vstack([self.u, self.set_point.u])  # the last state has no input
        rows = slice(-1 if with_inputs else None)
        return polytope.use(self.x[rows], u[rows], self.set_point, with_inputs=with_inputs)

    def __repr__(self) -> str:
        return f"Trajectory(steps={len(self.u)}, cost={self.cost:.6g})"


def plot_trajectories(
    runs: Mapping[str, Trajectory], path: str | PathLike[str] | None, ax: Any = None
) -> Any:
    """Draw named runs on one problem's limits."""
    from .plot import Signal, plot_signals

    states, inputs, *_ = facts(next(iter(runs.values())).problem)
    p = len(states.high)
    signals = [
        Signal(states, {name: (run.y, run.set_point.x[:p]) for name, run in runs.items()}),
        Signal(inputs, {name: (run.u, run.set_point.u) for name, run in runs.items()}),
    ]
    return plot_signals(signals, path, ax)
