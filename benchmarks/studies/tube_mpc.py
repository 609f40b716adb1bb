"""Free moves under online noise, beside a tube MPC that knows the plant: states served, and cost.

Run ``python -m benchmarks.studies.tube_mpc``. It prints the tables of docs/online-noise.md.
"""

import numpy as np

from ..common.tables import print_table
from ..common.tube_mpc import (
    CASES,
    FROM_THERE,
    NEARLY_EXACT,
    Case,
    costs_of_both,
    served,
    share,
    starts_of,
)

DATA_NOISE = (NEARLY_EXACT, 1e-3, 1e-2, 3e-2, 0.1)


def _row(name: str, case: Case) -> list[str]:
    states, (ours, theirs) = served(case), costs_of_both(case, starts_of(case))
    cost = f"{ours.sum() / theirs.sum():.3f} ({np.max(ours / theirs):.3f})"
    shares = (f"{share(case, states, noise):.0%}" for noise in DATA_NOISE)
    return [name, cost, str(len(states)), *shares]


if __name__ == "__main__":
    head = ["Case", "Cost (worst start)", "Its states", *(f"{r:g}" for r in DATA_NOISE)]
    print_table(head, [_row(*pair) for pair in (CASES | FROM_THERE).items()])
