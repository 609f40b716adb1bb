import copy

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.simulation.plants import random_plant
from support import BACKENDS, assert_promises, case
from support.exported import thorough


@pytest.mark.parametrize(
    "backend",
    [pytest.param(name, marks=thorough if name == "picos" else ()) for name in BACKENDS],
    indirect=True,
)
def test_the_limits_stay_in_plant_units(backend):
    c = case("speed_limit")
    controller = dd.Controller(c.problem, backend)
    controller.solve(c.x0)
    controller.move_to([1.2, 0], [0])
    run = dd.simulate(controller, c.plant, [0.7, 0], 80 if backend == "native" else 4)
    assert_promises(run)
    assert np.sum(run.x @ c.Sx * run.x, axis=1).max() <= 1
    # The whole certified region lies inside the limit, whose centre has not moved.
    region, angles = run.solutions[0].region, np.linspace(0, 2 * np.pi, 400)
    circle = np.c_[np.cos(angles), np.sin(angles)] * np.sqrt(region.level)
    edge = region.centre + circle @ np.linalg.inv(np.linalg.cholesky(region.P))
    assert 0.9 < np.sum(edge @ c.Sx * edge, axis=1).max() <= 1
    assert backend != "native" or run.x[-1] == pytest.approx([1.2, 0], abs=0.02)


def test_an_equilibrium_that_needs_an_input():
    c = case("random_n4", Su=None, Sx=None, u_min=[-0.1, -0.4], u_max=[0.3, 0.4])
    rest = np.array([0.2, -0.1])
    centre = np.linalg.solve(np.eye(4) - c.A, c.B @ rest)
    controller = dd.Controller(c.problem, max_iterations=50)
    controller.move_to(centre, rest)
    run = dd.simulate(controller, c.plant, np.zeros(4), 120)
    assert run.x[-1] == pytest.approx(centre, abs=1e-6)
    assert np.all((run.u >= [-0.1, -0.4]) & (run.u <= [0.3, 0.4]))
    assert run.cost <= run.solutions[0].gamma
    np.testing.assert_array_equal(controller(centre), rest)
    assert controller.max_iterations == 50


def test_a_bad_set_point_is_refused_and_the_old_one_stays():
    c = case("speed_limit")
    controller = dd.Controller(c.problem)
    with pytest.raises(ValueError, match="no equilibrium"):
        controller.move_to([0.5, 0.1], [0])
    with pytest.raises(ValueError, match="not strictly inside"):
        controller.move_to([2.5, 0], [0])
    assert controller.solve(c.x0).gamma == pytest.approx(c.gamma, rel=2e-5)


def test_a_set_point_under_online_noise():
    c, noise = case("speed_limit"), dd.Noise.ball(radius=2e-3)
    controller = dd.Controller(c.problem, online_noise=noise)
    controller.move_to([0.8, 0], [0])
    run = dd.simulate(controller, c.plant, [0.3, 0], 300, noise=noise, seed=0)
    assert_promises(run, disturbed=True)
    assert controller.settling_region.centre.tolist() == [0.8, 0]
    assert controller.settling_region.contains(run.x[-1])


def test_the_datas_origin_only_shifts_the_answer(reactor):
    x, u = np.array([300.0, -2.0]), np.array([50.0])
    data = dd.Data(reactor.x + x, reactor.u + u, reactor.x_next + x, origin=(x, u))
    shifted = dd.Problem(data, reactor.noise, reactor.Q, reactor.R, u_min=40, u_max=60)
    plain = dd.Problem(reactor.data, reactor.noise, reactor.Q, reactor.R, u_max=10)
    here, there = (
        dd.Controller(plain).solve(reactor.x0),
        dd.Controller(shifted).solve(reactor.x0 + x),
    )
    assert there.gamma == pytest.approx(here.gamma, rel=2e-6)
    assert there.u - u == pytest.approx(here.u, rel=1e-2)


def cart(**limits):
    c = case("speed_limit", **limits)
    return c, dd.Controller(c.problem)


@pytest.mark.parametrize("limits", [{}, {"Su": None, "Sx": None, "u_max": 4, "x_max": [2, 0.3]}])
def test_a_move_gives_what_a_new_controller_would_from_a_warm_start(limits):
    _, controller = cart(**limits)
    controller.solve([0.6, 0.05])
    controller.move_to([0.01, 0], [0])
    warm, cold = controller.solve([0.6, 0.05]), copy.deepcopy(controller).solve([0.6, 0.05])
    assert warm.gamma == pytest.approx(cold.gamma, rel=2e-6)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("budget", [None, 6])
