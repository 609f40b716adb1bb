import copy
import pickle

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.problem.problem import changed
from support import CASES, case
from support.logged import logged

X = np.array([0.6, 0.05])


def elaborate(multipliers="blocks:3", **options):
    """A controller that uses everything that a file has to keep."""
    c = case("speed_limit", u_min=-3.0, u_max=4.0, x_max=[np.inf, 0.28])
    problem = changed(c.problem, noise=dd.Noise.estimate(c.data))
    noise = dd.Noise.ball(radius=1e-3)
    controller = dd.Controller(
        problem, "native", multipliers, tol=1e-7, hold=True, online_noise=noise, **options
    )
    controller.move_to([0.2, 0], [0])
    dd.simulate(controller, c.plant, X, 5, learn=True)
    controller.max_iterations, controller.metadata["period"] = 90, 0.1
    controller.reset()
    return controller


def through_a_file(controller, path):
    dd.save(controller, path)
    return dd.load(path)


@pytest.mark.parametrize("options", [{}, {"multipliers": "per-sample", "max_samples": 42}])
@pytest.mark.parametrize("way", ["file", "pickle", "deepcopy"])
def test_a_restored_controller_gives_the_same_answers(tmp_path, options, way):
    original = elaborate(**options)
    restored = {
        "file": lambda: through_a_file(original, tmp_path / "design"),
        "pickle": lambda: pickle.loads(pickle.dumps(original)),
        "deepcopy": lambda: copy.deepcopy(original),
    }[way]()
    assert restored.solve(X).gamma == pytest.approx(original.solve(X).gamma, rel=2e-7)
    np.testing.assert_array_equal(restored.data.x_next, original.data.x_next)
    assert (restored.max_iterations, restored.metadata) == (90, {"period": 0.1})
    assert restored.problem.noise.holdout == original.problem.noise.holdout
    assert restored.solve([9, 9]).status == "held"


def test_a_plain_design_is_restored_to_the_last_bit(tmp_path, reactor):
    original = dd.Controller(reactor.problem)
    restored = through_a_file(original, tmp_path / "design.npz")
    np.testing.assert_array_equal(restored.solve(reactor.x0).F, original.solve(reactor.x0).F)
    assert dd.load(tmp_path / "design.npz", backend="cvxopt").solve(reactor.x0).backend == "cvxopt"


def test_a_file_of_version_1_opens_whole():
    controller = dd.load(CASES / "design_v1.ddm")
    assert controller.solve(X).gamma == pytest.approx(13.841908, rel=1e-6)
    assert (controller.data.T, controller.problem.data.T) == (45, 40)
    assert (controller.max_iterations, controller.metadata) == (90, {"period": 0.1})
    assert controller.settling_region.centre.tolist() == [0.2, 0]
    assert controller.problem.noise.empirical
    assert controller.solve([9, 9]).status == "held"


def test_files_of_version_3_open_whole():
    controller, tracker = (dd.load(CASES / f"{kind}_v3.ddm") for kind in ("design", "tracker"))
    problem = controller.problem
    assert (controller.horizon, controller.metadata, problem.data.T) == (12, {"period": 0.1}, 35)
    assert (problem.prior.radius, problem.polytope.b.tolist(), problem.Q[1, 1]) == (1e-3, [0.5], 0)
    assert controller.solve([0.5, 0.2]).u == pytest.approx([-0.3, -0.2], abs=1e-6)
    assert dd.Controller(problem).solve([1, 0.5]).gamma == pytest.approx(8.76595, rel=1e-5)

    assert (tracker.horizon, tracker.stride, tracker.offset_gain) == (7, 2, 0.1)
    means = logged(rows=300)[0][:4].reshape(2, 2).mean(axis=1)
    assert tracker.problem.data.x[0, :2] == pytest.approx(means[::-1])
    tracker.reset([0], [0])
    assert [tracker([0], [2])[0] for _ in range(2)] == pytest.approx([0.2, 0.4])  # it ramps


def test_a_controller_of_version_2_opens_whole():
    controller = dd.load(CASES / "design_v2.ddm")
    solution = controller.solve([0.6, 0.05])
    assert solution.gamma == pytest.approx(1.815631957518572, rel=1e-6)
    assert solution.u == pytest.approx([-0.942825], rel=1e-2)
    assert (controller.data.T, controller.problem.data.T) == (55, 50)
    assert (controller.max_iterations, controller.metadata) == (90, {"period": 0.1})
    assert controller.set_point.x.tolist() == [0.2, 0]
    assert controller.solve([9, 9]).status == "held"


def test_a_given_set_point_stays_exact_after_an_estimated_one(tmp_path):
    """Under a singular Q, the steps to an estimated one are unproven."""
    rng, A = np.random.default_rng(0), np.array([[0.95, 0.1], [0, 0.9]])
    x, u = rng.normal(size=(2, 40, 2))
    data = dd.Data(x, u, x @ A.T + 0.1 * u + rng.uniform(-1e-3, 1e-3, (40, 2)))
    controller = dd.Controller(dd.Problem(data, dd.Noise.ball(radius=0.002), Q=[1, 0]))
    for target, status in (([[0.5, 0.5]], "unproven"), ([[0, 0], [0, 0]], "optimal")):
        controller.move_to(*target)
        for one in (through_a_file(controller, tmp_path / "design"), controller):
            assert one.solve([0.4, 0.4]).status == status


def test_samples_in_use_above_the_cap_are_restored_too(tmp_path, reactor):
    original = dd.Controller(reactor.problem, multipliers=np.eye(200), max_samples=1)
    dd.simulate(original, reactor.plant, reactor.x0, 10, learn=True)
    assert original.data.T > 201
    for twin in (through_a_file(original, tmp_path / "design"), copy.copy(original)):
        np.testing.assert_array_equal(twin.data.x, original.data.x)
