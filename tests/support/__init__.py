"""What several test files share: reference cases, and checks that use none of the solver."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

import ddminmax as dd
from ddminmax.simulation.plants import Plant

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
NAMES = sorted(path.stem for path in CASES.glob("*.npz"))
BACKENDS = ["native", "cvxopt", "picos", "mosek, stood in for", "mosek"]


def case(name, **changes):
    """Return a reference case's fields, with its `problem`, `task` and `plant`."""
    c = SimpleNamespace(**np.load(CASES / f"{name}.npz"))
    c.task = {key: getattr(c, key, None) for key in ("Q", "R", "Su", "Sx")} | changes
    c.data, c.noise = dd.Data(c.x, c.u, c.x_next), dd.Noise.ball(eps=float(c.eps))
    c.problem, c.plant = dd.Problem(c.data, c.noise, **c.task), (c.A, c.B)
    return c


def seeded_plant(seed):
    """A small plant, stable or not, with a random mix of limits."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A, x0 = rng.normal(size=(n, n)), rng.normal(size=n)
    A *= rng.choice([0.6, 0.95, 1.1]) / np.abs(np.linalg.eigvals(A)).max()
    task = {"Q": rng.uniform(0.2, 5, n), "R": rng.uniform(0.05, 2, m)}
    limits = {"u_max": 3.0, "x_max": 3 * np.abs(x0).max(), "Su": 0.1, "Sx": 0.2 / (x0 @ x0)}
    task |= {name: value for name, value in limits.items() if rng.random() < 0.5}
    return Plant(A, rng.normal(size=(n, m)), x0, 1.0, 10 ** rng.uniform(-4, -2), task)


def assert_promises(run, *, disturbed=False):
    """Check everything that the method guarantees about a closed-loop run on a fitting plant."""
    problem, (centre, rest) = run.problem, run.set_point
    for s, e, e_next in zip(run.solutions, run.x - centre, run.x[1:] - centre, strict=False):
        v = s.u - rest
        assert s.certified
        np.testing.assert_allclose(v, s.F @ e, rtol=1e-9, atol=1e-12 * np.abs(s.u).max())
        assert e @ s.P @ e <= s.gamma
        assert e_next @ s.P @ e_next <= s.gamma
        if not disturbed:
            assert e_next @ s.P @ e_next - e @ s.P @ e <= -(e @ problem.Q @ e + v @ problem.R @ v)
    gammas = np.array([s.gamma for s in run.solutions])
    assert np.all(gammas[1:] <= gammas[:-1] * (1 + 1e-10))
    assert run.state_use <= 1
    assert run.input_use <= 1
    assert disturbed or run.cost <= gammas[0]


def paper_lmi(data, G, Q, R, solution):
    """The paper's large LMI at a solution, in the user's units. It must be negative definite."""
    n, m, gamma = data.n, data.m, solution.gamma
    H = gamma * np.linalg.inv(solution.P)
    L, tau = solution.F @ H, solution.tau
    v = np.hstack([data.x_next, -data.x, -data.u])
    top = -(v.T * tau) @ v
    top[:n, :n] += tau.sum() * G - H
    K = np.vstack([np.zeros((n, n)), H, L])
    Phi = np.vstack([np.linalg.cholesky(R).T @ L, np.linalg.cholesky(Q).T @ H])
    corner = np.zeros((2 * n + m, n + m))
    return np.block([[top, K, corner], [K.T, -H, Phi.T], [corner.T, Phi, -gamma * np.eye(n + m)]])
