"""A controller with a horizon keeps the paper's promises, against an adversary among the plants."""

import pickle
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common.loops import chain
from benchmarks.studies import free_moves
from ddminmax.controller.controller import moves_of
from ddminmax.problem.problem import task_of
from ddminmax.simulation.plants import REACTOR, random_plant
from support import CASES, NAMES, case, paper_lmi, seeded_plant
from support.exported import thorough
from support.logged import logged

PLANT = replace(random_plant(3, 2, 1), radius=0.03)
PAIR = PLANT.A, PLANT.B
TASKS = {
    "box": {"u_max": 0.1},
    "lopsided": {"u_min": -0.02, "u_max": 0.3, "x_min": -2, "x_max": 1.5},
    "ellipsoids": {"Su": [[90, 30], [30, 60]], "Sx": 0.6},
    "polytope": {"polytope": (None, [[1, 1], [-1, 0], [0, -1]], [0.1, 0.1, 0.1])},
}


@pytest.fixture(scope="module")
def problem():
    return PLANT.problem(60, 0, u_max=0.1)


def edge_plants(problem, true, count=40):
    """Return plants that fit the data, each with some sample on the noise bound."""
    data, rng, found = problem.data, np.random.default_rng(0), [np.hstack(true)]
    z = np.hstack([data.x, data.u])
    for _ in range(count):
        start = (found[-1] + found[0]) / 2
        way = rng.normal(size=start.shape) @ np.linalg.pinv(np.linalg.qr(z)[1]).T
        r, d = data.x_next - z @ start.T, z @ way.T
        a, b, c = np.sum(d * d, 1), np.sum(r * d, 1), np.sum(r * r, 1) - problem.noise.eps
        found.append(start + np.min((b + np.sqrt(b * b - a * c)) / a) * way)
    return np.array(found)


def excess(problem, x, u):
    """Return the most by which any limit is passed."""
    task, worst = task_of(problem), [-np.inf]
    for name, v in (("x", x), ("u", u)):
        high, low, S = (task[key] for key in (f"{name}_max", f"{name}_min", f"S{name}"))
        worst += [
            *(v - high),
            *((-high if low is None else low) - v),
            -1 if S is None else v @ S @ v - 1,
        ]
    if faces := problem.polytope:
        worst += [*(faces.C @ x + faces.D @ u - faces.b)]
    return max(worst)


def against_adversary(controller, plants, x, choose, steps=60):
    problem, solutions, left = controller.problem, [], np.inf
    for _ in range(steps):
        solutions.append(s := controller.solve(x))
        assert s.certified
        assert excess(problem, x, s.u) <= 0
        assert x @ s.P @ x <= s.gamma <= left * (1 + 1e-9)
        left, following = (
            s.gamma - x @ problem.Q @ x - s.u @ problem.R @ s.u,
            plants @ np.r_[x, s.u],
        )
        if path := s.prediction:
            assert np.all(np.abs(following - path.x[1]) <= path.x_tube[1] + 1e-14)
        x = following[choose(following, s)]
    assert solutions[-1].gamma < 0.05 * solutions[0].gamma
    return solutions


def costliest(following, solution):
    return np.sum(following @ solution.P * following, axis=1).argmax()


def hungriest(following, solution):
    return np.abs(following @ solution.F.T).max(axis=1).argmax()


@pytest.mark.parametrize("choose", [costliest, hungriest])
@pytest.mark.parametrize("task", TASKS)
def test_the_promises_hold_whichever_plant_acts_at_each_step(task, choose):
    problem = PLANT.problem(60, 0, **TASKS[task])
    controller, plants = dd.Controller(problem, horizon=12), edge_plants(problem, PAIR)
    solutions = against_adversary(controller, plants, PLANT.x0, choose)
    assert all(s.prediction for s in solutions)
    assert excess(problem, PLANT.x0, 1.01 * solutions[0].u) > 0  # a limit is used in full


@pytest.mark.parametrize("seed", range(12))
def test_it_answers_wherever_the_papers_sdp_does(seed):
    plant = seeded_plant(seed)
    problem = plant.problem(60, seed)
    controller, paper = dd.Controller(problem, horizon=4), dd.Controller(problem)
    plants = edge_plants(problem, (plant.A, plant.B), 10)
    for scale in (1e-3, 1, 2):
        try:
            paper.solve(scale * plant.x0)
        except dd.Infeasible:
            continue
        against_adversary(controller, plants, scale * plant.x0, costliest)


