"""Plants under online noise, and a tube MPC that knows them and is solved by DAQP."""

from collections.abc import Callable
from itertools import count, product
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

import ddminmax as dd
from ddminmax.simulation.plants import draw_noise, random_plant

HORIZON, STEPS, SAMPLES, NEARLY_EXACT = 9, 30, 200, 1e-6


class Case(NamedTuple):
    """Q is the identity. The limits are on [x; u], and the online noise lies in a ball."""

    A: np.ndarray
    B: np.ndarray
    R: float
    low: np.ndarray
    high: np.ndarray
    radius: float
    states: np.ndarray  # those that are tried, one per row

    def controller(self, data_noise: float = NEARLY_EXACT, **options) -> dd.Controller:
        """Return ours, from samples whose states and inputs are standard normal."""
        rng, (n, m) = np.random.default_rng(0), self.B.shape
        x, u = rng.normal(size=(SAMPLES, n)), rng.normal(size=(SAMPLES, m))
        noise = dd.Noise.ball(radius=data_noise)
        data = dd.Data(x, u, x @ self.A.T + u @ self.B.T + draw_noise(noise, n, SAMPLES, rng))
        limits = {"x_min": self.low[:n], "x_max": self.high[:n]}
        limits |= {"u_min": self.low[n:], "u_max": self.high[n:]}
        options = {"horizon": HORIZON, "online_noise": dd.Noise.ball(radius=self.radius)} | options
        return dd.Controller(dd.Problem(data, noise, R=self.R, **limits), **options)


def _double_integrator(speed: tuple[float, float], push: tuple[float, float], R: float) -> Case:
    A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.5], [1.0]])
    grid = np.array(list(product(np.linspace(-25, 25, 41), np.linspace(*speed, 11))))
    low, high = np.transpose([(-np.inf, np.inf), speed, push])
    return Case(A, B, R, low, high, 0.1, grid)


def _four_states(push: tuple[float, float]) -> Case:
    plant, states = random_plant(4, 2, 0), np.random.default_rng(1).uniform(-3, 3, (400, 4))
    low, high = np.transpose([(-3.0, 3.0)] * 4 + [push] * 2)
    return Case(plant.A, plant.B, 0.1, low, high, 0.02, states)


# The first is the usual example of tube MPC, with a round noise set.
CASES = {
    "Double integrator, speed within 2": _double_integrator((-2, 2), (-1, 1), 0.01),
    "Speed from -3 to 0.5": _double_integrator((-3, 0.5), (-1, 1), 0.01),
    "The same, u from -0.4 to 1, R = 1": _double_integrator((-3, 0.5), (-0.4, 1), 1.0),
    "4 states, 2 inputs within 0.2": _four_states((-0.2, 0.2)),
    "The same, from -0.08 to 0.4": _four_states((-0.08, 0.4)),
}
USUAL_START = np.array([-5.0, -2.0])
FROM_THERE = {"From [-5, -2]": next(iter(CASES.values()))._replace(states=USUAL_START[None])}


class TubeMpc:
    """The method of Chisci, Rossiter and Zappa (Automatica 37, 2001): free moves around the LQR
    gain, with each limit tightened by the exact support of the noise's response. The rows go on
    until further ones are redundant, so it ends in the largest admissible set."""

    def __init__(self, case: Case, horizon: int = HORIZON) -> None:
        import daqp

        A, B, (n, self.m) = case.A, case.B, case.B.shape
        P = solve_discrete_are(A, B, np.eye(n), R := case.R * np.eye(self.m))
        self.F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        rows, self.low, self.high = self._rows(case, horizon)
        self.on_state, on_moves = np.hsplit(rows, [n])
        self.case, self.model, size = case, daqp.Model(), horizon * self.m
        hessian = np.kron(np.eye(horizon), R + B.T @ P @ B)
        self.model.setup(hessian, np.zeros(size), on_moves.copy(), self.high, self.low)

    def _rows(self, case: Case, horizon: int) -> tuple[np.ndarray, ...]:
        """Return rows on the state and the moves, and their bounds."""
        (n, m), plant = case.B.shape, np.hstack([case.A, case.B])
        K, limited = np.vstack([np.eye(n), self.F]), np.isfinite(case.high)
        x, pulse, room = np.eye(n, n + horizon * m), K, np.zeros(n + m)
        rows, bounds = np.zeros((0, x.shape[1])), np.zeros((2, 0))
        for k in count():
            z = K @ x + np.pad(np.eye(m, x.shape[1], n + k * m), ((n, 0), (0, 0)))
            used = limited & ((np.arange(n + m) >= n) | (k > 0))
            more = np.array([case.low + room, case.high - room])[:, used]
            if k >= horizon and self._are_redundant(z[used], more, rows, bounds):
                break
            rows, bounds = np.vstack([rows, z[used]]), np.hstack([bounds, more])
            room = room + case.radius * np.linalg.norm(pulse, axis=1)
            x, pulse = plant @ z, K @ plant @ pulse
        return rows, *bounds

    @staticmethod
    def _are_redundant(new, more, rows, bounds) -> bool:
        both, limits = np.vstack([-rows, rows]), np.r_[-bounds[0], bounds[1]]
        for row, bound in zip(np.vstack([-new, new]), np.r_[-more[0], more[1]], strict=True):
            found = linprog(-row, both, limits, bounds=(None, None))
            if found.status != 0 or -found.fun > bound + 1e-9:
                return False
        return True

    def __call__(self, x: np.ndarray) -> np.ndarray | None:
        unmoved = self.on_state @ x
        self.model.update(bupper=self.high - unmoved, blower=self.low - unmoved)
        moves, _, flag, _ = self.model.solve()
        return self.F @ x + moves[: self.m] if flag > 0 else None


def served(case: Case) -> np.ndarray:
    """Return the case's states that the tube MPC serves."""
    theirs = TubeMpc(case)
    return np.array([x for x in case.states if theirs(x) is not None])


def serves(controller: dd.Controller, x: np.ndarray) -> bool:
    controller.reset()
    try:
        return controller.solve(x).certified
    except (dd.Infeasible, dd.SolverError):
        return False


def share(case: Case, states: np.ndarray, data_noise: float = NEARLY_EXACT, **options) -> float:
    try:
        ours = case.controller(data_noise, **options)
    except dd.Infeasible:
        return 0.0
    return float(np.mean([serves(ours, x) for x in states]))


def starts_of(case: Case) -> np.ndarray:
    """Return about 40 states that both serve, evenly spread."""
    ours = case.controller()
    both = np.array([x for x in served(case) if serves(ours, x)])
    return both[:: max(len(both) // 40, 1)]


def loops(case: Case, law: Callable, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost from each start, and the seconds of each step. The noise is on its bound.
    Each loop follows the last without a reset, so its first step is a kick."""
    costs, seconds = np.zeros(len(starts)), np.zeros((len(starts), STEPS))
    for seed, x in enumerate(starts.astype(np.float64)):
        pushes = np.random.default_rng(seed).normal(size=(STEPS, len(x)))
        pushes *= case.radius / np.linalg.norm(pushes, axis=1, keepdims=True)
        for t, push in enumerate(pushes):
            started = perf_counter()
            u = law(x)
            seconds[seed, t] = perf_counter() - started
            costs[seed] += x @ x + case.R * u @ u
            x = case.A @ x + case.B @ u + push
    return costs, seconds


def costs_of_both(case: Case, starts: np.ndarray) -> np.ndarray:
    """Return our cost and the tube MPC's from each start, (2, starts)."""
    return np.array([loops(case, law, starts)[0] for law in (case.controller(), TubeMpc(case))])
