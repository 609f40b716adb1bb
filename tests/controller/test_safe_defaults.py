"""A controller certifies nothing false, holds when it is asked to, and names the true cause."""

import copy

import numpy as np
import pytest
from scipy.linalg import expm

import ddminmax as dd
from ddminmax.horizon.gain import is_certified, min_max_gain
from ddminmax.horizon.plants import Plants
from ddminmax.simulation.plants import random_plant
from support import case

PLANT = random_plant(2, 1, 0)


@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize(("radius", "large"), [(0, 1e4), (1e-3, 1e2)])
def test_gamma_bounds_the_cost_on_signals_of_unlike_size(inputs, radius, large):
    rng, size = np.random.default_rng(0), np.array([large, 1 / large])
    for _ in range(6):
        A = rng.uniform(-0.6, 0.6, (2, 2)) * size[:, None] / size
        B = rng.normal(size=(2, inputs)) * size[:, None] * large
        x, u = rng.normal(size=(20, 2)) * size, rng.normal(size=(20, inputs)) / large
        noise = dd.Noise.ellipsoid(np.diag(radius * size) ** 2) if radius else dd.Noise.ball(eps=0)
        problem = dd.Problem(dd.Data(x, u, x @ A.T + u @ B.T), noise)
        run = dd.simulate(dd.Controller(problem, horizon=5), (A, B), [0, 1 / large], 60)
        assert run.solutions[0].prediction
        assert run.cost <= run.solutions[0].gamma
        assert radius or inputs > 1 or run.solutions[0].gamma < 1.001 * run.cost


def test_the_fixed_gains_certificate_is_sharp():
    plants = Plants(np.hstack([PLANT.A, PLANT.B]), 0.05 * np.eye(2), np.eye(3), np.ones(3))
    gain = min_max_gain(plants, cost := np.eye(3), np.eye(2))
    assert is_certified(plants, cost, gain)
    for name, factor in (("P", 0.999), ("P", -1), ("P", np.nan), ("Ru", 0.999), ("F", 1.001)):
        changed = gain._replace(**{name: factor * getattr(gain, name)})
        assert not is_certified(plants, cost, changed)
    assert not is_certified(plants._replace(D=1.001 * plants.D), cost, gain)


@pytest.mark.parametrize(
    ("name", "multipliers", "cause"),
    [("reactor_1", "per-sample", "data"), ("reactor_0", "common", "multipliers")],
)
def test_a_horizon_without_a_gain_is_refused_with_the_cause(name, multipliers, cause):
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(case(name).problem, multipliers=multipliers, horizon=5)
    assert refusal.value.cause == cause


@pytest.mark.parametrize(("backend", "radius"), [("native", 0.01), ("native", 0), ("cvxopt", 0.01)])
def test_after_a_contradiction_nothing_is_certified_until_reset(tmp_path, backend, radius):
    problem = dd.Problem(PLANT.record(40, 0, radius), dd.Noise.ball(radius=radius), u_max=5)
    controller, x = dd.Controller(problem, backend), PLANT.x0
    u = controller(x)
    with pytest.raises(dd.InconsistentData):
        controller.observe(x, u, PLANT.A @ x - PLANT.B @ u)
    controller.observe(x, u, PLANT.A @ x + PLANT.B @ u)
    controller.set_limits(x_max=9)
    dd.save(controller, tmp_path / "refuted.ddm")
    retuned = copy.copy(controller)
    retuned.set_weights(R=1.0)
    for twin in (controller, retuned, dd.load(tmp_path / "refuted.ddm")):
        solution = twin.solve(x)
        assert (solution.status, solution.certified, solution.region) == ("mismatch", False, None)
        assert solution.u == pytest.approx(u, rel=0.01)
    for table in ({}, {"table": 2, "x0": x}):
        with pytest.raises(ValueError, match="no plant fits"):
            dd.export_c(controller, tmp_path / "c", **table)
    controller.reset()
    assert controller.solve(x).status == "optimal"


