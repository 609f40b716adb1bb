"""In a python-control interconnection, a design acts as it does in a plain loop."""

from copy import copy
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ddminmax as dd
from benchmarks.common import hot_plate
from support import case

control = pytest.importorskip("control")

TIMES = np.arange(12)


def response(controller, c, x0, steps, plant_first=True):
    plant = control.ss(c.A, c.B, np.eye(2), 0, dt=0.1, inputs=["u[0]"], outputs=["x[0]", "x[1]"])
    systems = [plant, dd.io_system(controller, 0.1)][:: 1 if plant_first else -1]
    loop = control.interconnect(systems, inputs=[], outputs=["x[0]", "x[1]"])
    return control.input_output_response(loop, 0.1 * np.arange(steps + 1), 0, x0).outputs.T


@pytest.mark.parametrize("plant_first", [True, False])
@pytest.mark.parametrize("target", [0.0, 1.5])
def test_an_interconnection_runs_as_our_simulation_does(plant_first, target):
    """From the set point 1.5, the zero with which python-control probes is infeasible."""
    c, controllers = case("speed_limit"), []
    for _ in range(2):
        controllers.append(dd.Controller(c.problem))
        controllers[-1].move_to([target, 0], [0])
    expected = dd.simulate(controllers[0], c.plant, [1.2, 0], 30).x
    found = response(controllers[1], c, [1.2, 0], 30, plant_first)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("x0", [[0.0, 0.9], [-3.0, 0.0]])
def test_an_infeasible_state_stops_the_interconnection(x0):
    c = case("speed_limit")
    controller = dd.Controller(c.problem)
    controller.move_to([1.5, 0], [0])
    with pytest.raises(dd.Infeasible):
        response(controller, c, x0, 5)


def moved(c, target=1.5):
    controller = dd.Controller(c.problem)
    controller.move_to([target, 0], [0])
    return controller


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_sensor_noise_behind_a_summing_junction(order, nested):
    """Early passes give the controller the noise alone, which is an infeasible state."""
    c, noise = case("speed_limit"), 1e-3 * np.random.default_rng(0).normal(size=(2, len(TIMES)))
    plain, wired, x = moved(c), moved(c), np.array([1.2, 0])
    expected = []
    for v in noise.T:
        expected.append(plain(x + v))
        x = c.A @ x + c.B @ expected[-1]
    mpc = dd.io_system(wired, 1)
    if nested:
        mpc = control.interconnect([mpc], inputs=["x[0]", "x[1]"], outputs=["u[0]"])
    plant = control.ss(c.A, c.B, np.eye(2), 0, dt=1, inputs=["u[0]"], outputs=["y[0]", "y[1]"])
    parts = plant, control.summing_junction(["y", "v"], "x", dimension=2), mpc
    loop = control.interconnect([parts[i] for i in order], inputs=["v[0]", "v[1]"], outputs="u[0]")
    found = control.input_output_response(loop, TIMES, noise, [1.2, 0]).outputs
    np.testing.assert_allclose(found.ravel(), np.ravel(expected), atol=1e-9)


def test_a_nan_is_not_called_an_algebraic_loop(reactor):
    with pytest.raises(ValueError, match="NaN"):
        response(dd.Controller(reactor.problem), reactor, [np.nan, 0], 5)


def test_a_copy_follows_the_controllers_set_point():
    controller = dd.Controller(case("speed_limit").problem)
    mpc = dd.io_system(controller).copy()
    assert mpc.output(0, [], [1.2, 0]) < 0
    controller.move_to([1.5, 0], [0])
    assert mpc.output(0, [], [1.2, 0]) > 0


def test_a_direct_call_raises_at_once():
    with pytest.raises(dd.Infeasible):
        dd.io_system(moved(case("speed_limit"))).output(0, [], [0.0, 0.9])


