"""CVXOPT's ``conelp``, called directly. Its steps use the scaling of Nesterov and Todd (1997)."""

from time import perf_counter
from typing import Any

import numpy as np
from cvxopt import matrix, solvers, spmatrix

from ..compiled.records import Step
from ..sdp.assembly import square
from ..sdp.program import Sdp
from ..sdp.standard import StandardForm, Triplets
from ..util.arrays import Array
from .rounds import Outcome, Restriction, Rounds, iterations_left, nearest_semidefinite

_SHIFT = 1e-3  # a start must be strictly interior, and the old optimum alone saves nothing
_MOST_ITERATIONS = 60


def open_backend(sdp: Sdp) -> Rounds:
    return Rounds(sdp.step, _Conelp(sdp.step))


def conelp_arguments(core: int, k: int, blocks: list[tuple[Array, Triplets]]) -> dict[str, Any]:
    """Return c, G, h and dims, for ``h - G y`` in the cone: k multipliers, then the blocks."""
    rows, columns, values = [np.arange(k)], [core + np.arange(k)], [np.ones(k)]
    constants, offset = [np.zeros(k)], k
    for constant, entries in blocks:
        rows.append(offset + entries.column * len(constant) + entries.row)
        columns.append(entries.unknown)
        values.append(entries.value)
        constants.append(constant.ravel())
        offset += constant.size
    cost = matrix(0.0, (core + k, 1))
    cost[core - 1] = 1.0
    triplets = (matrix(np.concatenate(part)) for part in (values, rows, columns))
    return {
        "c": cost,
        "G": -spmatrix(*triplets, (offset, core + k)),
        "h": matrix(np.concatenate(constants)),
        "dims": {"l": k, "q": [], "s": [len(constant) for constant, _ in blocks]},
    }


def conelp_options(accuracy: float) -> dict[str, Any]:
    """The gap is judged in relative terms only, as gamma is at least about one."""
    return {"reltol": accuracy, "abstol": 1e-2 * accuracy, "feastol": 0.3 * accuracy}


class _Conelp:
    def __init__(self, step: Step) -> None:
        self._step, self._form = step, StandardForm(step)
        self._pace = 1e-3  # seconds per iteration, as last measured

    def __call__(self, task: Restriction) -> Outcome:
        form = self._form
        blocks = [
            (form.constant(b) - margin * np.eye(form.sizes[b]), form.triplets(b, task.ids))
            for b, margin in zip(task.blocks, task.margins, strict=True)
        ]
        arguments = conelp_arguments(form.core, len(task.ids), blocks)
        if task.warm:
            arguments |= self._start(task)
        options = conelp_options(task.accuracy) | {"maxiters": self._room(), "refinement": 2}
        options["show_progress"] = False
        started = perf_counter()
        try:
            result = solvers.conelp(**arguments, options=options)
        except (ArithmeticError, ValueError):  # how it gives up on hard problems
            return Outcome(None, None, 0)
        self._pace = (perf_counter() - started) / (result["iterations"] + 1)
        y = None if result["x"] is None else np.array(result["x"]).ravel()
        if result["z"] is None:
            return Outcome(None, None, result["iterations"])
        sizes = arguments["dims"]["s"]
        ends = np.cumsum([len(task.ids), *np.square(sizes)])
        parts = np.split(np.array(result["z"]).ravel(), ends)[1:-1]
        Z = [part.reshape(size, size) for part, size in zip(parts, sizes, strict=True)]
        return Outcome(y, Z, result["iterations"], result["status"] != "unknown")

    def _room(self) -> int:
        """The iterations that the step's budget leaves."""
        step = self._step
        room = iterations_left(step, _MOST_ITERATIONS)
        if step.settings.time_limit:
            room = int(min(room, (step.progress.deadline - perf_counter()) / self._pace))
        return max(room, 1)

    def _start(self, task: Restriction) -> dict[str, Any]:
        point, core, k = self._step.point, self._form.core, len(task.ids)

        def interior(linear: Array, flat: Array) -> Any:
            parts = [linear + _SHIFT]
            for block in task.blocks:
                old = square(flat, self._step.lmi.cones[block])
                parts.append((nearest_semidefinite(old) + _SHIFT * np.eye(len(old))).ravel())
            return matrix(np.concatenate(parts))

        y = point.y[: core + k]
        return {
            "primalstart": {"x": matrix(y), "s": interior(y[core:], point.S)},
            "dualstart": {"z": interior(point.z[:k], point.Z)},
        }
