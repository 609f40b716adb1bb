"""The warm step with noise in the loop, beside a nominal QP: ``python -m benchmarks.steps``."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import ddminmax as dd

from .common.loops import NOISY, Case, checked_replay, loop_parser
from .common.nominal import QP_SOLVERS, Qp, replay_qp
from .common.tables import duration, print_table, span, times

OURS = "ddminmax"
_WRONG = 1e-4  # a QP solver has failed if its cost is further than this above the optimum


class Steps(NamedTuple):
    """One solver's steps after the first, with a row for each seed."""

    seconds: np.ndarray  # each step's median over the repeats
    failed: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.seconds.mean())

    @property
    def p99(self) -> float:
        return float(np.percentile(self.seconds, 99))


def measure(
    cases: list[Case], repeats: int, rivals: Iterable[str] = QP_SOLVERS
) -> dict[str, Steps]:
    """The solvers take turns on the states of our closed loop, so all see the same load."""
    found = [_one_seed(case, repeats, list(rivals)) for case in cases]
    return {name: Steps(*np.stack([seed[name] for seed in found], axis=1)) for name in found[0]}


def _one_seed(case: Case, repeats: int, rivals: list[str]) -> dict[str, np.ndarray]:
    controller, qp = dd.Controller(case.run.problem), Qp(case)
    least = np.array([qp.optimum(x) for x in qp.states]) if rivals else np.empty(0)
    samples: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {n: [] for n in (OURS, *rivals)}
    for _ in range(repeats):
        ours = checked_replay(controller, case.run)
        samples[OURS].append((ours.seconds, ours.failed))
        for name in rivals:
            seconds, costs = replay_qp(qp, QP_SOLVERS[name](qp))
            samples[name].append((seconds, ~(costs <= least * (1 + _WRONG))))
    return {name: np.median(taken, axis=0)[:, 1:] for name, taken in samples.items()}


def _failures(steps: Steps) -> str:
    return f"{np.count_nonzero(steps.failed):,}/{steps.failed.size:,}"


def _warm_row(cases: list[Case], ours: Steps) -> list[str]:
    iterations = np.array([[s.iterations for s in case.run.solutions[1:]] for case in cases])
    return [
        f"**{duration(ours.mean)}**",
        f"**{duration(ours.p99)}**",
        span(ours.seconds.mean(axis=1), duration),
        f"{iterations.mean():.1f}",
        f"{np.mean(iterations == 0):.0%}",
        _failures(ours),
    ]


def _nominal_row(found: dict[str, Steps]) -> list[str]:
    ours, cells = found[OURS], []
    for steps in map(found.__getitem__, QP_SOLVERS):
        cells += [
            f"{duration(steps.mean)}, {duration(steps.p99)} ({_failures(steps)})",
            f"**{times(ours.mean / steps.mean)}**, {times(ours.p99 / steps.p99)}",
        ]
    return cells


def main() -> None:
    parser = loop_parser(__doc__, list(NOISY))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warm, nominal = [], []
    with threadpool_limits(1):
        for name in options.loops:
            cases = NOISY[name].cases(options.seeds)
            found = measure(cases, options.repeats)
            warm.append([name, *_warm_row(cases, found[OURS])])
            nominal.append([name, *_nominal_row(found)])
    head = ["Mean step", "99th percentile", "Mean, by seed", "Iterations", "With none", "Failed"]
    print_table(["Loop", *head], warm)
    head = [cell for name in QP_SOLVERS for cell in (f"{name}: mean, p99", f"Ours over {name}")]
    print_table(["Loop", *head], nominal)


if __name__ == "__main__":
    main()
