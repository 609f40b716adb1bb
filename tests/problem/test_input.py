"""Bad input gets an error that names the cause."""

import re

import numpy as np
import pytest

import ddminmax as dd

X, U = np.random.default_rng(0).normal(size=(2, 30, 2))
NEXT = 0.5 * X + U
DATA, NOISE = dd.Data(X, U, NEXT), dd.Noise.ball(radius=0.01)
PROBLEM = dd.Problem(DATA, NOISE)


def spoilt(value):
    x = X.copy()
    x[7, 1] = value
    return x


BAD = {
    r"x has NaN at index \[7, 1\]": lambda: dd.Data(spoilt(np.nan), U, NEXT),
    "x_next has an infinite": lambda: dd.Data(X, U, spoilt(np.inf)),
    "transpose an array": lambda: dd.Data(X, U.T, NEXT),
    "transpose the arrays": lambda: dd.Data(np.ones((2, 99)), np.ones((2, 99)), np.ones((2, 99))),
    "U must have as many rows as X": lambda: dd.Data.from_trajectory(X, U[:5]),
    "real numbers": lambda: dd.Data(X + 1j, U, NEXT),
    r"n \+ m = 128": lambda: dd.Data(np.ones((99, 128)), np.ones(99), np.ones((99, 128))),
    r"n \+ m = 40": lambda: dd.Data.from_outputs(np.ones((99, 40)), np.ones(99)),
    "limit of 2,000,000": lambda: dd.Data(*np.zeros((3, 2_000_001))),
    "exactly one of radius": lambda: dd.Noise.ball(radius=1, eps=1),
    "radius must be at least 0": lambda: dd.Noise.ball(radius=-1),
    "G must be positive definite": lambda: dd.Noise.ellipsoid([[1, 2], [2, 1]]),
    "margin must be at least 1": lambda: dd.Noise.estimate(DATA, margin=0.5),
    "3-dimensional": lambda: dd.Problem(DATA, dd.Noise.ellipsoid([1, 1, 1])),
    "Noise.ball": lambda: dd.Problem(DATA, 1e-3),
    "Q must be positive definite": lambda: dd.Problem(DATA, NOISE, Q=[1, -1]),
    "R must be symmetric": lambda: dd.Problem(DATA, NOISE, R=[[1, 0.5], [0, 1]]),
    "Sx must be positive semidefinite": lambda: dd.Problem(DATA, NOISE, Sx=[1, -1]),
    "diagonal of length 2": lambda: dd.Problem(DATA, NOISE, Q=[1, 1, 1]),
    "u_max must be positive": lambda: dd.Problem(DATA, NOISE, u_max=0),
    "not strictly inside": lambda: dd.Problem(DATA, NOISE, u_min=0, u_max=1),
    "backend must be one of": lambda: dd.Controller(PROBLEM, "scs"),
    "tol must be": lambda: dd.Controller(PROBLEM, tol=0),
    "max_iterations must be": lambda: dd.Controller(PROBLEM, max_iterations=0),
    "time_limit must be above": lambda: dd.Controller(PROBLEM, time_limit=0),
    "online_noise must be": lambda: dd.Controller(PROBLEM, online_noise=0.1),
    "'blocks:K'": lambda: dd.Controller(PROBLEM, multipliers="blocks"),
    "from 1 to T = 30": lambda: dd.Controller(PROBLEM, multipliers="blocks:31"),
    "each of the 30 samples": lambda: dd.Controller(PROBLEM, multipliers=np.ones((2, 30))),
    "no negative weight": lambda: dd.Controller(PROBLEM, multipliers=-np.ones(30)),
    r"x must have shape \(2,\)": lambda: dd.Controller(PROBLEM).solve(np.ones(3)),
    "x has NaN": lambda: dd.Controller(PROBLEM).solve(np.array([1, np.nan])),
    "too large": lambda: dd.Controller(PROBLEM).solve([1e200, 0]),
    "transition .* has NaN": lambda: dd.Controller(PROBLEM).observe(X[0], U[0], X[0] * np.nan),
    "B must have shape": lambda: dd.simulate(dd.Controller(PROBLEM), (1.0, 1.0), [1, 1], 3),
    "states must have shape": lambda: dd.learn_multipliers(PROBLEM, np.ones((2, 3))),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_values_are_value_errors(words):
    with pytest.raises(ValueError, match=words):
        BAD[words]()


def test_a_ball_takes_keywords_only():
    with pytest.raises(TypeError):
        dd.Noise.ball(1e-3)


def test_a_noise_bound_that_is_too_small_names_the_smallest_that_fits(reactor):
    with pytest.raises(dd.InconsistentData, match=r"eps = 9\.757e-07"):
        dd.Problem(reactor.data, dd.Noise.ball(eps=1e-7))
    with pytest.raises(dd.InconsistentData):
        dd.Problem(reactor.data, dd.Noise.ball(eps=9.756e-7))
    assert dd.Problem(reactor.data, dd.Noise.ball(eps=9.757e-7)).noise.eps == 9.757e-7


def test_an_ellipsoid_that_is_too_small_names_the_factor_that_fits(reactor):
    G = np.diag([1e-7, 4e-7])
    with pytest.raises(dd.InconsistentData) as refusal:
        dd.Problem(reactor.data, dd.Noise.ellipsoid(G))
    factor = float(re.search(r"G times ([\d.]+)", str(refusal.value))[1])
    dd.Problem(reactor.data, dd.Noise.ellipsoid(factor * G))
    with pytest.raises(dd.InconsistentData):
        dd.Problem(reactor.data, dd.Noise.ellipsoid(0.998 * factor * G))


def test_too_little_excitation_names_the_direction():
    u = np.c_[U[:, 0], -2 * X[:, 0]]
    with pytest.raises(dd.UninformativeData, match=r"x\[0\] \+ 0\.5 u\[1\]"):
        dd.Problem(dd.Data(X, u, NEXT), NOISE)
    with pytest.raises(dd.UninformativeData, match="at least 4"):
        dd.Problem(dd.Data(X[:3], U[:3], NEXT[:3]), NOISE)


def test_errors_share_one_base_class():
    for error in (dd.Infeasible, dd.InconsistentData, dd.UninformativeData, dd.SolverError):
        assert issubclass(error, dd.Error)
    assert not issubclass(dd.SolverError, dd.Infeasible)


def test_states_may_be_lists_columns_integers_or_views():
    controller = dd.Controller(PROBLEM)
    expected = controller(np.array([1.0, 2.0]))
    for x in ([1, 2], np.array([[1], [2]]), np.float32([1, 2]), np.array([2.0, 0, 1])[::-2]):
        np.testing.assert_array_equal(controller(x), expected)


def test_data_are_copied_and_inputs_may_have_a_spare_row():
    x = X.copy()
    data = dd.Data.from_trajectory(x, U)
    x[:] = 0
    np.testing.assert_array_equal(data.x_next, X[1:])
    np.testing.assert_array_equal(data.u, U[:-1])


def test_an_estimate_holds_the_least_squares_plant_with_the_margin(reactor):
    ball = dd.Noise.estimate(reactor.data, shape="ball")
    z = np.hstack([reactor.x, reactor.u])
    w = reactor.x_next - z @ np.linalg.lstsq(z, reactor.x_next, rcond=None)[0]
    assert ball.eps == pytest.approx(1.2**2 * np.sum(w**2, axis=1).max(), rel=1e-6)
    tight = dd.Noise.estimate(reactor.data, margin=1.0)
    assert tight.empirical
    assert (ball.holdout.samples, ball.holdout.outside) == (50, 0)
    assert np.sum(w @ np.linalg.inv(tight.G) * w, axis=1).max() == pytest.approx(1, rel=1e-6)


def test_the_holdout_shows_noise_that_grew():
    w = 0.01 * np.random.default_rng(1).uniform(-1, 1, X.shape)
    w[-3:] = 0.2
    holdout = dd.Noise.estimate(dd.Data(X, U, NEXT + w)).holdout
    assert holdout.samples == 7
    assert holdout.outside >= 3
    assert holdout.worst > 10
