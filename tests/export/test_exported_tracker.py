"""The exported tracker against Python's, under AddressSanitizer and UBSan."""

import warnings
from copy import deepcopy

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.cli import main
from support.exported import THOROUGH, WILD, run, thorough

CODES = {"optimal": 0, "iteration_limit": 1, "suboptimal": 2, "approaching": 3, "unreachable": 4}
CODES |= {"uncertified": -6, "bridged": -7, "mismatch": -8, "unproven": -10, "blind": -11}
SLACK, FLOAT32_SLACK = 1e-3, 2e-2  # of an input whose range is 100
REFUSED, BELOW_FLOOR, LIMITS = -9, -12, ["u_min", "u_max", "du_max", "y_min", "y_max"]


class Heaters:
    """p temperatures behind two lags, with m heaters and q draughts. They start cold."""

    def __init__(self, p=2, m=2, q=1):
        self.rng = np.random.default_rng([p, m, q])
        self.gains = np.eye(p, m + q) + self.rng.uniform(0.05, 0.3, (p, m + q))
        self.sizes, self.heat, self.y = (p, m, q), np.zeros(p), np.full(p, 20.0)

    def step(self, u, d):
        self.y = self.y + 0.2 * (20 + self.heat - self.y) + self.rng.normal(0, 0.02, len(self.y))
        self.heat += 0.4 * (self.gains @ np.r_[u / 2, d] - self.heat)

    def tracker(self, stride=1, lags=2, **limits):
        (_, m, q), Y = self.sizes, []
        U = self.rng.uniform(0, 100, (150, m)).repeat(2 * stride, axis=0)
        D = self.rng.normal(0, 3, (100, q)).repeat(3 * stride, axis=0)
        for u, d in zip(U, D, strict=True):
            Y.append(self.y)
            self.step(u, d)
        data = dd.Data.from_outputs(Y, U, lags, stride=stride, disturbances=D if q else None)
        with warnings.catch_warnings(action="ignore", category=dd.Doubt):
            return dd.Tracker(dd.Problem(data, R=1e-2, u_min=0, u_max=100, **limits), tol=1e-6)


class Pair:
    """The C drives the plant, and Python is given the same rows."""

    def __init__(self, program, tracker, rig, slack=SLACK):
        self.slack = slack
        self.program, self.tracker, self.rig, self.statuses = program, tracker, rig, set()

    def run(self, r, rows, load=0.0, sensor=lambda y: y, manual=None):
        """``r`` may have rows, of which each call sees the rest. ``manual`` overrides inputs."""
        (p, _, q), inputs, applied = self.rig.sizes, [], None
        for row in range(rows):
            y, d = sensor(self.rig.y), np.full(q, 2.0)
            ahead = r[row:] if np.ndim(r) == 2 else np.broadcast_to(r, p)
            status, _, _, u = self.program.call("track", y, d, ahead.ravel())
            expected = self.tracker(y, ahead, d if q else None, applied=applied)
            np.testing.assert_allclose(u, expected, atol=self.slack)
            if manual is not None:
                u = applied = np.where(np.isnan(manual), u, manual)
                self.program.call("applied", applied)
            assert status == CODES[self.tracker.status]
            self.statuses.add(status)
            self.rig.step(u + load, d)
            inputs.append(u)
        return np.array(inputs)

    def set_limit(self, name, values):
        assert self.program.call("limits", LIMITS.index(name), values).status == 0
        self.tracker.set_limits(**{name: values})


@pytest.fixture(scope="module")
def designed():
    return Heaters().tracker(du_max=[30.0, np.inf], y_max=[70.0, np.inf])


@pytest.fixture
def pair(build, designed):
    tracker = deepcopy(designed)
    return Pair(build(tracker), tracker, Heaters())


