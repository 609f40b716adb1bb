"""Output limits on plants that a small fit describes badly."""

import numpy as np
import pytest

import ddminmax as dd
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


def test_the_motion_of_a_fast_plant_is_not_taken_for_its_sensors_noise():
    found = evidence_of(
        as_log(*logged(noise=1e-3, U=steps(np.random.default_rng(0), 600, dwell=2)), "outputs")
    )
    assert found.process.noise == pytest.approx(1e-3, rel=0.4)
