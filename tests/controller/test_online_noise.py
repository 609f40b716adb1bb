import re

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.simulation.plants import random_plant
from support import assert_promises, case, seeded_plant
from support.exported import thorough

SLOW = ["afti16", "batch_reactor", "cartpole", "dean_laplacian", "speed_limit"]


def pushed_outward(controller, c, x0, radius, steps):
    """Run with the noise on its bound, in the direction that raises x'Px most."""

    def plant(x, u):
        P, nominal = controller.solve(x).P, c.A @ x + c.B @ u
        w = np.ones(len(x))
        for _ in range(6):
            w = P @ (nominal + radius * w / np.linalg.norm(w))
        return nominal + radius * w / np.linalg.norm(w)

    return dd.simulate(controller, plant, x0, steps)


@pytest.mark.parametrize(
    ("name", "radius"), [("batch_reactor", 0.01), ("speed_limit", 0.004), ("reactor_0", 2e-4)]
)
def test_every_backend_keeps_the_limits(backend, name, radius):
    c = case(name)
    controller = dd.Controller(c.problem, backend, online_noise=dd.Noise.ball(radius=radius))
    run = pushed_outward(controller, c, 0.8 * c.x0, radius, 6)
    assert_promises(run, disturbed=True)
    assert {(s.status, s.backend) for s in run.solutions} == {("optimal", backend)}


@pytest.mark.parametrize(
    "name", ["reactor_0", *(pytest.param(name, marks=thorough) for name in SLOW)]
)
def test_the_largest_noise_named_is_the_limit_and_the_state_settles(name):
    c = case(name)
    with pytest.raises(dd.Infeasible, match="largest online noise") as refusal:
        dd.Controller(c.problem, online_noise=dd.Noise.ball(radius=50.0))
    largest = float(re.search(r"radius=([\d.e-]+)", str(refusal.value))[1])
    with pytest.raises(dd.Infeasible):
        dd.Controller(c.problem, online_noise=dd.Noise.ball(radius=1.04 * largest))

    for radius, x0 in ((largest, 0 * c.x0), (0.1 * largest, 0.8 * c.x0)):
        controller = dd.Controller(c.problem, online_noise=dd.Noise.ball(radius=radius))
        run = pushed_outward(controller, c, x0, radius, 600)
        assert_promises(run, disturbed=True)
        inside = controller.settling_region.contains(run.x)
        assert inside[-100:].all()
        assert inside[inside.argmax() :].all()


def test_the_region_shrinks_with_the_noise():
    c = case("batch_reactor")
    wide, narrow = (
        dd.Controller(c.problem, online_noise=dd.Noise.ball(radius=radius)).settling_region
        for radius in (1e-3, 1e-4)
    )
    assert narrow.extent == pytest.approx(wide.extent / 10, rel=0.05)
    assert not wide.contains(c.x0)


def test_a_plain_controller_is_not_enough():
    """With dear inputs it lets the state drift out, which is what the guarantee rules out."""
    c, radius = case("speed_limit", R=1e3), 0.02
    with pytest.raises(dd.Infeasible):
        pushed_outward(dd.Controller(c.problem), c, 0.3 * c.x0, radius, 200)
    robust = dd.Controller(c.problem, online_noise=dd.Noise.ball(radius=radius))
    assert_promises(pushed_outward(robust, c, 0.3 * c.x0, radius, 200), disturbed=True)


def test_warm_answers_match_cold_ones_under_an_ellipsoid():
    c = case("random_n4")
    noise = dd.Noise.ellipsoid(1e-4 * np.array([1, 4, 0.1, 0.01]))
    run = dd.simulate(
        dd.Controller(c.problem, online_noise=noise), c.plant, c.x0, 20, noise=noise, seed=0
    )
    assert_promises(run, disturbed=True)
    cold = dd.Controller(c.problem, online_noise=noise)
    for x, warm in zip(run.x, run.solutions, strict=False):
        cold.reset()
        assert warm.gamma == pytest.approx(cold.solve(x).gamma, rel=2e-6)


def test_weak_data_are_blamed_before_the_online_noise():
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(case("reactor_1").problem, online_noise=dd.Noise.ball(radius=1e-5))
    assert refusal.value.cause == "data"


def test_zero_online_noise_is_the_plain_controller(reactor):
    controller = dd.Controller(reactor.problem, online_noise=dd.Noise.ball(radius=0))
    assert controller.solve(reactor.x0).gamma == pytest.approx(reactor.gamma, rel=2e-5)
    assert controller.settling_region is None


@pytest.mark.parametrize("budget", [1, *(pytest.param(n, marks=thorough) for n in (2, 3))])
def test_an_interrupted_answer_stays_feasible(budget):
    """Such an answer may be certified only once it is scaled up, so it must not shrink back."""
    noise = dd.Noise.ball(radius=1e-4)
    for seed in range(25):
        plant = seeded_plant(seed)
        try:
            controller = dd.Controller(plant.problem(60, 0), online_noise=noise)
            controller.solve(plant.x0)
        except dd.Infeasible:
            continue
        controller.max_iterations = budget
        run = dd.simulate(controller, (plant.A, plant.B), plant.x0, 60, noise=noise, seed=seed)
        assert_promises(run, disturbed=True)


def test_the_noise_named_is_the_largest_over_all_rates():
    problem = random_plant(2, 2, 9).problem(80, 9)
    with pytest.raises(dd.Infeasible, match=r"radius=0\.21"):
        dd.Controller(problem, online_noise=dd.Noise.ball(radius=50.0))
    assert dd.Controller(problem, online_noise=dd.Noise.ball(radius=0.21)).settling_region
    with pytest.raises(dd.Infeasible):
        dd.Controller(problem, online_noise=dd.Noise.ball(radius=0.225))
