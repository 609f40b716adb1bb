import pickle

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.problem.noise import Bound, ConfidenceSet
from support import CASES
from support.logged import LAG


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((CASES / "release_0_1.pickle").read_bytes())


def test_an_old_pickled_controller_opens_whole(stored):
    controller = stored["controller"]
    assert controller.solve([0.6, 0.05]).gamma == pytest.approx(stored["gamma"], rel=1e-6)
    assert (controller.data.T, controller.problem.data.T) == (45, 40)
    assert (controller.max_iterations, controller.metadata) == (90, {"period": 0.1})
    assert controller.settling_region.centre.tolist() == [0.2, 0]
    assert controller.problem.noise.holdout.samples == 10
    assert controller.solve([9, 9]).status == "held"
    with pytest.raises(ValueError, match="read-only"):
        controller.problem.data.x[0] = 0
    again = pickle.loads(pickle.dumps(controller))
    assert again.solve([0.6, 0.05]).gamma == pytest.approx(stored["gamma"], rel=1e-6)


def test_old_pickled_results_open_whole(stored):
    run, report = stored["run"], stored["report"]
    assert run.cost == pytest.approx(stored["cost"], rel=1e-12)
    assert 0 < run.input_use <= 1
    assert run.solutions[0].status is dd.Status.OPTIMAL
    assert run.solutions[0].region.contains(run.x[0])
    np.testing.assert_array_equal(run.solutions[0].tau, stored["tau"])
    assert report.feasible
    assert "Largest with a controller" in str(report)
    assert "per-sample" in str(stored["comparison"])


@pytest.fixture
def second():
    """What was pickled when saved designs were in format 2."""
    return pickle.loads((CASES / "format_2.pickle").read_bytes())


@pytest.mark.parametrize("source", ["pickle", "saved design"])
def test_a_controller_of_format_2_opens_whole(second, source):
    controller = second["controller"] if source == "pickle" else dd.load(CASES / "design_v2.ddm")
    solution = controller.solve([0.6, 0.05])
    assert solution.gamma == pytest.approx(second["gamma"], rel=1e-6)
    np.testing.assert_allclose(solution.u, second["solution"].u, rtol=1e-2)
    assert (controller.data.T, controller.problem.data.T) == (55, 50)
    assert (controller.max_iterations, controller.metadata) == (90, {"period": 0.1})
    assert controller.set_point.x.tolist() == [0.2, 0]
    assert controller.solve([9, 9]).status == "held"


def test_a_pickled_problem_on_outputs_opens_whole(second):
    problem = second["problem"]
    assert (problem.data.lags, problem.data.stride, problem.noise.level) == ((2, 2), 2, 0.99)
    np.testing.assert_array_equal(problem.noise.G, second["G"])
    np.testing.assert_array_equal(problem.data.x_next, second["x_next"])
    tracker = dd.Tracker(problem)
    tracker.reset([0], [0], [0])
    assert tracker([0], [9], [0]) == pytest.approx(0.5)  # its rate limit


def test_a_tracker_pickled_in_mid_run_goes_on_without_a_bump(second):
    tracker, x = second["tracker"], second["plant_state"]
    assert (tracker.status, tracker.max_iterations) == ("optimal", 50)
    assert (tracker.offset_gain, tracker.metadata) == (
        second["offset_gain"],
        {"outputs": ["level"]},
    )
    np.testing.assert_array_equal(np.concatenate(tracker.target), second["target"])
    for row in range(40):  # its offset knows the load, and its input is held for one more row
        u = tracker(x[:1], [1.0], [0.2])
        assert u == pytest.approx(second["held"], abs=1e-3 * bool(row))
        assert tracker.certified
        x = LAG[0] @ x + LAG[1] @ (u - 0.2)


def test_results_pickled_with_format_2_open_whole(second, tmp_path):
    assert second["run"].cost == pytest.approx(second["cost"], rel=1e-12)
    np.testing.assert_array_equal(second["table"]([0.3, 0.05]), second["table_u"])
    assert second["log"].transitions(lags=2).T == 298
    assert "per-sample" in str(second["comparison"])
    for name in ("report", "state_report", "refused_report"):
        report, lines = second[name], second[f"{name}_text"].splitlines()
        assert str(report).splitlines()[:10] == lines[:10]
        assert report.feasible == (name != "refused_report")
        assert report.plot(tmp_path / "report.png").axes


def test_every_way_to_a_noise_gives_its_type():
    stored = pickle.loads((CASES / "format_2.pickle").read_bytes())
    bound, confidence = stored["controller"].problem.noise, stored["problem"].noise
    assert {type(n) for n in (bound, bound.scaled(2), dd.Noise(eps=1.0))} == {Bound}
    assert {type(n) for n in (confidence, confidence.scaled(2))} == {ConfidenceSet}
