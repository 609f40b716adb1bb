"""The Riccati method's memory, allocated once. Its multipliers s are the SDP's t over gamma."""

import numpy as np

from ..curvature import Curvature
from ..dense import padded
from ..machine.memory import Matrix, Struct, Vector, as_matrix
from ..records import DECREASE, Step

# Enough for a worst-case loop with a time constant of 3,000 steps. Near the edge of the equation's
# solutions it is far slower, so there is one more for every few states, up to twice as many.
_DOUBLINGS = 16
_LARGEST_GUESS = 1e3  # caps the first s, which is infinite if the nominal loop is deadbeat
# On a slow plant the equation has no solution at the first s, so smaller ones are tried in turn.
# With few states the interior point is cheap, and gets the step after fewer guesses.
GUESSES, GUESS_RATIO = 6, 0.25
# A group gets its full first s if its whitened regressors have at least this mean square.
_FULL_SHARE, _LEAST_SHARE = 0.25, 1e-3
_RIDGE = 1e-12  # keeps the seed's information invertible; it is whitened, and so of size one


class SplitPlant(Struct):
    """Psi = [Th; U] and the cost C'C, each split into its states' and its inputs' columns."""

    Psi_x: Matrix
    Psi_u: Matrix
    Psi_u_t: Matrix
    cost_xx: Matrix
    cost_ux: Matrix
    cost_uu: Matrix
    cost_t: Matrix  # C, transposed
    nominal_gain: Matrix
    first_weights: Vector  # a good s for each of the store's seed


class Equation(Struct):
    """The Riccati equation at one P and one s. N is diag(X, 0) + M."""

    M: Matrix  # sum of s_j (V_j - E)
    P: Matrix
    X: Matrix  # its inverse
    whitening: Matrix  # lower triangular; its square is N^-1
    reach_t: Matrix  # that times Psi_u, transposed
    gain_hessian_inv: Matrix  # the inverse of the right-hand side's Hessian in F
    F: Matrix  # the best gain
    worst_t: Matrix  # (N^-1 Psi [I; F])', the worst case per unit of state
    sensitivity: Matrix  # of the worst case to M: N^-1, less what a change of gain cancels
    residual: Matrix  # by which the right-hand side exceeds P
    error: float  # its size, relative to P
    margin: float  # the share by which the right-hand side is raised, so that the LMI is strict
    accuracy: float  # the error that an answer may have
    doublings: int
    most_doublings: int
    powers: Vector  # the worst-case loop A to the powers 1, 2, 4, ..., one padded square each
    gramian: Matrix  # Sigma, the sum of x x' along that loop
    regulariser: float  # Sigma starts from x x' plus this times X


class Edge(Struct):
    """What the dual point gains where N is nearly singular."""

    weight: float  # zero for an optimum off the edge
    weakness: float  # tr(E N^-1), which has a pole where N is singular
    W: Matrix
    s: float  # the multiplier at which the edge was last found, or zero
    P: Matrix  # the equation's solution at that multiplier
    gramian: Matrix  # the sum of X W X along the loop


class Exact(Struct):
    """The conjugate gradients of an exact Newton step."""

    on: int  # whether this solve takes such steps
    residual: Vector
    search: Vector
    image: Vector  # the Newton matrix times `search`
    work: Vector


class Riccati(Struct):
    step: Step
    plant: SplitPlant
    equation: Equation
    edge: Edge
    exact: Exact
    curvature: Curvature
    applies: int  # whether the SDP is homogeneous
    solved: int  # whether `equation` holds an earlier step's P and F
    warm: int  # whether the step's point is still this method's
    paused: int  # whether a budget interrupted it
    length: float  # of the last step
    uncertainty_cost: float  # tr(E Z) times the sum of s: about what the uncertainty adds to gamma
    failures: int  # in a row; each doubles the pause
    pause: int  # steps to leave to the interior point
    weight: float  # a lone multiplier's last s
    slope: float  # and the slope of its log score in log s
    dual_t: Matrix  # the dual iterate, which `worst_t` becomes at the optimum
    weighted_t: Matrix  # Sigma times it
    shift: Matrix  # the change of M by the working set's revision
    change: Matrix  # and by the whole step
    last_s: Vector  # before the last step; zero for the multipliers that it admitted
    last_P: Matrix
    last_doublings: int
    gradient: Vector
    ds: Vector
    dz: Vector
    matrix: Vector  # the Newton matrix, and scratch between its uses
    square: Matrix  # scratch, rows x rows
    other_square: Matrix
    flat: Matrix  # scratch, max(n, m) x rows
    inputs: Matrix  # scratch, m x m
    tall: Matrix  # scratch, max(rows, m) x n
    coupling: Matrix  # scratch, m x n
    states: Matrix  # scratch, n x n
    other_states: Matrix


