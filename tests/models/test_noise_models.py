"""Energy bounds, sensor errors, singular sets and several experiments."""

import re

import numpy as np
import pytest

import ddminmax as dd
from support import assert_promises
from support.models import BALL, FLAT, PLANT, RADIUS, X0, A, B, experiment, model, within


def number(pattern, error):
    return float(re.search(pattern + r"([\d.e+-]*\d)", str(error.value))[1])


def outputs(rng, rows, radius):
    y, u = np.zeros(rows), rng.uniform(-1, 1, rows)
    y[:2] = rng.normal(size=2)
    for t in range(2, rows):
        y[t] = 1.3 * y[t - 1] - 0.4 * y[t - 2] + 0.2 * u[t - 1] + rng.uniform(-radius, radius)
    return y, u


def test_an_energy_bound_takes_an_outlier_that_no_ball_of_that_mean_would():
    w = within(BALL / 100, 30, np.random.default_rng(0))
    w[7] *= 15
    data, energy = dd.Data.from_trajectory(*experiment(w)), np.linalg.eigvalsh(w.T @ w)[-1]
    with pytest.raises(dd.InconsistentData):
        dd.Problem(data, dd.Noise.ball(eps=energy / 30))
    runs = [
        dd.simulate(dd.Controller(dd.Problem(data, dd.Noise.energy(G))), PLANT, X0, 10)
        for G in (energy, [energy] * 3)
    ]
    assert_promises(runs[0])
    assert runs[0].solutions[0].gamma == pytest.approx(runs[1].solutions[0].gamma, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "pattern", "noise"),
    [
        ("ball", r"Noise.energy\(", dd.Noise.energy),
        ("sensor", "times ", lambda factor: dd.Noise.sensor(1e-3 * factor)),
        ("experiments", "times ", lambda f: [dd.Noise.ball(radius=f * r) for r in (1e-3, 5e-4)]),
    ],
)
def test_a_bound_that_is_too_small_names_the_least_that_fits(name, pattern, noise):
    data = model(name).problem.data
    with pytest.raises(dd.InconsistentData) as error:
        dd.Problem(data, noise(0.0 if name == "ball" else 1.0))
    dd.Problem(data, noise(least := number(pattern, error)))
    with pytest.raises(dd.InconsistentData):
        dd.Problem(data, noise(0.995 * least))


def test_the_true_plant_is_found_when_every_sensor_error_is_on_its_bound():
    rng = np.random.default_rng(0)
    x, u, errors = rng.normal(size=400), rng.normal(size=400), rng.choice([-0.2, 0.2], (2, 400))
    data = dd.Data(x + errors[0], u, x + 0.5 * u + errors[1])
    run = dd.simulate(dd.Controller(dd.Problem(data, dd.Noise.sensor(0.2))), (1, 0.5), [1.0], 10)
    assert_promises(run)
    with pytest.raises(dd.InconsistentData):
        dd.Problem(data, dd.Noise.sensor(0.199))
    with pytest.raises(dd.UninformativeData, match=r"Noise\.sensor hides the plant"):
        dd.Problem(data, dd.Noise.sensor(0.8))


def test_an_optimum_on_the_riccati_equations_edge_under_sensor_noise():
    rng = np.random.default_rng(2)
    x, u = rng.normal(size=(2, 40, 3))
    errors = within(0.1**2 * np.eye(3), 80, rng)
    data = dd.Data(x + errors[:40], u, x @ A.T + u + errors[40:])
    problem = dd.Problem(data, dd.Noise.sensor(0.1), Q=[1, 0.1, 0.01], R=1e-3)
    native, other = (dd.Controller(problem, name, "common") for name in ("native", "cvxopt"))
    solution = native.solve(X0)
    assert solution.gamma == pytest.approx(other.solve(X0).gamma, rel=2e-6)
    assert native._now.engine.backend.solver.riccati.edge.weight > 0
    assert solution.iterations <= 8


def test_a_sensor_without_error_is_a_ball():
    assert repr(dd.Noise.sensor(0, process=0.1)) == repr(dd.Noise.ball(radius=0.1))
    assert repr(dd.Noise.sensor(0.1, 0.2).scaled(2)) == "Noise.sensor(0.2, process=0.4)"


def test_a_singular_set_may_lie_across_the_axes_in_any_units():
    problem = model("singular").problem
    S, data = np.diag([1e4, 1, 1e-3]) @ [[1, 0, 2], [1, 1, 0], [0, -1, 1]], problem.data
    inverse, turned = np.linalg.inv(S), dd.Data(data.x @ S.T, data.u, data.x_next @ S.T)
    other = dd.Problem(turned, dd.Noise.ellipsoid(S @ FLAT @ S.T), Q=inverse.T @ inverse)
    gamma = dd.Controller(other).solve(S @ X0).gamma
    assert gamma == pytest.approx(model("singular").gamma(), rel=1e-5)


