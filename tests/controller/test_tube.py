"""A tracker's certificate, against an adversary that picks plants on the boundary of the set."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.controller.tracker import law_in, tracking_of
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


@pytest.fixture(scope="module", params=CASES)
def loop(request):
    plant, p, lags, reference, task = CASES[request.param]
    data = dd.Data.from_outputs(*logged(plant, 400, p, noise=4e-3), lags)
    return dd.Tracker(dd.Problem(data, R=0.05, **task), 0.1), np.array(reference)


def boundary(rng, plants, towards=None):
    """Return D Delta U for a Delta of norm one: random, or the worst for a step from there."""
    p, size = plants.D.shape[1], len(plants.U)
    left, _, right = np.linalg.svd(
        rng.normal(size=(p, size)) if towards is None else towards, False
    )
    return (plants.D @ left @ right @ plants.U)[:p]


def follow_plan(tracker, error):
    """Return [y; u] under the plan's policy, on the plant whose fitted rows are off by ``error``
    times z - slow. All is measured from the plan's target."""
    law, plan, gain = law_in(tracker), tracking_of(tracker).plan, tracker.offset_gain
    (n, size), p, rows = law.plants.centre.shape, len(error), plan.qp.rows
    held, *free = plan.moves.reshape(-1, size - n) @ plan.design.from_move.T
    x, slow, offset, path = plan.start[:n].copy(), plan.slow.copy(), np.zeros(p), []
    first_slow = slow.copy()
    for move in free + [plan.design.hold_scale * held] * (rows.steps - rows.moves):
        target = law.resting @ law.on_drift @ offset
        z = np.r_[x, target[n:] + law.gain.F @ (x - target[:n]) + move]
        path.append(np.r_[z[:p], z[n:]])
        missed = error @ (z - first_slow)
        x = law.plants.centre @ z + np.pad(missed, (0, n - p))
        offset += gain * (missed - offset)
    return np.array(path)


def tube_use(tracker, rng, error):
    """Return the largest share of the tube that this plant, or the worst for one step, takes."""
    plants, record, ahead = law_in(tracker).plants, tracking_of(tracker), tracker.prediction
    p, n = len(error), len(plants.centre)
    gap = np.r_[record.plan.start[:n], record.plan.first] - record.plan.slow
    worst = [boundary(rng, plants, np.outer(row, plants.U @ gap)) for row in plants.D[:p]]
    centre, tube = np.c_[ahead.y, ahead.u] - record.target, np.c_[ahead.y_tube, ahead.u_tube]
    slack = 2e-4 * law_in(tracker).model.spread  # plans leave this room for the QP's tolerance
    return max(
        np.max(np.abs(follow_plan(tracker, e) - centre) / (tube + slack)) for e in [error, *worst]
    )


def close_loop(tracker, reference, seed, steps=45):
    """Yield after each step. The plant rests at zero, and then the reference steps."""
    rng, plants = np.random.default_rng(seed), law_in(tracker).plants
    (n, size), p, error = plants.centre.shape, len(reference), boundary(rng, plants)
    tracker.reset(np.zeros(p), np.zeros(size - n))
    x = np.zeros(n)
    for k in range(steps):
        z = np.r_[x, tracker(x[:p], reference * (k > 0))]
        yield z, rng, error
        x = plants.centre @ z + np.pad(error @ z, (0, n - p))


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
    ripple = tracking_of(tracker).plan.design.ripple
    ripple[:-2] /= 2
    try:
        uses = [tube_use(tracker, *found) for _, *found in close_loop(tracker, reference, 0, 8)]
    finally:
        ripple[:-2] *= 2
    assert max(uses) > 1.5


def test_a_norm_below_one_makes_the_loop_stable_on_the_boundary(loop):
    law, rng = law_in(loop[0]), np.random.default_rng(0)
    closed = law.loop(0.1)
    assert closed.peak_gain() < 1
    for _ in range(200):
        left, _, right = np.linalg.svd(rng.normal(size=(closed.B.shape[1], len(closed.C))), False)
        assert np.abs(np.linalg.eigvals(closed.A + closed.B @ left @ right @ closed.C)).max() < 1


def far_move(plant, **limits):
    """Return the summed error and the statuses, on a weak log and with a high gain."""
    data = dd.Data.from_outputs(*logged(plant, 200, noise=0.01, gain=plant is not LAG), 2)
    tracker = dd.Tracker(dd.Problem(data, R=0.001, u_max=2, **limits), 0.1)
    run = [(z[0], tracker.status) for z, *_ in close_loop(tracker, np.array([1.5]), 0, 80)]
    return sum(abs(y - 1.5) for y, _ in run), [status for _, status in run]


@pytest.mark.parametrize("limits", [{}, {"y_max": 1e3}, {"du_max": 1e3}])
def test_it_does_not_crawl_just_to_prove_the_limits_of_its_inputs(limits):
    error, statuses = far_move(LAG, **limits)
    assert error < 16  # full input from the start gives 14.7, and the proved plan 46
    assert [statuses[k] for k in (0, 1, -1)] == ["optimal", "unproven", "optimal"]


@pytest.mark.parametrize(("plant", "limits"), [(LAG, {"y_max": 1.6}), (UNSTABLE, {})])
def test_it_keeps_its_proof_where_an_output_or_the_plant_is_at_stake(plant, limits):
    _, statuses = far_move(plant, **limits)
    assert "suboptimal" in statuses
    assert set(statuses) <= {"optimal", "approaching", "suboptimal"}