def new_riccati(step: Step, curvature: Curvature, matrix: Vector) -> Riccati:
    """``curvature`` and ``matrix`` are scratch, which the interior point lends."""
    lmi, k = step.lmi, step.capacity
    n, m, rows = lmi.n, lmi.m, lmi.rows
    shapes = {
        ("dual_t", "weighted_t"): (n, rows),
        ("shift", "change"): (rows, rows),
        ("square",): (rows, max(rows, m)),
        ("other_square",): (max(rows, m), rows),
        ("flat",): (max(n, m), rows),
        ("inputs",): (m, m),
        ("tall",): (max(rows, m), n),
        ("coupling",): (m, n),
        ("states", "other_states", "last_P"): (n, n),
    }
    doublings = min(_DOUBLINGS + n // 3, 2 * _DOUBLINGS)
    equation = Equation(
        F=(m, n),
        reach_t=(m, rows),
        gain_hessian_inv=(m, m),
        worst_t=(n, rows),
        most_doublings=doublings,
        powers=doublings * padded(n) ** 2,
        **dict.fromkeys(("M", "whitening", "sensitivity"), (rows, rows)),
        **dict.fromkeys(("P", "X", "residual", "gramian"), (n, n)),
    )
    return Riccati(
        step=step,
        plant=_new_plant(step),
        equation=equation,
        exact=Exact(residual=k, search=k, image=k, work=k),
        edge=Edge(W=(rows, rows), gramian=(n, n), P=(n, n)),
        curvature=curvature,
        applies=lmi.least_scale == 0.0,
        matrix=matrix,
        **dict.fromkeys(("gradient", "ds", "dz", "last_s"), k),
        **{name: shape for names, shape in shapes.items() for name in names},
    )


def _new_plant(step: Step) -> SplitPlant:
    lmi = step.lmi
    n, m, rows, decrease = lmi.n, lmi.m, lmi.rows, lmi.cones[DECREASE]
    U = np.zeros((decrease.size, n + m))
    term = decrease.terms[0]
    U[: term.height] = term.U[: term.height, : n + m]
    Psi, C = -U[:rows], -U[rows + n :]
    cost = C.T @ C
    value = cost + Psi[:n].T @ Psi[:n]  # the nominal Riccati solution is the identity
    F = -np.linalg.solve(value[n:, n:], value[n:, :n])
    return SplitPlant(
        Psi_x=as_matrix(Psi[:, :n]),
        Psi_u=as_matrix(Psi[:, n:]),
        Psi_u_t=as_matrix(Psi[:, n:].T),
        cost_xx=as_matrix(cost[:n, :n]),
        cost_ux=as_matrix(cost[n:, :n]),
        cost_uu=as_matrix(cost[n:, n:]),
        cost_t=as_matrix(C.T),
        nominal_gain=as_matrix(np.asarray(F, float)),
        first_weights=_first_weights(step, Psi[:, :n] + Psi[:, n:] @ F),
    )


def _first_weights(step: Step, loop: Matrix) -> Vector:
    """While s is small, gamma is the nominal one plus a s + b / s; return the best s for that. A
    group that says far less than the log does, such as a loose prior, gets a small share."""
    store, n, rows = step.store, step.lmi.n, step.lmi.rows
    if store.seed_count == 0:
        return np.zeros(1)
    seed, side, shares = store.seed[: store.seed_count], padded(rows), np.ones(store.seed_count)
    v = store.samples.vectors[n:rows, seed[seed >= store.groups] - store.groups]
    information = v @ v.T + _RIDGE * np.eye(rows - n)
    for j in np.flatnonzero(seed < store.groups):
        mean = store.means[seed[j]].reshape(side, side)[n:rows, n:rows]
        shares[j] = np.clip(np.trace(mean) / (_FULL_SHARE * len(mean)), _LEAST_SHARE, 1.0)
        information += shares[j] * mean
    b = np.vdot(loop[n:], np.linalg.solve(information, loop[n:]))
    a = shares.sum() * np.vdot(step.lmi.noise[:n, :n] @ loop[:n], loop[:n])
    return shares * (np.sqrt(b / a) if a * _LARGEST_GUESS**2 > b else _LARGEST_GUESS)
