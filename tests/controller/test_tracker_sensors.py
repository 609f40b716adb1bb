"""Sensors that freeze, fail or are coarse, and the safe input of a blind tracker."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import ddminmax as dd
from support.logged import LAG, logged, steps, tracker_of

ROOM, GAIN, POLE, NOISE = 20.0, 0.7, 0.95, 0.05


def measured(y, rng, quantum=0.0, noise=NOISE):
    y = y + noise * rng.normal(size=np.shape(y))
    return np.round(y / quantum) * quantum if quantum else y


@cache
def _designed(stride, quantum):
    rng = np.random.default_rng(stride)
    u = 50 + 40 * steps(rng, 800, dwell=16)
    y = measured(ROOM + lfilter([0, GAIN * (1 - POLE)], [1, -POLE], u, axis=0), rng, quantum)
    data = dd.Data.from_outputs(y, u, 2, stride=stride)
    return dd.Tracker(dd.Problem(data, R=1e-3, u_min=0, u_max=100, y_max=62), 0.2)


def oven(stride=1, quantum=0.0):
    return copy.deepcopy(_designed(stride, quantum))


def heat(tracker, sensor, references, loss=0.0, y=ROOM):
    """Return the true temperatures, the inputs and the statuses."""
    rows, losses = [], np.broadcast_to(loss, len(references))
    for row, r in enumerate(references):
        (u,) = tracker([sensor(row, y)], [r])
        rows.append((y, u, tracker.status))
        y += (1 - POLE) * (ROOM + GAIN * u - losses[row] - y)
    return tuple(map(np.array, zip(*rows, strict=True)))


def frozen_from(start, end=np.inf):
    rng, last = np.random.default_rng(start), []

    def sensor(row, y):
        if row <= start or row >= end:
            last[:] = [measured(y, rng) - 0.15 * (row == start)]
        return last[0]

    return sensor


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("start", [0, 7, 14, 150])
def test_a_frozen_sensor_does_not_overheat_the_plant(stride, start):
    Y, U, statuses = heat(oven(stride), frozen_from(start), [60] * 450)
    assert Y.max() < 64
    assert set(statuses[Y > 62]) <= {"bridged"}
    assert (statuses[-1], U[-1]) == ("blind", 0)


def test_a_sensor_that_thaws_is_believed_again():
    Y, _, statuses = heat(oven(), frozen_from(100, 300), [60] * 400)
    assert (statuses[299], statuses[-1]) == ("blind", "optimal")
    assert (Y.max() < 61, Y[-1]) == (True, pytest.approx(60, abs=0.2))


@pytest.mark.parametrize(("quantum", "noise"), [(0, 0), (0.5, 0), (0.5, NOISE), (0.0625, 0.01)])
def test_a_coarse_sensor_or_a_simulation_without_noise_is_not_ruled_out(quantum, noise):
    """It idles in a warmer room than the log's, rests at references, and rests on a limit."""
    rng, references = np.random.default_rng(0), np.repeat([0, 60, 40.3, 10, 50], 900)
    Y, _, statuses = heat(
        oven(quantum=quantum), lambda _, y: measured(y, rng, quantum, noise), references, -5, 25.0
    )
    assert not {"bridged", "blind"} & set(statuses)
    assert Y[-1] == pytest.approx(50, abs=0.5)


