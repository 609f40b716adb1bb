import copy
import pickle

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common.rigs import RIGS
from benchmarks.studies.tracking import score
from support import CASES
from support.exported import thorough
from support.logged import LAG, loaded, logged, tracker_of

REST = [0.0, 0.0]


@pytest.fixture(scope="module")
def designed():
    return tracker_of(u_min=0, u_max=3)


@pytest.fixture
def tracker(designed):
    return copy.deepcopy(designed)


@pytest.mark.parametrize("plant", [loaded(0.4), loaded(-0.7), (LAG[0], 1.5 * LAG[1])])
def test_no_offset_under_a_load_or_a_model_error(tracker, plant):
    run = dd.simulate(tracker, plant, REST, 200, reference=1.0)
    assert run.y[-1] == pytest.approx(1, abs=1e-4)
    assert (run.statuses[-1], tracker.certified, tracker.reachable) == ("optimal", True, True)


def test_lopsided_limits_are_used_in_full_from_rest_on_one(tracker):
    r = np.r_[np.zeros(20), np.full(60, 2.0), np.full(60, 0.2)]
    run = dd.simulate(tracker, LAG, REST, 140, reference=r)
    assert (run.u.min(), run.u.max()) == (0, 3)
    assert run.u[:20].max() < 0.02
    assert run.y[[79, -1], 0] == pytest.approx([2, 0.2], abs=1e-3)
    assert all(status.certified for status in run.statuses[max(tracker.problem.data.lags) :])


def test_a_reference_out_of_reach_is_reported_and_winds_nothing_up(tracker):
    run = dd.simulate(tracker, LAG, REST, 500, reference=10.0)
    assert (tracker.status, tracker.reachable) == ("unreachable", False)
    assert [run.y[-1, 0], *tracker.target.x] == pytest.approx([3, 3], abs=0.01)
    back = dd.simulate(tracker, LAG, run.x[-1], 40, reference=1.0)
    assert back.u[0] == 0
    assert back.y[-1] == pytest.approx(1, abs=0.01)


def test_more_outputs_than_inputs_end_at_the_nearest_steady_state():
    run = dd.simulate(tracker := tracker_of(p=2), LAG, REST, 200, reference=[1, 2])
    assert run.y[-1] == pytest.approx([1.5, 1.5], abs=0.01)
    assert tracker.status == "unreachable"


def test_more_inputs_than_outputs_share_the_work():
    plant = LAG[0], np.array([[0, 0.05], [0.3, 0]])
    run = dd.simulate(tracker_of(plant, u_min=0, u_max=[0.5, 5]), plant, REST, 300, reference=2.0)
    assert run.y[-1] == pytest.approx(2, abs=1e-3)
    assert run.input_use <= 1


def test_rates_and_output_limits_hold():
    tracker = tracker_of(u_max=3, du_max=0.1, y_min=-5, y_max=1.5)
    tracker.reset([0], [0])
    run = dd.simulate(tracker, LAG, REST, 300, reference=2.0)
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() <= 0.1 + 1e-15
    assert 1.47 < run.y[-1, 0] <= run.y.max() <= 1.5


def test_a_far_reference_is_approached_through_near_ones():
    plant = np.array([[1.05]]), np.array([[0.1]])
    data = dd.Data.from_outputs(*logged(plant, noise=1e-4, gain=2.0))
    tracker = dd.Tracker(dd.Problem(data, R=0.1, u_max=1))
    tracker.reset([-1.6], [0.8])
    run = dd.simulate(tracker, plant, [-1.6], 200, reference=1.6)
    assert "approaching" in run.statuses
    assert all(status.certified for status in run.statuses)
    assert run.y[-1] == pytest.approx(1.6, abs=1e-3)


