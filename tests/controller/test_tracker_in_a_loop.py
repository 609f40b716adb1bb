"""What a tracker meets on a rig: active limits, previews, manual control and failed sensors."""

import copy
import importlib.util
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ddminmax as dd
from benchmarks.common import rigs
from benchmarks.common.limit_rigs import LIMIT_RIGS
from benchmarks.studies import at_limits
from support import ROOT
from support.exported import thorough
from support.logged import LAG, logged, tracker_of

spec = importlib.util.spec_from_file_location("plate", ROOT / "examples" / "plate.py")
spec.loader.exec_module(plate := importlib.util.module_from_spec(spec))
COLUMNS = {"outputs": "zone1,zone2", "inputs": "heater1,heater2"}
HOLD = np.tile([60.0, 50.0], (300, 1))


@pytest.fixture(scope="module")
def design():
    return dd.design(ROOT / "examples" / "plate.csv", **COLUMNS, R=1e-3, u_min=0, u_max=100)


@pytest.fixture
def tracker(design):
    return copy.deepcopy(design.controller)


def on_plate(tracker, R=HOLD, sensor=lambda k, y: y, ahead=1, manual=None, draught=0.0):
    """Return the true outputs, the inputs and the statuses."""
    x, rng, rows, acted = plate.COLD, np.random.default_rng(0), [], None
    for k in range(len(R)):
        u = tracker(sensor(k, plate.measure(x, rng)), R[k : k + ahead], applied=acted)
        acted = manual and manual(k, u)
        rows.append((x[:2], u, tracker.status))
        x = plate.step(x, u if acted is None else acted, draught * (k > 150))
    return tuple(map(np.array, zip(*rows, strict=True)))


@pytest.mark.parametrize(
    "name",
    [
        "glitch",
        pytest.param("airliner", marks=thorough),
        pytest.param("cart", marks=thorough),
        "top draw",
    ],
)
def test_it_keeps_up_with_a_nominal_mpc_at_its_limits(name):
    pytest.importorskip("daqp")
    found = at_limits.score(LIMIT_RIGS[name], seed=5)
    assert np.all(np.array(found) <= [1.15, 1, 1.5, 0.1])


def test_a_long_way_along_a_limit_gets_a_longer_horizon():
    rig = LIMIT_RIGS["cart"]
    data, task = (
        dd.Data.from_outputs(*rigs.record(rig, 0), (4, 3), stride=1),
        {"R": rig.R, "u_max": 10},
    )
    free, limited = (dd.Tracker(dd.Problem(data, **task, y_max=y)) for y in (None, rig.y_max))
    assert free.horizon == 15 < limited.horizon


def test_a_limit_ranks_above_the_reference_under_too_heavy_a_load():
    rig = replace(LIMIT_RIGS["overload"], targets=((20.0, np.nan),) * 2, hold=100)
    tracker = at_limits.started(rig, *rigs.record(rig, 0))
    assert rigs.run(rig, tracker, 1).beyond[1] < 15  # amperes, of 100, as the load strikes
    assert not tracker.certified
    assert tracker.prediction.y[:2, 1] == pytest.approx(99, abs=1.5)


def test_a_ceiling_that_is_not_reached_costs_nothing(tracker):
    free = np.abs(on_plate(copy.deepcopy(tracker))[0] - HOLD).sum()
    tracker.set_limits(y_max=62)
    assert np.abs(on_plate(tracker)[0] - HOLD).sum() <= 1.05 * free


@pytest.mark.parametrize(("rows", "budget"), [(150, None), (150, 25), (720, 25)])
def test_room_for_the_tube_does_not_drive_it_past_its_reference(rows, budget):
    """The heaters rest near zero, where a wide tube has no room."""
    log = pd.read_csv(ROOT / "examples" / "plate.csv")[:rows]
    tracker = dd.design(log, **COLUMNS, R=1e-3, u_min=0, u_max=100).controller
    tracker.max_iterations = budget
    R = np.repeat([[38.3, 35.5], [42.5, 36.3], [30, 28], [36, 31], [33, 33]], 150, axis=0)
    Y = on_plate(tracker, R)[0].reshape(5, 150, 2)
    assert np.all(Y[1:].max(axis=1) < np.maximum(R[150::150], R[:-150:150]) + 1.5)


def test_a_budget_is_kept_and_does_not_delay_a_wide_step(tracker):
    tracker.set_limits(y_max=62)
    R, errors, counts = np.repeat([[36.0, 41], [60, 58], [45, 45]], 100, axis=0), [], []
    for budget in (None, 25, 2):
        (twin := copy.deepcopy(tracker)).max_iterations, seen = budget, []
        Y = on_plate(twin, R, manual=lambda k, u, t=twin, s=seen: s.append(t.iterations))[0]
        errors.append(np.abs(Y - R).sum())
        counts.append(max(seen))
    assert errors[1] < 1.02 * errors[0]
    assert 25 >= counts[1] > 2 >= counts[2]


def test_the_predicted_step_is_one_even_if_the_log_lies_beyond_the_limits():
    made = dd.design(ROOT / "examples" / "plate.csv", **COLUMNS, u_min=0, u_max=100, y_max=45)
    start, goal = map(np.array, made.fields["step"].values())
    assert np.all((start + 2 < goal) & (goal < 45))


def test_a_preview_removes_the_lag(tracker):
    R = HOLD + np.outer(3 * np.sin(np.arange(300) * np.pi / 30), [1, 0]) - [5, 0]
    late, ahead = (on_plate(copy.deepcopy(tracker), R, ahead=rows)[0] - R for rows in (1, 25))
    assert np.abs(ahead[150:270]).max() < 0.5 < np.abs(late[150:270]).max()


