"""How often the native solver stalls at the edge of feasibility.

Each seed draws a small plant with a mix of limits and multipliers, and one way to make it hard: a
far state, a loose noise bound, or a far state for a confidence set on lagged outputs. Bisection
finds the edge. The problems lie 10%, 1% and 0.1% of its size inside it and outside it, and are
solved cold. A stall is a solve that proves neither an optimum nor infeasibility.
"""

from argparse import ArgumentParser
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import count as counting
from itertools import islice
from typing import NamedTuple

import numpy as np

import ddminmax as dd
from ddminmax.backends import cvxopt
from ddminmax.backends.native import probe
from ddminmax.compiled.records import STALLED
from ddminmax.controller.controller import sdp_of
from ddminmax.controller.failures import plainly_infeasible
from ddminmax.sdp.program import Sdp
from ddminmax.simulation.plants import Plant

from ..common.tables import print_table

DISTANCES = (1e-1, 1e-2, 1e-3)
KINDS = ("far state", "loose bound", "lagged outputs")
_HARDEST = 1e4  # a family that is still feasible here has no edge

Family = Callable[[float], tuple[Sdp, np.ndarray]]  # the SDP and the state, by their hardness


class Edge(NamedTuple):
    seed: int
    kind: str
    distance: float  # negative inside
    sdp: Sdp
    x: np.ndarray

    def stalls(self) -> bool:
        return not plainly_infeasible(self.sdp, self.x) and probe(self.sdp, self.x) == STALLED

    def is_solved_by_cvxopt(self) -> bool:
        """Whether it gets a proof when it takes over, after `stalls`."""
        return cvxopt.open_backend(self.sdp).solve() != STALLED


def _plant(rng: np.random.Generator) -> Plant:
    n, m = rng.integers(1, 6), rng.integers(1, 3)
    A, x0 = rng.normal(size=(n, n)), rng.normal(size=n)
    A *= rng.choice([0.8, 0.98, 1.1, 1.3]) / np.abs(np.linalg.eigvals(A)).max()
    task = {"Q": rng.uniform(0.2, 5, n), "R": 10 ** rng.uniform(-2, 1, m)}
    task |= [{"u_max": 1.0}, {"Su": 1.0}, {"u_max": 1.0, "x_max": 5.0}, {"Su": 1.0, "Sx": 0.05}][
        rng.integers(4)
    ]
    return Plant(A, rng.normal(size=(n, m)), x0 / 100, 1.0, 10 ** rng.uniform(-4, -2), task)


def _far_state(problem: dd.Problem, x: np.ndarray, multipliers: str) -> Family:
    sdp = sdp_of(dd.Controller(problem, multipliers=multipliers))
    return lambda hardness: (sdp.variant(None), hardness * x)


def _loose_bound(plant: Plant, data: dd.Data, multipliers: str) -> Family:
    def member(hardness: float) -> tuple[Sdp, np.ndarray]:
        problem = dd.Problem(data, dd.Noise.ball(radius=hardness * plant.radius), **plant.task)
        return sdp_of(dd.Controller(problem, multipliers=multipliers)), plant.x0

    return member


def _lagged_outputs(rng: np.random.Generator) -> Family:
    order = int(rng.integers(1, 4))
    a, b = -np.poly(rng.uniform(-0.3, 1.01, order))[1:], rng.normal(size=order)
    y, u = np.zeros(300), rng.uniform(-1, 1, 300)
    noise = 10 ** rng.uniform(-3, -1) * rng.normal(size=300)
    for t in range(order, 300):
        y[t] = a @ y[t - order : t][::-1] + b @ u[t - order : t][::-1] + noise[t]
    data = dd.Data.from_outputs(y, u, lags=(order, order + 1), stride=1)
    limits = {"u_max": 1.0, "du_max": 10 ** rng.uniform(-1.5, 0), "y_max": 2 * np.abs(y).max()}
    problem = dd.Problem(data, dd.Noise.confidence(data), R=10 ** rng.uniform(-3, 0), **limits)
    return _far_state(problem, (data.x[150] - data.origin.x) / 1000, "common")


def family(seed: int) -> tuple[str, Family]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind == "lagged outputs":
        return kind, _lagged_outputs(rng)
    plant, T = _plant(rng), int(rng.choice([30, 100, 300]))
    multipliers = str(rng.choice(["per-sample", "per-sample", "common", "blocks:5"]))
    if kind == "far state":
        return kind, _far_state(plant.problem(T, seed), plant.x0, multipliers)
    return kind, _loose_bound(plant, plant.record(T, seed), multipliers)


def find_edge(member: Family) -> float | None:
    """Return the greatest hardness at which a gain is certified, to a part in a million."""

    def is_feasible(hardness: float) -> bool:
        sdp, x = member(hardness)
        probe(sdp, x)
        return bool(sdp.step.best.holds)

    low, high = 1.0, _HARDEST
    if not is_feasible(low) or is_feasible(high):
        return None
    while high > low * (1 + 1e-6):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_feasible(middle) else (low, middle)
    return low if low > 1.2 else None  # a tighter bound than the data's own fits no plant


def edge_problems(first_seed: int = 0, distances: Sequence[float] = DISTANCES) -> Iterator[Edge]:
    for seed in counting(first_seed):
        kind, member = family(seed)
        if edge := find_edge(member):
            for distance in (sign * size for size in distances for sign in (-1, 1)):
                yield Edge(seed, kind, distance, *member(edge * (1 + distance)))


def stall_rate(count: int) -> float:
    """Return the share of the first ``count`` problems on which the solver stalls."""
    return sum(problem.stalls() for problem in islice(edge_problems(), count)) / count


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=7200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--distances", type=float, nargs="+", default=DISTANCES)
    options = parser.parse_args()
    tried, stalled, rescued = Counter[str](), Counter[tuple[str, float]](), 0
    for problem in islice(edge_problems(options.first_seed, options.distances), options.count):
        tried[problem.kind] += 1
        if problem.stalls():
            stalled[problem.kind, problem.distance] += 1
            rescued += problem.is_solved_by_cvxopt()
    rows = [
        [kind, str(tried[kind])]
        + [f"{stalled[kind, -size]}, {stalled[kind, size]}" for size in options.distances]
        for kind in KINDS
    ]
    head = ["Stalls inside, outside", "Problems", *(f"{size:g}" for size in options.distances)]
    print_table(head, rows)
    share = stalled.total() / tried.total()
    print(f"{stalled.total()} of {tried.total()} stall ({share:.2%}); CVXOPT solves {rescued}.")


if __name__ == "__main__":
    main()
