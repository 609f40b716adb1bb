"""The structured Newton solver, the warm start and the working set of the rounds."""

from collections import Counter
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from cvxopt import matrix, misc, spmatrix

import ddminmax as dd
from benchmarks.common.loops import NOISY
from ddminmax.backends import cvxopt
from ddminmax.controller.controller import sdp_of
from ddminmax.sdp.standard import StandardForm
from ddminmax.simulation.plants import REACTOR
from support import case


@pytest.mark.parametrize(
    ("multipliers", "k"), [("per-sample", 90), ("per-sample", 1), ("blocks:4", 4)]
)
def test_the_newton_solver_agrees_with_cvxopts_own(multipliers, k):
    c, rng = case("random_n4"), np.random.default_rng(0)
    form = StandardForm(sdp_of(dd.Controller(c.problem, multipliers=multipliers)).at(c.x0).step)
    ids, blocks = np.arange(k), list(range(len(form.sizes)))
    arguments = cvxopt.conelp_arguments(*form.conic(ids, dict.fromkeys(blocks, 0.0)))
    G, dims = arguments["G"], arguments["dims"]

    def interior():
        roots = [rng.normal(size=(size, 2 * size)) for size in form.sizes]
        return matrix(np.concatenate([rng.uniform(1, 2, k), *((R @ R.T).ravel() for R in roots)]))

    scaling = misc.compute_scaling(interior(), interior(), matrix(0.0, (G.size[0], 1)), dims)
    x, z, answers = rng.normal(size=G.size[1]), rng.normal(size=G.size[0]), []
    own = misc.kkt_qr(G, dims, spmatrix([], [], [], (0, G.size[1])))
    for solver in (cvxopt.NewtonSolver(form, ids, blocks), own):
        solver(scaling)(dx := matrix(x), matrix(0.0, (0, 1)), dz := matrix(z))
        misc.trisc(dz, dims)  # only the lower triangles count
        answers.append(np.vstack([dx, dz]))
    np.testing.assert_allclose(*answers, atol=1e-9 * np.abs(answers[1]).max())


def test_a_noisy_step_takes_little_more_than_one_round(monkeypatch):
    (run,), rounds, solve = NOISY["n = 4"].runs(1), [], cvxopt.Conelp.solve_round
    controller = dd.Controller(run.problem, "cvxopt")
    controller.solve(run.x[0])
    monkeypatch.setattr(
        cvxopt.Conelp, "solve_round", lambda *given: rounds.append(1) or solve(*given)
    )
    found = [controller.solve(x) for x in run.x[1:-1]]
    assert {(s.status, s.backend) for s in found} == {("optimal", "cvxopt")}
    np.testing.assert_allclose(
        *([s.gamma for s in one] for one in (found, run.solutions[1:])), 2e-6
    )
    assert len(rounds) < 1.5 * len(found)
    assert np.mean([s.iterations for s in found]) < 25


def test_a_long_log_is_priced_whole():
    problem = REACTOR.problem(5000, 0)
    native, other = dd.Controller(problem), dd.Controller(problem, "cvxopt")
    for x in (REACTOR.x0, REACTOR.x0[::-1] / 4):
        assert other.solve(x).gamma == pytest.approx(native.solve(x).gamma, rel=2e-6)


@pytest.mark.parametrize("seed", [5, 24])
def test_infeasible_rounds_do_not_cycle(seed):
    """On these logs the first working sets have no gain, and each ray has many violators."""
    problem = REACTOR.problem(2000, seed)
    ours, theirs = (dd.Controller(problem, one).solve(REACTOR.x0) for one in ("native", "cvxopt"))
    assert (theirs.status, theirs.gamma) == ("optimal", pytest.approx(ours.gamma, rel=2e-6))


def test_no_sample_joins_a_step_more_than_twice(monkeypatch):
    """A working set that is cut this small overflows in every round."""
    controller, sets = dd.Controller(REACTOR.problem(2000, 5), "cvxopt"), [set()]
    sdp_of(controller).step.capacity, solve = 10, cvxopt.Conelp.solve_round
    monkeypatch.setattr(
        cvxopt.Conelp,
        "solve_round",
        lambda self, task: sets.append(set(task.ids)) or solve(self, task),
    )
    with suppress(dd.SolverError):
        controller.solve(REACTOR.x0)
    joins = Counter(one for old, new in pairwise(sets) for one in new - old)
    assert max(joins.values()) == 2
