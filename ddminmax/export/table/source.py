"""A table as C."""

import numpy as np

from ...controller.solution import Solution
from ...util.arrays import Array
from ..description import Code, Example, Export
from ..step import example_of, short_run, step_export, step_interface
from .gains import GainTable
from .rounding import values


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
    """Start a little inside the first x0."""
    real, (centre, rest) = table.levels.dtype.type, table.set_point
    tol = float(np.sqrt(np.finfo(real).eps))

    def tolerance(x: Array, solution: Solution) -> Array:
        """Rounding may pick any entry that is nearly valid and nearly as good as the best."""
        error = x.astype(real) - centre.astype(real)
        found = values(table.factors, error)
        best = found[found <= (1 - tol) * table.levels].min(initial=np.inf)
        rivals = found <= (1 + tol) * np.minimum(table.levels, best)
        scatter = np.ptp(np.c_[table.gains[rivals] @ error, found[rivals]], axis=0)
        sizes = np.r_[np.abs(solution.F) @ np.abs(error) + tol * np.abs(rest), solution.gamma]
        return 2 * scatter + tol * sizes

    def solve(x: Array) -> Solution | None:
        return table.solve(x) if table.covers(x) else None

    return example_of(short_run(solve, table, centre + 0.9 * (table.x0[0] - centre)), tolerance)
