import numpy as np
import pytest
from scipy import sparse

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR
from support import case


def test_a_users_matrix_may_be_dense_sparse_or_scaled():
    c = case("random_n4")
    D = np.kron(np.eye(4), np.ones((50, 1)))
    expected = dd.Controller(c.problem, multipliers="blocks:4").solve(c.x0).gamma
    for given in (D, sparse.csr_matrix(D), np.c_[D * [1e-200, 1, 5, 1e200], np.zeros(200)]):
        solution = dd.Controller(c.problem, multipliers=given).solve(c.x0)
        assert solution.gamma == pytest.approx(expected, rel=2e-6)
        assert np.ptp(solution.tau.reshape(4, 50), axis=1).max() < 1e-12 * solution.tau.max()


def test_an_infeasible_reduced_choice_says_that_per_sample_is_feasible(reactor):
    with pytest.raises(dd.Infeasible, match="'per-sample' is feasible") as refusal:
        dd.Controller(reactor.problem, multipliers="common").solve(reactor.x0)
    assert refusal.value.cause == "multipliers"


def test_it_does_not_say_so_if_per_sample_is_not():
    c = case("reactor_1")
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(c.problem, multipliers="common").solve(c.x0)
    assert refusal.value.cause == "data"


def test_a_reduced_choice_stores_nothing_per_sample():
    controller = dd.Controller(REACTOR.problem(5000, 0), multipliers="common")
    store = controller._now.engine.step.store
    assert (store.groups, store.samples.count) == (1, 0)
