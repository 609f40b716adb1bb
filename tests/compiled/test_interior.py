"""The interior point's warm starts under noise, and its reach at the edge of feasibility."""

from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.studies.stalls import family, find_edge
from ddminmax.backends.native import Native, probe
from ddminmax.compiled.records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from ddminmax.controller.controller import sdp_of
from ddminmax.sdp.blocks import Disturbance
from ddminmax.simulation.plants import random_plant
from support.exported import lagged_problem


def test_directions_that_come_back_take_fewer_iterations(reactor):
    controller = dd.Controller(reactor.problem)
    run = dd.simulate(controller, reactor.plant, reactor.x0, 300, noise=reactor.noise, seed=0)
    assert np.mean([s.iterations for s in run.solutions[150:]]) < 2.8


def test_old_starts_do_not_outlive_the_samples_that_they_name(reactor):
    learner, (A, B) = dd.Controller(reactor.problem, max_samples=200), reactor.plant
    rng, x = np.random.default_rng(0), reactor.x0 / 10
    for step in range(120):
        u = learner(x)
        x, before = A @ x + B @ u + rng.uniform(-7e-4, 7e-4, 2), x
        if step % 20 == 19:
            learner.observe(before, u, x)
            fresh = dd.Controller(dd.Problem(learner.data, reactor.noise, **reactor.task))
            assert learner.solve(x).gamma == pytest.approx(fresh.solve(x).gamma, rel=2e-6)


def verdicts_around_the_edge(problem, x):
    sdp, low, high = sdp_of(dd.Controller(problem)), 1e-2, 1e4
    while high > low * (1 + 1e-4):
        middle, trial = np.sqrt(low * high), sdp.variant(None)
        probe(trial, middle * x)
        low, high = (middle, high) if trial.step.best.holds else (low, middle)
    return [probe(sdp.variant(None), share * low * x) for share in (0.99, 1.01)]


@pytest.mark.parametrize("seed", range(6))
def test_an_unstable_plant_gets_a_proof_on_both_sides_of_its_edge(seed):
    plant = random_plant(4, 2, seed)
    problem = replace(plant, A=1.2 * plant.A, radius=1e-3).problem(100, seed, Sx=None)
    assert verdicts_around_the_edge(problem, plant.x0) == [OPTIMAL, INFEASIBLE]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(243, id="the plain product of Y and Z rounds too much"),
        pytest.param(924, id="both directions of the embedding need refining"),
        pytest.param(674, id="the Newton matrix is too poor to precondition"),
        pytest.param(50, id="H is thin, and the ray's residual is all rounding"),
    ],
)
def test_there_is_a_proof_on_both_sides_within_a_thousandth_of_the_edge(seed):
    _, member = family(seed)
    edge = find_edge(member)
    assert [probe(*member(share * edge)) for share in (0.999, 1.001)] == [OPTIMAL, INFEASIBLE]


def test_steps_under_a_budget_get_through_all_starts_and_do_not_repeat_the_cold_one():
    _, member = family(70005)
    sdp, x = member(0.9999 * find_edge(member))  # so near the edge that a cold start stalls
    sdp.x[:], sdp.step.settings.max_iterations = x, 10
    backend = Native(sdp)
    assert any(backend.solve() != ITERATION_LIMIT for _ in range(40))


def test_steps_that_only_shrink_the_primal_residual_count_as_progress():
    _, member = family(6317)
    assert probe(*member(10)) == OPTIMAL


def test_a_step_length_of_nan_ends_the_attempt_and_not_the_process(reactor):
    controller = dd.Controller(reactor.problem, max_iterations=2)
    with pytest.raises(dd.BudgetExceeded):
        controller.solve(reactor.x0)
    solver = controller._now.engine.backend.solver
    solver.step.point.relative_gap, solver.step.settings.max_iterations = 1.0, 0
    solver.interior.attempt.kappa = np.nan
    solution = controller.solve(reactor.x0)
    assert solution.backend == "native"
    assert solution.gamma == pytest.approx(dd.Controller(reactor.problem).solve(reactor.x0).gamma)


@pytest.mark.parametrize("radius", [1e-3, 0.05])
def test_a_loose_tolerance_still_ends_with_an_answer(radius):
    sdp = sdp_of(dd.Controller(random_plant(4, 2, 2).problem(200, 0), tol=0.5))
    assert probe(sdp.variant(Disturbance(radius**2 * np.eye(4), rate=0.2)), np.zeros(4)) == OPTIMAL


def test_a_wide_turn_at_a_limit_costs_less_than_a_cold_start():
    problem = random_plant(8, 3, 5).problem(400, 5, Su=1e6)
    states = 0.005 * np.random.default_rng(0).normal(size=(12, 8))
    warm, cold = dd.Controller(problem), dd.Controller(problem, warm_start=False)
    ours, others = ([one.solve(x) for x in states] for one in (warm, cold))
    assert [s.gamma for s in ours] == pytest.approx([s.gamma for s in others], rel=2e-6)
    assert sum(s.iterations for s in ours) < 0.95 * sum(s.iterations for s in others)


def test_a_limit_that_stays_active_stays_in_the_working_set():
    plant = random_plant(8, 3, 0)
    problem = plant.problem(400, 0, Su=None, Sx=None, u_max=1e-3)
    warm, cold = (dd.Controller(problem, multipliers="common", warm_start=w) for w in (True, False))
    run = dd.simulate(warm, (plant.A, plant.B), plant.x0, 10)
    others = [cold.solve(x) for x in run.x[:-1]]
    assert [s.gamma for s in run.solutions] == pytest.approx([s.gamma for s in others], rel=2e-6)
    assert sum(s.iterations for s in run.solutions) < 0.7 * sum(s.iterations for s in others)


def test_a_rate_limit_on_an_input_that_costs_little():
    problem = lagged_problem(u_max=1.0, du_max=0.1)
    solution = dd.Controller(problem).solve([0.3, 0.3, 0])
    assert (solution.status, solution.backend) == ("optimal", "native")
    assert solution.iterations <= 25
