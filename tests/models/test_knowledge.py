"""Priors, a rate of decay, polytopes, a semidefinite Q, and what cannot be combined."""

import re

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import ddminmax as dd
from support import assert_promises
from support.exported import lagged_problem
from support.models import BALL, PLANT, POLYTOPE, RADIUS, X0, A, B, model, within

NOISE = dd.Noise.ball(radius=RADIUS)


def ball(**task):
    return dd.Problem(model("ball").problem.data, NOISE, **task)


def gamma(problem):
    return dd.Controller(problem).solve(X0).gamma


@pytest.mark.parametrize("name", ["ball", "ellipsoid", "singular", "energy", "sensor"])
def test_a_prior_is_refused_just_where_the_data_contradict_it(name):
    problem, wrong = model(name).problem, B + np.array([[0, 0], [0, 0.2], [0, 0]])
    with pytest.raises(dd.InconsistentData, match=r"contradict the prior.*column 1 of B"):
        dd.Problem(problem.data, problem.noise, prior=dd.Prior(B=wrong, radius=0.15))
    loose = dd.Problem(problem.data, problem.noise, prior=dd.Prior(B=wrong, radius=0.2001))
    assert gamma(loose) <= model(name).gamma() * (1 + 1e-5)
    assert loose.data.T == len(dd.Controller(loose).solve(X0).tau) == 30


def test_exact_data_test_a_prior_too():
    data = model("ball").problem.data
    exact = dd.Data(data.x, data.u, data.x @ A.T + data.u @ B.T), dd.Noise.ball(radius=0)
    lqr = X0 @ solve_discrete_are(A, B, np.eye(3), np.eye(2)) @ X0
    assert gamma(dd.Problem(*exact, prior=dd.Prior(A=A, radius=0))) == pytest.approx(lqr, rel=2e-6)
    with pytest.raises(dd.InconsistentData, match="column 0 of A"):
        dd.Problem(*exact, prior=dd.Prior(A=A + 1e-6 * np.eye(3) * [1, 0, 0], radius=1e-7))
    whole = ball(prior=dd.Prior(A=A, B=B, radius=0))
    assert gamma(whole) == pytest.approx(lqr, rel=1e-5)


def test_a_known_b_needs_no_excitation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 3))
    data = dd.Data(x, np.zeros((30, 2)), x @ A.T + within(BALL, 30, rng))
    problem = dd.Problem(data, NOISE, prior=dd.Prior(B=B, radius=[1e-3, 0]))
    assert_promises(dd.simulate(dd.Controller(problem), PLANT, X0, 10))
    with pytest.raises(dd.UninformativeData, match=r"u\[1\]"):
        dd.Problem(data, NOISE, prior=dd.Prior(B=B * [1, np.nan], radius=0))


def test_learning_heeds_the_prior():
    with_prior, without = (dd.Controller(model(name).problem) for name in ("prior", "ball"))
    assert_promises(dd.simulate(with_prior, PLANT, X0, 5, learn=True))
    u = np.array([30.0, 0])
    transition = np.zeros(3), u, B @ u + [0.15, 0, 0]
    without.observe(*transition)
    with pytest.raises(dd.InconsistentData, match="prior"):
        with_prior.observe(*transition)


def test_a_decay_that_is_too_fast_names_one_that_is_not():
    with pytest.raises(dd.Infeasible, match=r"no gain gives decay=0\.3") as error:
        gamma(ball(decay=0.3, u_max=3))
    assert error.value.cause == "decay"
    decay = float(re.search(r"decay=([\d.]+) is feasible", str(error.value))[1])
    F = dd.Controller(ball(decay=decay, u_max=3)).solve(X0).F
    assert np.abs(np.linalg.eigvals(A + B @ F)).max() < decay < 1
    with pytest.raises(dd.Infeasible):
        gamma(ball(decay=decay - 0.01, u_max=3))


def test_a_polytope_follows_the_set_point_and_new_bounds():
    C, D, b = map(np.array, POLYTOPE)
    x = np.array([0.0, 0.3, -0.5])
    u, others = np.linalg.solve(B[:2], (x - A @ x)[:2]), {"Su": 0.1, "Sx": 0.01, "x_max": 9}
    controller = dd.Controller(ball(polytope=POLYTOPE, **others))
    controller.solve(X0)
    controller.move_to(x, u)
    for bounds in (b, 0.9 * b, b * [np.inf, 1, 1]):
        controller.set_limits(polytope=(C, D, bounds))
        fresh = dd.Controller(ball(polytope=(C, D, bounds), **others))
        fresh.move_to(x, u)
        run = dd.simulate(controller, PLANT, x + 0.7 * X0, 10)
        assert run.solutions[0].gamma == pytest.approx(fresh.solve(run.x[0]).gamma, rel=2e-6)
        assert np.all(run.x[:-1] @ C.T + run.u @ D.T <= bounds)
        assert_promises(run)
        uses = ((run.x[:-1] - x) @ C.T + (run.u - u) @ D.T) / (bounds - C @ x - D @ u)
        assert run.input_use >= uses[:, [0, 2]].max() * (1 - 1e-12)
        assert bounds[0] == np.inf or uses[:, 0].max() > 0.5
    with pytest.raises(ValueError, match="row 1 of the polytope"):
        controller.set_limits(polytope=(C, D, [1, -0.4, 1]))
    with pytest.raises(dd.Infeasible, match="not strictly inside the state limits"):
        controller.solve([3, -3, 0])


