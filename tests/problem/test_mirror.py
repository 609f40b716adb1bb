"""An upper limit alone stands for a lower one too only where the log does not speak against it."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.problem.problem import rebuilt
from support.logged import as_log, logged

Y, U = logged()  # both swing evenly, within 1 of zero


def data(y=0.0, u=0.0):
    return dd.Data.from_outputs(Y + y, U + u, 2)


def floors(problem):
    return [limits.low[0] for limits in problem.task.limits]


@pytest.mark.parametrize(
    ("shift", "limits", "expected"),
    [
        ({}, {"y_max": 0.1, "u_max": 0.2}, [-0.1, -0.2]),  # centred, though the log goes lower
        ({"y": 50}, {"y_max": 62}, [-62, -np.inf]),
        ({"y": -20}, {"y_max": -18}, [-np.inf, -np.inf]),
        ({"y": -20}, {"y_max": 0}, [-np.inf, -np.inf]),
        ({"y": -20, "u": 5}, {"y_min": -30, "y_max": 5, "u_min": 0, "u_max": 9}, [-30, 0]),
        ({"u": 5}, {"u_min": -np.inf, "u_max": 9}, [-np.inf, -np.inf]),
    ],
)
def test_the_floor_that_is_in_force(shift, limits, expected):
    assert floors(dd.Problem(data(**shift), **limits)) == expected


@pytest.mark.parametrize(
    ("shift", "limits", "name"),
    [
        ({"u": 5}, {"u_max": 9}, "u_min"),
        ({"u": 0.98}, {"u_max": 9}, "u_min"),  # a measured heater dips just below zero
        ({"u": -5}, {"u_max": 2}, "u_min"),
        ({"u": -5}, {"u_max": -1}, "u_min"),
        ({"y": -20}, {"y_max": 5}, "y_min"),
    ],
)
def test_a_lower_limit_is_asked_for_by_name(shift, limits, name):
    log = as_log(Y + shift.get("y", 0), U + shift.get("u", 0), "outputs")
    tracker = dd.Tracker(dd.Problem(data(**shift)), offset_gain=0.1)
    for call in (
        lambda: dd.Problem(data(**shift), **limits),
        lambda: tracker.set_limits(**limits),
        lambda: dd.design(log, **limits),
        lambda: dd.check(log, **limits),
    ):
        with pytest.raises(ValueError, match=name):
            call()
    assert floors(tracker.problem) == [-np.inf, -np.inf]


def test_an_origin_of_zero_keeps_the_mirror_of_a_state_but_not_of_a_heater():
    x, u, noise = -1 - np.abs(Y), np.abs(U), dd.Noise.ball(radius=0.1)
    controller = dd.Controller(dd.Problem(dd.Data(x, U, x / 2 + U), noise, x_max=1))
    assert floors(controller.problem)[0] == -1
    with pytest.raises(ValueError, match="give x_min"):
        controller.move_to([-2], [-1])
    with pytest.raises(ValueError, match="give u_min"):
        dd.Problem(dd.Data(x, u, x / 2 + u), noise, u_max=1)


def test_no_experiment_is_written_with_a_heater_below_zero(tmp_path):
    with pytest.raises(ValueError, match="give u_min"):
        dd.design(as_log(Y, U + 5, "outputs"), u_max=9, experiment=tmp_path / "next.csv")
    assert not list(tmp_path.iterdir())


def test_a_design_that_was_saved_with_such_a_mirror_keeps_it(tmp_path):
    old = dd.Tracker(rebuilt(data(y=-20, u=5), None, y_max=5, u_max=9), offset_gain=0.1)
    dd.save(old, tmp_path / "old.ddm")
    tracker = dd.load(tmp_path / "old.ddm")
    assert floors(tracker.problem) == [-5, -9]
    tracker.set_limits(y_min=-30)
    assert floors(tracker.problem) == [-30, -9]
