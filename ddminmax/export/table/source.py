"""A table as C."""

import numpy as np

from ...controller.solution import Solution
from ...util.arrays import Array
from ..description import Code, Export
from ..spelling import initialiser
from ..step import Replay, fallback_code, short_run, step_export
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
    gaps = {gap: initialiser(array) for gap, array in arrays.items()}
    source = fill("table.c", **gaps, fallback=fallback_code(table, name, real))
    findings = [
        *str(table).split("\n", 1),
        "The limits and the decrease of gamma are certified for the rounded numbers: rounding adds "
        f"to the square root of the next gamma at most {table.resolution:.1e}.",
    ]
    code = Code({".c": source}, {}, sum(array.nbytes for array in arrays.values()))
    purpose = "as a table of certified answers"
    export = step_export(table, purpose, findings, real, code, _replay(table))
    return export._replace(sizes={**export.sizes, "ENTRIES": len(table)})


def _replay(table: GainTable) -> Replay:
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
    run = max((short_run(solve, table, x) for x in starts), key=len)
    run, tolerances = run or [(centre, table.solve(centre))], []
    for x, solution in run:
        # Where entries have the same value, the C may take any of them.
        error = x.astype(real) - centre.astype(real)
        tied = np.abs(values(table.factors, error) - solution.gamma) <= tol * solution.gamma
        scatter = np.abs(rest + table.gains[tied] @ error - solution.u).max(axis=0)
        rounding = tol * (np.abs(solution.F) @ np.abs(error) + tol * np.abs(rest))
        tolerances.append(2 * scatter + rounding)
    return Replay(run, tol, tolerances)