@pytest.mark.parametrize("stride", [1, 3])
def test_limits_may_change_between_any_two_rows(stride):
    tracker = tracker_of(stride=stride, u_min=0, u_max=3)
    x = dd.simulate(tracker, LAG, REST, 61, reference=2.0).x[-1]
    tracker.set_limits(u_max=1)
    run = dd.simulate(tracker, LAG, x, 150, reference=2.0)
    assert run.u.max() == 1
    tracker.set_limits(u_max=4, du_max=0.05)  # the QP gains rows
    later = dd.simulate(tracker, LAG, run.x[-1], 400, reference=2.0)
    assert np.abs(np.diff(np.r_[run.u[-1:], later.u], axis=0)).max() <= 0.05 + 1e-15
    assert later.y[-1] == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="u_max must be above u_min"):
        tracker.set_limits(u_max=-1)


def test_an_input_is_held_for_the_stride():
    u = dd.simulate(tracker_of(stride=4), LAG, REST, 20, reference=1.0).u.reshape(5, 4)
    assert np.ptp(u, axis=1).max() == 0 < np.ptp(u)


def test_a_measured_disturbance_is_fed_forward():
    plant = LAG[0], np.array([[0, 0], [0.3, 0.3]])
    Y, both = logged(plant)
    data = dd.Data.from_outputs(Y, both[:, 0], disturbances=both[:, 1])
    tracker, d = dd.Tracker(dd.Problem(data, R=0.01)), np.r_[np.zeros(20), np.ones(80)]
    told = dd.simulate(copy.deepcopy(tracker), plant, REST, 100, reference=0.0, disturbances=d)
    untold = dd.simulate(tracker, loaded(1.0), REST, 80, reference=0.0, disturbances=0.0)
    assert np.abs(told.y).sum() < 0.25 * np.abs(untold.y).sum()
    with pytest.raises(ValueError, match=r"call tracker\(y, r, d\)"):
        tracker([0], [0])


