"""The record of a closed-loop run, with its cost, its use of the limits, and its plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..controller.solution import Solution, Status
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..problem.task import Limits
from ..util.arrays import Array
from ..util.files import AnyPath, save_figure
from ..util.readonly import ReadOnly

_LIMIT: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 1.0}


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

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of states, inputs and limits; save it if given a path.

        Args:
            ax: Axes to draw on: one for all signals, or one for each panel.
        """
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


def plot_trajectories(runs: Mapping[str, Trajectory], path: AnyPath | None, ax: Any = None) -> Any:
    """Draw a line for each named run. Each channel has a panel, and so has the use of each signal's
    limits. If ``ax`` is a single Axes, all the channels are drawn on it."""
    from ..util.figures import panels  # only now, as matplotlib is slow to import

    states, inputs = next(iter(runs.values())).problem.task.limits
    y = {name: (run.y, run.set_point.x[: len(states.high)]) for name, run in runs.items()}
    u = {name: (run.u, run.set_point.u) for name, run in runs.items()}
    count = sum(len(limits.high) + limits.exist for limits in (states, inputs))
    columns = 1 if count < 4 or ax is not None else 2 if count < 13 else 4
    rows = -(-count // columns)
    figure, grid = panels(ax, (rows, columns), (5.5 * columns, 0.6 + 2.0 * rows))
    is_shared, places = grid.flat[0] is grid.flat[-1], iter(grid.flat)
    for limits, lines, style in ((states, y, "default"), (inputs, u, "steps-post")):
        for channel, bounds in enumerate(limits.box().T):
            axes, signal = next(places), f"{limits.symbol}[{channel}]"
            for name, (values, _) in lines.items():
                label = signal if is_shared else name
                axes.plot(values[:, channel], label=label, drawstyle=style, linewidth=1.2)
            for bound in bounds[np.isfinite(bounds)]:
                axes.axhline(bound, **_LIMIT)
            if not is_shared:
                axes.set_ylabel(signal)
        if limits.exist and not is_shared:
            axes = next(places)
            for values, centre in lines.values():
                axes.plot(limits.use(values, centre), linewidth=1.2)
            axes.axhline(1.0, **_LIMIT)
            axes.set(ylabel=f"use of {limits.symbol} limits", ylim=(0, None))
    for axes in grid.flat[count - columns : count]:
        axes.set_xlabel("step")
    for spare in grid.flat[count:]:
        spare.remove()
    if is_shared:
        grid.flat[0].legend()
    elif len(runs) > 1:
        handles, labels = grid.flat[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=len(runs), frameon=False)
    save_figure(figure, path, dpi=120)
    return figure
