"""`move_to(x)` without an input, and without online noise."""

import numpy as np
import pytest

import ddminmax as dd
from support import case

A, B = np.array([[0.95, 0.1], [0, 0.9]]), 0.1 * np.eye(2)
each_kind = pytest.mark.parametrize("horizon", [None, 20])


def controller_of(radius, horizon, **task):
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, 40, 2))
    data = dd.Data(x, u, x @ A.T + u @ B.T + 0.7 * radius * rng.uniform(-1, 1, (40, 2)))
    problem = dd.Problem(data, dd.Noise.ball(radius=radius), R=10, x_max=2, u_max=10, **task)
    return dd.Controller(problem, horizon=horizon)


@each_kind
def test_a_set_point_from_which_the_state_may_drift_past_a_limit_is_refused(horizon):
    controller = controller_of(0.02, horizon)
    with pytest.raises(dd.Infeasible, match="doubt about the input"):
        controller.move_to([1.99, 1.99])
    assert controller.set_point.x.tolist() == [0, 0]
    assert controller.solve([0.1, 0]).status == "optimal"


@each_kind
def test_the_guarantee_covers_the_drift_and_survives_saving(tmp_path, horizon):
    controller = controller_of(0.002, horizon)
    controller.move_to([1.5, 1.5])
    dd.save(controller, tmp_path / "moved.ddm")
    for one in (controller, dd.load(tmp_path / "moved.ddm")):
        run = dd.simulate(one, (A, B), [1.5, 1.5], 100)
        assert all(solution.certified for solution in run.solutions)
        assert not np.allclose(run.x[-1], 1.5, atol=1e-4)
        assert one.settling_region.contains(run.x[-1])
        assert run.state_use <= 1


@each_kind
@pytest.mark.parametrize("radius", [0.0, 1e-6])
def test_on_nearly_exact_data_it_acts_as_if_the_input_were_given(horizon, radius):
    estimating, told = controller_of(radius, horizon), controller_of(radius, horizon)
    estimating.move_to([0.5, 0.5])
    told.move_to(*estimating.set_point)
    assert (estimating.settling_region is None) == (radius == 0)
    costs = [dd.simulate(one, (A, B), [0, 0], 60).cost for one in (estimating, told)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@each_kind
def test_a_given_input_is_taken_as_exact_after_an_estimated_one(horizon):
    controller, x = controller_of(0.002, horizon), np.array([1.999, 1.999])
    controller.move_to([1.5, 1.5])
    controller.move_to(x, np.linalg.solve(B, x - A @ x))
    assert controller.settling_region is None
    assert controller.solve(x).status == "optimal"


@each_kind
def test_the_doubt_ends_once_both_ends_of_a_move_are_given(horizon):
    controller = controller_of(0.002, horizon)
    controller.move_to([0.5, 0.5])
    controller.solve([0.5, 0.5])
    for x, has_doubt in (([0.4, 0.4], True), ([0.3, 0.3], False)):
        controller.move_to(x, np.linalg.solve(B, x - A @ x))
        assert (controller.settling_region is not None) == has_doubt
        assert controller.solve(x).status == "optimal"


@each_kind
def test_under_a_singular_weight_the_steps_are_unproven(tmp_path, horizon):
    controller = controller_of(0.002, horizon, Q=[1, 0])
    controller.move_to([0.5, 0.5])
    assert controller.solve([0.4, 0.4]).status == "unproven"
    with pytest.raises(ValueError, match="estimated input"):
        dd.export_c(controller, tmp_path)
    controller.move_to([0, 0], [0, 0])
    dd.export_c(controller, tmp_path)
    assert controller.solve([0.4, 0.4]).status == "optimal"


def test_beyond_the_reach_of_the_moves_the_papers_step_is_unproven():
    """Its SDP leaves out the drift, which the moves cover."""
    c = case("speed_limit")
    estimating, told = (dd.Controller(c.problem, horizon=3) for _ in range(2))
    estimating.move_to([0.01, 0])
    told.move_to(*estimating.set_point)
    for controller, far in ((estimating, "unproven"), (told, "optimal")):
        assert controller.solve([0.01, 0]).status == "optimal"
        solution = controller.solve(c.x0)
        assert (solution.status, solution.prediction) == (far, None)
        assert solution.certified == (controller is told)