def test_it_follows_python_through_a_whole_shift(pair):
    u = pair.run([45, 40], 60)
    assert (u.min() >= 0, u.max() <= 100, np.abs(np.diff(u[:, 0])).max() <= 30) == (True,) * 3
    pair.run([45, 40], 60, load=-8.0)
    np.testing.assert_allclose(pair.rig.y, [45, 40], atol=0.2)
    pair.run([45, 40], 3, load=-8.0, sensor=lambda y: y * [np.nan, 1])
    pair.program.call("copy")
    pair.run([65, 20], 40)
    reachable, *_, rest = pair.program.call("target")
    assert (reachable, pair.tracker.reachable) == (0, False)
    np.testing.assert_allclose(rest, pair.tracker.target.u, atol=SLACK)
    pair.set_limit("u_max", [40.0, 60.0])
    assert np.all(pair.run([65, 60], 20) <= [40, 60])
    pair.run([40, 40], 20, sensor=lambda y: y + pair.rig.rng.normal(0, 1, 2))
    assert pair.statuses >= {0, 4, -7, -8}


def test_reset_takes_over_without_a_bump_and_keeps_the_limits(pair):
    manual = np.array([30.0, 55.0])
    pair.run([30, 30], 2)
    pair.set_limit("u_max", [100.0, 60.0])
    for _ in range(80):
        pair.rig.step(manual - 10, [2.0])
    assert pair.program.call("reset", [np.nan, 0.0], manual).status == REFUSED
    assert pair.program.call("reset", pair.rig.y, manual).status == 0
    pair.tracker.reset(pair.rig.y, manual, [2.0])
    np.testing.assert_allclose(pair.run(pair.rig.y, 1, load=-10.0)[0], manual, atol=1e-6)
    assert pair.run([50, 60], 10)[:, 1].max() == 60


def test_bad_limits_change_nothing_and_infinity_lifts_one(pair):
    for name, values in [
        ("u_max", [50, -1]),
        ("u_min", [np.nan, 10]),
        ("du_max", [0, np.inf]),
        ("y_min", [70, 0]),
    ]:
        assert pair.program.call("limits", LIMITS.index(name), values).status == REFUSED
    before = pair.run([60, 60], 40)[-1]
    pair.set_limit("du_max", [np.inf, np.inf])
    u = pair.run([30, 35], 50)
    assert np.abs(np.diff([before[0], *u[:, 0]])).max() > 30
    assert pair.tracker.status == "optimal"


def test_a_new_limit_holds_and_equal_limits_pin_an_input(pair):
    pair.set_limit("y_max", [70.0, 42.0])
    pair.run([45, 50], 60)
    assert 41 < pair.rig.y[1] < 42
    pair.set_limit("u_min", [0.0, 20.0])
    pair.set_limit("u_max", [100.0, 20.0])
    assert np.all(pair.run([45, 50], 10)[:, 1] == 20)


def test_a_preview_acts_ahead_and_the_prediction_is_pythons(pair):
    assert pair.program.call("prediction").status == 0
    pair.run([40, 40], 50)
    pair.run(np.repeat([[40.0, 40.0], [50.0, 45.0]], [15, 60], axis=0), 15)
    assert pair.rig.y[0] > 42
    steps, *_, numbers = pair.program.call("prediction")
    assert steps == len(pair.tracker.prediction.y)
    np.testing.assert_allclose(numbers, np.ravel(pair.tracker.prediction), atol=SLACK)


def test_an_input_in_manual_winds_nothing_up_and_a_dead_sensor_is_bridged(pair):
    pair.run([45, 40], 40)
    pair.run([45, 40], 30, manual=[np.nan, 5.0])
    offset = pair.program.call("offset").u
    np.testing.assert_allclose(offset, pair.tracker.offset, atol=SLACK)
    assert np.abs(offset).max() < 0.2
    pair.program.call("applied", [np.nan, np.nan])
    pair.run([45, 40], 40)
    pair.statuses.clear()
    pair.run([45, 40], 20, sensor=lambda y: np.array([-127.0, y[1]]))
    assert pair.statuses == {CODES["bridged"]}
    np.testing.assert_allclose(pair.rig.y, [45, 40], atol=1)


def test_a_frozen_sensor_blinds_it_until_the_readings_return(pair):
    pair.run([45, 40], 8)
    stuck = pair.rig.y[0]
    u = pair.run([45, 40], pair.tracker.blind_after + 15, sensor=lambda y: np.r_[stuck, y[1]])
    assert (pair.tracker.status, *u[-1]) == ("blind", 0, 0)
    pair.run([45, 40], 40)
    assert pair.tracker.status == "optimal"


