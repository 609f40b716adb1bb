"""Loops that could lose their plant, stay beyond a limit, or claim more than they know."""

import copy

import numpy as np
import pytest

import ddminmax as dd
from support.logged import LAG, logged, steps, tracker_of


def designed(plant, *, gain=None, noise=2e-3, lags=None, stride=None, size=1.0, **limits):
    U = size * steps(np.random.default_rng(0), 600, plant[1].shape[1])
    data = dd.Data.from_outputs(*logged(plant, noise=noise, U=U, gain=gain), lags, stride=stride)
    return dd.Tracker(dd.Problem(data, R=0.1, **limits))


def close_loop(tracker, plant, x, references, acts=None, noise=0.0):
    """Return the outputs and the statuses. ``acts`` gives the input that acts, from the command."""
    rng, rows, applied = np.random.default_rng(1), [], None
    for r in references:
        u = tracker(x[:1] + noise * rng.normal(), [r], applied=applied)
        applied = acts and acts(len(rows), u)
        x = plant[0] @ x + plant[1] @ (u if applied is None else applied)
        rows.append((x[0], tracker.status))
    return tuple(map(np.array, zip(*rows, strict=True)))


@pytest.mark.parametrize(
    ("A", "B", "limits"),
    [
        ([[1.02]], [[0.2]], {"u_max": 0.5}),
        ([[1.1]], [[0.2]], {"u_min": -0.5, "u_max": 2}),
        ([[1.05, 0.2], [0, 0.5]], [[0], [0.5]], {"u_max": 0.5, "du_max": 0.3}),
    ],
)
def test_an_unstable_plant_stops_short_of_the_point_of_no_return(A, B, limits):
    plant = np.array(A), np.array(B)
    tracker, edge = designed(plant, gain=1.0, **limits), 0.1 / (A[0][0] - 1)
    references = np.repeat([3 * edge, 0], 500)
    Y, statuses = close_loop(tracker, plant, np.zeros(len(A)), references, noise=2e-3)
    assert 0.75 * edge < Y[499] <= Y.max() < 0.95 * edge
    assert (Y[-1], statuses[-1]) == (pytest.approx(0, abs=0.02), "optimal")


@pytest.mark.parametrize("side", [1, -1])
def test_an_inverse_response_returns_from_beyond_its_limit(side):
    """The output is twice a slow lag less a fast one, which is the second state."""
    plant = np.array([[0.94, 0.34], [0, 0.6]]), np.array([[-0.28], [0.4]])
    tracker, x = designed(plant, size=30, noise=0.1, u_max=50, y_max=10), np.full(2, 10.5 * side)
    tracker.reset(x[:1], x[:1])
    Y, statuses = close_loop(tracker, plant, x, np.zeros(400))
    assert np.abs(Y).max() < 13
    assert (Y[-1], statuses[-1]) == (pytest.approx(0, abs=0.1), "optimal")


@pytest.mark.parametrize("rate", [0.05, 0.2])
def test_a_slow_valve_leaves_the_limit_that_it_rests_on(rate):
    plant = np.eye(6, k=1) * np.c_[[0.25, 1, 1, 1, 1, 1]], np.eye(6, 1, -5)
    plant[0][0, 0] = 0.75
    tracker = designed(plant, size=30, noise=0.2, u_max=50, y_min=-70, y_max=10, du_max=rate)
    tracker.reset([8], [8])
    way = round(35 / rate)
    Y, _ = close_loop(tracker, plant, np.full(6, 8.0), np.repeat([10, -25], [200, 2 * way]))
    assert (Y.max() <= 10, Y[-1]) == (True, pytest.approx(-25, abs=0.1))


@pytest.mark.parametrize("stride", [1, 3])
def test_a_free_input_does_the_work_of_a_held_one_until_that_follows_again(stride):
    plant = np.array([[0.9]]), np.array([[0.1, 0.03]])
    tracker = designed(plant, stride=stride, u_max=1.5)
    Y, statuses = close_loop(
        tracker,
        plant,
        np.zeros(1),
        np.repeat([0.3, 1.0, 1.0], 300),
        lambda row, u: np.r_[-0.05, u[1]] if row < 600 else u,
    )
    assert Y[[299, 599, -1]] == pytest.approx([0.3, 0.4, 1.0], abs=0.01)
    assert (set(statuses[:600]), statuses[-1]) == ({"unproven"}, "optimal")


@pytest.mark.parametrize("acts", [lambda _, u: np.minimum(u, 0.5), lambda _, u: u / 2])
def test_an_actuator_that_falls_short_is_not_certified(acts):
    Y, statuses = close_loop(tracker_of(u_max=3), LAG, np.zeros(2), np.repeat([1, 0], 200), acts)
    assert set(statuses[:200]) == {"unproven"}
    assert (Y[-1], statuses[-1]) == (pytest.approx(0, abs=0.01), "optimal")


def test_the_rounding_of_an_actuator_changes_nothing():
    Y, statuses = close_loop(
        tracker_of(u_max=3), LAG, np.zeros(2), np.ones(200), lambda _, u: u.round(2)
    )
    assert (Y[-1], set(statuses[50:])) == (pytest.approx(1, abs=0.01), {"optimal"})


@pytest.mark.parametrize("ramp", [False, True])
def test_within_a_stride_the_rate_counts_from_the_input_that_acted(ramp):
    tracker = dd.Tracker(tracker_of(stride=4, u_max=1, du_max=0.05).problem, ramp=ramp)
    tracker.reset([0], [0])
    tracker([0], [0])
    inputs = [tracker([0], [0], applied=applied)[0] for applied in ([0.8], None, None)]
    assert 0.75 - 1e-12 <= min(inputs) <= max(inputs) <= 0.8


def test_no_step_is_certified_until_the_window_has_been_measured():
    tracker = tracker_of(lags=(2, 2), u_max=3)
    assert close_loop(tracker, LAG, np.zeros(2), np.zeros(4))[1].tolist() == [
        *["unproven"] * 2,
        *["optimal"] * 2,
    ]
    tracker.reset([0], [0])
    assert (tracker([0], [0]), tracker.certified)[1]


def test_a_reference_below_a_mirrored_floor_asks_for_y_min_and_changes_nothing():
    tracker = tracker_of(u_max=3, y_max=1.5)
    tracker([0], [-1.4])
    twin = copy.deepcopy(tracker)
    with pytest.raises(ValueError, match=r"y_min.*the reference is -2"):
        tracker([0], [-2])
    assert tracker.__getstate__()["loop"] == twin.__getstate__()["loop"]
    tracker.set_limits(y_min=-1.5)
    tracker([0], [-2])
    assert not tracker.reachable


def test_a_tracker_that_can_never_be_certified_is_refused_unless_forced(tmp_path, monkeypatch):
    monkeypatch.setattr("ddminmax.tuning.search.contraction", lambda *_: None)
    problem = dd.Problem(dd.Data.from_outputs(*logged(), 2), R=1e-3, u_max=3)
    with pytest.raises(dd.Refusal, match="force=True"):
        dd.Tracker(problem)
    with pytest.warns(dd.Doubt):
        dd.save(dd.Tracker(problem, force=True), tmp_path / "forced.ddm")
    opened = dd.load(tmp_path / "forced.ddm")
    assert (opened.provable, "doubted" in opened.metadata) == (False, True)
    opened.metadata.clear()
    dd.export_c(opened, tmp_path / "c", "rig")
    assert "cannot be proved stable" in (tmp_path / "c" / "rig.h").read_text()
