"""The controller on the native backend: guarantees, extremes, and behaviour in a loop."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.backends import native, rounds
from ddminmax.compiled.entry import BEGIN, entry_point
from ddminmax.compiled.records import STALLED
from ddminmax.simulation.plants import REACTOR, random_plant
from support import NAMES, assert_promises, case


@pytest.mark.parametrize("name", [name for name in NAMES if np.isfinite(case(name).gamma)])
def test_closed_loop_on_published_plants(name):
    c = case(name)
    run = dd.simulate(dd.Controller(c.problem), c.plant, c.x0, 40)
    assert_promises(run)
    cold = dd.Controller(c.problem, warm_start=False)
    for x, warm in zip(run.x, run.solutions, strict=False):
        cold.reset()
        assert (warm.status, warm.backend) == ("optimal", "native")
        assert warm.gamma == pytest.approx(cold.solve(x).gamma, rel=2e-6)


def test_the_invariant_ellipsoid_lies_inside_the_state_limit():
    """The paper prints this constraint the other way round, which drives the speed to 1.875."""
    c = case("speed_limit")
    run = dd.simulate(dd.Controller(c.problem), c.plant, c.x0, 100)
    assert np.sqrt(np.sum(run.x @ c.Sx * run.x, axis=1)).max() == pytest.approx(0.935, abs=5e-3)


@pytest.mark.parametrize("size", [1e-100, 1e-30, 1e-6, 1e3, 1e6])
def test_the_answer_scales_with_the_state(size):
    c = case("reactor_0", Su=None, Sx=None)
    unit, scaled = (dd.Controller(c.problem).solve(k * c.x0) for k in (1.0, size))
    assert scaled.gamma / size**2 == pytest.approx(unit.gamma, rel=2e-6)
    assert scaled.u / size == pytest.approx(unit.u, rel=1e-2)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6, 1e9])
def test_a_stable_plant_is_feasible_however_tight_the_input_limit(size):
    plant = random_plant(3, 2, seed=1)
    controller = dd.Controller(plant.problem(100, 0, Sx=None))
    assert_promises(dd.simulate(controller, (plant.A, plant.B), size * plant.x0, 5))


def test_iteration_counts(reactor):
    run = dd.simulate(dd.Controller(reactor.problem), reactor.plant, reactor.x0, 300)
    counts = [s.iterations for s in run.solutions]
    assert counts[0] <= 20
    assert np.mean(counts[1:]) <= 1.5
    assert np.percentile(counts[1:], 99) <= counts[0]
    assert counts[-1] == 0


def test_a_long_log_is_priced_in_full():
    """With a shortlist in use, no sample off it may be missed."""
    problem = REACTOR.problem(20_000, seed=0)
    controller, noise = dd.Controller(problem), dd.Noise.ball(radius=1e-3)
    run = dd.simulate(controller, (REACTOR.A, REACTOR.B), REACTOR.x0, 120, noise=noise, seed=9)
    assert controller._now.engine.step.store.screened
    cold = dd.Controller(problem, warm_start=False)
    for x, warm in zip(run.x, run.solutions, strict=False):
        cold.reset()
        assert warm.gamma == pytest.approx(cold.solve(x).gamma, rel=2e-6)


@pytest.mark.parametrize("radius", [1e-3, 1.05e-3, 3e-3])
def test_a_long_log_may_be_dull_but_for_its_last_rows(radius):
    """Early iterations look at stretches of it, which must decide nothing."""
    rich, dull = (
        REACTOR.record(300, seed=0),
        replace(REACTOR, excitation=0.1).record(13_000, 1, 1e-4),
    )
    parts = [np.vstack([getattr(dull, name), getattr(rich, name)]) for name in ("x", "u", "x_next")]
    problem = dd.Problem(dd.Data(*parts), dd.Noise.ball(radius=radius), **REACTOR.task)
    controllers = dd.Controller(problem), dd.Controller(problem, "cvxopt")
    if radius > 2e-3:
        for controller in controllers:
            with pytest.raises(dd.Infeasible):
                controller.solve(REACTOR.x0)
    else:
        ours, theirs = (controller.solve(REACTOR.x0) for controller in controllers)
        assert (ours.backend, ours.gamma) == ("native", pytest.approx(theirs.gamma, rel=2e-6))


def test_a_solution_is_not_changed_by_later_solves_nor_they_by_it(reactor):
    controller = dd.Controller(reactor.problem)
    first = controller.solve(reactor.x0)
    kept = copy.deepcopy([first.u, first.F, first.P, first.tau])
    controller.solve(reactor.x0[::-1] / 2).F[:] = np.nan
    for before, after in zip(kept, [first.u, first.F, first.P, first.tau], strict=True):
        np.testing.assert_array_equal(before, after)
    assert np.isfinite(controller.solve(reactor.x0[::-1] / 2).F).all()
    assert pickle.loads(pickle.dumps(first)).gamma == first.gamma
    assert first.region.contains([reactor.x0, 2 * reactor.x0]).tolist() == [True, False]


def test_an_interrupted_first_solve_goes_on_at_the_next_call(reactor):
    controller, calls = dd.Controller(reactor.problem, max_iterations=2), []
    while not calls or calls[-1] != "optimal":
        try:
            calls.append(controller.solve(reactor.x0).status)
        except dd.BudgetExceeded:
            calls.append(None)
        assert len(calls) <= 12
    assert calls[0] is None
    assert controller.solve(reactor.x0).gamma == pytest.approx(reactor.gamma, rel=2e-5)


def test_a_tight_budget_costs_little_performance(reactor):
    costs = []
    for budget in (None, 2):
        controller = dd.Controller(reactor.problem)
        controller.solve(reactor.x0)
        controller.max_iterations = budget
        run = dd.simulate(controller, reactor.plant, reactor.x0, 200)
        assert_promises(run)
        costs.append(run.cost)
    assert costs[1] == pytest.approx(costs[0], rel=0.02)


def test_hold_keeps_the_last_gain_within_the_input_limits(reactor):
    controller = dd.Controller(reactor.problem, hold=True)
    with pytest.raises(dd.Infeasible):  # there is no gain to hold yet
        controller.solve(5 * reactor.x0)
    last, held = controller.solve(reactor.x0), controller.solve(5 * reactor.x0)
    assert (held.status, held.certified, held.gamma, held.region) == ("held", False, np.inf, None)
    np.testing.assert_array_equal(held.F, last.F)
    assert 9.999 < held.u.item() <= 10
    assert controller.solve(reactor.x0).status == "optimal"


@pytest.mark.parametrize(("name", "cause"), [("reactor_1", "data"), ("reactor_2", "limits")])
def test_infeasibility_names_its_cause(name, cause):
    c = case(name)
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(c.problem).solve(c.x0)
    assert refusal.value.cause == pickle.loads(pickle.dumps(refusal.value)).cause == cause


@pytest.mark.parametrize(("name", "R"), [("random_n4", 1e20), ("reactor_0", 1e-20)])
def test_extreme_weights_reach_their_limit(name, R):
    c = case(name, Q=1.0, R=R)
    solution = dd.Controller(c.problem).solve(c.x0)
    milder = dd.Controller(case(name, Q=1.0, R=R**0.7).problem).solve(c.x0)
    assert (solution.status, solution.gamma) == ("optimal", pytest.approx(milder.gamma, rel=1e-5))


@pytest.mark.parametrize(("Q", "R"), [(1.0, 1e8), (1.0, 1e20), (1e-20, 1.0)])
def test_weights_too_far_apart_are_named_and_are_no_infeasibility(Q, R):
    feasible, weak = case("reactor_0", Q=Q, R=R), case("reactor_1", Q=Q, R=R)
    with pytest.raises(dd.SolverError, match="weights are too far apart"):
        dd.Controller(feasible.problem).solve(feasible.x0)
    with pytest.raises(dd.Infeasible):
        dd.Controller(weak.problem).solve(weak.x0)


def test_an_unreachable_unstable_mode_is_infeasible():
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(20, 2)), rng.normal(size=(20, 1))
    data = dd.Data(x, u, x * [1.2, 0.5] + u * [0, 1])
    with pytest.raises(dd.Infeasible, match="unstable mode"):
        dd.Controller(dd.Problem(data, dd.Noise.ball(eps=0))).solve([1, 1])


@pytest.fixture
def native_stalls(monkeypatch):
    class Stalling(native.Native):
        def __init__(self, sdp):
            super().__init__(sdp)
            self.solve = lambda: entry_point()(BEGIN, sdp.step.address) or STALLED

    monkeypatch.setattr(native, "open_backend", Stalling)


def test_cvxopt_takes_over_and_the_solution_says_so(native_stalls, reactor):
    solution = dd.Controller(reactor.problem).solve(reactor.x0)
    assert (solution.status, solution.backend) == ("optimal", "cvxopt")
    assert solution.gamma == pytest.approx(reactor.gamma, rel=2e-5)


def test_a_takeover_after_a_failed_approach_solves_for_the_set_point(native_stalls):
    c, x = case("speed_limit"), [0.1, 0.0]
    stalling = dd.Controller(c.problem, max_iterations=500)
    other = dd.Controller(c.problem, "cvxopt")
    for controller in (stalling, other):
        controller.move_to([0.5, 0], [0])
    ours, theirs = stalling.solve(x), other.solve(x)
    assert (ours.status, ours.gamma) == ("optimal", pytest.approx(theirs.gamma, rel=2e-6))


def test_a_failure_is_not_reported_as_infeasibility(native_stalls, monkeypatch, reactor):
    monkeypatch.setattr("cvxopt.solvers.conelp", lambda **_: 1 / 0)
    with pytest.raises(dd.SolverError, match="neither"):
        dd.Controller(reactor.problem).solve(reactor.x0)


@pytest.mark.parametrize("lie", ["gamma", "gain", "dual"])
def test_the_certificate_catches_a_lying_solver(reactor, lie):
    controller = dd.Controller(reactor.problem, "cvxopt")
    loop, core = controller._now.engine.backend, controller._now.engine.step.lmi.core
    honest = loop.solve_round

    def lying(task):
        iterations, Z, y, converged = honest(task)
        if y is not None and lie == "dual":
            y[core - 1], Z = 1.1 * y[core - 1], [1.1 * block for block in Z]
        elif y is not None:
            y[core - 1 if lie == "gamma" else core - 2] *= 0.9
        return rounds.RoundResult(iterations, Z, y, converged)

    loop.solve_round = lying
    if lie == "dual":
        assert controller.solve(reactor.x0).status == "suboptimal"
    else:
        with pytest.raises(dd.SolverError):
            controller.solve(reactor.x0)


def test_threads_get_the_right_answers(reactor):
    states = [reactor.x0 * [np.cos(k), np.sin(k)] for k in range(200)]
    alone, shared = (dd.Controller(reactor.problem) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        found = [s.gamma for s in pool.map(shared.solve, states)]
    assert found == pytest.approx([alone.solve(x).gamma for x in states], rel=2e-6)


def test_steps_leave_no_memory_behind(reactor):
    controller, states = dd.Controller(reactor.problem), np.random.default_rng(0).random((5000, 2))
    states /= 100
    controller(reactor.x0)
    tracemalloc.start()
    for x in states:
        controller(x)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 20_000


def test_the_largest_stated_size_solves():
    plant = random_plant(30, 10, seed=0)
    noise = dd.Noise.ball(radius=2 * plant.radius)
    problem = dd.Problem(plant.record(400, 0), noise, u_max=1.0)
    assert_promises(dd.simulate(dd.Controller(problem), (plant.A, plant.B), plant.x0, 1))


def test_a_million_samples_solve():
    rng = np.random.default_rng(0)
    x, u, w = rng.uniform(-1, 1, (3, 1_000_000, 1))
    problem = dd.Problem(dd.Data(x, u, 1.1 * x + u + 0.1 * w), dd.Noise.ball(radius=0.1))
    lqr = np.roots([1, -(1.1**2), -1]).max()
    assert lqr <= dd.Controller(problem).solve(1.0).gamma < 1.001 * lqr