def test_manual_control_winds_nothing_up(tracker):
    Y, _, statuses = on_plate(tracker, manual=lambda k, u: np.r_[20, u[1]] if 60 < k < 180 else u)
    assert Y[180, 0] < 45 < Y[:, 0].max() < 60.5
    assert "mismatch" not in statuses


@pytest.mark.parametrize(("value", "rows"), [(-127, 150), (85, 150), (75, 1), (np.nan, 20)])
def test_a_reading_that_the_model_rules_out_is_bridged(tracker, value, rows):
    Y, _, statuses = on_plate(
        tracker, sensor=lambda k, y: np.r_[value, y[1]] if 150 <= k < 150 + rows else y
    )
    assert np.abs(Y[150:] - HOLD[150:]).max() < 0.5
    assert np.flatnonzero(statuses == "bridged").tolist() == list(range(150, 150 + rows))


def test_a_failed_sensor_that_keeps_its_noise_is_bridged_too(tracker):
    Y, _, statuses = on_plate(tracker, sensor=lambda k, y: y - [60 * (k >= 150), 0])
    assert np.abs(Y[150:] - HOLD[150:]).max() < 0.5
    assert set(statuses[150:]) == {"bridged"}


@pytest.mark.parametrize("value", [np.nan, -127])
def test_a_sensor_that_is_dead_from_the_start_leaves_the_other_loop_working(tracker, value):
    Y, _, statuses = on_plate(tracker, sensor=lambda k, y: np.r_[value, y[1]])
    assert (Y[-1, 1], Y[:, 0].max() < 65) == (pytest.approx(50, abs=0.1), True)
    assert set(statuses) == {"bridged"}


def test_a_sudden_load_is_met(tracker):
    Y, _, statuses = on_plate(tracker, draught=0.6)
    assert Y[-1] == pytest.approx([60, 50], abs=0.1)
    assert np.sum(statuses == "bridged") <= 2


def test_equal_limits_pin_an_input(tracker):
    tracker.set_limits(u_min=[20, 0], u_max=[20, 100])
    U = on_plate(tracker)[1]
    assert set(U[:, 0]) == {20} != set(U[:, 1])


def test_a_rate_holds_after_a_first_call_without_a_reading():
    tracker = tracker_of(u_min=1, u_max=3, du_max=0.1)
    inputs = [tracker([y], [3])[0] for y in (np.nan, 2.5, 2.5)]
    assert min(inputs) >= 1
    assert np.abs(np.diff(inputs)).max() <= 0.1 + 1e-12


def test_no_row_past_a_limit_is_certified_while_the_input_is_held():
    tracker = tracker_of(stride=4, y_max=1.0)
    tracker.reset([0.9], [0.9])
    certified = [(tracker([y], [0.9]), tracker.certified)[1] for y in (0.9, 0.9, 1.001, 0.9)]
    assert certified == [True, True, False, True]


@pytest.mark.parametrize("stride", [1, 4])
def test_a_rate_per_unit_of_time_holds_in_every_row(stride, tmp_path):
    Y, U = logged(rows=1200)
    np.savetxt(log := tmp_path / "log.csv", np.c_[np.arange(1200) / 2, Y, U], header="time y u")
    tracker = dd.design(
        log, outputs="y", inputs="u", R=0.01, stride=stride, rate_max=0.1
    ).controller
    tracker.reset([0], [0])
    run = dd.simulate(tracker, LAG, [0, 0], 200, reference=1.0)
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() == pytest.approx(0.05)
    assert run.y[-1] == pytest.approx(1, abs=0.01)


def test_it_shows_its_plan_and_its_work(tracker):
    assert tracker.prediction is None
    tracker.reset([45, 45], [35, 35])
    u, ahead = tracker([45, 45], [60, 50]), tracker.prediction
    np.testing.assert_allclose([ahead.y[0], ahead.u[0]], [[45, 45], u], atol=1e-6)
    np.testing.assert_array_equal(copy.deepcopy(tracker).prediction, ahead)
    assert ahead.y.shape == ahead.u_tube.shape == (len(ahead.y), 2)
    assert ahead.y_tube[0].max() == 0 < ahead.y_tube[1:].min()
    assert min(tracker.iterations, tracker.solve_time, np.abs(tracker.offset).min()) > 0


def test_the_printed_margins_and_jitter_are_those_of_the_loop(design, tracker):
    fields, jitter = design.fields, np.diff(on_plate(tracker)[1][150:], axis=0).std(axis=0)
    assert fields["jitter"] == pytest.approx(jitter, rel=0.25)
    assert all(word in str(design) for word in ("gain margin", "delay margin", "step time"))
    for factor, settles in ((0.8, True), (1.3, False)):
        gain, x, swings = factor * fields["gain_margin"][1], np.r_[20.0 + np.zeros(4)], []
        tracker.reset()
        for _ in range(400):
            swings.append(u := tracker(x[:2], [60, 50]))
            x = plate.step(x, 40 + gain * (u - 40))
        assert (np.ptp(swings[-50:], axis=0).max() < 0.5) == settles


@pytest.mark.parametrize("start", [3, 10, 15, 25])
def test_sensors_that_freeze_in_the_warm_up_leave_no_trace_in_the_prediction(tracker, start):
    read = []

    def sensor(k, y):
        read.append(y)
        return read[min(k, start)]

    Y, _, statuses = on_plate(tracker, sensor=sensor)
    assert (Y[:, 0].max() < 61, statuses[-1]) == (True, "blind")