def test_missing_measurements_are_bridged_by_prediction(tracker):
    tracker.reset([0], [0])
    whole, x = dd.simulate(copy.deepcopy(tracker), LAG, REST, 40, reference=1.0), np.zeros(2)
    for t in range(40):
        u = tracker([np.nan] if 3 <= t < 12 else x[:1], [1])
        assert (tracker.status == "bridged") == (3 <= t < 12) != tracker.certified
        x = loaded(0)(x, u)
        assert x[0] == pytest.approx(whole.y[t + 1, 0], abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_given_the_input_is_within_its_limits(seed):
    rng, tracker = (
        np.random.default_rng(seed),
        tracker_of(stride=seed % 2 + 1, u_min=1, u_max=2, y_min=-4, y_max=4),
    )
    odd = [np.nan, np.inf, -np.inf, 1e300, -1e8, 1e-300, 0.0, 1.5, 3.99, 5.0]
    for y, r in rng.choice(odd, (150, 2, 1)):
        assert 1 <= tracker(y, r)[0] <= 2
    run = dd.simulate(tracker, LAG, REST, 500, reference=1.5)
    assert run.y[-1] == pytest.approx(1.5, abs=1e-3)


def test_taking_over_has_no_bump(tracker):
    tracker.reset([1.2], [0.7])
    run = dd.simulate(tracker, loaded(0.5), [1.2, 1.2], 30, reference=1.2)
    np.testing.assert_allclose(run.u, 0.7, atol=1e-6)
    with pytest.raises(ValueError, match="both y and u"):
        tracker.reset([1.2])


def test_a_plant_that_has_changed_is_reported(tracker):
    r = np.repeat([0.5, 2.0, 0.5, 2.0], 30)
    same = dd.simulate(copy.deepcopy(tracker), LAG, REST, 120, reference=r)
    changed = dd.simulate(tracker, (LAG[0], 3 * LAG[1]), REST, 120, reference=r)
    assert "mismatch" not in same.statuses
    assert "mismatch" in changed.statuses


@pytest.mark.parametrize("budget", [{"max_iterations": 1}, {"time_limit": 1e-9}])
def test_a_budget_still_settles(designed, budget):
    tracker = dd.Tracker(designed.problem, **budget)
    run = dd.simulate(tracker, loaded(0.2), REST, 150, reference=1.0)
    assert run.input_use <= 1
    assert run.y[-1] == pytest.approx(1, abs=1e-3)


def test_a_copy_goes_on_from_the_same_row_and_a_file_starts_afresh(tracker, tmp_path):
    first = dd.simulate(tracker, loaded(0.3), REST, 25, reference=1.0)
    tracker.metadata["rig"] = "lag"
    dd.save(tracker, tmp_path / "rig.ddm")
    twin, opened = pickle.loads(pickle.dumps(tracker)), dd.load(tmp_path / "rig.ddm")
    one, other = (dd.simulate(t, LAG, first.x[-1], 20, reference=2.0).u for t in (tracker, twin))
    np.testing.assert_allclose(one, other, atol=1e-3)
    np.testing.assert_allclose(dd.simulate(opened, loaded(0.3), REST, 25, reference=1.0).u, first.u)
    assert opened.metadata == {"rig": "lag"}


def test_a_file_of_version_2_opens_whole():
    tracker = dd.load(CASES / "tracker_v2.ddm")
    assert (tracker.problem.data.lags, tracker.stride, tracker.offset_gain) == ((2, 2), 2, 0.1)
    assert (tracker.problem.noise.level, tracker.max_iterations) == (0.95, 50)
    assert tracker.metadata == {"outputs": ["level"]}
    tracker.reset([0], [0], [0])
    # The migration designs the gain, which the file does not hold. Its own release gave 0.2183.
    assert tracker([0], [0.1], [0.05]) == pytest.approx(0.2152, rel=1e-3)


@pytest.mark.parametrize("noise", ["estimate", "ball"])
def test_a_bound_on_the_noise_gives_a_tracker_too(noise):
    data = dd.Data.from_outputs(*logged(noise=2e-4), lags=2)
    bound = dd.Noise.estimate(data) if noise == "estimate" else dd.Noise.ball(radius=2e-3)
    tracker = dd.Tracker(dd.Problem(data, bound, R=0.01, u_min=0, u_max=3))
    tracker.reset([1], [1])
    run = dd.simulate(tracker, LAG, [1, 1], 150, reference=2.0)
    assert (run.y[-1, 0], run.u.max()) == (pytest.approx(2, abs=1e-3), 3)
    assert all(status.certified for status in run.statuses)


def test_a_loop_that_fails_on_richer_fits_is_doubted():
    plant = np.array([[0.98, 0.02], [0, 0.95]]), np.array([[0], [2.5]])
    data = dd.Data.from_outputs(*logged(plant, 2000, noise=0.05), lags=1)
    with pytest.warns(dd.Doubt, match="richer fits"):
        tracker = dd.Tracker(dd.Problem(data, R=1e-6))
    assert tracker.metadata["doubted"]["cause"] == "model"


def test_what_a_tracker_cannot_take_is_named(designed, reactor):
    with pytest.raises(ValueError, match="from_outputs"):
        dd.Tracker(reactor.problem)
    with pytest.raises(ValueError, match="not Su or Sx"):
        dd.Tracker(dd.Problem(designed.problem.data, Su=0.01))
    with pytest.raises(ValueError, match=r"y must have shape \(1,\)"):
        designed([1, 2], [1])
    with pytest.raises(AttributeError, match="set_limits"):
        designed.offset_gain = 0.1


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("tanks", marks=thorough),
        "late servo",
        pytest.param("inverse boiler", marks=thorough),
        "pendulum",
    ],
)
def test_it_tracks_as_well_as_a_nominal_mpc(name):
    found = score(RIGS[name], seed=7)
    assert found.ours <= 1.15 * found.baseline
    assert (found.offset < 1, found.excess) == (True, 0)


def test_in_python_control_it_matches_a_plain_loop_each_time(tracker):
    control = pytest.importorskip("control")
    plain = dd.simulate(copy.deepcopy(tracker), LAG, REST, 30, reference=1.0)
    plant = control.ss(*LAG, [[1, 0]], 0, dt=1, inputs="u[0]", outputs="y[0]")
    loop = control.interconnect([plant, dd.io_system(tracker, 1)], inputs="r[0]", outputs="u[0]")
    for _ in range(2):
        response = control.input_output_response(loop, np.arange(30), 1.0)
        np.testing.assert_allclose(np.ravel(response.outputs), plain.u[:, 0], atol=1e-3)
