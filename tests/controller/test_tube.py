"""A tracker's certificate, against an adversary that picks plants on the boundary of the set."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.controller.tracker import tracking_of, tuning_of
from ddminmax.tuning.proof import loop_of
from support.logged import LAG, logged

SWING = np.array([[0.95, 0.2], [-0.2, 0.95]]), np.array([[0.0], [0.2]])
UNSTABLE = np.array([[1.02, 0.1], [0, 0.7]]), LAG[1]
TWO = np.array([[0.9, 0.05], [0.1, 0.8]]), np.array([[0.1, 0.02], [0, 0.2]])
CASES = {
    "lag": (LAG, 1, 2, [1.2], {"u_min": -1, "u_max": 2, "y_max": 1.15}),
    "rate": (LAG, 1, 2, [1.0], {"u_max": 2, "du_max": 0.3}),
    "swing": (SWING, 2, (1, 2), [1.0, 0.0], {"Q": [1, 0], "u_max": 3, "y_max": [9, 0.35]}),
    "two inputs": (TWO, 2, (1, 2), [1.0, -0.3], {"u_max": 2.5, "y_max": [1.1, 1]}),
}


@pytest.fixture(scope="module", params=[(name, gain) for name in CASES for gain in (None, 0.1)])
def loop(request):
    """With the filter that is fitted, and with one that is given."""
    (plant, p, lags, reference, task), gain = CASES[request.param[0]], request.param[1]
    data = dd.Data.from_outputs(*logged(plant, 400, p, noise=4e-3), lags, stride=1)
    return dd.Tracker(dd.Problem(data, R=0.05, **task), gain), np.array(reference)


def law_in(tracker):
    return tuning_of(tracker)[0].law


def boundary(rng, synthesis, towards=None):
    """Return the prediction error from z, for a Delta of norm one: random, or the worst for a step
    from there."""
    D, U = synthesis.errors, synthesis.plants.U
    towards = rng.normal(size=(len(D), len(U))) if towards is None else towards
    left, _, right = np.linalg.svd(towards, False)
    return D @ left @ right @ U


def advance(synthesis, error, z):
    return synthesis.predictor.step @ z + synthesis.predictor.on_error @ error @ z


def follow_plan(tracker, error):
    """Return [y; u] under the plan's policy, on the plant with this error. All is measured from
    the plan's target, and later targets follow the offset."""
    (synthesis, gain), plan = law_in(tracker), tracking_of(tracker).plan
    (m, n), p, rows, predictor = gain.F.shape, len(error), plan.qp, synthesis.predictor
    *free, held = plan.moves.reshape(-1, m) @ plan.design.from_move.T
    x, path = plan.start[:n].copy(), []
    for move in free + [plan.design.hold_scale * held] * (rows.steps - rows.moves):
        target = predictor.resting @ synthesis.steady.on_offset @ predictor.offset @ x
        z = np.r_[x, target[n:] + gain.F @ (x - target[:n]) + move]
        path.append(np.r_[z[:p], z[n:]])
        x = advance(synthesis, error, z)
    return np.array(path)


def tube_use(tracker, rng, error):
    """Return the largest share of the tube that this plant, or the worst for one step, takes."""
    synthesis, record, ahead = law_in(tracker).synthesis, tracking_of(tracker), tracker.prediction
    z = np.r_[record.plan.start[: record.model.n], ahead.u[0] - record.target[record.model.p :]]
    worst = [
        boundary(rng, synthesis, np.outer(row, synthesis.plants.U @ z)) for row in synthesis.errors
    ]
    centre, tube = np.c_[ahead.y, ahead.u] - record.target, np.c_[ahead.y_tube, ahead.u_tube]
    slack = 2e-4 * synthesis.spread  # plans leave this room for the QP's tolerance
    return max(
        np.max(np.abs(follow_plan(tracker, e) - centre) / (tube + slack)) for e in [error, *worst]
    )


def close_loop(tracker, reference, seed, steps=45):
    """Yield after each step. The plant rests at zero, and then the reference steps."""
    rng, (synthesis, gain) = np.random.default_rng(seed), law_in(tracker)
    (m, n), p, error = gain.F.shape, len(reference), boundary(rng, synthesis)
    tracker.reset(np.zeros(p), np.zeros(m))
    x = np.zeros(n)
    for k in range(steps):
        z = np.r_[x, tracker(x[:p], reference * (k > 0))]
        yield z, rng, error
        x = advance(synthesis, error, z)


