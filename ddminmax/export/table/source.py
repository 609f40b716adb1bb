"""A table as C."""

import numpy as np

from ...compiled.status import ANSWERED, UNANSWERED
from ...controller.solution import Solution
from ...util.arrays import Array
from .. import fallback
from ..example import example_code, rehearse
from ..folder import Export
from ..header import describe, header
from ..memory import Memory, packed
from ..spelling import INDENT, initialiser
from ..templates import renamed, render
from .gains import GainTable
from .rounding import values


def table_files(table: GainTable, name: str) -> Export:
    data, real = table.problem.data, table.levels.dtype.type
    own, (rows, columns) = fallback.members(data.m, real), np.triu_indices(data.n)
    numbers = {
        "factors": table.factors[:, rows, columns],
        "gains": table.gains.reshape(len(table), -1),
        "levels": table.levels,
    }
    memory = Memory(packed(own.values()).size, sum(array.nbytes for array in numbers.values()))
    about = [
        f"{name}: a data-driven min-max controller, as a table of certified answers.",
        *describe(table.problem, table.set_point, table.metadata),
        *str(table).split("\n", 1),
        "The limits and the decrease of gamma are certified for the rounded numbers: the root of "
        f"gamma misses its decrease by at most {table.resolution:.1e}.",
        str(memory),
    ]
    sizes = {"STATES": data.n, "INPUTS": data.m, "ENTRIES": len(table)}
    members = "".join(f"{INDENT}{member}\n" for member in own)
    workspace = renamed(f"struct rig_workspace {{\n{members}}};", name)
    statuses = {*ANSWERED.values(), *UNANSWERED.values(), "NOT_COVERED"}
    files = {
        f"{name}.h": header(name, about, sizes, statuses, ["step.h"], workspace, real),
        f"{name}.c": render(
            "table.c",
            name,
            **{gap: initialiser(array) for gap, array in numbers.items()},
            limits=fallback.limits_code(name, table.problem, table.set_point, real),
        ),
        **_example(table, name),
    }
    return Export(files, real, [str(table), str(memory)])


def _example(table: GainTable, name: str) -> dict[str, str]:
    """Where entries tie, another rounding may take either, so their inputs set the slack."""
    real, (centre, rest) = table.levels.dtype.type, table.set_point
    tol = float(np.sqrt(np.finfo(real).eps))

    def solve(x: Array) -> Solution | None:
        """Stop at the edge of a level, where even the value may jump."""
        found = values(table.factors.astype(float), x - centre)
        inner, outer = (found[found <= table.levels * share] for share in (1 - tol, 1 + tol))
        is_clear = len(inner) and inner.min() <= outer.min() and inner.min() > table.resolution**2
        return table.solve(x) if is_clear else None

    starts = (centre + share * (x0 - centre) for share in (0.9, 0.8, 0.5) for x0 in table.x0)
    run = max((rehearse(solve, table.problem, table.set_point, x) for x in starts), key=len)
    run, slacks = [(x.astype(real), s) for x, s in run or [(centre, table.solve(centre))]], []
    for x, solution in run:
        error = x - centre.astype(real)
        tied = values(table.factors, error) <= solution.gamma * (1 + tol)
        tied &= values(table.factors, error) >= solution.gamma * (1 - tol)
        scatter = np.abs(rest + table.gains[tied] @ error - solution.u).max(axis=0)
        slacks.append(2 * scatter + tol * (np.abs(solution.F) @ np.abs(error) + tol * np.abs(rest)))
    return example_code(name, run, tol, np.array(slacks))