def test_a_reference_below_a_mirrored_floor_has_a_status_until_y_min_is_given(pair):
    pair.run([45, 40], 30)
    statuses = []
    for _ in range(2):
        statuses.append(pair.program.call("track", pair.rig.y, [2.0], [-80, 40]).status)
        pair.set_limit("y_min", [-70.0, -np.inf])
    assert statuses[0] == BELOW_FLOOR != statuses[1]


def test_the_input_is_within_its_limits_whatever_is_given(build, designed):
    program, rng = build(designed), np.random.default_rng(0)
    program.call("budget", 2)
    for row in range(300 if THOROUGH else 80):
        given = np.where(rng.random(5) < 0.3, rng.choice(WILD, 5), [40, 40, 0, 45, 45])
        status, _, _, u = program.call("track", given)
        assert np.all((u >= 0) & (u <= 100)), row
        assert status < 0 or np.all(np.isfinite(given))


SIZES = [(1, 1, 0, 3, 2), (3, 2, 2, 1, 2), (1, 3, 0, 1, 3), (2, 2, 3, 2, 1), (3, 3, 1, 1, 2)]


@pytest.mark.parametrize(("p", "m", "q", "stride", "lags"), SIZES if THOROUGH else SIZES[:1])
def test_at_any_size_and_stride_it_and_its_example_follow_python(build, p, m, q, stride, lags):
    tracker = Heaters(p, m, q).tracker(stride, lags)
    tracker(np.full(p, 90.0), np.full(p, 0.0), np.zeros(q) if q else None)  # which is not exported
    program = build(tracker)
    tracker.reset()
    Pair(program, tracker, Heaters(p, m, q)).run(np.linspace(np.full(p, 40), 50, 40), 20)
    assert program.call("limits", LIMITS.index("du_max"), np.ones(m)).status == REFUSED
    assert "12 of 12 steps agree" in run(program.example())


@thorough
@pytest.mark.parametrize("ramp", [False, True])
def test_float32_has_the_stride_the_disturbances_the_preview_and_the_prediction(build, ramp):
    problem = Heaters(2, 2, 2).tracker(2, 2, du_max=30.0, y_max=70.0).problem
    tracker = dd.Tracker(problem, 0.1, max_iterations=1000, ramp=ramp)
    program = build(tracker, flags=["-DRIG_PLAIN"], float32=True)
    pair = Pair(program, tracker, Heaters(2, 2, 2), FLOAT32_SLACK)
    pair.run(np.repeat([[40.0, 40.0], [50.0, 45.0]], [50, 90], axis=0), 60)
    pair.run([50, 45], 10, manual=[np.nan, 5.0])
    numbers = program.call("prediction").u
    np.testing.assert_allclose(numbers, np.ravel(tracker.prediction), atol=FLOAT32_SLACK)
    assert "12 of 12 steps agree" in run(program.example())


def test_the_command_carries_names_and_doubts_into_the_header(tmp_path, designed, capsys):
    tracker = deepcopy(designed)
    tracker.metadata = {"outputs": ["top", "base"], "disturbances": ["wind */"], "period": 3.0}
    tracker.metadata["doubted"] = {"cause": "model", "message": "it rings */ \x1b[2J"}
    dd.save(tracker, tmp_path / "rig.ddm")
    command = ["export", str(tmp_path / "rig.ddm"), "-o", str(tmp_path / "c")]
    assert main([*command, "--table", "8"]) == 2
    assert "a tracker cannot be exported as a table" in capsys.readouterr().err
    assert main(command) == 0
    header = (tmp_path / "c" / "rig.h").read_text()
    for text in (header, capsys.readouterr().out):
        assert "DOUBTED" in text
        assert "it rings * /  [2J" in text
    for words in ("y[1]  base", "d[0]  wind * /", "every 3 in", "from 0 to 100; at most 30 a step"):
        assert words in header
