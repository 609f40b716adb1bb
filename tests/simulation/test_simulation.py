"""Simulation, its plot, and python-control's plants."""

import numpy as np
import pytest

import ddminmax as dd
from support import case


@pytest.fixture
def control():
    return pytest.importorskip("control")


def test_a_pair_and_a_function_give_the_same_run(reactor):
    runs = [
        dd.simulate(dd.Controller(reactor.problem), plant, reactor.x0, 20)
        for plant in (reactor.plant, lambda x, u: reactor.A @ x + reactor.B @ u)
    ]
    np.testing.assert_array_equal(runs[0].x, runs[1].x)
    run = runs[0]
    assert (run.x.shape, run.u.shape, len(run.solutions)) == ((21, 2), (20, 1), 20)
    assert run.cost == pytest.approx(np.sum(run.x[:-1] ** 2) + reactor.R.item() * np.sum(run.u**2))
    assert run.input_use == pytest.approx(np.abs(run.u).max() / 10)


def test_noise_is_seeded_and_fills_its_set(reactor):
    G = np.array([[4e-8, 1e-8], [1e-8, 1e-8]])
    first, second = (
        dd.simulate(dd.Controller(reactor.problem), reactor.plant, [0, 0], 300, noise=noise, seed=1)
        for noise in [dd.Noise.ellipsoid(G)] * 2
    )
    np.testing.assert_array_equal(first.x, second.x)
    w = first.x[1:] - first.x[:-1] @ reactor.A.T - first.u @ reactor.B.T
    assert 0.97 < np.sum(w @ np.linalg.inv(G) * w, axis=1).max() <= 1


def test_an_error_says_at_which_step(reactor):
    kick = np.zeros((5, 2))
    kick[2] = 1.0
    with pytest.raises(dd.Infeasible, match="step 3"):
        dd.simulate(dd.Controller(reactor.problem), reactor.plant, reactor.x0, 5, noise=kick)


def test_the_plot_shows_channels_and_limits(tmp_path):
    c = case("speed_limit", Sx=[0, 4.0], Su=None, u_min=-2.0, u_max=3.0)
    figure = dd.simulate(dd.Controller(c.problem), c.plant, c.x0, 10).plot(tmp_path / "run.png")
    levels = {
        axes.get_ylabel(): sorted(line.get_ydata()[0] for line in axes.lines[1:])
        for axes in figure.axes
    }
    assert (levels["x[0]"], levels["x[1]"], levels["u[0]"]) == ([], [-0.5, 0.5], [-2, 3])
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_state_space_is_a_plant(control, reactor):
    plant = control.ss(reactor.A, reactor.B, np.eye(2), 0, dt=0.5)
    runs = [
        dd.simulate(dd.Controller(reactor.problem), p, reactor.x0, 5)
        for p in (plant, reactor.plant)
    ]
    np.testing.assert_array_equal(runs[0].x, runs[1].x)
    with pytest.raises(ValueError, match="discrete time"):
        dd.simulate(
            dd.Controller(reactor.problem), control.ss(*reactor.plant, np.eye(2), 0), [0, 0], 5
        )


def test_a_plant_of_the_wrong_shape_is_refused(reactor):
    with pytest.raises(ValueError, match=r"B must have shape \(2, 1\), not \(2, 2\)"):
        dd.simulate(dd.Controller(reactor.problem), (reactor.A, np.eye(2)), reactor.x0, 5)


def test_arguments_of_the_wrong_kind_are_named(reactor):
    controller, ball = dd.Controller(reactor.problem), dd.Noise.ball(radius=1e-4)
    with pytest.raises(ValueError, match="takes a Controller or a Tracker, not Problem"):
        dd.simulate(reactor.problem, reactor.plant, reactor.x0, 3)
    with pytest.raises(ValueError, match="seed must be"):
        dd.simulate(controller, reactor.plant, reactor.x0, 3, noise=ball, seed=1.5)
    with pytest.raises(ValueError, match="max_iterations is past the limit"):
        controller.max_iterations = 10**30
