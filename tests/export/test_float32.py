"""A tracker in float32: the trial before the export, and the C under AddressSanitizer and UBSan."""

import re
import warnings
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import ddminmax as dd
from benchmarks.common import hot_plate, rigs
from benchmarks.common.limit_rigs import LIMIT_RIGS
from benchmarks.studies.embedded import RIG_NAMES, simulated_rig
from ddminmax.cli import main
from ddminmax.compiled.tracking.track import TAKE_OVER, TRACK, tracker_entry
from ddminmax.export.tracker import rounded_tracker
from support.exported import WILD, run, thorough

PLAIN = ["-DRIG_PLAIN"]  # the kernels as a microcontroller gets them


def plate_in_other_units(shift=0.0, scale=1.0, **options):
    log = pd.read_csv(hot_plate.EXAMPLES / "plate.csv")
    y, u = scale * log[["zone1", "zone2"]].to_numpy() + [0, shift], log[["heater1", "heater2"]]
    data = dd.Data.from_outputs(y, u.to_numpy(), lags=(1, 6), stride=1)
    problem = dd.Problem(data, Q=scale**-2, R=1e-3, u_min=0, u_max=100)
    with warnings.catch_warnings(action="ignore", category=dd.Doubt):
        return dd.Tracker(problem, 0.2, **options)


def error_over_doubles(tracker):
    _, findings = rounded_tracker(tracker)
    return float(re.search(r"float32 gave (\S+) times", findings[0])[1])


def test_the_trial_computes_bit_for_bit_what_the_c_does(build, plate):
    program, (loop, _) = build(plate, float32=True), rounded_tracker(plate)

    def both(y, r):
        loop.given[:] = np.r_[y, r, np.nan, np.nan]  # the kernels round them, as the C does
        tracker_entry(single=True)(TRACK, loop.address)
        np.testing.assert_array_equal(program(y, r), loop.u)
        return loop.u

    program.reset([20, 20], [0, 0])
    loop.given[:] = [20, 20, 20, 20, 0, 0]
    tracker_entry(single=True)(TAKE_OVER, loop.address)
    assert hot_plate.run(both, hot_plate.SHIFT)[1] < hot_plate.Y_MAX


