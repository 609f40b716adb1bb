"""A plan's proof ends with a change that voids it, and outlasts one that does not."""

import copy
import pickle

import numpy as np
import pytest
from test_free_moves import excess
from test_moves_under_noise import SPHERE, USUAL

import ddminmax as dd
from ddminmax.simulation.plants import REACTOR
from support import case
from support.logged import LAG, tracker_of


def pickled(design):
    return pickle.loads(pickle.dumps(design))


def statuses_after(change):
    """Change a tracker just after a control step. Return the statuses up to the next one."""
    tracker = tracker_of(stride=3, u_max=3, y_max=2.5)
    tracker.reset([0], [0])
    x = dd.simulate(tracker, LAG, np.zeros(2), 4, reference=0.5).x[-1]
    assert tracker.status == "optimal"
    tracker, statuses = change(tracker) or tracker, []
    for _ in range(3):
        x = LAG[0] @ x + LAG[1] @ tracker(x[:1], [0.5])
        statuses.append(tracker.status)
    return statuses


@pytest.mark.parametrize(
    "change",
    [
        lambda tracker: tracker.set_limits(y_max=2),
        lambda tracker: tracker.set_limits(u_min=-2),
        lambda tracker: tracker.set_limits(du_max=2),
        lambda tracker: tracker.set_limits(y_max=2) or pickled(tracker),
        lambda tracker: tracker.set_weights(R=0.1),
    ],
)
def test_a_held_input_is_not_certified_for_limits_or_a_gain_that_came_after_it(change):
    assert statuses_after(change) == ["unproven", "unproven", "optimal"]


@pytest.mark.parametrize(
    "change", [pickled, lambda tracker: tracker.set_limits(u_max=3, y_max=2.6)]
)
def test_it_stays_certified_in_a_copy_and_under_limits_that_are_no_tighter(change):
    assert statuses_after(change) == ["optimal"] * 3


def test_a_reference_on_a_limit_is_reached_under_a_coarse_tolerance():
    """The plan keeps from the limit by the QP's tolerance, which here is far above the noise."""
    U = np.repeat(np.random.default_rng(0).uniform(-1, 1, (40, 1)), 8, axis=0)
    Y = np.zeros_like(U)
    for t in range(1, len(U)):
        Y[t] = 0.9 * Y[t - 1] + 0.1 * U[t - 1]
    problem = dd.Problem(dd.Data.from_outputs(Y, U), R=0.01, u_max=3, y_max=1)
    tracker = dd.Tracker(problem, tol=1e-2)
    tracker.reset([0], [0])
    run = dd.simulate(tracker, (np.array([[0.9]]), np.array([[0.1]])), [0.0], 60, reference=1.0)
    assert (tracker.status, run.y.max() <= 1) == ("optimal", True)
    assert run.y[-1] == pytest.approx(1, abs=0.03 * Y.std())


@pytest.mark.parametrize("change", ["pickle", "save", "weights"])
def test_the_moves_go_on_to_a_far_set_point_where_the_papers_step_cannot(change, tmp_path):
    """The speed is soon far beyond the nearer of its two limits, and so outside any ellipsoid."""
    c = case("speed_limit", Sx=None, x_min=[-np.inf, -0.05], x_max=[np.inf, 0.3])
    controller = dd.Controller(c.problem, horizon=10)
    controller.solve([0.0, 0.0])
    controller.move_to([6.0, 0.0], [0.0])
    run = dd.simulate(controller, c.plant, [0.0, 0.0], 20)
    assert (run.solutions[-1].status, run.x[-1, 1] > 0.1) == ("approaching", True)
    if change == "pickle":
        controller = pickled(controller)
    elif change == "save":
        dd.save(controller, tmp_path / "under way.ddm")
        controller = dd.load(tmp_path / "under way.ddm")
    else:
        controller.set_weights(R=1.1 * c.problem.R)
    solution = controller.solve(run.x[-1])
    assert (solution.status, bool(solution.prediction)) == ("approaching", True)


def test_a_copy_keeps_the_bound_that_the_papers_steps_have_promised():
    problem = REACTOR.problem(200, 5)
    controller, x = dd.Controller(problem, horizon=30), REACTOR.x0
    first = controller.solve(x)
    left = first.gamma - x @ problem.Q @ x - first.u @ problem.R @ first.u
    second = copy.copy(controller).solve(REACTOR.A @ x + REACTOR.B @ first.u)
    assert (first.prediction, second.prediction) == (None, None)
    assert second.gamma == pytest.approx(left, rel=1e-9)


def test_a_copy_keeps_the_plan_from_before_an_estimated_set_point():
    """One iteration finds no new plan from so far, so only that one can answer."""
    controller, x = USUAL.controller(1e-3), np.array([-12.0, 0.0])
    x = USUAL.A @ x + USUAL.B @ controller(x)
    controller.max_iterations = 1
    controller.move_to([0.5, 0.0])
    for push in USUAL.radius * SPHERE[:4, :2]:
        solution = (controller := pickled(controller)).solve(x)
        assert solution.status == "approaching"
        assert excess(controller.problem, x, solution.u) <= 0
        x = USUAL.A @ x + USUAL.B @ solution.u + push
