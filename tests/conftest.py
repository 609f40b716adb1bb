import os

import pytest
from threadpoolctl import threadpool_limits

from support import BACKENDS, case


def pytest_configure():
    """The matrices are small, so BLAS's threads would only get in the way of other workers."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    threadpool_limits(1)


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
