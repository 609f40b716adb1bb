"""Lightly damped chains of masses, from 30 states to past the interior point's size."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import ddminmax as dd
from ddminmax.problem.minimax import minimax
from ddminmax.problem.regression import regress
from ddminmax.simulation.plants import REACTOR, Plant


def chain(masses, m, damping, radius, period=0.5):
    n, springs = 2 * masses, 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    rates = np.zeros((n + m, n + m))
    rates[:masses, masses:n] = np.eye(masses)
    rates[masses:n, :n] = np.hstack([-springs, -damping * np.eye(masses)])
    rates[masses + np.arange(m) * masses // m, n + np.arange(m)] = 1.0
    held, x0 = expm(period * rates)[:n], np.random.default_rng(0).normal(size=n)
    return Plant(held[:, :n], held[:, n:], x0 / np.linalg.norm(x0), 1.0, radius, {"R": 0.1})


@pytest.mark.parametrize(
    ("plant", "multipliers"),
    [
        (chain(15, 8, 0.01, 1e-2), "per-sample"),
        (chain(15, 3, 0.05, 1e-3), "per-sample"),
        (chain(17, 6, 0.01, 1e-2), "common"),
        (chain(15, 7, 0.005, 3e-3, period=0.1), "common"),
    ],
)
def test_the_riccati_method_takes_every_step_of_a_slow_plant(plant, multipliers):
    problem = plant.problem(40 * len(plant.A), 0)
    controller, interior = (dd.Controller(problem, multipliers=multipliers) for _ in range(2))
    controller._now.engine.backend.solver.interior.applies = 0
    interior._now.engine.backend.solver.riccati.applies = 0
    x = plant.x0
    assert controller.solve(x).gamma == pytest.approx(interior.solve(x).gamma, rel=2e-6)
    for _ in range(4):
        solution = controller.solve(x := plant.A @ x + plant.B @ controller(x))
        assert (solution.status, solution.backend) == ("optimal", "native")


def test_it_reaches_an_optimum_next_to_the_edge_of_its_solutions():
    """One displaced mass hardly excites the slowest mode."""
    problem, x = chain(15, 8, 0.1, 1e-4, period=0.05).problem(1200, 1), np.eye(30)[0]
    controller = dd.Controller(problem, multipliers="common")
    controller._now.engine.backend.solver.interior.applies = 0
    solution = controller.solve(x)
    assert (solution.status, solution.backend) == ("optimal", "native")


@pytest.mark.parametrize(
    ("plant", "seed", "x"),
    [
        pytest.param(chain(15, 5, 0.08, 2.2e-3, 0.25), 3, None, id="gamma is twice the LQR cost"),
        pytest.param(chain(15, 8, 0.018, 6.8e-3), 5, np.eye(30)[13], id="one mass is displaced"),
        pytest.param(chain(15, 3, 0.0115, 5.8e-3), 63, np.eye(30)[11], id="no seed has a solution"),
    ],
)
def test_it_keeps_a_step_whose_worst_case_is_nearly_unstable(plant, seed, x):
    problem, x = plant.problem(1200, seed), plant.x0 if x is None else x
    controller, interior = dd.Controller(problem), dd.Controller(problem)
    controller._now.engine.backend.solver.interior.applies = 0
    interior._now.engine.backend.solver.riccati.applies = 0
    solution = controller.solve(x)
    assert (solution.status, solution.backend) == ("optimal", "native")
    assert solution.gamma == pytest.approx(interior.solve(x).gamma, rel=2e-6)


def test_a_loose_prior_does_not_spoil_its_start():
    plant = chain(15, 8, 0.05, 1e-3)
    problem = plant.problem(1200, 0, prior=dd.Prior(A=plant.A, B=plant.B, radius=0.1))
    controller = dd.Controller(problem, multipliers="common")
    controller._now.engine.backend.solver.interior.applies = 0
    solution = controller.solve(plant.x0)
    assert (solution.status, solution.backend) == ("optimal", "native")


@pytest.fixture(scope="module")
def hundred():
    plant = chain(50, 25, 0.05, 1e-3)
    return plant, plant.record(4000, 0), dd.Noise.ball(radius=plant.radius)


def test_a_hundred_states_are_controlled_in_little_memory(hundred):
    plant, data, noise = hundred
    tracemalloc.start()
    controller = dd.Controller(dd.Problem(data, noise, R=0.1), multipliers="common")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    solution = controller.solve(plant.x0)
    loop = plant.A + plant.B @ solution.F
    cost = np.eye(100) + 0.1 * solution.F.T @ solution.F
    assert solution.status == "optimal"
    assert np.linalg.eigvalsh(solution.P - loop.T @ solution.P @ loop - cost)[0] > 0
    assert peak < 200e6


def test_an_interior_point_that_is_too_large_is_refused(hundred):
    plant, data, noise = hundred
    problem = dd.Problem(data, noise, R=0.1, u_max=0.1)
    controller = dd.Controller(problem, multipliers="common")
    with pytest.raises(dd.SolverError, match=r"250 MB.*horizon=15"):
        controller.solve(plant.x0)
    assert controller.solve(0.01 * plant.x0).status == "optimal"
    with pytest.raises(dd.SolverError, match="backend='native'"):
        dd.Controller(problem, "cvxopt", "common")
    with pytest.raises(dd.SolverError, match="online noise"):
        dd.Controller(problem, multipliers="common", online_noise=noise.scaled(0.01))


def test_a_bound_that_is_too_small_for_a_hundred_states_is_refused_with_one_that_fits(hundred):
    plant, data, _ = hundred
    with pytest.raises(dd.InconsistentData, match=r"radius 0\.0009[789]"):
        dd.Problem(data, dd.Noise.ball(radius=0.9 * plant.radius))


@pytest.mark.parametrize("outlier", [1.0, 2.0, 20.0])
def test_projections_come_near_the_smallest_bound_from_above(monkeypatch, outlier):
    fit = regress(chain(3, 2, 0.05, 1.0).record(300, 0))
    residuals = fit.residuals.copy()
    residuals[7] *= outlier
    exact = minimax(fit.regressors, residuals)
    monkeypatch.setattr("ddminmax.problem.minimax._MOST_UNKNOWNS", 0)
    rough = minimax(fit.regressors, residuals)
    errors = residuals - fit.regressors @ rough.shift
    assert rough.upper == pytest.approx(np.sum(errors**2, axis=1).max())
    assert exact.lower <= rough.upper <= 1.04 * exact.upper


@pytest.mark.parametrize("size", [0.5, 1.01, 1.05, 1.3, 2.0, 5.0, 1e3])
def test_observe_rejects_just_what_no_plant_fits_and_names_a_bound_that_does(size):
    problem, rng = REACTOR.problem(200, 0), np.random.default_rng(1)
    for x, u, angle in zip(problem.data.x[::40], problem.data.u, 7 * rng.random(5), strict=False):
        noise = size * REACTOR.radius * np.array([np.cos(angle), np.sin(angle)])
        row = x, u, REACTOR.A @ x + REACTOR.B @ u + noise
        old = problem.data.x, problem.data.u, problem.data.x_next
        fit = regress(dd.Data(*map(np.vstack, zip(old, row, strict=True))))
        needed = np.sqrt(minimax(fit.regressors, fit.residuals / REACTOR.radius).upper)
        controller = dd.Controller(problem)
        if needed <= 1:
            controller.observe(*row)
            assert controller.data.T == 201
            continue
        with pytest.raises(dd.InconsistentData, match="would fit") as error:
            controller.observe(*row)
        assert float(str(error.value).split()[-3]) >= needed
