"""The second opinion passes sound loops, and a `Controller` refuses one that it finds unstable."""

import copy
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import ddminmax as dd
from ddminmax.controller import doubts


def pendulum(x, u):
    speed = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u)
    return np.array([x[0] + 0.05 * speed, speed])


def runaway(x, u):
    return 1.1 * x + 0.1 * x**2 + 0.3 * u


def van_der_pol(x, u):
    return x + 0.1 * np.array([x[1], (1 - x[0] ** 2) * x[1] - x[0] + u])


def short_runs(plant, n, reach, steps, digits=15):
    rng, Xs, Us = np.random.default_rng(0), [], []
    for _ in range(30):
        X, U = [rng.uniform(-reach, reach, n)], rng.uniform(-1, 1, steps)
        for u in U:
            X.append(plant(X[-1], u))
        Xs.append(np.round(X, digits))
        Us.append(U[:, None])
    return dd.Data.from_trajectory(Xs, Us)


@pytest.mark.parametrize(
    "case",
    [
        (pendulum, 2, 0.1, 8),
        (pendulum, 2, 0.4, 8),
        (pendulum, 2, 0.1, 8, 5),
        (runaway, 1, 0.1, 8),
        (van_der_pol, 2, 0.03, 14),
    ],
)
def test_short_runs_of_a_nonlinear_unstable_plant_are_not_doubted(case):
    data, x = short_runs(*case), np.eye(case[1])[0] * case[2] / 2
    with warnings.catch_warnings(action="error"):
        assert not dd.design(data, noise="confidence", x0=x, R=0.01).doubted
        controller = dd.Controller(dd.Problem(data, dd.Noise.confidence(data), R=0.01))
    assert not controller.metadata
    for _ in range(150):
        x = case[0](x, controller(x)[0])
    assert np.abs(x).max() < 1e-3


def delayed(samples):
    rng = np.random.default_rng(0)
    U, noise = np.repeat(rng.uniform(-1, 1, 30), 20), rng.uniform(-0.01, 0.01, 600)
    return dd.Data.from_trajectory(
        lfilter([1], [1, -0.8], 0.5 * np.roll(U, samples + 1) + noise), U
    )


@pytest.mark.filterwarnings("ignore::ddminmax.Doubt")
@pytest.mark.parametrize("stated", [False, True])
def test_a_loop_with_a_hidden_dead_time_is_refused_unless_forced(stated, tmp_path):
    data = delayed(2)
    z = np.c_[data.x, data.u]
    least = np.linalg.lstsq(z, data.x_next)[1][0]
    noise = dd.Noise.energy(1.02 * least) if stated else dd.Noise.confidence(data)
    problem = dd.Problem(data, noise, R=0.01)
    with pytest.raises(dd.Refusal, match=r"unstable.*force=True") as caught:
        dd.Controller(problem)
    assert (caught.value.cause, caught.value.doubted) == ("model", True)

    forced, x, queue = dd.Controller(problem, force=True), 1.0, [0.0, 0.0]
    for _ in range(60):
        queue.append(forced([x])[0])
        x = 0.8 * x + 0.5 * queue.pop(0)
    assert abs(x) > 10
    dd.save(forced, tmp_path / "forced.ddm")
    for twin in (copy.deepcopy(forced), dd.load(tmp_path / "forced.ddm")):
        assert "unstable" in twin.metadata["doubted"]["message"]


def test_a_problems_doubt_stays_with_a_controller_that_is_not_refused():
    data = delayed(0)
    data = dd.Data(data.x + 3, data.u, data.x_next + 3)
    with pytest.warns(dd.Doubt):
        problem = dd.Problem(data, dd.Noise.confidence(data))
    assert dd.Controller(problem).metadata["doubted"]["cause"] == "origin"


def test_white_residuals_cost_a_controller_no_trial(monkeypatch):
    monkeypatch.setattr(doubts, "clone", lambda *_, **__: pytest.fail("it was tried"))
    for noise in (dd.Noise.confidence(data := delayed(0)), dd.Noise.ball(radius=0.01)):
        assert not dd.Controller(dd.Problem(data, noise)).metadata
