"""Output limits on plants that a small fit describes badly."""

import numpy as np
import pytest
from scipy.linalg import expm

import ddminmax as dd
from ddminmax.controller.tracker import tracking_of
from ddminmax.logs.log import evidence_of
from support.logged import as_log, logged, steps

# Its step starts the wrong way.
INVERSE = (
    np.array([[0.8843, -0.004, -0.0868], [0.0412, 0.9345, -0.0313], [-0.0054, 0.0741, 0.933]]),
    np.array([[-0.1461], [-0.1252], [-0.1554]]),
)
# The input moves its second output far and at once, and the first only slowly.
SWAYING = (
    np.array(
        [
            [0.9647, 0.0246, -0.0613, -0.0149],
            [0.0155, 0.9825, 0.0558, -0.0074],
            [-0.0379, -0.0378, 0.9209, -0.0568],
            [-0.0133, -0.0127, -0.069, 0.9147],
        ]
    ),
    np.array([[0.0217], [-0.2018], [-0.0606], [-0.1768]]),
)


def sampled(F, G, period):
    return tuple(np.hsplit(expm(period * np.r_[np.c_[F, G], [[0] * (len(F) + 1)]])[:-1], [-1]))


# The trolley's position, the load's angle, and their rates.
CRANE = sampled(
    [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -2, 0], [0, -4.9, 1, -0.05]], [0, 0, 2, -1], 0.1
)


def follow(tracker, plant, references, noise):
    """Return the true outputs, with a block of rows for each reference."""
    (A, B), p, rng, Y = plant, len(references[0]), np.random.default_rng(1), []
    x = np.zeros(len(A))
    tracker.reset(x[:p], [0])
    for r in np.repeat(references, 200, axis=0):
        x = A @ x + B @ tracker(x[:p] + noise * rng.normal(size=p), r)
        Y.append(x[:p])
    return np.reshape(Y, (-1, 200, p))


def test_the_bias_of_a_fit_keeps_no_target_from_its_reference():
    U = 0.5 * steps(np.random.default_rng(0), 1000, dwell=15)
    data = dd.Data.from_outputs(*logged(INVERSE, noise=1e-3, U=U), (5, 4))
    tracker = dd.Tracker(dd.Problem(data, R=0.64, u_max=1, y_min=-0.425, y_max=0.138), 0.2)
    Y = follow(tracker, INVERSE, [[0.08], [-0.37]], 1e-3)
    assert Y[:, -1, 0] == pytest.approx([0.08, -0.37], abs=0.01)
    assert -0.428 < Y.min() < Y.max() < 0.141


@pytest.mark.parametrize("horizon", [15, 60])
@pytest.mark.parametrize("seed", range(3))
def test_no_limit_is_passed_now_for_a_margin_or_a_far_prediction(horizon, seed):
    U = 0.4 * steps(np.random.default_rng(seed), 400, dwell=15)
    data = dd.Data.from_outputs(*logged(SWAYING, p=2, noise=0.014, seed=seed, U=U), (2, 3))
    task = {"Q": [1, 0], "R": 0.1, "u_max": 1, "y_min": [-3.2, -0.76], "y_max": [1.7, 1.14]}
    tracker = dd.Tracker(dd.Problem(data, **task), 0.05, horizon=horizon)
    swayed = follow(tracker, SWAYING, [[0.6, 0], [-2.7, 0], [1.2, 0]], 0.014)[..., 1]
    assert -0.85 < swayed.min() < swayed.max() < 1.25


@pytest.mark.parametrize(("stride", "lags"), [(2, (4, 3)), (4, (3, 3))])
def test_a_cranes_sway_is_damped_certified_and_kept_between_control_steps(stride, lags):
    U = 0.5 * steps(np.random.default_rng(0), 1200, dwell=7)
    data = dd.Data.from_outputs(*logged(CRANE, p=2, noise=2e-4, U=U), lags, stride=stride)
    tracker = dd.Tracker(dd.Problem(data, Q=[1, 0], R=0.05, u_max=1, y_max=[np.inf, 0.08]))
    sway = np.abs(follow(tracker, CRANE, [[3, np.nan], [-1, np.nan]], 2e-4)[..., 1])
    assert 0.05 < sway.max() < 0.08
    between = 1 - np.cos(4.9**0.5 * 0.1 * stride / 2)  # of a sine's peak
    assert tracking_of(tracker).plan.design.intersample[1] == pytest.approx(between, rel=0.1)
    assert (sway[:, -30:].max() < 0.01, tracker.certified) == (True, True)


def test_a_loop_that_is_far_quicker_than_its_plant_gets_a_shorter_stride():
    plant = np.diag([0.998]), np.array([[0.002]])
    log = as_log(
        *logged(plant, 4000, noise=1e-5, U=steps(np.random.default_rng(0), 4000, dwell=90)),
        "outputs",
    )
    natural = evidence_of(log).models(averages=True).natural_stride
    assert 2 * dd.design(log, R=1e-5).controller.stride <= natural


def test_the_motion_of_a_fast_plant_is_not_taken_for_its_sensors_noise():
    Y, U = logged(noise=1e-3, U=steps(np.random.default_rng(0), 600, dwell=2))
    model = evidence_of(as_log(Y, U, "outputs")).models(averages=True).likeliest(1)
    assert model.spread[0] * model.noise == pytest.approx(1e-3, rel=0.4)