def test_an_exact_row_is_tested_in_the_log_in_the_loop_and_at_a_set_point():
    with pytest.raises(dd.InconsistentData, match="takes row 2 of the plant as exact"):
        dd.Problem(model("ball").problem.data, dd.Noise.ellipsoid([1, 1, 0]))
    noise = dd.Noise.ellipsoid(FLAT)
    controller = dd.Controller(model("singular").problem, online_noise=noise.scaled(0.1))
    run = dd.simulate(controller, PLANT, X0, 10, noise=noise.scaled(0.1), seed=0, learn=True)
    assert_promises(run, disturbed=True)
    with pytest.raises(dd.InconsistentData):
        controller.observe(X0, [0, 0], A @ X0 + [0, 0, 1e-5])
    x = np.array([0.0, 0.3, 1.0])
    u = np.linalg.solve(B[:2], (x - A @ x)[:2])
    controller.move_to(x + np.array([1e-7, 0, 0]), u.round(6))
    with pytest.raises(ValueError, match="no equilibrium"):
        controller.move_to(x + np.array([1e-3, 0, 0]), u)


def test_no_transition_joins_two_experiments():
    rng = np.random.default_rng(0)
    (X1, U1), (X2, U2) = (experiment(within(BALL, rows, rng), rows) for rows in (12, 9))
    data = dd.Data.from_trajectory([X1, X2], (U1, np.vstack([U2, [0, 0]])))
    np.testing.assert_array_equal(data.x_next, np.vstack([X1[1:], X2[1:]]))
    np.testing.assert_array_equal(data.u, np.vstack([U1, U2]))
    assert dd.Data.from_trajectory(np.array([X2, X2]), np.array([U2, U2])).T == 18
    assert dd.Data.from_trajectory([X1[:, 0], X2[:, 0]], [U1[:, 0], U2[:, 0]]).T == 21
    assert dd.Data.from_trajectory(list(X1), list(U1)).T == 12
    with pytest.raises(ValueError, match="U must be a list of as many"):
        dd.Data.from_trajectory([X1, X2], U1)
    with pytest.raises(ValueError, match=r"U\[1\] must have as many rows as X\[1\]"):
        dd.Data.from_trajectory([X1, X2], [U1, U1])
    with pytest.raises(ValueError, match="same channels"):
        dd.Data.from_trajectory([X1, X2[:, :2]], [U1, U2])


def test_experiments_on_outputs_give_a_tracker_under_each_kind_of_bound(tmp_path):
    rng = np.random.default_rng(0)
    (y1, u1), (y2, u2) = outputs(rng, 150, 1e-2), outputs(rng, 150, 3e-3)
    data = dd.Data.from_outputs([y1, y2], [u1, u2], lags=2)
    assert (data.T, data.n) == (2 * 148, 3)
    wide, narrow = dd.Noise.ball(radius=1.3e-2), dd.Noise.ball(radius=4.5e-3)
    with pytest.raises(dd.InconsistentData):
        dd.Problem(data, [narrow, wide])
    gammas = [
        dd.Controller(dd.Problem(data, noise)).solve([1, 1, 0]).gamma
        for noise in ([wide, narrow], wide)
    ]
    assert gammas[0] < gammas[1]
    plant = np.array([[1.3, -0.4], [1, 0]]), np.array([0.2, 0])
    for noise in ([wide, narrow], dd.Noise.energy(0.01)):
        dd.save(dd.Tracker(dd.Problem(data, noise, u_max=2)), tmp_path / "tracker.ddm")
        run = dd.simulate(dd.load(tmp_path / "tracker.ddm"), plant, [0, 0], 80, reference=1.0)
        assert run.y[-1] == pytest.approx(1, abs=1e-3)


def test_experiments_keep_their_samples_under_a_cap_and_learn_their_multipliers():
    problem = model("experiments").problem
    controller = dd.Controller(problem, max_samples=45)
    rng = np.random.default_rng(0)
    for x, u, w in zip(
        rng.normal(size=(60, 3)), rng.normal(size=(60, 2)), within(BALL, 60, rng), strict=True
    ):
        controller.observe(x, u, A @ x + B @ u + w)
    held = controller.data
    assert held.T == 45
    np.testing.assert_array_equal(held.x[:38], problem.data.x)
    assert np.linalg.norm(held.x_next - held.x @ A.T - held.u @ B.T, axis=1).max() <= RADIUS
    assert_promises(dd.simulate(controller, PLANT, X0, 5))
    learnt = dd.Controller(problem, multipliers=dd.learn_multipliers(problem, X0))
    assert learnt.solve(X0).gamma == pytest.approx(model("experiments").gamma(), rel=1e-5)