@thorough
def test_a_spent_budget_and_wild_values_keep_limits_that_no_float_holds(build, plate):
    tracker, rng, last = deepcopy(plate), np.random.default_rng(0), np.full(2, 50.0)
    tracker.set_limits(u_min=0.7, u_max=99.9, du_max=30.1)  # the nearest floats are outside
    tracker.max_iterations = 2
    program, seen, most = build(tracker, flags=PLAIN, float32=True), [], 0
    program.reset([60, 60], last)
    for row in range(600):
        usual = [55, 55, *[80 if row // 10 % 2 else 20] * 2]
        given = np.where(rng.random(4) < 0.2 * (row > 60), rng.choice(WILD, 4), usual)
        *_, iterations, u = program.call("track", given)
        assert np.all((u >= 0.7) & (u <= 99.9) & (np.abs(u - last) <= 30.1)), row
        seen.append(last := u)
        most = max(most, iterations)
    np.testing.assert_allclose([np.min(seen), np.max(seen)], [0.7, 99.9], rtol=1e-6)
    assert most >= tracker.max_iterations


def test_a_signal_far_from_zero_is_refused_by_name_and_nothing_is_written(tmp_path, capsys):
    dd.save(plate_in_other_units(shift=1e7), tmp_path / "far.ddm")
    command = ["export", str(tmp_path / "far.ddm"), "-o", str(tmp_path / "c")]
    assert main([*command, "--float32"]) == 2
    said = capsys.readouterr().err
    for words in ("float32 is not enough", "y[1] is near 1.0000", "1 apart", "Subtract a constant"):
        assert words in said
    assert not (tmp_path / "c").exists()
    assert main(command) == 0


@thorough
@pytest.mark.parametrize("units", [{"shift": 273.15}, {"scale": 1e-9}, {"scale": 1e9}], ids=str)
def test_units_alone_are_no_reason_to_refuse(units):
    assert error_over_doubles(plate_in_other_units(**units)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("y0", "d0", "words"),
    [
        (0, 1e7, r"cannot resolve a signal\. d\[0] is near 1e\+07"),
        (2e5, 0, r"trial run.* y\[0] is"),
    ],
)
def test_a_coarse_disturbance_and_rounding_above_the_noise_are_refused(y0, d0, words):
    rng, y = np.random.default_rng(0), np.zeros(300)
    u, d = rng.normal(size=(2, 300))
    for k in range(299):
        y[k + 1] = 0.8 * y[k] + u[k] + d[k] + rng.normal(0, 1e-3)
    data = dd.Data.from_outputs(y0 + y, u, 1, stride=1, disturbances=d0 + d)
    with pytest.raises(ValueError, match=words):
        rounded_tracker(dd.Tracker(dd.Problem(data, R=0.1, u_max=5)))


def test_a_plant_that_wide_steps_would_topple_is_tried_on_smaller_ones():
    pendulum = rigs.RIGS["pendulum"]
    data = dd.Data.from_outputs(*rigs.record(pendulum, 0), lags=4, stride=1)
    with warnings.catch_warnings(action="ignore", category=dd.Doubt):
        tracker = dd.Tracker(dd.Problem(data, R=pendulum.R, u_max=0.4), 0.1)
    assert error_over_doubles(tracker) == pytest.approx(1, abs=0.02)


def test_the_tolerance_grows_until_a_saturated_move_keeps_its_certificate():
    """At 1e-4, rounding leaves the servo's input past its tightened limit on long moves."""
    assert error_over_doubles(simulated_rig("servo")[0]) == pytest.approx(1, abs=0.002)


def test_numbers_beyond_its_range_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"float32 is not enough.*units"):
        dd.export_c(plate_in_other_units(scale=1e32), tmp_path, float32=True)


def test_the_command_and_the_header_state_the_trial_the_budget_and_memory(tmp_path, plate, capsys):
    dd.save(plate, tmp_path / "rig.ddm")
    assert main(["export", str(tmp_path / "rig.ddm"), "-o", str(tmp_path), "--float32"]) == 0
    header = (tmp_path / "rig.h").read_text().replace("\n *", "")
    for text in (capsys.readouterr().out, header):
        for words in ("float32 gave 1.00", "gets 25 iterations", "bytes of RAM", "bytes of flash"):
            assert words in text


def test_a_budget_of_the_design_is_kept():
    record, findings = rounded_tracker(plate_in_other_units(max_iterations=7))
    assert record.max_iterations == 7
    assert "has no budget" not in " ".join(findings)


@thorough
@pytest.mark.parametrize("name", RIG_NAMES)
def test_each_simulated_rig_is_held_as_in_python(build, name):
    tracker, error = simulated_rig(name)
    program = build(tracker, flags=PLAIN, float32=True)
    program.call("budget", 0)
    assert error(program) <= 1.02 * error(tracker)
    assert "12 of 12 steps agree" in run(program.example())


@thorough
def test_a_step_that_the_budget_cuts_short_still_keeps_the_next_output_in(build):
    """The airliner's first climb takes over 100 iterations, with its pitch at the limit."""
    rig, program = LIMIT_RIGS["airliner"], build(simulated_rig("airliner")[0], float32=True)
    for budget in (10, 25, 35, 50):
        program.call("init")
        program.call("budget", budget)
        program.reset(rig.start[:2], rig.rest)
        assert np.all(rigs.run(rig, program, 100).beyond <= rig.noise)


def test_a_rate_limit_holds_exactly_on_an_input_that_has_no_other_limit():
    rng, y = np.random.default_rng(0), np.zeros(300)
    u = 1000 + rng.normal(size=300)
    for k in range(299):
        y[k + 1] = 0.8 * y[k] + u[k] - 1000 + rng.normal(0, 1e-2)
    data = dd.Data.from_outputs(y, u, (1, 2), stride=1)
    record, _ = rounded_tracker(dd.Tracker(dd.Problem(data, R=0.1, du_max=0.10014)))
    record.given[:], inputs = [0, 0, 1000], [1000.0]
    tracker_entry(single=True)(TAKE_OVER, record.address)
    for _ in range(4):
        record.given[:] = [0, 50, np.nan]
        tracker_entry(single=True)(TRACK, record.address)
        inputs.append(record.u[0])
    assert 0.099 < np.diff(inputs).max() <= 0.10014
