"""The Riccati method against the interior point, and which of them takes a step."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import ddminmax as dd
from ddminmax.simulation.plants import random_plant
from support import assert_promises, case, paper_lmi, seeded_plant
from support.exported import lagged_problem

FREE = {"Su": None, "Sx": None, "u_max": None, "x_max": None}


def interior_only(problem, **options):
    controller = dd.Controller(problem, **options)
    controller._now.engine.backend.solver.riccati.applies = 0
    return controller


def methods(capsys):
    """Return the methods that verbose controllers have named since the last call."""
    return {"riccati", "interior", "embedding"} & set(capsys.readouterr().out.split())


def assert_both_agree(problem, states, capsys, *, most, **options):
    ours, other = dd.Controller(problem, verbose=True, **options), interior_only(problem, **options)
    solutions = [ours.solve(x) for x in states]
    assert methods(capsys) == {"riccati"}
    assert {s.status for s in solutions} == {"optimal"}
    expected = [other.solve(x).gamma for x in states]
    np.testing.assert_allclose([s.gamma for s in solutions], expected, options.get("tol", 1e-6))
    assert np.mean([s.iterations for s in solutions]) <= most


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (4, 5), (9, 3)])
@pytest.mark.parametrize(
    ("multipliers", "most"), [("per-sample", 11), ("blocks:7", 8), ("common", 5)]
)
def test_it_finds_the_interior_points_optimum(n, m, multipliers, most, capsys):
    problem = replace(random_plant(n, m, 0), radius=3e-3).problem(300, 0, **FREE)
    states = np.random.default_rng(0).normal(size=(8, n))
    assert_both_agree(problem, states, capsys, most=most, multipliers=multipliers)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_it_keeps_to_the_tolerance(tol, capsys):
    problem, states = random_plant(4, 2, 1).problem(200, 1, **FREE), np.eye(4)
    assert_both_agree(problem, states, capsys, most=13, tol=tol)


def test_it_serves_a_confidence_set_on_lagged_states(capsys):
    problem = lagged_problem()
    assert_both_agree(problem, problem.data.x[::50][1:], capsys, most=5)


def two_outputs(seed, lags, R):
    """A confidence set for a plant of order two. More lags than one make P ill-conditioned."""
    rng, plant = np.random.default_rng(seed), random_plant(2, 2, seed)
    u, x = rng.uniform(-1, 1, (400, 2)), np.zeros((400, 2))
    for t in range(399):
        x[t + 1] = 0.8 * plant.A @ x[t] + plant.B @ u[t]
    data = dd.Data.from_outputs(x + rng.normal(0, 0.02, x.shape), u, lags=(lags, lags), stride=1)
    return dd.Problem(data, dd.Noise.confidence(data), R=R)


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize(("seed", "lags", "R"), [(0, 2, 1e-2), (2, 4, 1e-3)])
def test_it_reaches_an_optimum_on_the_edge_of_its_solutions(seed, lags, R, tol, capsys):
    problem = two_outputs(seed, lags, R)
    assert_both_agree(problem, problem.data.x[100:112], capsys, most=4, tol=tol)
    controller = dd.Controller(problem, tol=tol)
    for x in problem.data.x[100:112]:
        controller(x)
    assert controller._now.engine.backend.solver.riccati.edge.weight > 0


@pytest.mark.parametrize("m", [1, 5])
def test_exact_data_give_the_lqr(m, capsys):
    plant = random_plant(3, m, 0)
    problem = dd.Problem(plant.record(30, 0, radius=0.0), dd.Noise.ball(eps=0))
    solution = dd.Controller(problem, verbose=True).solve(plant.x0)
    assert methods(capsys) == {"riccati"}
    expected = solve_discrete_are(plant.A, plant.B, np.eye(3), np.eye(m))
    np.testing.assert_allclose(solution.P, expected, 1e-6)


@pytest.mark.parametrize("budget", [None, 1])
def test_its_answers_satisfy_the_papers_lmi_even_when_cut_short(budget):
    plant = random_plant(4, 2, 1)
    problem = plant.problem(200, 1, **FREE)
    solution = dd.Controller(problem, max_iterations=budget).solve(plant.x0)
    assert solution.status == ("iteration_limit" if budget else "optimal")
    lmi = paper_lmi(problem.data, plant.radius**2 * np.eye(4), problem.Q, problem.R, solution)
    assert np.linalg.eigvalsh(lmi).max() < 0


@pytest.mark.parametrize("multipliers", ["per-sample", "common"])
def test_an_interrupted_solve_goes_on_at_the_next_call(multipliers):
    plant = random_plant(4, 2, 1)
    problem = plant.problem(200, 1, **FREE)
    whole = dd.Controller(problem, multipliers=multipliers).solve(plant.x0)
    controller = dd.Controller(problem, multipliers=multipliers, max_iterations=1)
    last = [controller.solve(plant.x0) for _ in range(whole.iterations + 2)][-1]
    assert (last.status, last.gamma) == ("optimal", pytest.approx(whole.gamma, rel=1e-6))


def test_under_a_budget_the_working_set_does_not_pile_up():
    controller = dd.Controller(random_plant(8, 3, 0).problem(400, 0, **FREE), max_iterations=1)
    for x in np.random.default_rng(0).normal(size=(30, 8)):
        controller.solve(x)
    step = controller._now.engine.backend.solver.step
    assert step.point.count < 4 * step.lmi.rows


def test_an_interrupted_interior_point_gives_way_once_no_limit_is_near(capsys):
    plant = random_plant(4, 2, 1)
    controller = dd.Controller(plant.problem(200, 1, Su=1e4, Sx=None), verbose=True)
    controller.solve(0.05 * plant.x0)
    controller.max_iterations = 1
    controller.solve(0.02 * np.roll(plant.x0, 1))
    assert methods(capsys) == {"embedding", "interior"}
    for x in 1e-5 * np.random.default_rng(0).normal(size=(5, 4)):
        controller.solve(x)
    assert "riccati" in methods(capsys)


def test_an_active_limit_goes_to_the_interior_point_and_back(capsys):
    c = case("cartpole")
    controller = dd.Controller(c.problem, verbose=True)
    for size, used in (1e-3, {"riccati"}), (1, {"embedding", "interior"}), (2e-3, {"riccati"}):
        x = size * c.x0 * (1 + size * np.arange(4))
        assert controller.solve(x).gamma == pytest.approx(interior_only(c.problem).solve(x).gamma)
        assert set() < methods(capsys) <= used


@pytest.mark.parametrize("seed", range(12))
def test_loops_that_change_methods_keep_their_promises(seed):
    plant = seeded_plant(seed)
    problem = plant.problem(60, seed)
    try:
        run = dd.simulate(dd.Controller(problem), (plant.A, plant.B), plant.x0, 15)
    except dd.Infeasible:
        with pytest.raises(dd.Infeasible):
            interior_only(problem).solve(plant.x0)
        return
    assert_promises(run)
    other = interior_only(problem)
    expected = [other.solve(x).gamma for x in run.x[:-1]]
    np.testing.assert_allclose([s.gamma for s in run.solutions], expected, rtol=1e-6)
