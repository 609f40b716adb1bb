import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common import loops
from ddminmax.problem.problem import changed
from ddminmax.simulation.plants import REACTOR, random_plant
from support import assert_promises, case, paper_lmi

PLANT = REACTOR.A, REACTOR.B


def observe_all(controller, data, x, every=25):
    """Return gamma at x along the way."""
    gammas = []
    for i, transition in enumerate(zip(data.x, data.u, data.x_next, strict=True)):
        controller.observe(*transition)
        if i % every == 0 or i == data.T - 1:
            gammas.append(controller.solve(x).gamma)
    return np.array(gammas)


def joined(*parts):
    return dd.Data(*(np.vstack([getattr(p, name) for p in parts]) for name in ("x", "u", "x_next")))


def test_observing_matches_a_controller_built_on_all_the_data(backend, reactor):
    controller, more = dd.Controller(reactor.problem, backend), REACTOR.record(300, seed=7)
    gammas = observe_all(controller, more, reactor.x0, every=100)
    afresh = dd.Controller(changed(reactor.problem, data=joined(reactor.data, more)))
    assert gammas[-1] == pytest.approx(afresh.solve(reactor.x0).gamma, rel=2e-6)
    assert gammas[-1] < 0.9 * reactor.gamma
    assert np.all(gammas[1:] <= gammas[:-1] * (1 + 1e-10))
    np.testing.assert_array_equal(controller.data.x[200:], more.x)


def test_a_long_log_learns_through_its_shortlist():
    problem, more = REACTOR.problem(3000, seed=0), REACTOR.record(3000, seed=1)
    gammas = observe_all(dd.Controller(problem), more, REACTOR.x0)
    afresh = dd.Controller(changed(problem, data=joined(problem.data, more)))
    assert gammas[-1] == pytest.approx(afresh.solve(REACTOR.x0).gamma, rel=2e-6)


def test_the_warm_start_is_kept():
    """On one data set the ratio is anything from 1 to 1.45, so it is taken over twenty."""
    counts = [0, 0]
    for _, plant, plain in loops.reactor().cases(20):
        run = dd.simulate(dd.Controller(plain.problem), PLANT, plant.x0, 100, learn=True)
        assert_promises(run)
        counts[0] += sum(s.iterations for s in plain.solutions[:100])
        counts[1] += sum(s.iterations for s in run.solutions)
    assert counts[1] <= 1.2 * counts[0]


def test_data_that_were_too_weak_become_enough():
    c = case("reactor_1")
    controller = dd.Controller(c.problem)
    with pytest.raises(dd.Infeasible):
        controller.solve(c.x0)
    more = REACTOR.record(500, seed=1)
    for transition in zip(more.x, more.u, more.x_next, strict=True):
        controller.observe(*transition)
    assert controller.solve(c.x0).status == "optimal"


def test_reduced_choices_give_new_samples_their_own_multipliers():
    plant = random_plant(2, 1, seed=0)
    problem, more = plant.problem(40, 0), plant.record(30, seed=1)
    controller = dd.Controller(problem, multipliers="common")
    before = controller.solve(plant.x0).gamma
    after = observe_all(controller, more, plant.x0)[-1]
    D = np.eye(31)[np.r_[np.zeros(40, int), 1:31]]
    afresh = dd.Controller(changed(problem, data=controller.data), multipliers=D)
    assert after == pytest.approx(afresh.solve(plant.x0).gamma, rel=2e-6)
    assert after < before
    tau = controller.solve(plant.x0).tau
    assert tau.shape == (70,)
    assert np.ptp(tau[:40]) == 0


@pytest.mark.parametrize(("T", "cap"), [(200, 80), (50, 80), (2000, 1000)])
def test_a_cap_drops_only_inactive_samples(T, cap):
    plant = random_plant(2, 1, seed=3)
    problem, rng = plant.problem(T, 0), np.random.default_rng(0)
    controller, more = dd.Controller(problem, max_samples=cap), plant.record(1500, seed=1)
    for transition in zip(more.x, more.u, more.x_next, strict=True):
        x = 0.2 * rng.normal(size=2)
        before = controller.solve(x).gamma
        controller.observe(*transition)
        assert controller.solve(x).gamma <= before * (1 + 1e-10)
    data, solution = controller.data, controller.solve(plant.x0)
    assert data.T == len(solution.tau) == cap
    afresh = dd.Controller(changed(problem, data=data)).solve(plant.x0)
    assert solution.gamma == pytest.approx(afresh.gamma, rel=2e-6)
    assert solution.gamma < dd.Controller(problem).solve(plant.x0).gamma * (1 + 2e-6)
    lmi = paper_lmi(data, problem.noise.matrix(2), problem.Q, problem.R, solution)
    assert np.linalg.eigvalsh(lmi).max() < 1e-13 * np.abs(lmi).max()


def test_a_cap_works_on_every_backend(backend, reactor):
    controller = dd.Controller(reactor.problem, backend, max_samples=60)
    controller.solve(reactor.x0)
    gammas = observe_all(controller, REACTOR.record(200, seed=7), reactor.x0, every=50)
    afresh = dd.Controller(changed(reactor.problem, data=controller.data))
    assert gammas[-1] == pytest.approx(afresh.solve(reactor.x0).gamma, rel=2e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_a_contradiction_is_reported_and_not_absorbed(reactor, exact):
    problem, x, u = reactor.problem, reactor.x0, np.array([3.0])
    if exact:
        clean = dd.Data(reactor.x, reactor.u, reactor.x @ reactor.A.T + reactor.u @ reactor.B.T)
        problem = changed(problem, data=clean, noise=dd.Noise.ball(eps=0))
    controller = dd.Controller(problem)
    before = controller.solve(x).gamma
    with pytest.raises(dd.InconsistentData, match="plant has changed"):
        controller.observe(x, u, reactor.A @ x + reactor.B @ u + 0.01)
    assert controller.data.T == 200
    assert controller.solve(x).gamma == pytest.approx(before, rel=1e-9)
    controller.observe(x, u, reactor.A @ x + reactor.B @ u)


def test_learning_under_online_noise_lowers_the_floor(reactor):
    noise = dd.Noise.ball(radius=2e-4)
    controller = dd.Controller(reactor.problem, online_noise=noise, max_samples=300)
    floors = observe_all(controller, REACTOR.record(400, seed=7), [0, 0])
    assert floors[-1] < 0.8 * floors[0]
    run = dd.simulate(controller, PLANT, reactor.x0, 300, noise=noise, seed=0, learn=True)
    assert_promises(run, disturbed=True)
    assert controller.settling_region.contains(run.x[-1])