def test_the_papers_steps_lead_to_where_the_moves_reach():
    c = case("speed_limit")
    controller = dd.Controller(c.problem, horizon=3)
    solutions = against_adversary(controller, edge_plants(c.problem, c.plant), c.x0, costliest, 200)
    has_moves = [s.prediction is not None for s in solutions]
    assert has_moves == sorted(has_moves)
    assert (has_moves[0], has_moves[-1]) == (False, True)
    assert solutions[0].gamma == pytest.approx(c.gamma, rel=1e-4)


@pytest.mark.parametrize("name", [name for name in NAMES if np.isfinite(case(name).gamma)])
def test_from_afar_the_moves_stay_in_charge_and_cost_about_what_the_paper_does(name):
    cost, _, papers = free_moves.from_afar(dict(np.load(CASES / f"{name}.npz")), steps=60)
    assert (cost <= 1.1, papers) == (True, 0)


@pytest.mark.parametrize("budget", [None, 1])
@pytest.mark.parametrize("choose", [costliest, hungriest])
def test_the_promises_hold_on_a_limit_that_outlasts_the_free_moves(choose, budget):
    """Under the budget no new plan is found, so the first is followed through its whole tail."""
    c = case("speed_limit")
    controller, plants = dd.Controller(c.problem, horizon=10), edge_plants(c.problem, c.plant)
    first = controller.solve(c.x0)
    moves = first.prediction.u - first.prediction.x @ first.F.T
    assert np.abs(moves[15]).max() > 0.01 * np.abs(moves).max()
    controller.max_iterations, x = budget, plants[0] @ np.r_[c.x0, first.u]
    assert all(s.prediction for s in against_adversary(controller, plants, x, choose, 100))


@pytest.mark.parametrize("name", ["speed_limit", "two_mass_spring", "crazyflie_20hz"])
def test_a_step_takes_its_own_move_off_the_cost_of_the_tail(name):
    plan = moves_of(dd.Controller(case(name).problem, horizon=30)).record.plan
    assert 0 < plan.qp.coefficients <= plan.design.n
    assert np.linalg.norm(plan.design.tail_step, 2) <= 1 + 1e-12


@thorough
def test_three_forces_on_fifteen_masses_need_no_sdp():
    plant = chain(3, 0)
    controller = dd.Controller(plant.problem(400, 0), multipliers="common", horizon=30)
    run = dd.simulate(controller, (plant.A, plant.B), plant.x0, 40)
    assert all(solution.prediction for solution in run.solutions)
    assert run.input_use == pytest.approx(1)


def test_a_slow_loop_is_checked_for_as_long_as_it_takes():
    assert free_moves.from_afar(dict(np.load(CASES / "cartpole.npz")), steps=60)[2] == 0
    plant = chain(2, 0, masses=5)
    controller = dd.Controller(plant.problem(100, 0), multipliers="common", horizon=10)
    run = dd.simulate(controller, (plant.A, plant.B), plant.x0, 40)
    spans = [len(solution.prediction.x) for solution in run.solutions]
    assert spans[0] > spans[-1] == 20
    assert run.input_use == pytest.approx(1)


@pytest.mark.parametrize("seed", [3, 10, 58, 127, 5263])
def test_on_weak_data_the_moves_take_over_and_cost_what_the_paper_does(seed):
    cost, _, papers = free_moves.on_the_reactor(seed)
    assert (cost <= 1.1, papers <= 5) == (True, True)


def test_the_papers_steps_promise_enough_for_the_moves_to_keep():
    problem = REACTOR.problem(200, 5)
    plants = edge_plants(problem, (REACTOR.A, REACTOR.B), 10)
    controller, paper, x = dd.Controller(problem, horizon=30), dd.Controller(problem), REACTOR.x0
    solutions = against_adversary(controller, plants, x, costliest, 800)
    assert (solutions[0].prediction, bool(solutions[-1].prediction)) == (None, True)
    assert solutions[0].region.level == pytest.approx(paper.solve(x).gamma, rel=1e-4)


