"""Cold against cold, beside general SDP solvers: ``python -m benchmarks.peers``."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import ddminmax as dd

from .common.loops import NOISY, Loop, loop_parser, replay
from .common.peer_solvers import PEERS, solve_whole
from .common.tables import duration, print_table, times, times_and_range

LOOPS = ["reactor", "n = 4", "n = 8", "n = 12"]  # at n = 20 a peer's solve takes minutes
_REPEATS = 5  # of our solve, whose median counts


class Duel(NamedTuple):
    """One peer and ddminmax on the same SDP, one after the other."""

    theirs: float  # seconds
    ours: float
    they_failed: bool
    we_failed: bool


def measure(
    loop: Loop, seeds: int, patience: float = np.inf, peers: Iterable[str] = PEERS
) -> dict[str, list[Duel]]:
    """Solve at one state of each seed: in turn the first, where limits bind, and the middle one.

    A peer that has used ``patience`` seconds leaves, unless it is the fastest.
    """
    duels: dict[str, list[Duel]] = {peer: [] for peer in peers}
    for turn, run in enumerate(loop.runs(seeds)):
        step, controller = turn % 2 * loop.steps // 2, dd.Controller(run.problem)
        for peer, past in duels.items():
            if sum(duel.theirs for duel in past) > patience and peer != fastest(duels):
                continue
            theirs, failed = solve_whole(peer, run, step)
            ours = replay(controller, run.x[[step] * _REPEATS], cold=True)
            past.append(Duel(theirs, np.median(ours.seconds), failed, ours.failed.any()))
    return duels


def warm_up(loops: list[str], peers: Iterable[str] = PEERS) -> None:
    """Load every library, and have QICS compile its kernels, which differ with the size."""
    for name in {name if name == "reactor" else "n = 4" for name in loops}:
        measure(NOISY[name], 2, peers=peers)


def fastest(duels: dict[str, list[Duel]]) -> str:
    """Return the fastest peer, on the seeds that all have solved."""
    shared = min(map(len, duels.values()))
    return min(duels, key=lambda peer: sum(duel.theirs for duel in duels[peer][:shared]))


def ratio(duels: list[Duel]) -> float:
    """Return the peer's time over ours."""
    return sum(duel.theirs for duel in duels) / sum(duel.ours for duel in duels)


def _row(duels: dict[str, list[Duel]]) -> list[str]:
    best = fastest(duels)
    theirs, ours, _, failed = np.transpose(duels[best])
    return [
        f"{duration(ours.mean())} ({failed.sum():.0f}/{len(ours)})",
        f"{best}, {duration(theirs.mean())}",
        times_and_range(theirs, ours),
        *(
            f"{times(ratio(past))} ({sum(duel.they_failed for duel in past)}/{len(past)})"
            for past in duels.values()
        ),
    ]


def main() -> None:
    parser = loop_parser(__doc__, LOOPS)
    parser.add_argument(
        "--patience", type=float, default=5, help="seconds per loop for all but the fastest peer"
    )
    options = parser.parse_args()
    warm_up(options.loops)
    with threadpool_limits(1):
        rows = [
            [name, *_row(measure(NOISY[name], options.seeds, options.patience))]
            for name in options.loops
        ]
    print_table(["Loop", "Cold solve", "Fastest peer", "Faster by", *PEERS], rows)


if __name__ == "__main__":
    main()