@pytest.mark.parametrize("seed", range(4))
def test_every_plant_stays_in_the_tube_and_the_next_step_is_certified(loop, seed):
    (tracker, reference), uses, iterations = loop, [], 0
    record, p = tracking_of(tracker), len(reference)
    for z, rng, error in close_loop(tracker, reference, seed):
        assert tracker.certified
        point = np.r_[z[:p], z[record.model.n :]]
        assert np.all((record.low <= point) & (point <= record.high))
        uses.append(tube_use(tracker, rng, error))
        iterations += tracker.iterations
    assert iterations > 0  # a limit was active
    assert 0.5 < max(uses) <= 1  # so half the tube would not hold them


def test_that_check_fails_when_the_tube_is_halved(loop):
    tracker, reference = loop
    impulse_bound = tracking_of(tracker).plan.design.impulse_bound
    impulse_bound[:-2] /= 2
    try:
        uses = [tube_use(tracker, *found) for _, *found in close_loop(tracker, reference, 0, 8)]
    finally:
        impulse_bound[:-2] *= 2
    assert max(uses) > 1.5


def test_a_norm_below_one_makes_the_loop_stable_on_the_boundary(loop):
    closed, rng = loop_of(law_in(loop[0])), np.random.default_rng(0)
    assert closed.peak_gain() < 1
    for _ in range(200):
        left, _, right = np.linalg.svd(rng.normal(size=(closed.B.shape[1], len(closed.C))), False)
        assert np.abs(np.linalg.eigvals(closed.A + closed.B @ left @ right @ closed.C)).max() < 1


def far_move(plant, **limits):
    """Return the summed error and the statuses, with a wide set of plants and a high gain."""
    data = dd.Data.from_outputs(*logged(plant, 200, noise=0.02, gain=plant is not LAG), 2, stride=1)
    wide = dd.Noise.confidence(data).scaled(5 if plant is LAG else 8)
    tracker = dd.Tracker(dd.Problem(data, wide, R=0.001, u_max=2, **limits), 0.5)
    run = [(z[0], tracker.status) for z, *_ in close_loop(tracker, np.array([1.5]), 0, 80)]
    return sum(abs(y - 1.5) for y, _ in run), [status for _, status in run]


@pytest.mark.parametrize("limits", [{}, {"y_max": 1e3}, {"du_max": 1e3}])
def test_it_does_not_crawl_just_to_prove_the_limits_of_its_inputs(limits):
    error, statuses = far_move(LAG, **limits)
    assert error < 16  # full input from the start gives 14.7
    assert [statuses[k] for k in (0, 1, -1)] == ["optimal", "unproven", "optimal"]


@pytest.mark.parametrize(("plant", "limits"), [(LAG, {"y_max": 1.6}), (UNSTABLE, {})])
def test_it_keeps_its_proof_where_an_output_or_the_plant_is_at_stake(plant, limits):
    _, statuses = far_move(plant, **limits)
    assert "suboptimal" in statuses
    assert set(statuses) <= {"optimal", "approaching", "suboptimal"}


@pytest.mark.parametrize("R", [1e-4, 1e-2, 1.0])
def test_a_plan_is_proved_again_for_new_weights(R):
    """The last moves belong to the old gain. With the new one they may pass the limit."""
    data = dd.Data.from_outputs(*logged(LAG, 200, noise=0.02), 2, stride=1)
    wide = dd.Noise.confidence(data).scaled(5)
    tracker = dd.Tracker(dd.Problem(data, wide, R=0.001, u_max=2, y_max=1.6), 0.5)
    for k, _ in enumerate(close_loop(tracker, np.array([1.5]), 0, 12)):
        if tracker.certified:
            y, u, y_tube, u_tube = tracker.prediction
            assert max((abs(y) + y_tube).max() - 1.6, (abs(u) + u_tube).max() - 2) <= 1e-9
        if k == 3:
            tracker.set_weights(R=R)
