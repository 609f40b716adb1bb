"""This checkout's speed over an earlier commit's, side by side.

Each version runs in a process of its own, on the same core. They take turns, seed by seed, at the
same states of the same loops, with the data's noise acting in the loop. Every gamma must agree.
"""

import os
import pickle
import subprocess
import sys
import tarfile
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import ddminmax as dd

from .common.loops import NOISY, Case, Loop, of_dimension, replay
from .common.tables import duration, print_table, times

ROOT = Path(__file__).parents[1]
_COLD_STATES = 6  # per loop, evenly spaced from its first
_SERVER = """
import sys
sys.path.insert(0, sys.argv[1])
import ddminmax
sys.path.insert(0, sys.argv[2])
from benchmarks.against_commit import serve
serve()
"""


def _with_task(n: int, size: float, **task: Any) -> Loop:
    loop = of_dimension(n, noisy=True)

    def plant(seed: int) -> Any:
        usual = loop.plant(seed)
        return replace(usual, x0=size * usual.x0, task=usual.task | task)

    return replace(loop, plant=plant)


# Each with its multipliers. An input limit of 0.001 is too tight to counter the noise.
LOOPS = {
    **{name: (loop, "per-sample") for name, loop in NOISY.items()},
    **{f"n = {n}, one multiplier": (_with_task(n, 1, Su=None, Sx=None), "common") for n in (8, 12)},
    **{f"n = {n}, limit active": (_with_task(n, 0.02, Su=1e6), "per-sample") for n in (4, 8)},
}


def serve() -> None:
    """Answer requests for a warm and a cold replay, until the input ends."""
    controller = None
    while sys.stdin.buffer.peek(1):
        design, states = pickle.load(sys.stdin.buffer)
        states = states.astype(np.float64)  # as arithmetic would give them, and not a pickle
        if design:
            arrays, radius, task, multipliers = design
            problem = dd.Problem(dd.Data(*arrays), dd.Noise.ball(radius=radius), **task)
            controller = dd.Controller(problem, multipliers=multipliers)
            controller.solve(states[0])
        some = states[:: len(states) // _COLD_STATES]
        figures = (
            np.array(replay(controller, states)),
            np.array(replay(controller, some, cold=True)),
        )
        pickle.dump(figures, sys.stdout.buffer)
        sys.stdout.buffer.flush()


@contextmanager
def _server(source: Path) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-c", _SERVER, str(source), str(ROOT)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield process


@contextmanager
def _source(commit: str) -> Iterator[Path]:
    if (Path(commit) / "ddminmax").is_dir():
        yield Path(commit).resolve()
        return
    command = ["git", "-C", str(ROOT), "archive", "--end-of-options", commit, "ddminmax"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def _take_turns(servers: list[Any], case: Case, multipliers: str, repeats: int) -> list[np.ndarray]:
    """Return the warm and the cold figures, each (version, figure, state), as medians."""
    data, rounds = case.run.problem.data, []
    design = (data.x, data.u, data.x_next), case.plant.radius, case.plant.task, multipliers
    for repeat in range(repeats):
        rounds.append([])
        for server in servers:
            pickle.dump((None if repeat else design, case.run.x[:-1]), server.stdin)
            server.stdin.flush()
            rounds[-1].append(pickle.load(server.stdout))
    return [np.median([[both[i] for both in turn] for turn in rounds], axis=0) for i in (0, 1)]


def _compare(servers: list[Any], name: str, seeds: int, repeats: int) -> list[str]:
    loop, multipliers = LOOPS[name]
    cases = loop.cases(seeds, multipliers=multipliers)
    found = [_take_turns(servers, case, multipliers, repeats) for case in cases]
    warm = np.concatenate([both[0][..., 1:] for both in found], axis=2)
    cold = np.concatenate([both[1] for both in found], axis=2)
    first = np.stack([both[1][..., 0] for both in found], axis=2)
    for figures in warm, cold:
        np.testing.assert_allclose(*figures[:, 2], rtol=3e-6)
    seconds = [
        warm[:, 0].mean(axis=1),
        np.percentile(warm[:, 0], 99, axis=1),
        cold[:, 0].mean(axis=1),
        first[:, 0].mean(axis=1),
    ]
    failed = warm[:, 3].sum(axis=1) + cold[:, 3].sum(axis=1)
    ratios = [f"{duration(new)}, **{times(old / new)}**" for old, new in seconds]
    return [name, str(len(cases)), *ratios, f"{failed[1]:.0f} ({failed[0]:.0f})"]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="a commit, or the folder of a checkout")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--loops", nargs="+", choices=list(LOOPS), default=list(LOOPS))
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # cores of a virtual machine differ in speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with _source(options.commit) as source, _server(source) as old, _server(ROOT) as new:
        rows = [
            _compare([old, new], name, options.seeds, options.repeats) for name in options.loops
        ]
    head = ["Loop", "Seeds", "Mean warm step", "99th percentile", "Cold solve", "First solve"]
    print_table([*head, "Failed (before)"], rows)


if __name__ == "__main__":
    main()
