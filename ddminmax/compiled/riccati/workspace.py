"""The Riccati method's memory, allocated once, and its first guess of the multipliers."""

import numpy as np

from ..dense import area, padded
from ..machine.memory import Matrix, Struct, Vector, as_matrix, zeros
from ..newton_matrix import NewtonSystem
from ..records import DECREASE, Step

# So many squarings sum a worst-case loop with a time constant of 3,000 steps. Larger plants have
# far slower ones, so there is one more for every three states, up to twice as many.
_DOUBLINGS = 16
_LARGEST_GUESS = 1e3  # caps the first s, which is infinite if the nominal loop is deadbeat
# On a slow plant the equation has no solution at the first s, so smaller ones are tried in turn.
# With few states the interior point is cheap, and gets the step after fewer guesses.
GUESSES, GUESS_RATIO = 6, 0.25
# A group gets its full first s if its whitened regressors have at least the first mean square.
_FULL_SHARE, _LEAST_SHARE = 0.25, 1e-3
_RIDGE = 1e-12  # keeps the seed's information matrix invertible; it is whitened, and of size one


class Equation(Struct):
    """The Riccati equation at one P and one s, in the symbols of `equation.py`."""

    Psi_x: Matrix  # the states' and the inputs' columns of Psi
    Psi_u: Matrix
    W_x: Matrix  # the same for W, whose rows from C start at a whole tile
    W_u: Matrix
    W_u_t: Matrix = zeros("m", "stacked")
    WK: Matrix = zeros("stacked", "n")
    M: Matrix = zeros("rows", "rows")
    P: Matrix = zeros("n", "n")
    X: Matrix = zeros("n", "n")
    whitening: Matrix = zeros("rows", "rows")  # lower triangular, with N^-1 = whitening' whitening
    input_inverse: Matrix = zeros("m", "m")  # the inverse of W_u' W_u
    F: Matrix = zeros("m", "n")
    worst: Matrix = zeros("rows", "n")  # N^-1 Psi K, the worst case per unit of state
    worst_t: Matrix = zeros("n", "rows")
    sensitivity: Matrix = zeros("rows", "rows")  # a change dM moves `worst` by -this dM worst
    residual: Matrix = zeros("n", "n")  # the right-hand side less P
    error: float  # the norm of that, relative to P
    margin: float  # the share by which the right-hand side is raised, so that the LMI is strict
    accuracy: float  # the error that an answer may have
    doublings: int  # the number of `powers` that a sum along the loop needs
    most_doublings: int
    powers: Vector  # the worst-case loop A to the powers 1, 2, 4, ..., one padded square each
    gramian: Matrix = zeros("n", "n")  # Sigma, the sum of x x' along that loop
    regulariser: float  # Sigma starts from x x' plus this times X


class Edge(Struct):
    """What the dual point gains where N is nearly singular; see `secant.py`."""

    pole: float  # tr(E N^-1), which is infinite where N is singular
    weight: float  # the factor on D in the dual point; zero for an optimum off the edge
    D: Matrix = zeros("rows", "rows")  # N^-1 E N^-1
    gramian: Matrix = zeros("n", "n")  # the sum of X D X along the loop


class Riccati(Struct):
    step: Step
    system: NewtonSystem  # its matrix also serves as scratch
    equation: Equation
    edge: Edge
    nominal_gain: Matrix  # the least-squares plant's LQR gain
    first_guess: Vector  # a good s for each multiplier of the store's seed
    applies: int  # whether the SDP is homogeneous, as it is without online noise
    solved: int  # whether `equation` holds an earlier step's P and F
    warm: int  # whether the step's point is still this method's
    cut_short: int  # whether a budget interrupted the last search
    failures: int  # the searches in a row that failed; each doubles the next `skips`
    skips: int  # the steps that are left to the interior point before the next search
    slope: float  # with a single multiplier, the slope of its log score in log s
    exact: int  # whether this search takes exact Newton steps
    length: float  # the length of the last step
    uncertainty_cost: float  # tr(E Z) times the sum of s: about what the uncertainty adds to gamma
    dual_t: Matrix = zeros("n", "rows")  # the dual iterate, which equals `worst_t` at the optimum
    weighted_t: Matrix = zeros("n", "rows")  # Sigma times that
    shift: Matrix = zeros("rows", "rows")  # the change of M by the revision of the working set
    change: Matrix = zeros("rows", "rows")  # the change of M by the whole step
    last_s: Vector = zeros("k")  # s before the last step; zero for the multipliers that it admitted
    last_P: Matrix = zeros("n", "n")
    last_doublings: int
    gradient: Vector = zeros("k")
    ds: Vector = zeros("k")
    dz: Vector = zeros("k")
    square: Matrix = zeros("side", "rows")  # the rest are scratch
    wide: Matrix = zeros("n + m", "rows")
    tall: Matrix = zeros("side", "n")
    inputs: Matrix = zeros("m", "m")
    states: Matrix = zeros("n", "n")
    other_states: Matrix = zeros("n", "n")


def new_riccati(system: NewtonSystem, sizes: dict[str, int]) -> Riccati:
    step, lmi = system.step, system.step.lmi
    n, m, rows, decrease = lmi.n, lmi.m, lmi.rows, lmi.cones[DECREASE]
    U, term = np.zeros((decrease.size, n + m)), decrease.terms[0]
    U[: term.height] = term.U[: term.height, : n + m]
    Psi, C = -U[:rows], -U[rows + n :]
    W = np.concatenate([np.zeros((padded(rows), n + m)), C])
    value = C.T @ C + Psi[:n].T @ Psi[:n]  # the nominal Riccati solution is the identity
    F = -np.linalg.solve(value[n:, n:], value[n:, :n])
    doublings = min(_DOUBLINGS + n // 3, 2 * _DOUBLINGS)
    equation = Equation.sized(
        sizes | {"stacked": len(W)},
        Psi_x=as_matrix(Psi[:, :n]),
        Psi_u=as_matrix(Psi[:, n:]),
        W_x=as_matrix(W[:, :n]),
        W_u=as_matrix(W[:, n:]),
        most_doublings=doublings,
        powers=doublings * area(n),
    )
    return Riccati.sized(
        sizes,
        step=step,
        system=system,
        equation=equation,
        nominal_gain=as_matrix(np.asarray(F, float)),
        first_guess=_first_guess(step, Psi[:, :n] + Psi[:, n:] @ F),
        applies=lmi.least_scale == 0.0,
    )


def _first_guess(step: Step, loop: Matrix) -> Vector:
    """While s is small, gamma is the nominal one plus a s + b / s; return the best s for that. A
    group with far less information than the log, such as a loose prior, gets a small share."""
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
