"""Gross outliers in inputs and disturbances are left out, and large inputs that acted are not."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.identify.screening import without_spikes
from ddminmax.identify.series import Series
from support.logged import LAG, as_log, logged

SLOW = np.array([[0.998]]), np.array([[0.002]])
ROWS = [100, 301, 500]


def screened(Y, U, m=1):
    return without_spikes(Series(Y, U[:, :m], U[:, m:], np.ones(len(Y), bool)))


@pytest.mark.parametrize(
    "codes",
    [
        dict.fromkeys(ROWS, -999),
        {0: 1e30, 599: 1e30},
        {100: -999, 200: 999, 300: 32767},
        dict.fromkeys(range(200, 260), -99),
    ],
)
@pytest.mark.parametrize("column", [0, 1], ids=["input", "disturbance"])
@pytest.mark.parametrize("whole_row", [False, True])
def test_each_code_is_found_and_the_fit_is_that_of_the_clean_log(codes, column, whole_row):
    Y, U = logged((LAG[0], np.array([[0, 0], [0.3, 0.1]])))
    clean = dd.Data.from_outputs(Y, U[:, 0], 2, disturbances=U[:, 1])
    U[list(codes), column] = list(codes.values())
    if whole_row:
        Y[list(codes), 0] = list(codes.values())
    assert {spike.row: spike.value for spike in screened(Y, U)[1]} == codes
    data = dd.Data.from_outputs(Y, U[:, 0], 2, disturbances=U[:, 1])
    np.testing.assert_allclose(data.lagging.model.plant, clean.lagging.model.plant, atol=0.02)


def test_a_code_is_found_in_one_bump_of_a_slow_noisy_plant():
    Y, U = logged(SLOW, U=(np.arange(3000) > 200)[:, None] * 1.0, noise=0.02)
    U[ROWS] = -999
    series, spikes = screened(Y, U)
    assert [spike.row for spike in spikes] == ROWS
    assert series.linked.all()


@pytest.mark.parametrize(
    ("plant", "width", "delay"), [(LAG, 1, 0), (LAG, 30, 40), (SLOW, 100, 150)]
)
def test_a_pulse_that_acted_is_kept(plant, width, delay):
    U = 0.01 * np.random.default_rng(1).normal(size=(2000, 1))
    U[500 : 500 + width] = 10
    assert not screened(logged(plant, U=np.roll(U, delay))[0], U)[1]


def test_a_trackers_design_names_the_cell():
    Y, U = logged()
    U[ROWS] = -999
    assert "3 in the inputs or disturbances, the first being c1 = -999" in str(
        dd.design(as_log(Y, U, "outputs"), lags=2, offset_gain=0.1)
    )


@pytest.mark.parametrize("noise", ["estimate", "confidence"])
def test_a_design_on_states_is_refused_with_the_cell(noise):
    Y, U = logged((np.array([[0.9]]), np.array([[0.1]])))
    U[ROWS] = -999
    for source in (as_log(Y, U), dd.Data.from_trajectory(Y, U)):
        assert "= -999 at" in (refusal := dd.check(source, noise, x0=[1]).refusal)
        assert "row 100" in refusal