def test_a_loop_that_starts_at_zero():
    """A copy answers the first sample. A controller that was built at its set point, as a copy is,
    rounds just as that copy does; one that has moved there agrees to the solver's tolerance."""
    c = case("speed_limit")
    plain, wired = copy(moved(c, 0.3)), copy(moved(c, 0.3))
    expected = dd.simulate(plain, c.plant, [0, 0], 10).x
    np.testing.assert_allclose(response(wired, c, [0, 0], 10), expected, atol=1e-9)


@pytest.fixture(scope="module")
def heater():
    """A tracker, designed from a log with a period of 2."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(10, 90, 40), 15)
    y = lfilter([0, 0.035], [1, -0.95], u) + 0.05 * rng.normal(size=600)
    log = pd.DataFrame({"time": 2.0 * np.arange(600), "y": y, "u": u})
    return dd.design(log, outputs="y", inputs="u", R=0.001, u_min=0, u_max=100).controller


def block(D=0.0, dt=2):
    return control.ss(0.95, 0.035, 1, D, dt, inputs="u[0]", outputs="y[0]")


def closed(tracker, plant, step=2, **options):
    tracker.reset()
    parts = [plant, dd.io_system(tracker, **options)]
    loop = control.interconnect(parts, inputs="r[0]", outputs="y[0]")
    return control.input_output_response(loop, step * TIMES, 3.0).outputs.ravel()


def test_a_tracker_runs_at_its_own_period_or_at_one_left_open(heater):
    heater.reset()
    expected = dd.simulate(heater, block(), [0.0], len(TIMES) - 1, reference=[3.0]).y.ravel()
    np.testing.assert_allclose(closed(heater, block()), expected, atol=1e-9)
    np.testing.assert_allclose(closed(heater, block(dt=5), 5, dt=True), expected, atol=1e-9)


def test_another_period_is_refused(heater):
    for run in (
        lambda: dd.simulate(heater, block(dt=5), [0.0], 3, reference=[3.0]),
        lambda: dd.io_system(heater, 5),
        lambda: closed(heater, block(dt=5), 5),
    ):
        with pytest.raises(ValueError, match="is 5, but the design must be called every 2"):
            run()


def test_feedthrough_is_refused(heater):
    with pytest.raises(ValueError, match="feedthrough"):
        dd.simulate(heater, block(D=0.1), [0.0], 3, reference=[3.0])
    with pytest.raises(RuntimeError, match="algebraic loop"):
        closed(heater, block(D=0.1))


def test_a_tracker_on_its_limits_is_no_algebraic_loop():
    """The plant is far quicker than the logged one, so the QP's active set keeps changing."""
    tracker, unit, signals = hot_plate.design(), np.eye(2), {"inputs": 2, "outputs": 2}
    plant = control.ss(0.9 * unit, 0.1 * unit, unit, 0, True, **signals)
    parts = [plant, dd.io_system(tracker, True)]
    loop = control.interconnect(parts, inplist=["r[0]", "r[1]"], outlist=["u[0]", "u[1]"])
    u = control.input_output_response(loop, np.arange(1000), 50.0, X0=[40, 40]).outputs
    assert (u.min(), u.max()) == (0, 100)


@pytest.mark.parametrize("change", [{"u_max": 5}, {"du_max": 1}, {"R": 0.1}])
def test_a_tracker_starts_again_after_new_limits_or_weights(heater, change):
    """They are no step, so the next simulation must not go on from the end of the last."""
    tracker, fresh = copy(heater), copy(heater)
    tracker.reset()
    loop = control.interconnect([block(), dd.io_system(tracker)], inputs="r[0]", outputs="y[0]")
    control.input_output_response(loop, 2 * TIMES, 3.0)
    for one in (tracker, fresh):
        (one.set_weights if "R" in change else one.set_limits)(**change)
    again = control.input_output_response(loop, 2 * TIMES, 3.0).outputs.ravel()
    np.testing.assert_allclose(again, closed(fresh, block()), atol=1e-9)