def test_the_moves_approach_a_far_set_point_themselves():
    c = case("speed_limit", Sx=None, x_max=[np.inf, 0.3])
    controller = dd.Controller(c.problem, horizon=10)
    controller.solve([0.01, 0])
    controller.move_to([3.0, 0.0], [0.0])
    run = dd.simulate(controller, c.plant, [0.01, 0], 250)
    assert all(solution.prediction for solution in run.solutions)
    assert (run.solutions[0].status, run.solutions[-1].status) == ("approaching", "optimal")
    assert (run.x[-1], run.state_use <= 1) == (pytest.approx([3, 0], abs=1e-3), True)


def test_kicked_at_tight_limits_it_costs_less_and_needs_no_sdp():
    paper, moves = (free_moves.kicked(4, 0, horizon) for horizon in (None, 30))
    assert (moves.cost < paper.cost, moves.papers, moves.held) == (True, 0, 0)


def test_what_the_answer_holds(problem):
    solution = (controller := dd.Controller(problem, horizon=10)).solve(PLANT.x0)
    path, region = solution.prediction, solution.region
    np.testing.assert_allclose([*path.x[0], *path.u[0]], [*PLANT.x0, *solution.u])
    np.testing.assert_allclose(path.u[10:], path.x[10:] @ solution.F.T, atol=1e-12)
    assert region.contains([path.x[-1], PLANT.x0]).tolist() == [True, False]
    inside = controller.solve(
        x := 0.99 * PLANT.x0 * np.sqrt(region.level / (PLANT.x0 @ region.P @ PLANT.x0))
    )
    np.testing.assert_allclose([*inside.u, inside.gamma], [*(inside.F @ x), x @ inside.P @ x])
    lmi = paper_lmi(problem.data, problem.noise.matrix(3), problem.Q, problem.R, solution)
    assert np.linalg.eigvalsh(lmi)[-1] < 0


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "cvxopt"},
        {"backend": "picos"},
        {"multipliers": "common"},
        {"multipliers": "blocks:6"},
    ],
)
def test_any_backend_and_any_multipliers_choose_the_gain(options):
    pytest.importorskip("picos")
    problem = replace(PLANT, radius=0.003).problem(60, 0, u_max=0.1)
    usual, other = (dd.Controller(problem, horizon=10, **more) for more in ({}, options))
    ratio = against_adversary(other, edge_plants(problem, PAIR), PLANT.x0, costliest)[0].gamma
    assert 0.995 < ratio / usual.solve(PLANT.x0).gamma < (1.005 if "backend" in options else 1.2)


@pytest.mark.parametrize("kind", ["exact", "confidence", "energy", "sensor", "prior"])
def test_so_does_any_noise_model(kind):
    data = PLANT.record(200, 0, radius=0.0 if kind in ("exact", "sensor") else 0.01)
    noises = {"exact": dd.Noise.ball(radius=0), "confidence": dd.Noise.confidence(data)}
    noises |= {"energy": dd.Noise.energy(0.01), "sensor": dd.Noise.sensor(0.005)}
    prior = dd.Prior(B=PLANT.B, radius=1e-4) if kind == "prior" else None
    problem = dd.Problem(data, noises.get(kind, dd.Noise.ball(radius=0.01)), u_max=0.1, prior=prior)
    true = np.hstack(PAIR)[None]
    assert against_adversary(dd.Controller(problem, horizon=12), true, PLANT.x0, costliest)[
        0
    ].prediction


def test_a_state_built_from_outputs_keeps_its_rate():
    problem = dd.Problem(dd.Data.from_outputs(*logged(), 2), R=0.01, u_max=2, du_max=0.1)
    plant, controller = problem.fit.plant, dd.Controller(problem, horizon=30)
    rest, x, inputs = np.concatenate(problem.data.origin), np.array([0.5, 0.5, 0.5]), [0.5]
    for _ in range(40):
        solution = controller.solve(x)
        assert solution.prediction
        inputs.append(solution.u[0])
        x = rest[:3] + plant @ (np.r_[x, solution.u] - rest)
    assert np.abs(np.diff(inputs)).max() == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize("budget", [{"max_iterations": 1}, {"time_limit": 1e-9}])
def test_a_spent_budget_falls_back_on_the_last_plan(budget):
    problem = PLANT.problem(60, 0, **TASKS["ellipsoids"])
    controller = dd.Controller(problem, horizon=12)
    x = np.hstack(PAIR) @ np.r_[PLANT.x0, controller.solve(PLANT.x0).u]
    setattr(controller, *next(iter(budget.items())))
    solutions = against_adversary(controller, edge_plants(problem, PAIR), x, hungriest)
    assert any(s.status.endswith("limit") for s in solutions)
    with pytest.raises(dd.BudgetExceeded):
        controller.solve(-PLANT.x0)


