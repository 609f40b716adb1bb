"""A limit on the size of files stands in for a full disk."""

import runpy
from contextlib import contextmanager

import pytest

import ddminmax as dd
from ddminmax.comparison.run import Run
from ddminmax.compiled.machine import jit

resource = pytest.importorskip("resource")


@contextmanager
def full_disk(room):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["a.ddm", "a.dat-s", "a.csv", "loop.png", "study.svg"])
def test_the_old_file_stays_and_the_error_names_it(tmp_path, reactor, name):
    controller, path = dd.Controller(reactor.problem), tmp_path / name
    study = dd.Comparison([Run("common", 200, 1e-3, 0, "infeasible")])
    write = {
        "a.ddm": lambda path: dd.save(controller, path),
        "a.dat-s": lambda path: controller.export_sdpa(reactor.x0, path),
        "a.csv": study.to_csv,
        "loop.png": dd.simulate(controller, reactor.plant, reactor.x0, 2).plot,
        "study.svg": study.plot,
    }[name]
    write(path)
    old = path.read_bytes()
    with pytest.raises(OSError, match="too large") as caught, full_disk(50):
        write(path)
    assert (caught.value.filename, path.read_bytes()) == (str(path), old)
    assert list(tmp_path.iterdir()) == [path]


def test_an_export_names_the_file_and_leaves_nothing(tmp_path, reactor):
    table = dd.GainTable(dd.Controller(reactor.problem), reactor.x0, 1)
    with pytest.raises(OSError, match=r"too large.*rig\.h"), full_disk(50):
        dd.export_c(table, tmp_path / "c", "rig")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("room", [50, 2000], ids=["no index", "no code"])
def test_the_kernels_run_uncached(tmp_path, monkeypatch, capsys, room):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    source = tmp_path / "small.py"
    source.write_text("def add(a, b):\n    return a + b\n")

    def compilations():
        assert jit.compiled(runpy.run_path(str(source), run_name="builtins")["add"])(2, 3) == 5
        return capsys.readouterr().err.count("compiling")

    with full_disk(room):
        assert compilations() == 1
    assert [compilations(), compilations()] == [1, 0]
