"""Nominal MPC on the true plant, as a QP for OSQP and for DAQP.

It is an easier problem than ours: one known plant, no state limits and no guarantee. Its inputs
are held to the box around our input limit, and its terminal cost is the LQR's.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy import linalg, optimize, sparse

from .loops import Case

HORIZON = 20
TOL = 1e-6
_WRONG = 1e-4  # a solver has failed if its cost is further than this above the optimum

# From a state to the inputs over the horizon, or None. Each call starts from the last one's answer.
Planner = Callable[[np.ndarray], np.ndarray | None]


class Qp:
    """With the states eliminated, the cost of the inputs U from x is ``|root U + free x|^2``.

    The units make the first state, the input limit and the largest weight one. In the reactor's own
    units, OSQP stops several percent above the optimum.
    """

    def __init__(self, case: Case) -> None:
        problem, (n, m) = case.run.problem, case.plant.B.shape
        state_unit, input_unit = np.linalg.norm(case.plant.x0), case.plant.task["Su"] ** -0.5
        self.A, self.B = case.plant.A, case.plant.B * input_unit / state_unit
        Q, R = problem.Q * state_unit**2, problem.R * input_unit**2
        self.Q, self.R = (weight / max(Q.max(), R.max()) for weight in (Q, R))
        self.P = linalg.solve_discrete_are(self.A, self.B, self.Q, self.R)
        self.limit = np.ones(HORIZON * m)
        self.states = case.run.x[:-1] / state_unit
        state, rows = np.eye(n, n + HORIZON * m), []
        for t in range(HORIZON):
            u = np.eye(m, n + HORIZON * m, n + t * m)
            rows += [linalg.cholesky(self.Q) @ state, linalg.cholesky(self.R) @ u]
            state = self.A @ state + self.B @ u
        rows.append(linalg.cholesky(self.P) @ state)
        self.free, self.root = np.hsplit(np.vstack(rows), [n])

    def cost(self, x: np.ndarray, U: np.ndarray) -> float:
        return float(np.sum((self.root @ U + self.free @ x) ** 2))

    def optimum(self, x: np.ndarray) -> float:
        """Return the least cost, by a third solver."""
        bounds = -self.limit, self.limit
        found = optimize.lsq_linear(self.root, -self.free @ x, bounds, "bvls", tol=1e-14)
        return self.cost(x, found.x)


def with_osqp(qp: Qp) -> Planner:
    """The sparse form, whose unknowns are the states and then the inputs."""
    import osqp

    n, states, inputs = len(qp.A), (HORIZON + 1) * len(qp.A), len(qp.limit)
    weights = sparse.block_diag([qp.Q] * HORIZON + [qp.P] + [qp.R] * HORIZON, "csc")
    weights.eliminate_zeros()
    on_x = sparse.eye(states) - sparse.kron(sparse.eye(HORIZON + 1, k=-1), qp.A, "csc")
    on_u = -sparse.kron(sparse.eye(HORIZON + 1, HORIZON, k=-1), qp.B, "csc")
    rows = sparse.bmat([[on_x, on_u], [None, sparse.eye(inputs)]], "csc")
    high = np.r_[np.zeros(states), qp.limit]
    low, solver = -high, osqp.OSQP()
    # By default it looks only every 25 iterations whether it is done, which wastes a warm start.
    settings = {"eps_abs": TOL, "eps_rel": TOL, "check_termination": 10, "verbose": False}
    solver.setup(weights, np.zeros(states + inputs), rows, low, high, **settings)

    def plan(x: np.ndarray) -> np.ndarray | None:
        low[:n] = high[:n] = x
        solver.update(l=low, u=high)
        result = solver.solve(raise_error=False)
        return result.x[states:] if result.info.status == "solved" else None

    return plan


def with_daqp(qp: Qp) -> Planner:
    """The condensed form. Its factorisation and its active set are kept between steps."""
    import daqp

    size, gradient, model = len(qp.limit), qp.root.T @ qp.free, daqp.Model()
    model.setup(qp.root.T @ qp.root, np.zeros(size), np.zeros((0, size)), qp.limit, -qp.limit)

    def plan(x: np.ndarray) -> np.ndarray | None:
        model.update(f=gradient @ x)
        U, _, flag, _ = model.solve()
        return U if flag > 0 else None

    return plan


def replay_qp(qp: Qp, plan: Planner) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds at each state, and the cost of its inputs once they are within limits."""
    seconds, plans = [], []
    for x in qp.states:
        started = perf_counter()
        U = plan(x)
        seconds.append(perf_counter() - started)
        plans.append(np.nan * qp.limit if U is None else np.clip(U, -qp.limit, qp.limit))
    return np.array(seconds), np.array(list(map(qp.cost, qp.states, plans)))


def failures(qp: Qp, plan: Planner) -> int:
    least = np.array([qp.optimum(x) for x in qp.states])
    return int(np.sum(~(replay_qp(qp, plan)[1] <= least * (1 + _WRONG))))


QP_SOLVERS = {"OSQP": with_osqp, "DAQP": with_daqp}