def test_it_follows_set_points_and_limits_and_is_saved_whole(problem, tmp_path):
    controller, rest = dd.Controller(problem, horizon=12), np.array([0.06, -0.02])
    controller.move_to(centre := np.linalg.solve(np.eye(3) - PLANT.A, PLANT.B @ rest), rest)
    controller.set_limits(u_min=-0.2, Su=16)
    dd.save(controller, tmp_path / "moves.ddm")
    twins = controller, dd.load(tmp_path / "moves.ddm"), pickle.loads(pickle.dumps(controller))
    first, *others = (dd.simulate(twin, PAIR, PLANT.x0, 80) for twin in twins)
    assert all(solution.prediction for solution in first.solutions)
    assert first.u.min() < -0.1 < first.u.max() <= 0.1
    assert (first.x[-1], first.input_use <= 1) == (pytest.approx(centre, abs=1e-6), True)
    for run in others:
        np.testing.assert_allclose(run.u, first.u, atol=1e-6)


@pytest.mark.parametrize("horizon", [None, 10])
def test_with_hold_a_lost_state_gives_a_held_input(problem, horizon):
    controller = dd.Controller(problem, hold=True, horizon=horizon)
    for x, status in (
        ([np.nan] * 3, "held"),
        (PLANT.x0, "optimal"),
        ([1, np.inf, 0], "held"),
        (1e3 * PLANT.x0, "held"),
    ):
        solution = controller.solve(x)
        assert (solution.status, np.abs(solution.u).max() <= 0.1) == (status, True)
    assert np.abs(solution.u).max() == pytest.approx(0.1)
    with pytest.raises(ValueError, match="NaN"):
        dd.Controller(problem, horizon=horizon).solve([np.nan] * 3)


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 gives it up in every copy")
@pytest.mark.parametrize("horizon", [None, 30])
def test_a_step_keeps_the_gil_only_under_a_time_limit(horizon):
    problem, turns, done = random_plant(8, 3, 0).problem(400, 0, u_max=0.03), [0], threading.Event()

    def count():
        while not done.wait(1e-5):
            turns[0] += 1

    def others_turns(time_limit):
        controller.time_limit, before = time_limit, turns[0]
        for x in states:
            controller.solve(x)
        return turns[0] - before

    controller, states = (
        dd.Controller(problem, horizon=horizon),
        list(np.r_[np.eye(8), -np.eye(8)] / 2),
    )
    states *= 20 if horizon else 1
    others_turns(None)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(30)  # so that only we can give it up
    (thread := threading.Thread(target=count)).start()
    try:
        assert others_turns(10.0) == 0
        assert any(others_turns(None) for _ in range(20))
    finally:
        done.set(), thread.join(), sys.setswitchinterval(interval)


def test_design_and_compare_take_a_horizon():
    data = PLANT.record(200, 0)
    made = dd.design(data, noise=0.03, x0=PLANT.x0, u_max=0.1, horizon=10)
    assert (made.controller.horizon, made.solution.prediction is not None) == (10, True)
    assert "10 free moves" in str(made)
    paper, moves = (
        dd.compare(
            made.controller.problem, x0=PLANT.x0, multipliers=["per-sample"], horizon=horizon
        ).runs[0]
        for horizon in (None, 10)
    )
    assert moves.gamma == pytest.approx(made.solution.gamma)
    assert moves.gamma < paper.gamma


def test_what_it_cannot_combine_with_is_named(problem):
    with pytest.raises(ValueError, match="horizon cannot be combined with max_samples"):
        dd.Controller(problem, horizon=5, max_samples=50)
    with pytest.raises(ValueError, match="horizon cannot be combined with decay"):
        dd.Controller(PLANT.problem(60, 0, decay=0.99), horizon=5)
    with pytest.raises(ValueError, match="horizon cannot observe"):
        dd.Controller(problem, horizon=5).observe(PLANT.x0, [0, 0], PLANT.A @ PLANT.x0)
    with pytest.raises(dd.Infeasible, match="too weak"):
        dd.Controller(case("reactor_1").problem, horizon=5).solve(REACTOR.x0)
