"""The cvxopt backend beside CVXOPT on the whole SDP: ``python -m benchmarks.cvxopt_backend``.

The random plants are slow here, and get a quarter of the seeds.
"""

from math import ceil

import numpy as np
from threadpoolctl import threadpool_limits

import ddminmax as dd

from .common.loops import NOISY, checked_replay, loop_parser, replay
from .common.peer_solvers import solve_whole
from .common.tables import duration, print_table, times_and_range


def row(runs: list[dd.Trajectory]) -> list[str]:
    """Both solve cold at the first and the middle state of each run."""
    whole, cold, warm = [], [], []
    for run in runs:
        controller, steps = dd.Controller(run.problem, "cvxopt"), [0, len(run.u) // 2]
        whole.append(np.transpose([solve_whole("CVXOPT", run, step) for step in steps]))
        found = replay(controller, run.x[steps], cold=True, backend="cvxopt")
        cold.append([found.seconds, found.failed])
        found = checked_replay(controller, run, backend="cvxopt")
        warm.append([found.seconds[1:], found.failed[1:]])
    theirs, cells = np.array(whole)[:, 0].mean(axis=1), []
    for taken in (whole, cold, warm):
        seconds, failed = np.swapaxes(taken, 0, 1)
        cells.append(f"{duration(seconds.mean())} ({failed.sum():.0f}/{failed.size:,})")
        if taken is not whole:
            cells.append(times_and_range(theirs, seconds.mean(axis=1)))
    return [*cells, duration(np.percentile(seconds, 99))]


def main() -> None:
    options = loop_parser(__doc__, ["reactor", "n = 4", "n = 8"]).parse_args()
    seeds = dict.fromkeys(options.loops, ceil(options.seeds / 4)) | {"reactor": options.seeds}
    solve_whole("CVXOPT", NOISY["reactor"].runs(1)[0], 0)  # loads CVXOPT and its BLAS
    with threadpool_limits(1):
        rows = [[name, *row(NOISY[name].runs(seeds[name]))] for name in options.loops]
    head = ["Whole SDP, cold", "Backend, cold", "Faster by", "Backend, warm", "Faster by"]
    print_table(["Loop", *head, "Warm p99"], rows)


if __name__ == "__main__":
    main()