@pytest.mark.parametrize("limits", [{}, {"Su": None, "Sx": None, "u_max": 4, "x_max": [2, 0.3]}])
def test_a_far_set_point_is_approached(limits, budget):
    c, controller = cart(**limits)
    controller.move_to([-1.2, 0], [0])
    controller.solve([-1.1, 0])
    controller.max_iterations = budget
    controller.move_to([1.5, 0], [0])
    run = dd.simulate(controller, c.plant, [-1.1, 0], 400)
    first, last = run.solutions[0], run.solutions[-1]
    assert (first.status, first.certified, last.status) == ("approaching", True, "optimal")
    assert -1.2 <= first.region.centre[0] < 1.5
    assert all(s.region.contains(x) for s, x in zip(run.solutions, run.x[1:], strict=True))
    assert max(run.state_use, run.input_use) <= 1
    assert run.x[-1] == pytest.approx([1.5, 0], abs=1e-2)


def test_limits_change_between_steps(backend):
    c = case("random_n4", Su=None, Sx=None, u_max=0.5)
    controller = dd.Controller(c.problem, backend)
    controller.solve(c.x0)
    for limits in ({"u_max": 0.2}, {"u_min": [-0.1, -0.2], "x_max": 5.0}, {"Su": 50.0}):
        controller.set_limits(**limits)
        c.task |= limits
        fresh = dd.Controller(dd.Problem(c.data, c.noise, **c.task)).solve(c.x0)
        assert controller.solve(c.x0).gamma == pytest.approx(fresh.gamma, rel=2e-6)
    with pytest.raises(ValueError, match="not strictly inside"):
        controller.set_limits(u_min=0.05)
    assert copy.deepcopy(controller).solve(c.x0).gamma == pytest.approx(fresh.gamma, rel=2e-6)


def test_limits_that_leave_the_datas_origin_outside_are_saved(tmp_path):
    _, controller = cart(Sx=None)
    controller.move_to([1, 0], [0])
    controller.set_limits(x_min=[0.5, -1], x_max=[2, 1])
    dd.save(controller, tmp_path / "cart.ddm")
    gamma = controller.solve([1.2, 0]).gamma
    assert dd.load(tmp_path / "cart.ddm").solve([1.2, 0]).gamma == pytest.approx(gamma, rel=2e-6)


@pytest.mark.parametrize("radius", [0.0, 1e-4])
def test_without_an_input_it_takes_the_one_that_holds_the_state(radius):
    plant, rest = random_plant(3, 2, 1), np.array([0.2, -0.1])
    goal, origin = np.linalg.solve(np.eye(3) - plant.A, plant.B @ rest), (np.arange(3.0), [5, -5])
    data = plant.record(60, 0, radius)
    data = dd.Data(data.x + origin[0], data.u + origin[1], data.x_next + origin[0], origin=origin)
    controller = dd.Controller(dd.Problem(data, dd.Noise.ball(radius=radius)))
    controller.move_to(goal + origin[0])
    assert controller.set_point.u == pytest.approx(rest + origin[1], abs=1e-9 + radius)
    with pytest.raises(ValueError, match="no input holds"):
        controller.move_to(goal + origin[0] + [1, 0, 0])


def test_exact_data_of_several_outputs_take_a_set_point():
    u, y = np.random.default_rng(0).normal(size=(60, 2)), np.zeros((60, 2))
    for t in range(2, 60):
        y[t] = 0.7 * y[t - 1] - 0.2 * y[t - 2] + u[t - 1] * [1.0, 0.5]
    controller = dd.Controller(dd.Problem(dd.Data.from_outputs(y, u, lags=(2, 1))))
    controller.move_to([1, 1, 1, 1])
    assert controller.set_point.u == pytest.approx([0.5, 1.0])
    for x, held_by in (([1, 1, 1, 1], [0.6, 1.0]), ([1, 1, 0, 1], [0.3, 1.0])):
        with pytest.raises(ValueError, match="no equilibrium"):
            controller.move_to(x, held_by)