def test_a_speed_that_stops_dead_at_zero_can_start_again():
    tracker, x, seen = tracker_of(u_min=0, u_max=3), np.zeros(2), []
    for r in np.repeat([2.0, 0.0, 1.0], 200):
        x = LAG[0] @ x + LAG[1] @ tracker(x[:1], [r])
        x[0] *= x[0] > 0.03 or x[1] > 0.3  # static friction
        seen.append(tracker.status)
    assert "blind" not in seen
    assert x[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("stride", [1, 3])
def test_bridging_ends_at_the_safe_input_within_the_rate_until_readings_return(stride):
    problem, rng = oven(stride).problem, np.random.default_rng(0)
    tracker = dd.Tracker(problem, 0.2, safe_input=10)
    tracker.set_limits(du_max=5)
    assert 1.5 / (1 - POLE) < tracker.blind_after < 4 / (1 - POLE)
    Y, U, statuses = heat(
        tracker,
        lambda row, y: np.nan if 150 <= row < 450 else measured(y, rng),
        [60] * 600,
        loss=10.0 * (np.arange(600) < 250),
    )
    blind = 150 + tracker.blind_after
    assert (set(statuses[150:blind]), set(statuses[blind:450])) == ({"bridged"}, {"blind"})
    assert (U[449], np.abs(np.diff(U)).max() <= 5 + 1e-12) == (10, True)
    assert (Y.max() < 62, Y[-1]) == (True, pytest.approx(60, abs=0.3))


@pytest.mark.parametrize("reading", [np.nan, np.inf])
def test_without_a_first_reading_it_starts_at_the_safe_input(reading):
    tracker = oven()
    assert (tracker([reading], [60]), tracker.status, tracker.certified) == (0, "blind", False)
    tracker.set_limits(u_min=15)
    assert tracker([reading], [60]) == tracker.safe_input == 15


@pytest.mark.parametrize("noise", [0, NOISE])
def test_the_code_of_a_dead_sensor_is_tried_only_briefly(noise):
    rng = np.random.default_rng(0)
    Y, _, statuses = heat(oven(), lambda *_: measured(-127.0, rng, noise=noise), [60] * 200)
    assert Y.max() < 45
    assert set(statuses[10:]) == {"blind"}


@pytest.mark.parametrize(("y_max", "status"), [([np.inf, 9], "bridged"), ([9, np.inf], "blind")])
def test_one_lost_output_of_two_blinds_it_only_if_that_has_a_limit(y_max, status):
    tracker = tracker_of(p=2, y_max=y_max)
    tracker.reset([0, 0], [0])
    for _ in range(tracker.blind_after + 1):
        tracker([np.nan, 0], [0, 0])
    assert tracker.status == status


def test_a_copy_counts_on_and_a_file_keeps_the_safe_input(tmp_path):
    tracker = dd.Tracker(oven().problem, 0.2, safe_input=[10])
    heat(tracker, frozen_from(50), [60] * 80)
    twin = pickle.loads(pickle.dumps(tracker))
    one, other = (heat(t, lambda *_: np.nan, [60] * 80)[2].tolist() for t in (tracker, twin))
    assert (one, one[0], one[-1]) == (other, "bridged", "blind")
    dd.save(tracker, tmp_path / "oven.ddm")
    assert dd.load(tmp_path / "oven.ddm").safe_input == 10


@pytest.mark.parametrize("safe_input", [-1, 101, [1, 2], np.nan])
def test_a_bad_safe_input_is_named(safe_input):
    with pytest.raises(ValueError, match="safe_input"):
        dd.Tracker(oven().problem, safe_input=safe_input)


@pytest.mark.parametrize("noise", [0, 2e-3])
def test_it_steers_an_axis_that_starts_far_from_its_log(noise):
    axis, rng, y = (np.eye(1), np.array([[0.1]])), np.random.default_rng(0), 40.0
    tracker = dd.Tracker(dd.Problem(dd.Data.from_outputs(*logged(axis, gain=1.0)), R=0.1, u_max=1))
    for _ in range(500):
        y += 0.1 * tracker([measured(y, rng, noise=noise)], [0])[0]
    assert (y, tracker.status) == (pytest.approx(0, abs=0.01), "optimal")


def test_a_sensor_whose_range_ends_below_the_reference_does_not_overheat_the_oven():
    rng = np.random.default_rng(1)
    Y, _, _ = heat(oven(), lambda _, y: min(measured(y, rng), 59.9), [60] * 900)
    assert Y.max() < 63
