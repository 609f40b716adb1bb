"""Free moves under online noise, against an adversary that picks both the plant and the noise."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest
from test_free_moves import PAIR, PLANT, TASKS, edge_plants, excess
from test_saved_law import rewrite

import ddminmax as dd
from benchmarks.common import tube_mpc
from ddminmax.compiled.regulation.moves import NoiseSet
from ddminmax.compiled.regulation.step import is_explained
from ddminmax.controller.controller import checkpoint
from ddminmax.controller.regulation import records
from support.exported import thorough

RADIUS = 0.01
NOISE = dd.Noise.ball(radius=RADIUS)
USUAL, LOPSIDED = list(tube_mpc.CASES.values())[:2]
SPHERE = np.random.default_rng(0).normal(size=(200, 3))
SPHERE /= np.linalg.norm(SPHERE, axis=1, keepdims=True)


def attack(controller, plants, pushes, x, aim, steps=50):
    """At each step, take the plant and the noise whose next state ranks highest. Return the states,
    the solutions, and the most by which a limit was passed."""
    states, solutions, worst = [], [], -np.inf
    for t in range(steps):
        states.append(x), solutions.append(s := controller.solve(x))
        assert s.certified
        worst = max(worst, excess(controller.problem, x, s.u))
        following = ((plants @ np.r_[x, s.u])[:, None] + pushes).reshape(-1, len(x))
        if s.status != "approaching":
            assert np.all(np.abs(following - s.prediction.x[1]) <= s.prediction.x_tube[1] + 1e-14)
        x = following[aim(following, s, t).argmax()]
    return np.array(states), solutions, worst


def costliest(following, solution, _):
    return np.sum(following @ solution.P * following, axis=1)


def hungriest(following, solution, _):
    return np.abs(following @ solution.F.T).max(axis=1)


def fastest(following, *_):
    return following[:, 1]


def usual_adversary(case, controller):
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    pushes = case.radius * np.c_[np.cos(angles), np.sin(angles)]
    return edge_plants(controller.problem, (case.A, case.B), 12), pushes


@pytest.mark.parametrize("aim", [hungriest, pytest.param(costliest, marks=thorough)])
@pytest.mark.parametrize("task", TASKS)
def test_the_limits_hold_and_the_state_ends_in_its_region(task, aim):
    problem = PLANT.problem(60, 0, **TASKS[task])
    controller = dd.Controller(problem, horizon=12, online_noise=NOISE)
    plants = edge_plants(problem, PAIR, 12)
    states, _, worst = attack(controller, plants, RADIUS * SPHERE, 0.7 * PLANT.x0, aim, 30)
    assert -5e-3 < worst <= 0
    assert controller.settling_region.contains(states).tolist()[::29] == [False, True]
    assert controller.settling_region.contains(states[20:]).all()


@pytest.mark.parametrize("budget", [None, 1])
@pytest.mark.parametrize("aim", [costliest, fastest, lambda x, _, t: -x[:, t // 3 % 2]])
def test_from_the_edge_of_its_reach_every_step_is_feasible(aim, budget):
    controller = LOPSIDED.controller(1e-2)
    for way in ([-1.0, 0.0], [1.0, -0.1]):
        controller.max_iterations, low, high = None, 0.0, 100.0
        for _ in range(25):
            middle = (low + high) / 2
            is_served = tube_mpc.serves(controller, middle * np.array(way))
            low, high = (middle, high) if is_served else (low, middle)
        controller.reset()
        x = LOPSIDED.A @ way * low + LOPSIDED.B @ controller(low * np.array(way))
        controller.max_iterations = budget
        states, _, worst = attack(controller, *usual_adversary(LOPSIDED, controller), x, aim, 50)
        assert worst <= 0
        assert controller.settling_region.contains(states[-1])


def test_the_adversary_finds_a_tightening_that_is_a_tenth_too_small(monkeypatch):
    def peak():
        controller = LOPSIDED.controller()
        adversary, x = usual_adversary(LOPSIDED, controller), np.array([-3.0, 0.0])
        return attack(controller, *adversary, x, fastest, 5)[2]

    assert -1e-3 < peak() <= 0
    honest = records.tightening
    monkeypatch.setattr(records, "tightening", lambda *given: 0.9 * honest(*given))
    with pytest.raises((AssertionError, dd.Infeasible)):
        assert peak() <= 0


@pytest.mark.parametrize("beta", [0.0, 1e-6, 1.0, 1e3])
def test_an_error_is_explained_exactly_if_it_is_in_the_sum_of_both_sets(monkeypatch, beta):
    monkeypatch.setattr("ddminmax.compiled.regulation.step.row", lambda M, i: M[i])
    monkeypatch.setattr("ddminmax.compiled.regulation.step.dot", lambda a, b, _: a @ b)
    noise = NoiseSet(size=3, to_axes=np.eye(3), noise=1.0, widths=np.array([5.0, 0.2, 0.0]))
    axes = beta * noise.widths
    for normal in SPHERE[:20]:
        edge = normal + axes**2 * normal / max(np.linalg.norm(axes * normal), 1e-300)
        found = [is_explained(noise, k * edge, beta, np.zeros(3)) for k in (1 - 1e-7, 1 + 1e-7)]
        assert found == [True, False]


@pytest.mark.parametrize("case", [USUAL, LOPSIDED])
def test_it_serves_what_a_tube_mpc_does_at_its_cost(case):
    pytest.importorskip("daqp")
    states = tube_mpc.served(case)
    assert tube_mpc.share(case, states) >= 0.95
    costs = tube_mpc.costs_of_both(case, states[5::20])
    assert costs[0] == pytest.approx(costs[1], rel=0.01)


def test_the_usual_example_starts_on_its_limit():
    controller = USUAL.controller()
    adversary = usual_adversary(USUAL, controller)
    assert attack(controller, *adversary, tube_mpc.USUAL_START, fastest, 20)[2] <= 0


@thorough
def test_the_largest_noise_named_has_a_guarantee_and_no_more():
    with pytest.raises(dd.Infeasible, match="largest online noise") as refusal:
        LOPSIDED._replace(radius=5.0).controller()
    largest = float(re.search(r"radius=([\d.e-]+)", str(refusal.value))[1])
    with pytest.raises(dd.Infeasible):
        LOPSIDED._replace(radius=1.03 * largest).controller()
    controller = (case := LOPSIDED._replace(radius=largest)).controller()
    assert attack(controller, *usual_adversary(case, controller), np.zeros(2), fastest)[2] <= 0
    with pytest.raises(dd.Infeasible, match="largest online noise"):
        controller.set_limits(x_max=[np.inf, 0.4])
    assert controller.solve([0, 0]).certified


@pytest.mark.parametrize("data_noise", [0.0, 1e-2])
def test_a_gain_that_the_noise_takes_past_a_limit_is_detuned(tmp_path, data_noise):
    case = USUAL._replace(low=np.array([-np.inf, -2, -0.22]), high=np.array([np.inf, 2, 0.22]))
    if data_noise:
        controller = case.controller(data_noise)
    else:  # the limit comes later
        (controller := USUAL.controller(data_noise)).set_limits(u_min=-0.22, u_max=0.22)
    dd.save(controller, tmp_path / "gentle.ddm")
    controller, x = dd.load(tmp_path / "gentle.ddm"), np.array([0.3, 0.0])
    assert np.all(np.abs(controller.solve(x).F) < np.abs(USUAL.controller().solve(x).F))
    plants, pushes = usual_adversary(case, case.controller(1e-2))
    plants = plants if data_noise else plants[:1]
    assert -0.05 < attack(controller, plants, pushes, x, hungriest)[2] <= 0
    controller.reset()
    run = dd.simulate(controller, (case.A, case.B), x, 50)
    assert run.cost <= run.solutions[0].gamma


def test_a_step_that_is_taken_back_leaves_the_last_plan_and_the_gain_to_hold():
    controller, x = USUAL.controller(hold=True), np.array([-8.0, -1.0])
    x = USUAL.A @ x + USUAL.B @ controller(x)
    controller.max_iterations, rewind = 1, checkpoint(controller)
    for status, state in (("held", 100 * x), ("iteration_limit", x)):
        controller.solve([0, 0])
        rewind()
        assert controller.solve(state).status == status


def test_out_of_reach_it_says_so_or_holds():
    far = np.array([-100.0, 0.0])
    with pytest.raises(dd.Infeasible, match="no 9 moves keep the limits"):
        USUAL.controller().solve(far)
    controller = USUAL.controller(hold=True)
    statuses = [controller.solve(x).status for x in ([np.nan, 0], [1, 0], far, [0, 3], [1, 0])]
    assert statuses == ["held", "optimal", "held", "held", "optimal"]


@pytest.mark.parametrize("budget", [None, 8])
def test_a_far_set_point_is_approached_within_the_limits(budget):
    controller = USUAL.controller(max_iterations=budget)
    controller.move_to([60.0, 0.0])
    adversary = usual_adversary(USUAL, controller)
    states, solutions, worst = attack(controller, *adversary, np.zeros(2), fastest, 100)
    assert (solutions[0].status, solutions[-1].status) == ("approaching", "optimal")
    assert worst <= 0
    assert controller.settling_region.contains(states[-1])


@pytest.mark.parametrize("horizon", [None, 12])
def test_the_doubt_about_an_estimated_equilibrium_joins_the_noise(tmp_path, horizon):
    """On each plant that fits, the loop rests somewhere else. With the same input given as exact,
    that is outside the region."""
    plant = replace(PLANT, radius=0.01)
    problem, rest = plant.problem(60, 0, u_max=1.0), np.array([0.2, -0.1])
    goal = np.linalg.solve(np.eye(3) - plant.A, plant.B @ rest)
    options = {"horizon": horizon, "online_noise": dd.Noise.ball(radius=1e-5)}
    doubting, trusting = (dd.Controller(problem, **options) for _ in range(2))
    doubting.move_to(goal)
    trusting.move_to(*doubting.set_point)
    assert doubting.set_point.u == pytest.approx(rest, abs=0.01)
    dd.save(doubting, tmp_path / "moved.ddm")
    loaded = dd.load(tmp_path / "moved.ddm")
    assert loaded.settling_region.extent == pytest.approx(doubting.settling_region.extent, 1e-2)
    for other in edge_plants(problem, PAIR, 4):
        for controller in (loaded, trusting):
            run = dd.simulate(controller, np.hsplit(other, [3]), goal, 40)
            assert controller.settling_region.contains(run.x[-1]) == (controller is loaded)
            assert run.input_use <= 1


def test_a_state_that_no_input_holds_is_refused_and_nothing_changes():
    controller = USUAL.controller(1e-3)
    with pytest.raises(ValueError, match="no input holds"):
        controller.move_to([1.0, 1.0])
    with pytest.raises(dd.Infeasible, match="doubt about the input"):
        controller.move_to([1e4, 0.0])
    assert controller.set_point.x.tolist() == [0, 0]
    assert controller.solve(tube_mpc.USUAL_START).status == "optimal"


def test_it_is_saved_with_its_region_and_compared(tmp_path, monkeypatch):
    controller, x = LOPSIDED.controller(1e-3), np.array([-2.0, 0.0])
    compared = dd.compare(
        controller.problem,
        x0=x,
        multipliers=["per-sample"],
        horizon=9,
        online_noise=dd.Noise.ball(radius=0.1),
    )
    assert compared.runs[0].gamma == pytest.approx(controller.solve(x).gamma)
    dd.save(controller, path := tmp_path / "noisy.ddm")
    monkeypatch.setattr("ddminmax.horizon.noise.solve_game", None)
    controller.reset()
    assert dd.load(path).solve(x).gamma == controller.solve(x).gamma
    rewrite(path, lambda _, arrays: arrays.update(law_H=0.99 * arrays["law_H"]))
    with pytest.raises(ValueError, match="settling region fails its certificate"):
        dd.load(path)


def _changed(controller, change, step):
    if change == "copy":
        return copy.deepcopy(controller)
    if change == "wider limits":
        controller.set_limits(u_min=-1 - 1e-3 * step, u_max=1 + 1e-3 * step)
    elif step == 1:
        controller.move_to([0.5, 0.0])
    return controller


@pytest.mark.parametrize("change", ["copy", "wider limits", "an estimated set point"])
def test_the_last_plan_outlasts_a_change_that_does_not_forbid_it(change):
    """One iteration finds no new plan from so far, so only the last one can answer."""
    controller, x = USUAL.controller(1e-3), np.array([-12.0, 0.0])
    pushes = USUAL.radius * SPHERE[:60, :2]
    for step, push in enumerate(pushes):
        solution = controller.solve(x)
        assert solution.certified
        assert excess(controller.problem, x, solution.u) <= 0
        x = USUAL.A @ x + USUAL.B @ solution.u + push
        controller.max_iterations = 1 if step < 10 else None
        controller = _changed(controller, change, step)
    assert solution.status == "optimal"
    assert controller.settling_region.contains(x)


def test_the_last_plan_outlasts_a_set_point_that_is_taken_back():
    controller, x = USUAL.controller(1e-3), np.array([-12.0, 0.0])
    x = USUAL.A @ x + USUAL.B @ controller(x)
    controller.max_iterations = 1
    controller.move_to([1.0, 0.0], [0.0])
    controller.move_to([0.0, 0.0], [0.0])
    solution = controller.solve(x)
    assert (solution.certified, excess(controller.problem, x, solution.u) <= 0) == (True, True)


def test_a_tighter_limit_drops_the_last_plan():
    controller, x = USUAL.controller(1e-3), np.array([-12.0, 0.0])
    x = USUAL.A @ x + USUAL.B @ controller(x)
    controller.set_limits(u_min=-0.8, u_max=0.8)
    controller.max_iterations = 1
    with pytest.raises(dd.BudgetExceeded):
        controller.solve(x)


def test_every_state_beyond_the_reach_is_infeasible():
    """From these the tube grows with each round of tightening, so that the search stalls."""
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, 40))
    data = dd.Data(x, u, -0.86 * x - 0.23 * u + rng.uniform(-0.009, 0.009, 40))
    problem = dd.Problem(data, dd.Noise.ball(radius=0.01), Q=8, u_min=-0.8, u_max=0.2, Sx=0.0024)
    controller = dd.Controller(problem, horizon=30, online_noise=dd.Noise.ball(radius=0.003))
    for far in (12.0, 16.0, 20.0):
        with pytest.raises(dd.Infeasible, match="no 30 moves"):
            controller.solve([far])


def test_a_trial_gain_near_instability_ends_the_detuning(monkeypatch):
    def too_near(*_):
        raise dd.SolverError("too near to instability")

    monkeypatch.setattr("ddminmax.controller.regulation.law.noise_bound", too_near)
    with pytest.raises(dd.Infeasible, match="largest online noise"):
        USUAL.controller(online_noise=dd.Noise.ball(radius=5.0))
