"""The paper's step on the noisy loops, beside general SDP solvers and a nominal MPC."""

from functools import cache
from typing import Any

import numpy as np

import ddminmax as dd
from benchmarks.common.loops import NOISY, Case, checked_replay, first_input
from benchmarks.common.nominal import QP_SOLVERS, Qp, failures, replay_qp
from benchmarks.common.peer_solvers import PEERS, solve_cold

from . import QUICK
from .method import Measured, counted, fastest, seconds_of, skip_unless, stored, timed

LOOPS = ["reactor"] if QUICK else list(NOISY)
_SEEDS = 2 if QUICK else 8
_LARGEST_N = {"Clarabel": 12, "QICS": 12, "CVXOPT": 8, "PICOS": 4}  # beyond, a solve takes too long


@stored
def cases(loop: str) -> list[Case]:
    return NOISY[loop].cases(_SEEDS)


@cache
def _controllers(loop: str) -> list[dd.Controller]:
    return [first_input(case.plant, case.run.problem.data) for case in cases(loop)]


class FirstInput(Measured):
    params, param_names = LOOPS, ("loop",)

    def setup(self, loop: str) -> None:
        _controllers(loop)  # a process's first set-up also loads libraries

    @timed("Set-up, to the first input")
    def time_set_up(self, loop: str) -> float:
        logs = [(case.plant, case.run.problem.data) for case in cases(loop)]
        return seconds_of(lambda: [first_input(*log) for log in logs]) / len(logs)


class ColdSolve(Measured):
    """Each sample is another seed, in turn at its first state and at its middle one."""

    params, param_names = (LOOPS, ["ddminmax", *PEERS]), ("loop", "solver")
    rounds, repeat = 1, _SEEDS

    def setup(self, loop: str, solver: str) -> None:
        if solver in PEERS:
            skip_unless(len(NOISY[loop].plant(0).A) <= _LARGEST_N[solver], "too slow")
            skip_unless(hasattr(dd.Controller, "lmis"), "an early commit")
        if solver in PEERS and not self.sample:  # QICS loads other kernels at n = 4
            solve_cold(solver, cases(loop if loop == "reactor" else "n = 4")[0].run, 0)

    @timed("Cold solve")
    def time_solve(self, loop: str, solver: str) -> float:
        run = cases(loop)[self.sample % _SEEDS].run
        return fastest(lambda: solve_cold(solver, run, self.sample % 2 * len(run.u) // 2))


@cache
def _qps(loop: str) -> list[Qp]:
    return [Qp(case) for case in cases(loop)]


def _replays(loop: str, solver: str) -> list[Any]:
    if solver in QP_SOLVERS:
        return [replay_qp(qp, QP_SOLVERS[solver](qp)) for qp in _qps(loop)]
    return list(map(checked_replay, _controllers(loop), (case.run for case in cases(loop))))


class WarmStep(Measured):
    """Each sample has the loops of all seeds. All solvers see the states of our closed loop."""

    params, param_names = (LOOPS, ["ddminmax", *QP_SOLVERS]), ("loop", "solver")

    @timed("Mean warm step")
    def time_mean(self, *setting: str) -> float:
        return np.mean([found[0][1:] for found in _replays(*setting)])

    @timed("99th-percentile warm step")
    def time_p99(self, *setting: str) -> float:
        return np.percentile([found[0][1:] for found in _replays(*setting)], 99)

    @counted("Failed steps", "steps")
    def track_failed(self, loop: str, solver: str) -> float:
        if solver in QP_SOLVERS:
            return sum(failures(qp, QP_SOLVERS[solver](qp)) for qp in _qps(loop))
        return sum(found.failed.sum() for found in _replays(loop, solver))


class Iterations(Measured):
    params, param_names = LOOPS, ("loop",)

    @counted("Iterations of a warm step", "iterations")
    def track_mean(self, loop: str) -> float:
        return np.mean([[s.iterations for s in case.run.solutions[1:]] for case in cases(loop)])


class EdgeOfFeasibility(Measured):
    @counted("Stall rate at the edge of feasibility", "percent")
    def track_stall_rate(self) -> float:
        try:
            from benchmarks.studies.stalls import stall_rate
        except ImportError:  # a commit whose solver it cannot reach
            return np.nan
        return 100 * stall_rate(4 if QUICK else 400)
