import numpy as np
import pytest

import ddminmax as dd
from ddminmax.identify import screening
from ddminmax.identify.copies import originals
from ddminmax.identify.series import Series, averaged
from ddminmax.problem.regression import regress
from support.logged import logged, steps

PLANT = np.array([[0.9]]), np.array([[0.3]])
COPIES = {
    "each in turn": lambda T: np.repeat(np.arange(T), 10),
    "the whole": lambda T: np.tile(np.arange(T), 10),
    "a part": lambda T: np.r_[:T, 20:120, 50:150],
    "scattered": lambda T: np.r_[:T, np.random.default_rng(0).integers(T, size=3 * T)],
}


def transitions(Y, U, rows=slice(None)):
    return dd.Data(Y[:-1][rows], U[:-1][rows], Y[1:][rows])


def quantised(rest):
    U = np.r_[np.round(steps(np.random.default_rng(0), 300)), np.zeros((rest, 1))]
    return np.round(logged(PLANT, U=U)[0] * 20) / 20, U


@pytest.mark.parametrize("way", COPIES)
def test_copies_change_no_statistic(way):
    Y, U = logged(PLANT, rows=201)
    once, copied = transitions(Y, U), transitions(Y, U, COPIES[way](200))
    for method in (dd.Noise.estimate, dd.Noise.confidence):
        np.testing.assert_array_equal(method(copied).G, method(once).G)
        assert method(copied).holdout == method(once).holdout
        one, other = (dd.Controller(dd.Problem(d, method(d))).solve([1]) for d in (once, copied))
        assert other.gamma == pytest.approx(one.gamma, rel=1e-5)


@pytest.mark.parametrize("way", ["each in turn", "the whole", "a part"])
def test_copies_from_a_coarse_sensor_count_once(way):
    Y, U = quantised(0)
    once, copied = transitions(Y, U), transitions(Y, U, COPIES[way](299))
    np.testing.assert_allclose(regress(copied).plant, regress(once).plant)


@pytest.mark.parametrize("method", [dd.Noise.estimate, dd.Noise.confidence])
def test_three_transitions_are_too_few_however_often(method):
    x, u, x_next = np.repeat(np.random.default_rng(0).normal(size=(3, 3, 2)), 20, axis=1)
    with pytest.raises(dd.UninformativeData, match="3 different samples"):
        method(dd.Data(x, u[:, 0], x_next))


def test_a_log_of_outputs_given_again_counts_once():
    Y, U = logged(rows=300)
    once, again = (dd.Data.from_outputs(np.tile(Y, (k, 1)), np.tile(U, (k, 1)), 2) for k in (1, 9))
    assert again.T <= once.T + 1  # the first seam is new
    assert pytest.approx(dd.Noise.confidence(once).G, rel=0.1) == dd.Noise.confidence(again).G


def test_a_quantised_log_that_rests_keeps_its_rows_and_gains_no_confidence():
    short, long = (transitions(*quantised(rest)) for rest in (100, 20_000))
    assert originals(long.x, long.u, long.x_next) is None
    radii = [dd.Noise.confidence(data).G * data.T for data in (short, long)]  # on Z Z', not Z Z'/T
    assert radii[1] > 0.3 * radii[0]
    assert dd.Controller(dd.Problem(long, dd.Noise.confidence(long))).solve([1]).certified


def test_a_long_stride_averages_as_a_short_one_does():
    signal = 1e3 + np.random.default_rng(0).normal(size=(300, 2))
    means = [signal[row : row + 100].mean(axis=0) for row in range(201)]
    np.testing.assert_allclose(averaged(signal, 100), means, rtol=1e-13)


def test_a_long_log_is_screened_for_outliers_in_parts(monkeypatch):
    Y, U = logged(rows=3000)
    Y[[700, 1002, 2990]] += [[1], [3], [2]]
    monkeypatch.setattr(screening, "_SCREEN", screening.Screening(part=1000))
    series = Series(Y, U, U[:, :0], np.arange(3000) < 2999)
    assert screening.output_outliers(series).tolist() == [1002, 2990, 700]
