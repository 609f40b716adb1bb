"""The SDP as a model to extend, and the paper's unknowns in a solution."""

import numpy as np
import pytest

import ddminmax as dd
from support import case

pytest.importorskip("picos")


@pytest.mark.parametrize(
    ("name", "size", "options"),
    [
        ("reactor_0", 1.0, {}),
        ("random_n4", 1e-7, {"multipliers": "blocks:5"}),
        ("speed_limit", 1.0, {"online_noise": dd.Noise.ball(radius=1e-4)}),
    ],
)
def test_the_model_has_the_controllers_optimum_in_the_users_units(name, size, options):
    c = case(name)
    controller, x = dd.Controller(c.problem, **options), size * c.x0
    solution, model = controller.solve(x), controller.picos_model(x)
    controller.solve(-0.5 * x)
    model.problem.solve()
    H, L, tau = model.H.np2d, model.L.np2d, model.tau.np
    assert model.gamma.value == pytest.approx(solution.gamma, rel=2e-6)
    assert x @ np.linalg.solve(H, x) == pytest.approx(1, abs=1e-4)
    loop = c.A @ H + c.B @ L
    assert np.linalg.eigvalsh(H - loop @ np.linalg.solve(H, loop.T))[0] > 0
    assert tau.shape == (c.data.T,)
    assert tau.sum() == pytest.approx(solution.tau.sum(), rel=0.05)


def test_an_input_that_is_constrained_away_costs_what_a_plant_without_it_does():
    c = case("dean_laplacian", Su=None, Sx=None)
    A, kept = 0.9 * c.A, [0, 2]
    exact = dd.Noise.ball(radius=0)
    whole = dd.Data(c.x, c.u, c.x @ A.T + c.u @ c.B.T)
    less = dd.Data(c.x, c.u[:, kept], c.x @ A.T + c.u[:, kept] @ c.B[:, kept].T)
    model = dd.Controller(dd.Problem(whole, exact)).picos_model(c.x0)
    model.problem.add_constraint(model.L[1, :] == 0)
    model.problem.solve()
    gamma = dd.Controller(dd.Problem(less, exact)).solve(c.x0).gamma
    assert model.gamma.value == pytest.approx(gamma, rel=1e-5)
    assert not model.tau.np.any()


def test_observed_samples_have_multipliers_and_the_set_point_has_no_model(reactor):
    controller = dd.Controller(
        reactor.problem, multipliers=dd.learn_multipliers(reactor.problem, reactor.x0)
    )
    dd.simulate(controller, reactor.plant, reactor.x0, 3, learn=True)
    assert controller.picos_model(reactor.x0).tau.shape == (len(controller.data), 1)
    with pytest.raises(ValueError, match="x is the set point"):
        controller.picos_model([0, 0])


def test_a_solution_has_the_papers_unknowns_unless_it_is_held(reactor):
    controller = dd.Controller(reactor.problem, hold=True)
    s = controller.solve(reactor.x0)
    np.testing.assert_allclose(s.P @ s.H, s.gamma * np.eye(2), atol=1e-10 * s.gamma)
    np.testing.assert_allclose(s.L @ np.linalg.solve(s.H, reactor.x0), s.u)
    held = controller.solve(1e3 * reactor.x0)
    assert (held.status, held.H, held.L) == ("held", None, None)
