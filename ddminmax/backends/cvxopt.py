"""CVXOPT's ``conelp``, called directly. Its steps use the scaling of Nesterov and Todd (1997)."""

from time import perf_counter
from typing import Any

import numpy as np
from cvxopt import matrix, solvers, spmatrix

from ..compiled.records import Step
from ..sdp.assembly import square
from ..sdp.program import Sdp
from ..sdp.standard import StandardForm, Triplets, conic_form
from ..util.arrays import Array
from .kkt import NewtonSolver
from .rounds import Restriction, RoundResult, Rounds, iterations_left

# The last optimum lies on the boundary, so a warm start moves it to the central path. Its mu is at
# least the first share of gamma, and reaches the second if the state has turned by a right angle.
_CENTRING = 1e-3, 3e-2
_SMALL = 4e5  # below this many operations, CVXOPT's own QR is faster than that of `kkt.py`
_MOST_ITERATIONS = 60


def open_backend(sdp: Sdp) -> Rounds:
    return Rounds(sdp.step, _Conelp(sdp.step), rough_gap=1e-2)


def conelp_arguments(core: int, k: int, blocks: list[tuple[Array, Triplets]]) -> dict[str, Any]:
    """Return the `conic_form` in CVXOPT's own types."""
    c, G, h, dims = conic_form(core, k, blocks)
    entries = G.tocoo()
    places = (matrix(part.astype(np.int64)) for part in (entries.row, entries.col))
    sparse = spmatrix(matrix(entries.data), *places, G.shape)
    return {"c": matrix(c), "G": sparse, "h": matrix(h), "dims": dims}


def conelp_options(accuracy: float) -> dict[str, Any]:
    """The gap is judged in relative terms only, as gamma is at least about one."""
    return {"reltol": accuracy, "abstol": 1e-2 * accuracy, "feastol": 0.3 * accuracy}


class _Conelp:
    def __init__(self, step: Step) -> None:
        self._step, self._form = step, StandardForm(step)
        self._pace = 1e-3  # seconds per iteration, as last measured
        self._x = np.zeros(step.lmi.n)  # the scaled state of the last round

    def __call__(self, task: Restriction) -> RoundResult:
        form = self._form
        blocks = [
            (form.constant(b) - margin * np.eye(form.sizes[b]), form.triplets(b, task.ids))
            for b, margin in zip(task.blocks, task.margins, strict=True)
        ]
        arguments = conelp_arguments(form.core, len(task.ids), blocks)
        if task.warm:
            arguments |= self._start(task)
        self._x[:] = self._step.state.x[: len(self._x)]
        refinement = 1  # which CVXOPT's own QR needs, and ours does not
        if len(task.ids) and len(arguments["h"]) * len(arguments["c"]) ** 2 > _SMALL:
            arguments["kktsolver"], refinement = NewtonSolver(form, task.ids, task.blocks), 0
        options = conelp_options(task.accuracy) | {
            "maxiters": self._iterations_allowed(),
            "show_progress": False,
        }
        options["refinement"] = 2 if task.careful else refinement
        started = perf_counter()
        try:
            result = solvers.conelp(**arguments, options=options)
        except (ArithmeticError, ValueError):  # how it gives up on hard problems
            return RoundResult(None, None, 0)
        self._pace = (perf_counter() - started) / (result["iterations"] + 1)
        y = None if result["x"] is None else np.array(result["x"]).ravel()
        if result["z"] is None:
            return RoundResult(None, None, result["iterations"])
        sizes = arguments["dims"]["s"]
        ends = np.cumsum([len(task.ids), *np.square(sizes)])
        parts = np.split(np.array(result["z"]).ravel(), ends)[1:-1]
        Z = [part.reshape(size, size) for part, size in zip(parts, sizes, strict=True)]
        return RoundResult(y, Z, result["iterations"], result["status"] != "unknown")

    def _iterations_allowed(self) -> int:
        """The iterations that the step's budget leaves."""
        step = self._step
        most = iterations_left(step, _MOST_ITERATIONS)
        if step.settings.time_limit:
            most = int(min(most, (step.progress.deadline - perf_counter()) / self._pace))
        return max(most, 1)

    def _start(self, task: Restriction) -> dict[str, Any]:
        """Put the last point on the new state's central path, keeping each S - Z."""
        step, core, k = self._step, self._form.core, len(task.ids)
        y = step.point.y[: core + k]
        x = step.state.x[: step.lmi.n]
        turn = min(np.linalg.norm(np.outer(x, x) - np.outer(self._x, self._x)) / np.sqrt(2), 1.0)
        # After a breakdown, start next to the optimum: it is the approach to it that failed.
        least = task.accuracy if task.careful else _CENTRING[0]
        mu = max(least, _CENTRING[1] * turn) * max(y[step.lmi.gamma_at], 1.0)
        parts = [_centred(y[core:] - step.point.z[:k], mu)]
        for block in task.blocks:
            cone = step.lmi.cones[block]
            S = square(step.values.linear, cone) + self._form.constant(block)
            values, vectors = np.linalg.eigh(S - square(step.point.Z, cone))
            parts.append([((vectors * v) @ vectors.T).ravel() for v in _centred(values, mu)])
        s, z = (matrix(np.concatenate(side)) for side in zip(*parts, strict=True))
        return {"primalstart": {"x": matrix(y), "s": s}, "dualstart": {"z": z}}


def _centred(difference: Array, mu: float) -> list[Array]:
    """Return the positive s and z that have this difference, and the product mu."""
    larger = np.abs(difference) / 2 + np.hypot(difference / 2, np.sqrt(mu))
    return [np.where(side, larger, mu / larger) for side in (difference > 0, difference <= 0)]