def test_a_held_input_keeps_a_shared_supply():
    controller = dd.Controller(ball(polytope=(None, [-1, -1], 0.8), u_max=5), hold=True)
    controller.solve(X0)
    held = controller.solve(100 * X0)
    assert held.status == "held"
    assert 0.8 - 1e-9 < -held.u.sum() <= 0.8


def test_a_semidefinite_q_must_see_the_integrator():
    data = model("ball").problem.data
    free = A * [1, 1, 0] + np.diag([0, 0, 1.0])  # nothing depends on the last state

    def problem(pole, radius):
        plant = free * [1, 1, pole]
        w = within(radius**2 * np.eye(3), 30, np.random.default_rng(0))
        x_next = data.x @ plant.T + data.u @ B.T + w
        return dd.Problem(
            dd.Data(data.x, data.u, x_next), dd.Noise.ball(radius=radius), Q=[1, 1, 0]
        )

    for radius in (0, RADIUS):
        with pytest.raises(ValueError, match=r"no weight to a mode in x\[2\]"):
            problem(1.0, radius)
    lqr = X0[:2] @ solve_discrete_are(A[:2, :2], B[:2], np.eye(2), np.eye(2)) @ X0[:2]
    assert gamma(problem(0.5, 0)) == pytest.approx(lqr, rel=2e-6)


def test_a_slow_mode_needs_no_weight_if_the_data_rule_out_an_integrator(reactor):
    problem = dd.Problem(reactor.data, reactor.noise, **reactor.task | {"Q": [0, 1]})
    assert_promises(dd.simulate(dd.Controller(problem), reactor.plant, reactor.x0, 20))


ENERGY, SENSOR, KNOWN = dd.Noise.energy(1.0), dd.Noise.sensor(0.05), dd.Prior(B=B, radius=0.1)


def states(noise, name="ball", **task):
    return dd.Problem(model(name).problem.data, noise, **task)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: dd.Controller(states(ENERGY), multipliers="blocks:2"),
            "energy cannot be combined",
        ),
        (lambda: dd.Controller(states(ENERGY)).observe(X0, [0, 0], X0), "energy cannot learn"),
        (lambda: dd.Controller(states(SENSOR)).observe(X0, [0, 0], X0), "sensor cannot learn"),
        (lambda: dd.Controller(ball(), online_noise=SENSOR), "sensor describes a log"),
        (
            lambda: dd.simulate(dd.Controller(ball()), PLANT, X0, 1, noise=ENERGY),
            "energy describes",
        ),
        (lambda: dd.Controller(ball(Q=[0, 0, 1]), online_noise=NOISE), "with a singular Q"),
        (lambda: dd.Problem(lagged_problem().data, SENSOR), "sensor cannot be combined with Data"),
        (lambda: lagged_problem(prior=KNOWN), "prior cannot be combined with Data"),
        (lambda: lagged_problem(decay=0.9), "decay cannot be combined with Data"),
        (lambda: lagged_problem(polytope=(None, 1, 1)), "polytope cannot be combined with Data"),
        (lambda: states(dd.Noise.confidence(ball().data), prior=KNOWN), "with Noise.confidence"),
        (lambda: states([NOISE, NOISE]), "2 bounds, but the data have 1"),
        (lambda: states([NOISE, ENERGY], "experiments"), "list of noise bounds takes"),
        (lambda: states([NOISE, dd.Noise.ball(eps=0)], "experiments"), "above zero"),
        (lambda: states([NOISE, dd.Noise.ellipsoid([1, 2, 3])], "experiments"), "different shapes"),
        (lambda: dd.design(ball().data, noise=ENERGY, x0=X0), "does not take Noise.energy"),
        (lambda: dd.check(ball().data, dd.Noise.ellipsoid([1, 1, 0])), "does not take a singular"),
        (lambda: dd.check(ball().data, NOISE, decay=0.9), "does not take decay"),
        (lambda: dd.Noise.ellipsoid([0, 0]), "G is zero"),
        (lambda: dd.Noise.energy([1, -1]), "semidefinite"),
        (lambda: dd.Noise.sensor(-1), "radius must be at least 0"),
        (lambda: ball(Q=0), "Q is zero"),
        (lambda: ball(decay=1.1), "at most 1"),
        (lambda: ball(decay=0), "above 0"),
        (lambda: ball(polytope=([1, 0, 0], 1)), "a triple"),
        (lambda: ball(polytope=(None, [1, 1, 1], 1)), "D must be None or have shape"),
        (lambda: ball(polytope=(None, [1, 1], 0)), "not strictly inside row 0"),
        (lambda: dd.Prior(radius=1), "needs A, B or both"),
        (lambda: dd.Prior(B=B, radius=-1), "at least 0"),
        (lambda: ball(prior=(A, B)), "must be a ddminmax.Prior"),
        (lambda: ball(prior=dd.Prior(B=B.T, radius=1)), "B must have shape"),
        (lambda: ball(prior=dd.Prior(B=B, radius=[1, 2, 3])), "one number or 2"),
        (lambda: ball(prior=dd.Prior(B=np.where(B, B, np.nan), radius=1)), "partly NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_taken_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_design_takes_a_semidefinite_q():
    m = model("semidefinite")
    made = dd.design(m.problem.data, noise=NOISE, Q=m.problem.Q, x0=X0).controller
    assert made.solve(X0).gamma == pytest.approx(m.gamma(), rel=1e-5)
