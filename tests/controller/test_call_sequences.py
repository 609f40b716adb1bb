"""Random sequences of calls on one controller. Each answer is checked without the solver, against
a record of what should be in force, and its gamma against a controller that has no past."""

import copy
import pickle
from contextlib import suppress

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.simulation.plants import Plant
from support import paper_lmi

A, B = np.array([[1.02, 0.2], [-0.1, 0.9]]), np.array([[0.5, 0.1], [0.2, 0.4]])
RADIUS, NOISE = 5e-3, dd.Noise.ball(radius=1e-3)
OPTIONS = [
    {},
    {"max_samples": 30},
    {"multipliers": "blocks:5", "max_samples": 3, "hold": True},
    {"multipliers": "learnt", "warm_start": False},
    {"online_noise": NOISE, "max_samples": 30},
    {"horizon": 5, "hold": True},
    {"horizon": 5, "online_noise": NOISE},
    {"backend": "cvxopt", "max_samples": 30},
]


class Sequence:
    """Each public method makes one call, and notes its effect only if it returns."""

    CALLS = (
        *("step", "step", "jump", "jump", "jump", "limit", "limit", "weigh", "move", "move"),
        *("observe", "observe", "reset", "budget", "replace"),
    )

    def __init__(self, options, seed, path):
        self.options, self.random, self.path = options, np.random.default_rng(seed), path
        self.task = {"Q": np.ones(2), "R": np.ones(2), "u_max": 1.0, "x_max": 3.0}
        problem = Plant(A, B, np.ones(2), 1.0, RADIUS, self.task).problem(30, seed)
        self.controller, self.x = dd.Controller(problem, **options), np.zeros(2)
        self.goal, self.is_refuted = np.zeros(2), False

    def jump(self):
        size = self.random.choice([0.01, 0.3, 1, 3])
        self.x = self.random.choice([0, 1]) * self.goal + size * self.random.normal(size=2)
        return self.step()

    def step(self):
        solution = self.controller.solve(self.x)
        self._check(solution)
        self.x = A @ self.x + B @ solution.u
        return solution

    def limit(self):
        size, root = self.random.choice([0.2, 0.7, 2.0, 4.0]), self.random.normal(size=(2, 2))
        shape = (root @ root.T + np.eye(2)) / (2 * size) ** 2
        limits = [
            {"u_max": size},
            {"u_max": np.inf},
            {"x_max": size},
            {"Su": shape},
            {"Sx": shape},
            {"polytope": ([[1.0, 1.0]], [[0.0, 1.0]], [size])},
        ][self.random.integers(6)]
        self.controller.set_limits(**limits)
        self.task |= limits

    def weigh(self):
        weights = {"Q": self.random.uniform(0.2, 5, 2), "R": self.random.uniform(-0.3, 2, 2)}
        self.controller.set_weights(**weights)
        self.task |= weights

    def move(self):
        x, kind = self.random.normal(size=2), self.random.choice([0, 0, 0, 1, 2])
        u = np.linalg.solve(B, x - A @ x)
        self.controller.move_to(x, [u, None, u + 1][kind])
        self.goal = x

    def observe(self):
        x, u = self.random.normal(size=(2, 2))
        w = 0.7 * RADIUS * self.random.choice([-1, 1], 2) + (self.random.random() < 0.05)
        try:
            self.controller.observe(x, u, A @ x + B @ u + w)
        except dd.InconsistentData:
            self.is_refuted = True

    def reset(self):
        self.controller.reset()
        self.is_refuted = False

    def budget(self):
        self.controller.max_iterations = [None, None, 3][self.random.integers(3)]

    def replace(self):
        if (way := self.random.integers(3)) == 0:
            dd.save(self.controller, self.path)
            twin = dd.load(self.path)
        else:
            twin = (
                copy.copy(self.controller)
                if way == 1
                else pickle.loads(pickle.dumps(self.controller))
            )
        np.testing.assert_array_equal(twin.data.x_next, self.controller.data.x_next)
        self.controller = twin

    def _check(self, solution):
        controller, task, x, u = self.controller, self.task, self.x, solution.u
        np.testing.assert_array_equal(controller.set_point.x, self.goal)
        assert np.abs(u).max() <= task["u_max"] and u @ task.get("Su", 0 * A) @ u <= 1
        assert not (self.is_refuted and solution.certified)
        if not solution.certified:
            return
        assert np.abs(x).max() <= task["x_max"] and x @ task.get("Sx", 0 * A) @ x <= 1
        assert "polytope" not in task or x.sum() + u[1] <= task["polytope"][2][0]
        if "horizon" in self.options:
            return
        data, Q, R = controller.data, np.diag(task["Q"]), np.diag(task["R"])
        lmi = paper_lmi(data, RADIUS**2 * np.eye(2), Q, R, solution)
        assert np.linalg.eigvalsh(lmi).max() <= 1e-12 * np.abs(lmi).max()
        centre, H, F = solution.region.centre, solution.H, solution.F
        assert solution.region.contains(x)
        assert np.all(np.abs(centre) + np.diag(H) ** 0.5 <= task["x_max"])
        assert np.all(np.abs(u - F @ (x - centre)) + np.diag(F @ H @ F.T) ** 0.5 <= task["u_max"])
        if solution.status == "optimal":
            fresh = copy.copy(controller)
            fresh.max_iterations = None
            assert solution.gamma == pytest.approx(fresh.solve(x).gamma, rel=3e-6)


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_no_sequence_of_calls_leaves_anything_stale(tmp_path, seed):
    sequence, certified = Sequence(OPTIONS[seed], seed, tmp_path / "design.ddm"), 0
    for call in sequence.random.choice(Sequence.CALLS, 60):
        refusals = () if call in ("replace", "reset") else (dd.Error, ValueError)
        with suppress(*refusals):
            certified += getattr(getattr(sequence, call)(), "certified", False)
    assert certified >= 3
