"""The active-set method against DAQP, warm and cold, on degenerate and infeasible problems too."""

import numpy as np
import pytest

from ddminmax.compiled.horizon.qp import new_qp
from ddminmax.compiled.records import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from ddminmax.compiled.tracking.track import SOLVE_QP, tracker_entry

daqp = pytest.importorskip("daqp")


def dense_qp(A, penalty=np.inf):
    qp = new_qp(np.zeros((0, len(A), 0)), A[None], 0, np.full(len(A), 1e-10))
    qp.penalty[:] = penalty
    return qp


def solved(qp, centre, low, high):
    qp.centre[:], qp.low[:], qp.high[:], qp.iterations = centre, low, high, 0
    return tracker_entry()(SOLVE_QP, qp.address)


def by_daqp(H, f, A, low, high):
    kinds = np.zeros(len(low), np.intc)
    x, _, flag, _ = daqp.solve(
        H, f, A, high.clip(max=1e30), low.clip(-1e30), kinds, primal_tol=1e-10
    )
    return x if flag > 0 else None


def random_rows(rng, kind):
    size = rng.integers(1, 9)
    A = rng.normal(size=(rng.integers(2, 30), size))
    if kind == "dependent":  # copies, mirror images and sums
        A = np.vstack([A, A[:3], -A[:2], A[:1] + A[1:2]])
    return A * 10 ** rng.uniform(-2, 2, (len(A), 1)) if kind == "scaled" else A


@pytest.mark.parametrize("kind", ["plain", "dependent", "scaled", "one vertex", "any bounds"])
def test_hard_rows_give_the_answer_of_daqp_from_any_last_answer(kind):
    rng, verdicts = np.random.default_rng(len(kind)), set()
    for _ in range(40):
        qp, size = dense_qp(A := random_rows(rng, kind)), A.shape[1]
        for _ in range(6):
            inside, gaps = A @ rng.normal(size=size), rng.exponential(size=(2, len(A)))
            gaps[0, rng.random(len(A)) < 0.3] = np.inf
            gaps[1] *= kind != "one vertex"  # every row passes through the same point
            inside += rng.normal(size=len(A)) * (kind == "any bounds")
            centre, low, high = 5 * rng.normal(size=size), inside - gaps[0], inside + gaps[1]
            verdicts.add(verdict := solved(qp, centre, low, high))
            theirs = by_daqp(np.eye(size), -centre, A, low, high)
            if theirs is not None or kind == "any bounds":
                assert verdict == (INFEASIBLE if theirs is None else OPTIMAL)
            if theirs is not None:
                np.testing.assert_allclose(qp.v[:size], theirs, atol=1e-6)
            if verdict != OPTIMAL:
                qp = dense_qp(A)
    assert verdicts == ({OPTIMAL, INFEASIBLE} if kind == "any bounds" else {OPTIMAL})


@pytest.mark.parametrize("kind", ["plain", "dependent"])
def test_soft_rows_always_have_an_answer_that_passes_them_least(kind):
    rng = np.random.default_rng(1)
    for _ in range(40):
        A, penalty = random_rows(rng, kind), 10 ** rng.uniform(-1, 2)
        qp, (count, size) = dense_qp(A, penalty), A.shape
        for _ in range(4):
            centre, high = 3 * rng.normal(size=size), rng.normal(size=count)
            assert solved(qp, centre, np.full(count, -np.inf), high) == OPTIMAL
            # The dual is a least-squares problem on a box; no v costs less than any point of it.
            H = A @ A.T + 1e-9 * np.eye(count)
            dual = by_daqp(
                H, high - A @ centre, np.zeros((0, count)), np.zeros(count), np.full(count, penalty)
            )
            least = dual @ (A @ centre - high) - np.sum((dual @ A) ** 2) / 2
            v = qp.v[:size]
            cost = np.sum((v - centre) ** 2) / 2 + penalty * np.maximum(A @ v - high, 0).sum()
            assert cost == pytest.approx(least, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("moves", "block", "tail"), [(1, 1, 1), (5, 1, 2), (3, 2, 1), (4, 3, 3)])
def test_rows_from_pulse_responses_give_the_answer_of_their_matrix(moves, block, tail):
    rng, steps, lag, free = np.random.default_rng(moves), 9, np.array([1, 0, 0]), moves * block
    pulses = rng.normal(size=(3, steps, block))  # by age
    pulses[lag == 1, 0] = 0
    A = np.zeros((3, steps + 1, free + tail))
    A[:, moves:, free:] = rng.normal(size=(3, steps + 1 - moves, tail))
    for j in range(moves):
        A[:, j:steps, j * block : (j + 1) * block] = pulses[:, : steps - j]
    on_tail = A[:, moves:, free:].transpose(1, 0, 2)
    qp = new_qp(pulses.transpose(1, 0, 2), on_tail, moves, np.full(3, 1e-10))
    A = A.reshape(-1, free + tail)
    assert qp.lag.tolist() == lag.tolist()
    for _ in range(20):
        centre, (below, above) = 5 * rng.normal(size=qp.size), rng.uniform(0.1, 2, (2, len(A)))
        assert solved(qp, centre, -below, above) == OPTIMAL
        theirs = by_daqp(np.eye(qp.size), -centre, A, -below, above)
        np.testing.assert_allclose(qp.v[: qp.size], theirs, atol=1e-6)


def test_a_repeat_takes_no_iteration_and_a_budget_is_kept():
    rng = np.random.default_rng(0)
    qp, centre, box = dense_qp(A := rng.normal(size=(30, 10))), np.full(10, 9.0), np.ones(30)
    assert (solved(qp, centre, -box, box), qp.iterations > 5) == (OPTIMAL, True)
    assert (solved(qp, centre, -box, box), qp.iterations) == (OPTIMAL, 0)
    qp = dense_qp(A)
    qp.max_iterations = 2
    assert (solved(qp, centre, -box, box), qp.count <= 2) == (ITERATION_LIMIT, True)
