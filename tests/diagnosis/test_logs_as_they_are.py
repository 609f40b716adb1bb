"""Trackers from logs with noise, loads, odd units and few rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.signal import dlsim, lfilter

import ddminmax as dd
from ddminmax.controller.tracker import tuning_of
from ddminmax.identify.carima import pulse_responses
from support.logged import LAG, as_log, logged, steps

RNG = np.random.default_rng


def designed(Y, U, **options):
    return dd.design(as_log(np.c_[Y], np.c_[U], "outputs"), **options)


def cost_over_lqr(tracker, plant, R, reference):
    """Of a step from rest, without noise. The LQR knows the plant and its whole state."""
    (A, B), p = plant, len(reference)
    gains, Q = np.linalg.solve(np.eye(len(A)) - A, B), np.diag(np.arange(len(A)) < p) * 1.0
    held = np.linalg.solve(gains[:p], reference)
    least = gains @ held @ solve_discrete_are(A, B, Q, R * np.eye(p)) @ gains @ held
    tracker.reset(np.zeros(p), np.zeros(p))
    x, cost = np.zeros(len(A)), 0.0
    for _ in range(300):
        u = tracker(x[:p], reference)
        cost += np.sum((x[:p] - reference) ** 2) + R * np.sum((u - held) ** 2)
        x = A @ x + B @ u
    return cost / least


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("trouble", ["noise", "load steps", "a wandering load"])
def test_noise_and_loads_in_the_log_do_not_bias_the_plant(trouble, seed):
    rng = RNG(seed)
    U = steps(rng, 1500, dwell=12)
    load = {
        "noise": 0,
        "load steps": np.repeat([0, 0.6, -0.4], 500)[:, None],
        "a wandering load": np.cumsum(0.02 * rng.normal(size=U.shape), axis=0),
    }[trouble]
    Y, _ = logged(U=U + load, noise=0.05 if trouble == "noise" else 0.01, seed=seed)
    tracker = designed(Y, U, R=0.1).controller
    assert cost_over_lqr(tracker, LAG, 0.1, np.ones(1)) < 1.2
    assert tracker.certified


def test_a_long_log_does_not_make_the_set_sure_of_a_bias():
    tracker = designed(*logged(rows=10_000, noise=0.02), R=0.01, u_max=15, y_max=5).controller
    model = tuning_of(tracker)[0].law.synthesis.model
    assert pulse_responses(model, 400).sum() == pytest.approx(1, abs=0.02)
    tracker.reset([0], [0])
    run = dd.simulate(tracker, LAG, [0, 0], 80, reference=10.0)
    assert 4.5 < run.y.max() <= 5


def test_without_weights_the_loop_does_not_depend_on_the_units():
    (Y, U), inputs = logged(), []
    for on_y, on_u in ((1, 1), (1e3, 1e-2)):
        made = designed(on_y * Y, on_u * U)
        made.controller.reset([0], [0])
        inputs.append([made.controller([on_y * y], [on_y])[0] / on_u for y in np.arange(9) / 10])
        assert "Weights, from the spread" in str(made)
    np.testing.assert_allclose(*inputs, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_thirty_exact_rows_are_enough_for_four_poles(seed):
    U = RNG(seed).normal(size=40)
    Y = lfilter([0, 0.1, 0.3, 0.2, 0.05], np.poly([0.9, 0.5, 0.6 + 0.6j, 0.6 - 0.6j]).real, U)
    assert designed(Y[10:], U[10:]).controller.problem.data.lags == (4, 4)


def test_cheap_inputs_are_used_although_the_worst_plant_argues_against_it():
    A = np.array([[0.92, 0, 0.04, 0], [0, 0.92, 0, 0.03], [0, 0, 0.92, 0], [0, 0, 0, 0.94]])
    tanks = A, np.array([[0.02, 0], [0, 0.02], [0, 0.06], [0.07, 0]])
    Y, U = logged(tanks, p=2, noise=1e-3, U=RNG(0).uniform(-1, 1, (400, 2)))
    assert cost_over_lqr(designed(Y, U, R=1e-4).controller, tanks, 1e-4, np.ones(2)) < 1.8


def test_the_one_row_before_a_step_gives_the_level():
    U = np.r_[0.0, np.ones(900)]
    Y = lfilter([0] * 25 + [0.02], [1, -0.98], U) + 3e-3 * RNG(0).normal(size=len(U))
    model = tuning_of(designed(Y, U).controller)[0].law.synthesis.model
    response = np.cumsum(pulse_responses(model, 900 // model.stride))
    assert (response[20 // model.stride - 1], response[-1]) == pytest.approx((0, 1), abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_the_experiment_for_a_short_log_of_a_ringing_plant_keeps_the_limits(seed):
    whole = expm(np.array([[-0.005, 0.03, 0.3], [-0.03, -0.002, 0], [0, 0, 0]]))
    plant = whole[:2, :2], whole[:2, 2:], np.eye(1, 2), np.zeros((1, 1)), 1
    U = np.repeat(RNG(seed).permutation([-5.0, -2, 3, 4]), 6)
    Y = dlsim(plant, U)[1] + 0.5 * RNG(seed).normal(size=(len(U), 1))
    with pytest.raises(dd.Refusal) as caught:
        designed(Y, U, u_max=150, y_max=200)
    assert 20 < np.abs(dlsim(plant, caught.value.experiment.u)[1]).max() < 200


def test_an_input_that_was_never_negative_stays_so_in_the_experiment():
    with pytest.raises(dd.Refusal) as caught:
        designed(*logged(U=np.repeat([[0.0], [1.0]], 8, axis=0)))
    assert 0 <= caught.value.experiment.u.min() < 1 < caught.value.experiment.u.max()


@pytest.mark.parametrize("Su", [[4.0, 9.0], [[4.0, -3.0], [-3.0, 9.0]], [4.0, 0.0]])
def test_an_experiment_keeps_ellipsoidal_limits(tmp_path, Su):
    A, B, Sx = np.diag([0.9, 0.8]), np.eye(2), np.array([0.5, 2.0])
    U = np.repeat(RNG(0).uniform(-0.05, 0.05, (100, 2)), 8, axis=0)
    X = dlsim((A, B, np.eye(2), 0 * B, 1), U)[1] + 1e-3 * RNG(1).normal(size=U.shape)
    log = dd.read_log(pd.DataFrame(np.c_[X, U]), states=[0, 1], inputs=[2, 3], time=None)
    S, path = np.diag(Su) if np.ndim(Su) == 1 else np.array(Su), tmp_path / "play.csv"

    def offered(**limits):
        dd.check(log, experiment=path, **limits)
        return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]

    u = offered(Su=400 * S)
    assert 0.3 < np.max(np.sum(u @ (400 * S) * u, axis=1)) <= 1
    x = dlsim((A, B, np.eye(2), 0 * B, 1), offered(Sx=10 * Sx))[1]
    assert 0.1 < np.max(x**2 @ (10 * Sx)) <= 1
