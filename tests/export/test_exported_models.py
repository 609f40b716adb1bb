"""The other models of noise and knowledge, as C."""

import numpy as np
import pytest

import ddminmax as dd
from support.exported import thorough
from support.models import POLYTOPE, X0, A, B, model

C, D, b = map(np.array, POLYTOPE)


@thorough
def test_the_solver_takes_sensor_noise_a_prior_and_a_polytope(build):
    m = model("sensor+process+prior+polytope")
    controller, x = dd.Controller(m.problem), X0
    program = build(controller)
    for _ in range(25):
        answer = program(x)
        assert answer.status == 0
        assert answer.gamma == pytest.approx(controller.solve(x).gamma, rel=2e-6, abs=0)
        assert np.all(C @ x + D @ answer.u <= b)
        x = A @ x + B @ answer.u
    held = program([0, 50, 50])
    assert held.status < 0
    assert 0.8 - 1e-9 < -held.u.sum() <= 0.8


def test_a_table_keeps_the_decay_and_the_polytope(build):
    controller, x = dd.Controller(model("sensor+decay+polytope").problem), 0.3 * X0
    program, last = build(dd.GainTable(controller, x, 2, float32=True)), np.inf
    for _ in range(15):
        answer = program(x)
        assert answer.status > 0
        assert answer.gamma <= 0.9**2 * last
        assert np.all(C @ x + D @ answer.u <= b)
        x, last = A @ x + B @ answer.u, answer.gamma
    assert 0.8 - 1e-4 < -program([0, 50, 50]).u.sum() <= 0.8
