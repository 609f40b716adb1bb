"""The exported solver against Python's, under AddressSanitizer and UBSan."""

from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.studies.stalls import family, find_edge
from ddminmax.controller.fallback import held_input
from ddminmax.export.step import fitted_plant
from ddminmax.simulation.plants import REACTOR, random_plant
from support import case
from support.exported import FEASIBLE, THOROUGH, WILD, lagged_problem, thorough

OPTIMAL, ITERATION_LIMIT, INFEASIBLE, BUDGET_EXCEEDED, BAD_STATE = 0, 1, -1, -2, -4


def follow(program, controller, plant, x, steps, pushes=lambda: 0.0):
    """Close the loop with the C, and check each step against Python at the same state."""
    (centre, rest), answers = controller.set_point, []
    for _ in range(steps):
        answer, solution = program(x), controller.solve(x)
        assert solution.status == "optimal"
        assert answer.gamma == pytest.approx(solution.gamma, rel=1e-6, abs=0)
        assert answer.status == OPTIMAL or (answer.status > 0 and solution.backend == "cvxopt")
        answers.append(answer)
        x = centre + np.hstack(plant) @ np.r_[x - centre, answer.u - rest] + pushes()
    return answers


@pytest.mark.parametrize("name", FEASIBLE)
def test_gamma_is_pythons_along_the_loop_of_each_reference_case(build, name):
    c = case(name)
    controller, steps = dd.Controller(c.problem), 40 if len(c.x0) < 6 else 15
    answers = follow(build(controller), controller, c.plant, np.array(c.x0), steps)
    assert answers[0].gamma == pytest.approx(c.gamma, rel=3e-5)
    assert all(answer.u @ c.Su @ answer.u <= 1 for answer in answers)


@pytest.mark.parametrize("seed", range(33 if THOROUGH else 4))
def test_no_kernel_leaves_its_arrays_at_any_size(build, seed):
    """The sizes take every remainder of the four lanes, and the rest is drawn."""
    rng = np.random.default_rng(seed)
    n, m = 1 + seed % 11, 1 + seed % 5
    T = int(rng.choice([3 * (n + m) + 1, 37 + 5 * (n + m), 250, 1501]))
    limits = {"u_max": 0.6, "u_min": -0.9, "x_max": 4.0, "Su": 3.0, "Sx": 0.05}
    task = {"R": 0.1} | {key: limits[key] for key in limits if rng.random() < 0.5}
    plant = replace(random_plant(n, m, seed), radius=rng.choice([0, 1e-4, 2e-3]), task=task)
    options = {
        "multipliers": str(rng.choice(["per-sample", "per-sample", "common", "blocks:3"])),
        "online_noise": dd.Noise.ball(radius=1e-3) if rng.random() < 0.25 else None,
        "warm_start": rng.random() < 0.8,
    }
    controller = dd.Controller(plant.problem(T, seed), **options)
    flags = ["-DRIG_PLAIN"] * (seed % 4 == 3)  # the kernels as a microcontroller gets them
    program, pair = build(controller, flags=flags, atlas=seed % 3 == 0), (plant.A, plant.B)
    follow(program, controller, pair, 0.7 * plant.x0, 6, lambda: rng.normal(0, 1e-2, n))
    assert program(np.zeros(n)).status == OPTIMAL
    for size in (1e-200, 1e-9, 30.0, 1e9, 1e200):
        u = program(size * plant.x0).u
        assert np.all(np.isfinite(u))
        assert np.all(u <= task.get("u_max", np.inf))


@thorough
@pytest.mark.parametrize("seed", [50, 674])
def test_it_needs_no_takeover_at_the_edge_of_feasibility(build, seed):
    _, member = family(seed)
    sdp, x = member(find_edge(member))
    program = build(dd.Controller(sdp.problem))
    assert [program(share * x).status for share in (0.999, 1.001)] == [OPTIMAL, INFEASIBLE]


def test_the_warm_start_saves_iterations_and_init_forgets_it(build, reactor):
    controller = dd.Controller(reactor.problem)
    program = build(controller)
    first, *later = follow(program, controller, reactor.plant, np.array(reactor.x0), 60)
    assert np.mean([answer.iterations for answer in later]) < first.iterations / 2
    assert program.call("copy").gamma == later[-1].gamma
    assert program(1e-3 * reactor.x0).status == OPTIMAL  # the old workspace has been wiped
    assert program.call("init").gamma == np.inf
    assert program(reactor.x0)[:3] == first[:3]


@thorough
def test_the_atlas_saves_iterations_under_noise(build, reactor):
    controller, totals = dd.Controller(reactor.problem), []
    for atlas in (False, True):
        pushes = iter(np.random.default_rng(0).normal(0, 5e-4, (150, 2))).__next__
        program = build(controller, atlas=atlas)
        answers = follow(program, controller, reactor.plant, reactor.x0 / 20, 150, pushes)
        totals.append(sum(answer.iterations for answer in answers))
    assert totals[1] < 0.8 * totals[0]


