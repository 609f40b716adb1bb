"""Slow plants as people log them, and refusals that give the true reason."""

import numpy as np
import pandas as pd
import pytest

import ddminmax as dd
from benchmarks.common import faulty_logs
from benchmarks.studies import slow_plants, verdicts
from benchmarks.studies.slow_plants import PROCESSES, design, record, tracked
from ddminmax.cli import main
from ddminmax.controller.tracker import tuning_of
from ddminmax.identify.carima import pulse_responses
from ddminmax.logs.log import evidence_of
from ddminmax.tuning import rehearsal
from support.exported import thorough
from support.logged import LAG, as_log, logged, steps

BUMP = PROCESSES["one bump"]


@pytest.mark.parametrize("name", PROCESSES)
def test_it_keeps_up_with_a_pi_that_knows_the_plant(name):
    assert np.all(np.array(slow_plants.score(PROCESSES[name], seed=4)[:3]) < [1.25, 0.05, 0.1])


def model_in(design):
    return tuning_of(design.controller)[0].law.synthesis.model


def step_response(model, rows):
    """Return (outputs, inputs), so many rows after a unit step."""
    return pulse_responses(model, rows // model.stride).sum(axis=0)


def test_each_path_gets_its_gain_lag_and_dead_time():
    rng, paths = (
        np.random.default_rng(0),
        [[(2, 80, 30), (-1, 40, 0)], [(0.5, 60, 10), (3, 100, 50)]],
    )
    U = steps(rng, 4000, 2, dwell=150)
    U[:20] = 0
    plants = [
        [BUMP._replace(gain=k, slow=t, fast=0, delay=d, quantum=1e-6) for k, t, d in row]
        for row in paths
    ]
    Y = np.transpose(
        [sum(record(one, j, U[:, j]).y for j, one in enumerate(row)) for row in plants]
    )
    model = model_in(dd.design(as_log(Y, U, "outputs")))
    gain, lag, delay = np.transpose(paths, (2, 0, 1))
    for rows in (32, 96, 192, 960):
        true = gain * (1 - np.exp(-np.maximum(rows - model.stride / 2 - delay, 0) / lag))
        np.testing.assert_allclose(step_response(model, rows), true, rtol=0.05, atol=0.05)


def two_modes(quick, creeping, U):
    """Return the outputs of two lags side by side, with these gains."""
    modes = (
        BUMP._replace(gain=quick, slow=40, fast=0),
        BUMP._replace(gain=creeping, slow=600, fast=0),
    )
    return np.c_[sum(record(mode, seed, U).y for seed, mode in enumerate(modes))]


@pytest.mark.parametrize(("quick", "creeping"), [(2, -1), (0.3, 0.7), (-0.5, 1.5)])
def test_a_step_that_overshoots_creeps_or_starts_the_wrong_way_is_followed(quick, creeping):
    U = np.repeat([0.0, 40], [50, 3000])
    tracker = dd.design(as_log(two_modes(quick, creeping, U), U, "outputs"), R=0.01).controller
    shares, modes, Y = 1 - np.exp(-1 / np.array([40, 600])), np.zeros(2), []
    tracker.reset([0], [0])
    for _ in range(4000):
        modes += shares * (tracker([modes.sum()], [10]) * [quick, creeping] - modes)
        Y.append(modes.sum())
    assert max(Y) < 12
    assert Y[2500:] == pytest.approx(np.full(1500, 10), rel=0.02)
    assert tracker.target.u == pytest.approx(10, rel=0.3)


def test_the_weather_does_not_stand_in_for_the_slow_mode_of_a_house():
    U, weather = np.repeat([0.0, 40, 0], [400, 1000, 1000]), np.sin(np.arange(2400) / 300)
    Y = two_modes(0.3, 0.7, U + 2 * weather)
    log = dd.read_log(
        pd.DataFrame(np.c_[Y, U, weather]), outputs=0, inputs=1, disturbances=2, time=None
    )
    models = evidence_of(log).models(averages=True)
    assert step_response(models.likeliest(models.natural_stride), 2400) == pytest.approx(1, rel=0.1)
    assert not dd.design(log).doubted


def test_no_rest_is_assumed_that_the_first_readings_deny():
    U = np.repeat([80.0, 0, 50, 20, 70], [300, 50, 300, 300, 300])
    assert model_in(design(BUMP, record(BUMP, 0))).rest == 0
    assert model_in(design(BUMP, record(BUMP, 0, U)[349:])).rest is None


def test_an_integrator_logged_fast_gets_a_stride():
    level = BUMP._replace(gain=1e4, slow=1e6, fast=60, delay=100, limits=(-1, 1), R=1.0)
    log = record(level, 0, steps(np.random.default_rng(0), 8000, dwell=400)[:, 0])
    assert 8 <= design(level, log).controller.stride < level.delay


def test_a_bump_test_states_its_assumption_and_is_saved_whole(tmp_path):
    made = design(BUMP, record(BUMP, 0), output=tmp_path / "bump.ddm")
    assert "at rest before the log's first row" in str(made)
    twins = made.controller, dd.load(tmp_path / "bump.ddm")
    np.testing.assert_allclose(*(tracked(BUMP, twin, 0) for twin in twins), rtol=1e-6)
    assert "Controller                yes" in str(made.report)


def test_outputs_are_averaged_in_the_fit_and_in_the_loop_alike():
    (Y, U), inputs = logged(rows=1200), []
    data = dd.Data.from_outputs(Y, U, 2, stride=4, average=True)
    assert data.x[0, :2] == pytest.approx([Y[4:8].mean(), Y[:4].mean()])
    tracker = dd.Tracker(dd.Problem(data, R=0.01))
    for rows in ([0.004, 0.004, 0.004, 0.004], [0.01, 0.006, 0, 0], [0, 0, 0, 0]):
        tracker.reset([0], [0])
        inputs.append([tracker([y], [0])[0] for y in [0, *rows]][-1])
    assert inputs[0] == pytest.approx(inputs[1]) != pytest.approx(inputs[2])


def test_a_loop_that_does_not_settle_in_the_plants_time_is_refused(monkeypatch):
    monkeypatch.setattr(
        rehearsal, "SCRIPT", rehearsal.Script(span=(30, 30))
    )  # less than any step takes
    with pytest.raises(dd.Refusal, match="predicted step does not settle"):
        dd.design(as_log(*logged(), "outputs"), lags=2)


def test_a_slow_actuator_is_no_reason_to_refuse():
    assert dd.design(as_log(*logged(), "outputs"), lags=2, du_max=1e-3).fields["settling_rows"]


def test_an_origin_at_which_the_plant_rested_is_not_overruled_by_a_fit_made_elsewhere():
    rng, x, X = np.random.default_rng(0), 0.0, []
    U = np.r_[np.zeros(30), 0.7 + 0.3 * steps(rng, 600, dwell=40)[:, 0]]
    for u in U:  # losses grow faster than the temperature does
        X.append(x + 2e-4 * rng.normal())
        x += 0.01 * (u - 0.3 * x - 0.7 * x**2)
    asked = {"origin": [0, 0], "stride": 10, "x0": [0.05]}
    assert dd.check(as_log(np.c_[X], U), **asked).cause != "origin"
    assert dd.check(as_log(np.c_[X][29:], U[29:]), **asked).cause == "origin"


@pytest.mark.parametrize("period", [360, 2 * np.pi, 4096])
def test_an_angle_that_wraps_is_named(period):
    motor = np.array([[1, 0.03 * period], [0, 0.8]]), np.array([[0], [0.2]])
    Y, U = logged(motor, 1200, noise=1e-4 * period, U=0.2 + steps(np.random.default_rng(0), 1200))
    with pytest.raises(dd.Refusal, match="c0 wraps around"):
        dd.design(as_log(Y % period, U, "outputs"))
    assert not dd.design(as_log(np.unwrap(Y % period, axis=0, period=period), U, "outputs")).doubted


def test_one_sine_is_refused_as_such_and_several_are_not():
    angles = np.arange(800)[:, None] * [0.3, 0.05, 0.9, 1.7]
    with pytest.raises(dd.Refusal, match=r"c1 has one frequency, with a period of 20\.9 rows"):
        dd.design(as_log(*logged(U=np.sin(angles[:, :1])), "outputs"))
    assert not dd.design(as_log(*logged(U=np.sin(angles).sum(1)[:, None]), "outputs")).doubted


@pytest.mark.parametrize(
    "recorded",
    [
        ((0, 5), (50, 15)),
        pytest.param(((0, 300),), marks=thorough),
        pytest.param(((0, 200), (0.2, 100), (0, 100)), marks=thorough),
    ],
)
def test_recording_the_offered_experiment_leads_to_a_tracker(recorded):
    with pytest.raises((dd.Refusal, dd.UninformativeData), match="Record this") as caught:
        design(BUMP, record(BUMP._replace(recorded=recorded), 0))
    inputs = caught.value.experiment.u[:, 0]
    assert 0 <= inputs.min() < inputs.max() <= 100
    assert tracked(BUMP, design(BUMP, record(BUMP, 1, inputs)).controller, 0)[1] < 0.05


@pytest.mark.parametrize("command", ["design", "check"])
def test_the_commands_write_the_experiment_within_a_rate(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Y, U = logged(LAG, 25)
    pd.DataFrame({"time": np.arange(25) / 2, "y": Y[:, 0], "=u": U[:, 0]}).to_csv("log.csv")
    line = "log.csv --outputs y --inputs =u --u-max 2 --rate-max 1 --experiment play.csv"
    assert main([command, *line.split()]) == 3
    assert "switch =u between -1.6 and 1.6" in capsys.readouterr().err
    table = pd.read_csv("play.csv")
    assert list(table) == ["time", "'=u"]
    assert table.diff().abs().max().tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("seed", [6, 8])
def test_a_regulator_that_is_unstable_behind_a_dead_time_is_refused(seed):
    slow = faulty_logs.case("slow plant", seed)
    verdict = verdicts.recipe_of(slow, "confidence").verdict()
    assert (verdicts.truth(slow, verdict), verdict.cause) == ("unstable", "model")
    assert "dead time" in verdict.refusal