@pytest.mark.parametrize("seed", [1, 2])
def test_weights_do_not_change_a_verdict_of_infeasibility(seed):
    """The HiMAT aircraft, with its two actuators, on a log in which it runs away."""
    M = np.diag([0, 0, 0, 0, -30.0, -30, 0, 0])
    M[4, 6] = M[5, 7] = 30
    M[0, :6] = -0.0226, -36.617, -18.897, -32.09, 3.2509, -0.7626
    M[1, :6] = 0.0001, -1.8997, 0.9831, -0.0007, -0.1708, -0.005
    M[2, :6] = 0.0123, 11.72, -2.6316, 0.0009, -31.604, 22.396
    M[3, 2] = 1
    rng, plant = np.random.default_rng(seed), expm(0.01 * M)[:6]
    U, X = rng.normal(size=(750, 2)), [rng.normal(size=6)]
    for u in U:
        X.append(plant @ np.r_[X[-1], u] + 0.005 * rng.normal(size=6))
    data, noise = dd.Data.from_trajectory(np.array(X), U), dd.Noise.energy(0.0253)
    for weights in ({}, {"Q": np.eye(6)[5], "R": 1e-6}):
        with pytest.raises(dd.Infeasible, match="too weak"):
            dd.Controller(dd.Problem(data, noise, **weights)).solve(np.ones(6))


def test_under_a_budget_a_state_that_needs_another_rate_is_not_called_infeasible():
    c, noise = case("speed_limit"), dd.Noise.ball(radius=0.004)
    budgeted = dd.Controller(c.problem, online_noise=noise, max_iterations=500)
    for x in np.outer(np.arange(1, 3, 0.02), c.x0):
        try:
            budgeted.solve(x)
        except dd.Error as error:
            assert isinstance(error, dd.BudgetExceeded)
            assert "another rate" in str(error)
            break
    else:
        pytest.fail("one rate served every state")
    budgeted.max_iterations = None
    assert budgeted.solve(x).certified


@pytest.mark.parametrize("horizon", [None, 10])
@pytest.mark.parametrize(
    "change",
    [
        lambda c: c.set_limits(Su=50),
        lambda c: c.set_limits(polytope=([[1, 0]], None, [5])),
        lambda c: c.move_to([0, 0], [0]),
        lambda c: c.set_weights(R=1.0),
        lambda c: (c.solve([9, 9]), c.set_weights(R=1.0)),
    ],
)
def test_the_gain_to_hold_outlasts_any_change(horizon, change):
    controller = dd.Controller(PLANT.problem(40, 0, u_max=0.1), horizon=horizon, hold=True)
    controller([0.01, 0])
    change(controller)
    held = controller.solve([100, 100])
    assert (held.status, abs(held.u.item())) == ("held", pytest.approx(0.1))


def test_hold_covers_a_backend_that_fails():
    controller = dd.Controller(PLANT.problem(40, 0), "cvxopt", hold=True)
    controller(PLANT.x0)

    def expired(_):
        raise dd.BackendUnavailable("the licence has run out")

    controller._now.engine.backend.solve_round = expired
    assert controller.solve(PLANT.x0 * [1, -1]).status == "held"


def test_sizes_past_their_limits_are_refused_at_once():
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(60, 1)), rng.normal(size=(60, 38))
    data, noise = dd.Data(x, u, 0.5 * x + u[:, :1]), dd.Noise.ball(radius=0)
    with pytest.raises(ValueError, match="at most 4,000, so 38 inputs allow 105 moves"):
        dd.Controller(dd.Problem(data, noise), horizon=500)
    with pytest.raises(ValueError, match="at most 1,000 rows"):
        dd.Problem(data, noise, polytope=(np.ones((1001, 1)), None, np.ones(1001)))


@pytest.mark.parametrize("horizon", [None, 5])
def test_a_copy_keeps_the_gain_to_hold(reactor, horizon):
    controller = dd.Controller(reactor.problem, hold=True, horizon=horizon)
    controller.solve(reactor.x0)
    copied, own = (one.solve(999 * reactor.x0) for one in (copy.copy(controller), controller))
    assert copied.status == own.status == "held"
    np.testing.assert_array_equal(copied.F, own.F)
