"""New weights in service: all else stays, and so does the old design if the new one fails."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.simulation.plants import random_plant
from support import case

PLANT, REST = random_plant(2, 1, 0), np.array([0.02])
CENTRE, PAIR = np.linalg.solve(np.eye(2) - PLANT.A, PLANT.B @ REST), (PLANT.A, PLANT.B)
X, NEW = 0.3 * PLANT.x0, {"Q": [5.0, 0.5], "R": 2.0}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_samples": 42},
        {"multipliers": "blocks:4"},
        {"multipliers": "learnt"},
        {"backend": "cvxopt"},
        {"horizon": 8},
        {"horizon": 8, "online_noise": dd.Noise.ball(radius=1e-3)},
        {"online_noise": dd.Noise.ball(radius=1e-3)},
    ],
)
def test_it_answers_as_a_controller_built_with_those_weights(options):
    tuned, built = (dd.Controller(PLANT.problem(40, 0, **w), **options) for w in ({}, NEW))
    more = None if "horizon" in options else PLANT.record(2, 3)
    for controller in (tuned, built):
        controller.set_limits(u_max=0.1)
        controller.move_to(CENTRE, REST)
        for transition in zip(more.x, more.u, more.x_next, strict=True) if more else ():
            controller.observe(*transition)
    tuned.metadata["period"], held = 0.1, tuned.data.T
    tuned.set_weights(Q=NEW["Q"])
    tuned.set_weights(R=NEW["R"])
    assert tuned.solve(X).gamma == pytest.approx(built.solve(X).gamma, rel=1e-3)
    assert (tuned.problem.R.item(), tuned.problem.data.T, tuned.data.T) == (2.0, 40, held)
    assert (tuned.metadata, tuned.set_point.u) == ({"period": 0.1}, REST)
    assert abs(tuned(X).item()) <= 0.1


def test_the_next_step_has_an_answer_within_any_budget():
    controller = dd.Controller(PLANT.problem(40, 0))
    x = PLANT.A @ PLANT.x0 + PLANT.B @ controller(PLANT.x0)
    controller.max_iterations = 1
    controller.set_weights(**NEW)
    assert (controller.solve(x).certified, controller.max_iterations) == (True, 1)


@pytest.mark.parametrize(
    ("weights", "error"),
    [({"R": -1.0}, ValueError), ({"Q": [1, 2, 3]}, ValueError), ({"R": 1e20}, dd.SolverError)],
)
def test_after_a_failure_the_old_design_stays(weights, error):
    c = case("reactor_0")
    controller = dd.Controller(c.problem)
    before = controller.solve(c.x0)
    with pytest.raises(error):
        controller.set_weights(**weights)
    after = controller.solve(c.x0)
    assert (after.gamma, after.iterations) == (pytest.approx(before.gamma), 0)
    assert controller.problem is c.problem


@pytest.mark.parametrize("horizon", [None, 8])
@pytest.mark.parametrize("lost", [[np.nan, 0], [100, 100]])
def test_a_state_that_had_no_answer_anyway_does_not_stop_it(horizon, lost):
    controller = dd.Controller(PLANT.problem(40, 0), horizon=horizon, hold=True)
    controller(X), controller(lost)
    controller.set_weights(**NEW)
    assert (controller.problem.R.item(), controller.solve([100, 100]).status) == (2.0, "held")
