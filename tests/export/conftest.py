import pytest

from benchmarks.common import hot_plate
from support.exported import Builder


@pytest.fixture(scope="session")
def builder(tmp_path_factory):
    return Builder(tmp_path_factory.mktemp)


@pytest.fixture
def build(builder):
    """A function from a design to its running C, under the sanitizers."""
    yield builder
    builder.stop()


@pytest.fixture(scope="session")
def plate():
    """The README's tracker, with a limit on its outputs. Call only copies of it."""
    return hot_plate.design()