def test_a_budget_is_kept_and_the_next_step_goes_on(build, reactor):
    program = build(dd.Controller(reactor.problem, max_iterations=1))
    answers = [program(reactor.x0) for _ in range(40)]
    statuses = [answer.status for answer in answers]
    assert (statuses[0], statuses[-1]) == (BUDGET_EXCEEDED, OPTIMAL)
    assert set(statuses) <= {BUDGET_EXCEEDED, ITERATION_LIMIT, OPTIMAL}
    for status, gamma, iterations, u in answers:
        assert iterations <= 1
        assert abs(u[0]) <= 10
        assert (status < 0) == (gamma == np.inf)
        assert gamma >= reactor.gamma * (1 - 3e-5)
    program.call("init")
    program.call("budget", 0)
    assert program(reactor.x0).status == OPTIMAL


def test_a_design_is_refused_if_it_has_no_answer_at_all(tmp_path, reactor):
    with pytest.raises(dd.Infeasible):
        dd.export_c(
            dd.Controller(dd.Problem(reactor.data, dd.Noise.ball(radius=0.1))), tmp_path / "c"
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", [{}, {"table": 8}, {"table": 8, "float32": True}], ids=str)
def test_the_input_is_within_its_limits_whatever_the_state(build, form):
    plant = random_plant(2, 2, 0)
    low, high, Su = np.array([-0.1, -0.7]), np.array([0.3, 0.7]), np.array([[9, 2], [2, 3.0]])
    problem = plant.problem(60, 0, u_min=low, u_max=high, Su=Su, Sx=0.25)
    controller, rest = dd.Controller(problem), np.array([0.005, -0.01])
    centre = np.linalg.solve(np.eye(2) - plant.A, plant.B @ rest)
    controller.move_to(centre, rest)
    near = centre + 0.1 * plant.x0
    program = build(controller, **form, **({"x0": near} if form else {}))
    for x in np.array(np.meshgrid(WILD, WILD)).reshape(2, -1).T:
        status, gamma, _, u = program(x)
        assert np.all((low <= u) & (u <= high))
        assert u @ Su @ u <= 1
        assert (status < 0) == (gamma == np.inf)
        assert status < 0 or np.abs(x).max() <= 2
        assert status == BAD_STATE or np.all(np.isfinite(x))
    assert program([3.0, 0.0]).status == (-5 if form else INFEASIBLE)
    assert program(near).status == (2 if form else OPTIMAL)


@pytest.mark.parametrize("form", [{}, {"table": 8, "float32": True}], ids=str)
def test_a_design_on_outputs_keeps_its_rate_limit_even_when_it_is_not_certified(build, form):
    problem = lagged_problem(u_max=1.0, du_max=0.1)
    controller, x0 = dd.Controller(problem), np.array([0.3, 0.3, 0.0])
    program = build(controller, **form, **({"x0": x0} if form else {}))
    if not form:
        follow(program, controller, [fitted_plant(problem)], x0, 10)
    for y in (0.2, *WILD):
        for last in (-1.0, 0.0, 0.5):
            (u,) = program([y, y, last]).u
            assert abs(u - last) <= 0.1
            assert abs(u) <= 1


@pytest.mark.parametrize("form", [{}, {"table": 8}, {"table": 8, "float32": True}], ids=str)
def test_python_and_c_fall_back_on_the_same_input(build, form):
    rng, y = np.random.default_rng(0), np.zeros(300)
    u = rng.uniform(-1, 1, (300, 2))
    for t in range(2, 300):
        y[t] = 0.8 * y[t - 1] + u[t - 1] @ [0.4, 0.1] + 0.1 * u[t - 2, 0] + rng.normal(0, 1e-3)
    data = dd.Data.from_outputs(y, u, lags=(1, 2))
    problem = dd.Problem(data, dd.Noise.confidence(data), u_max=1.0, du_max=0.1, y_max=1.0)
    design, rest = dd.Controller(problem, hold=True), problem.data.origin
    wanted = np.c_[[0.8, 0.1], np.zeros((2, 2))]
    held = held_input(problem, rest._replace(x=np.zeros(3), u=np.zeros(2)))(wanted, np.eye(3)[0])
    assert held == pytest.approx([0.1, 0.0125])

    near = rest.x + np.array([0.05, 0, 0])
    design = dd.GainTable(design, near, 8, float32="float32" in form) if form else design
    program = build(design)
    program(near), design(near)
    for x in rng.uniform([2, -1, -1], [9, 1, 1], (20, 3)):
        answer, solution = program(x), design.solve(x)
        assert (answer.status < 0, solution.status) == (True, "held")
        assert answer.u == pytest.approx(solution.u, abs=1e-4)
        assert np.abs(solution.u - x[1:]).max() <= 0.1


def test_what_has_been_observed_is_exported(build, reactor):
    controller = dd.Controller(reactor.problem)
    before = controller.solve(reactor.x0).gamma
    more = REACTOR.record(400, seed=9)
    for transition in zip(more.x, more.u, more.x_next, strict=True):
        controller.observe(*transition)
    (answer,) = follow(build(controller), controller, reactor.plant, np.array(reactor.x0), 1)
    assert answer.gamma < 0.999 * before
