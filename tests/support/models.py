"""One problem for each model of noise and knowledge, with its terms for the reference SDP."""

from functools import cache
from types import SimpleNamespace

import numpy as np

import ddminmax as dd

from .reference import least_gamma, sample_terms

# The last state integrates the first.
A = np.array([[0.9, 0.3, 0.0], [-0.2, 1.05, 0.1], [0.2, 0.0, 1.0]])
B = np.array([[0.6, 0.1], [0.1, 0.5], [0.0, 0.0]])
PLANT, X0, T, RADIUS = (A, B), np.array([1.0, -0.5, 0.8]), 30, 0.03
BALL, FLAT, OVAL = (RADIUS**2 * np.diag(d) for d in ([1, 1, 1], [1, 0.3, 0], [1, 0.3, 0.01]))
# Two inputs share a supply; then a face on the states, and one on both.
POLYTOPE = ([[0, 0, 0], [1, -1, 0], [0.5, 0, 0]], [[-1, -1], [0, 0], [1, 0]], [0.8, 1.8, 1.0])


def within(G, count, rng):
    """Return vectors in the ellipsoid of a diagonal G, most of them near its edge."""
    w = rng.normal(size=(count, len(G)))
    w *= rng.uniform(0.7, 1, (count, 1)) / np.linalg.norm(w, axis=1, keepdims=True)
    return w * np.sqrt(np.diag(G))


def experiment(w, seed=0):
    """Return X and U of a run under weak feedback."""
    rng = np.random.default_rng(seed)
    X, U = [rng.normal(size=3)], []
    for noise in w:
        U.append(rng.uniform(-1, 1, 2) - 0.5 * X[-1][:2] - [0.3 * X[-1][2], 0])
        X.append(A @ X[-1] + B @ U[-1] + noise)
    return np.array(X), np.array(U)


def _terms(X, U, bound):
    return sample_terms(X[:-1], U, X[1:], bound)


@cache
def model(name):
    """The name lists what departs from a ball of noise, joined by plus signs."""
    parts, rng = name.split("+"), np.random.default_rng(1)
    G = FLAT if "singular" in parts else OVAL if "ellipsoid" in parts else BALL
    w = within(G, T, rng)
    X, U = experiment(w)
    noise = dd.Noise.ball(radius=RADIUS) if G is BALL else dd.Noise.ellipsoid(G)
    terms, task, reference = _terms(X, U, G), {}, {}
    if "energy" in parts:
        G = 1.2 * w.T @ w
        noise, terms = dd.Noise.energy(G), [sum(_terms(X, U, G / T))]
    if "sensor" in parts:
        r, p = RADIUS / (2 if G is BALL else 10), RADIUS / 3 * ("process" in parts)
        X, U = experiment(p / RADIUS * w)
        X = X + within(r**2 * np.eye(3), T + 1, rng)
        noise = dd.Noise.sensor(r, process=p)
        terms = _terms(X, U, (2 * r + p) * np.diag([r + p] * 3 + [r] * 3))
    if "experiments" in parts:
        second = experiment(within(G / 25, 8, rng), seed=2)
        X, U, noise = [X, second[0]], [U, second[1]], [noise, noise.scaled(0.2)]
        terms += _terms(*second, G / 25)
    if "prior" in parts:
        d, known = 2e-3, np.hstack([np.full((3, 2), np.nan), A[:, 2:], B])
        known += within(d**2 * np.eye(3), 5, rng).T
        task["prior"] = dd.Prior(A=known[:, :3], B=known[:, 3:], radius=d)
        terms += sample_terms(*np.split(np.eye(5)[2:], [3], axis=1), known.T[2:], d**2 * np.eye(3))
    if "polytope" in parts:
        C, D, b = task["polytope"] = POLYTOPE
        reference["limits"] = np.hstack([C, D]) / np.array(b)[:, None]
    if "decay" in parts:
        task["decay"] = reference["decay"] = 0.9
    if "semidefinite" in parts:
        task["Q"] = reference["Q"] = [0.0, 0.0, 1.0]
    data = dd.Data.from_trajectory(X, U)
    return SimpleNamespace(
        problem=dd.Problem(data, noise, **task),
        terms=terms,
        gamma=cache(lambda: least_gamma(terms, PLANT, X0, **reference)),
    )
