"""A table as C."""

import numpy as np

from ...controller.solution import Solution
from ...util.arrays import Array
from ..about import about_controller
from ..description import Export
from ..example import controller_example, short_run
from ..memory import Workspace
from ..spelling import initialiser
from ..step import STEP_STATUSES, fallback_code, with_last_answer
from ..templates import fill
from .gains import GainTable
from .rounding import values


def describe_table(table: GainTable, name: str) -> Export:
    data, real = table.problem.data, table.levels.dtype.type
    rows, columns = np.triu_indices(data.n)
    arrays = {
        "factors": table.factors[:, rows, columns],
        "gains": table.gains.reshape(len(table), -1),
        "levels": table.levels,
    }
    source = fill(
        "table.c",
        **{gap: initialiser(array) for gap, array in arrays.items()},
        fallback=fallback_code(name, table.problem, table.set_point, real),
    )
    workspace = Workspace({}, sum(array.nbytes for array in arrays.values()))
    return Export(
        purpose="a data-driven min-max controller, as a table of certified answers",
        about=about_controller(table.problem, table.set_point, table.metadata),
        findings=[
            *str(table).split("\n", 1),
            "The limits and the decrease of gamma are certified for the rounded numbers: rounding "
            f"adds to the square root of the next gamma at most {table.resolution:.1e}.",
        ],
        real=real,
        sizes={"STATES": data.n, "INPUTS": data.m, "ENTRIES": len(table)},
        statuses={*STEP_STATUSES, "NOT_COVERED"},
        interface=fill("step.h"),
        workspace=with_last_answer(workspace, data.m, real),
        sources={".c": source},
        example=_example(table),
    )


def _example(table: GainTable) -> str:
    """Replay the longest of some loops that start on the way to an x0."""
    real, (centre, rest) = table.levels.dtype.type, table.set_point
    tol = float(np.sqrt(np.finfo(real).eps))

    def solve(x: Array) -> Solution | None:
        """Stop near the edge of an ellipsoid, where rounding decides whether that entry counts."""
        found = values(table.factors.astype(float), x - centre)
        inner, outer = (found[found <= table.levels * share] for share in (1 - tol, 1 + tol))
        is_clear = len(inner) and inner.min() <= outer.min() and inner.min() > table.resolution**2
        return table.solve(x) if is_clear else None

    starts = (centre + share * (x0 - centre) for share in (0.9, 0.8, 0.5) for x0 in table.x0)
    run = max((short_run(solve, table.problem, table.set_point, x) for x in starts), key=len)
    run, tolerances = run or [(centre, table.solve(centre))], []
    for x, solution in run:
        # Where entries have the same value, the C may take any of them.
        error = x.astype(real) - centre.astype(real)
        tied = np.abs(values(table.factors, error) - solution.gamma) <= tol * solution.gamma
        scatter = np.abs(rest + table.gains[tied] @ error - solution.u).max(axis=0)
        rounding = tol * (np.abs(solution.F) @ np.abs(error) + tol * np.abs(rest))
        tolerances.append(2 * scatter + rounding)
    return controller_example(run, real, tol, tolerances)
