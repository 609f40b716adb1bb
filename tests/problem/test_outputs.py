import numpy as np
import pytest

import ddminmax as dd
from benchmarks.studies.coverage import coverage
from support.logged import LAG, as_log, logged, steps


def test_exact_outputs_give_the_plants_own_order_and_cost():
    data = dd.Data.from_outputs(*logged(noise=0))
    assert (data.lags, data.stride) == ((2, 2), 1)
    run = dd.simulate(
        dd.Controller(dd.Problem(data, R=0.1)),
        lambda x, u: np.r_[1.6 * x[0] - 0.63 * x[1] + 0.03 * x[2], x[0], u],
        data.origin.x + np.array([1, 1, 0]),
        200,
    )
    assert run.cost == pytest.approx(run.solutions[0].gamma, rel=5e-3)


@pytest.mark.parametrize("delay", [0, 3, 7])
def test_dead_time_is_more_lags_of_the_input(delay):
    U = steps(np.random.default_rng(1), 1000, dwell=3)
    Y, _ = logged((np.array([[0.8]]), np.array([[1.0]])), U=np.roll(U, delay, axis=0))
    assert dd.Data.from_outputs(Y, U, stride=1).lags[1] >= delay + 1


def test_outputs_that_depend_on_each_other_are_taken():
    Y, U = logged(p=2, noise=0)
    tracker = dd.Tracker(dd.Problem(dd.Data.from_outputs(Y, U, lags=3), R=0.1))
    run = dd.simulate(tracker, LAG, [0, 0], 150, reference=[1, 1])
    assert run.y[-1] == pytest.approx([1, 1], abs=1e-3)


def test_an_output_that_is_logged_twice_is_taken():
    Y, U = logged()
    tracker = dd.Tracker(dd.Problem(dd.Data.from_outputs(np.c_[Y, 2 * Y], U), R=0.1))
    run = dd.simulate(tracker, (*LAG, [[1, 0], [2, 0]]), [0, 0], 150, reference=[1, 2])
    assert run.y[-1] == pytest.approx([1, 2], abs=1e-3)


def test_feedback_needs_excitation():
    Y, U = logged(gain=2.0)
    run = dd.simulate(
        dd.Tracker(dd.Problem(dd.Data.from_outputs(Y, U))), LAG, [0, 0], 200, reference=1.0
    )
    assert run.y[-1] == pytest.approx(1, abs=1e-3)
    with pytest.raises(dd.UninformativeData, match="feedback without excitation"):
        dd.Data.from_outputs(*logged(U=np.zeros((600, 1)), gain=2.0))


def test_a_short_or_quiet_log_is_refused_with_what_to_record():
    with pytest.raises(dd.UninformativeData, match=r"Record at least \d+ rows"):
        dd.Data.from_outputs(*logged(rows=30))
    with pytest.raises(dd.UninformativeData, match=r"Record about [\d,]+ rows"):
        dd.Data.from_outputs(*logged(rows=200, noise=30))


def test_outliers_and_gaps_are_left_out():
    Y, U = logged()
    clean = dd.Noise.confidence(dd.Data.from_outputs(Y, U, 3))
    Y[100], Y[300:305] = 5, np.nan
    assert pytest.approx(clean.G, rel=0.3) == dd.Noise.confidence(dd.Data.from_outputs(Y, U, 3)).G


def test_a_log_of_outputs_gives_the_same_data():
    Y, U = logged()
    np.testing.assert_array_equal(
        as_log(Y, U, "outputs").transitions().x, dd.Data.from_outputs(Y, U).x
    )
    with pytest.raises(ValueError, match="takes no origin"):
        as_log(Y, U, "outputs").transitions("mean")
    with pytest.raises(ValueError, match="need outputs"):
        as_log(Y, U).transitions(lags=2)


@pytest.mark.parametrize("noise", ["white", "heavy-tailed", "coloured", "strongly coloured"])
def test_a_confidence_set_holds_the_plant(noise):
    assert coverage(noise, 200, logs=60) >= 0.95


def test_a_confidence_set_shrinks_and_gives_one_gamma_on_every_backend(backend, tmp_path):
    short, long = (
        dd.Data.from_trajectory(*logged(rows=rows, p=2, noise=1e-4)) for rows in (200, 3200)
    )
    noise = dd.Noise.confidence(short)
    assert np.trace(dd.Noise.confidence(long).G) < np.trace(noise.G)
    problem = dd.Problem(short, noise, u_max=0.3)
    dd.save(dd.Controller(problem), tmp_path / "design")
    gamma = dd.load(tmp_path / "design", backend=backend).solve([1, 0]).gamma
    assert gamma == pytest.approx(dd.Controller(problem).solve([1, 0]).gamma, rel=1e-5)
    with pytest.raises(ValueError, match="of other data"):
        dd.Problem(long, noise)


@pytest.mark.parametrize("shape", ["ball", "ellipsoid"])
def test_an_estimate_holds_the_least_squares_plant_with_its_margin(shape):
    X, U = logged(p=2)
    X[300:] += np.array([0.05, 0]) * 0.9 ** np.arange(300)[:, None]  # a knock
    data = dd.Data.from_trajectory(X, U)
    z = np.c_[data.x, data.u]
    misses = data.x_next - z @ np.linalg.lstsq(z, data.x_next, rcond=None)[0]
    G = dd.Noise.estimate(data, shape=shape).matrix(2)
    assert np.sum(misses @ np.linalg.inv(G) * misses, axis=1).max() == pytest.approx(1 / 1.2**2)


def test_a_plant_that_ran_away_is_still_excited():
    plant = np.array([[1, 0.1], [1, 1]]), np.array([[0], [0.1]])
    data = dd.Data.from_trajectory(*logged(plant, 100, p=2, noise=2e-5))
    F = dd.Controller(dd.Problem(data, dd.Noise.ball(radius=3e-4))).solve([1, 0]).F
    assert np.abs(np.linalg.eigvals(plant[0] + plant[1] @ F)).max() < 1


@pytest.mark.parametrize("seed", range(6))
def test_lags_are_chosen_for_which_there_is_a_gain(seed):
    data = dd.Data.from_outputs(*logged(rows=300, seed=seed), stride=1)
    assert dd.Controller(dd.Problem(data)).solve(data.origin.x + 1).certified
