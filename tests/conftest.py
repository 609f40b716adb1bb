import os
import re

import pytest
from threadpoolctl import threadpool_limits

from support import case
from support.exported import thorough

BACKENDS = ["native", "cvxopt", "picos", "mosek, stood in for", "mosek"]
# These take seconds each, mostly to compile or to repeat a check on more cases. CI runs them.
SLOW = (
    r"test_it_compiles_and_says_so_when_no_cache_is_writable",
    r"test_reference_gamma\[(picos|mosek|cvxopt).*(crazyflie|compleib)",
    r"test_the_limits_stay_in_plant_units\[picos",
    r"test_an_interrupted_answer_stays_feasible\[[23]",
    r"test_the_largest_noise_named.*\[(afti16|speed_limit|cartpole|batch|dean)",
    r"test_a_local_dask_cluster",
    r"test_the_plate_fits_a_cortex_m4|test_the_sketch",
    r"test_the_solver_takes_sensor_noise",
    r"test_it_answers_as_python_does_and_keeps_its_limits_on_any_state\[True",
    r"test_it_keeps_up_with_a_nominal_mpc_at_its_limits\[(airliner|cart)",
    r"test_it_tracks_as_well_as_a_nominal_mpc\[(tanks|inverse)",
    r"test_no_unstable_loop_is_handed_out\[(clean|outliers|drift|quantised|saturation|wrong)",
    r"test_recording_the_offered_experiment.*recorded[12]",
    r"test_a_missing_state_leads_to_a_tracker",
)


def pytest_configure():
    """The matrices are small, so BLAS's threads would only get in the way of other workers."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    threadpool_limits(1)


def pytest_collection_modifyitems(items):
    for item in items:
        if re.match("|".join(SLOW), item.name):
            item.add_marker(thorough)


@pytest.fixture
def stand_in(monkeypatch):
    pytest.importorskip("mosek")
    from support.mosek_stand_in import StandIn

    return StandIn(monkeypatch)


@pytest.fixture(params=BACKENDS)
def backend(request):
    """The name of each backend in turn."""
    name = request.param.split(",")[0]
    if name in ("picos", "mosek"):
        pytest.importorskip(name)
    if request.param == "mosek":
        from support.mosek_stand_in import licensed

        if not licensed():
            pytest.skip("no MOSEK licence")
    elif name == "mosek":
        request.getfixturevalue("stand_in")
    return name


@pytest.fixture(scope="session")
def reactor():
    return case("reactor_0")
