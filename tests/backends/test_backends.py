"""One suite for every backend."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import ddminmax as dd
from support import BACKENDS, NAMES, assert_promises, case, paper_lmi
from support.exported import thorough

LARGE = {"crazyflie_20hz", "compleib_AC1", "compleib_HE3"}  # other solvers take seconds on these
PAIRS = [
    pytest.param(backend, name, marks=thorough if backend != "native" and name in LARGE else ())
    for backend in BACKENDS
    for name in NAMES
]


@pytest.mark.parametrize("multipliers", ["per-sample", "common"])
@pytest.mark.parametrize(("backend", "name"), PAIRS, indirect=["backend"])
def test_reference_gamma(backend, name, multipliers):
    c = case(name)
    expected = c.gamma if multipliers == "per-sample" else c.gamma_common
    controller = dd.Controller(c.problem, backend, multipliers)
    if np.isinf(expected):
        with pytest.raises(dd.Infeasible):
            controller.solve(c.x0)
        return
    solution = controller.solve(c.x0)
    assert (solution.status, solution.backend) == ("optimal", backend)
    assert solution.gamma == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("name", ["reactor_0", "batch_reactor"])
def test_closed_loop_keeps_its_promises_and_matches_cold_solves(backend, name):
    c = case(name)
    run = dd.simulate(dd.Controller(c.problem, backend), c.plant, c.x0, 10)
    assert_promises(run)
    for x, warm in zip(run.x, run.solutions, strict=False):
        assert (warm.status, warm.backend) == ("optimal", backend)
        assert warm.gamma == pytest.approx(dd.Controller(c.problem).solve(x).gamma, rel=2e-6)


@pytest.mark.parametrize("multipliers", ["per-sample", "blocks:4"])
def test_solution_satisfies_the_papers_lmi(backend, multipliers):
    c = case("random_n4")
    solution = dd.Controller(c.problem, backend, multipliers).solve(c.x0)
    lmi = paper_lmi(c.data, c.noise.matrix(4), c.problem.Q, c.problem.R, solution)
    assert solution.tau.shape == (200,)
    assert solution.tau.min() >= 0
    assert np.linalg.eigvalsh(lmi).max() < 1e-13 * np.abs(lmi).max()


def test_exact_data_give_the_lqr(backend):
    c = case("batch_reactor")
    data = dd.Data(c.x, c.u, c.x @ c.A.T + c.u @ c.B.T)
    problem = dd.Problem(data, dd.Noise.ball(eps=0), c.Q, c.R)
    solution = dd.Controller(problem, backend).solve(c.x0)
    P = solve_discrete_are(c.A, c.B, problem.Q, problem.R)
    assert solution.gamma == pytest.approx(c.x0 @ P @ c.x0, rel=2e-6)
    assert not solution.tau.any()


@pytest.mark.parametrize(("u_max", "speed"), [(0.2, np.inf), (np.inf, 0.25), (0.1, 0.2)])
def test_channel_limits_bind(backend, u_max, speed):
    c = case("speed_limit", Su=None, Sx=None, u_max=u_max, x_max=[np.inf, speed])
    solution = dd.Controller(c.problem, backend).solve(c.x0)
    H = solution.gamma * np.linalg.inv(solution.P)
    reach = np.sqrt([(solution.F @ H @ solution.F.T).item(), H[1, 1]]) / [u_max, speed]
    assert 0.999 < reach.max() <= 1


def test_zero_and_tiny_states(backend, reactor):
    controller = dd.Controller(reactor.problem, backend)
    at_rest = controller.solve([0, 0])
    assert (at_rest.u, at_rest.gamma, at_rest.status) == (0, 0, "optimal")
    free = dd.Controller(case("reactor_0", Su=None, Sx=None).problem).solve(reactor.x0)
    assert controller.solve(1e-100 * reactor.x0).gamma * 1e200 == pytest.approx(
        free.gamma, rel=2e-6
    )


def test_infeasible_state_leaves_the_controller_usable(backend):
    c = case("batch_reactor", Sx=None)
    controller = dd.Controller(c.problem, backend)
    first = controller.solve(c.x0)
    with pytest.raises(dd.Infeasible, match="limits") as refusal:
        controller.solve(100 * c.x0)
    assert refusal.value.cause == "limits"
    assert controller.solve(c.x0).gamma == pytest.approx(first.gamma, rel=2e-6)
    assert controller.solve(-c.x0[::-1] / 3).status == "optimal"


@pytest.mark.parametrize(
    ("option", "value", "status"),
    [("max_iterations", 1, "iteration_limit"), ("time_limit", 1e-9, "time_limit")],
)
def test_a_spent_budget_returns_a_certified_answer(backend, option, value, status):
    c = case("random_n4")
    controller = dd.Controller(c.problem, backend)
    controller.solve(c.x0)
    setattr(controller, option, value)
    run = dd.simulate(controller, c.plant, c.x0, 4)
    assert_promises(run)
    assert run.solutions[1].status == status
    assert option == "time_limit" or max(s.iterations for s in run.solutions) == 1


@pytest.mark.parametrize("name", ["native", "cvxopt"])
def test_warm_starts_save_iterations(name, reactor):
    counts = {}
    for warm in (True, False):
        controller = dd.Controller(reactor.problem, name, warm_start=warm)
        run = dd.simulate(controller, reactor.plant, reactor.x0, 12)
        counts[warm] = sum(s.iterations for s in run.solutions[1:])
    assert counts[True] < 0.5 * counts[False]


def test_cvxopts_global_options_are_neither_used_nor_changed(backend, reactor, monkeypatch):
    from cvxopt import solvers

    monkeypatch.setitem(solvers.options, "maxiters", 1)
    before = dict(solvers.options)
    controller = dd.Controller(reactor.problem, backend, max_iterations=2**40, time_limit=1e308)
    assert controller.solve(reactor.x0).status == "optimal"
    assert solvers.options == before
