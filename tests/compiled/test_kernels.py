"""The compiled linear algebra against NumPy and the sparse assembly, and its cache."""

import os
import runpy
import subprocess
import sys

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.compiled.machine import jit
from ddminmax.sdp.blocks import square
from ddminmax.sdp.standard import StandardForm
from support import ROOT, case


def interrupted(name, multipliers, iterations):
    """Return a solver that has stopped at an interior point, and the F_i of each block."""
    c = case(name, x_max=10.0)
    controller = dd.Controller(c.problem, multipliers=multipliers, max_iterations=iterations)
    with pytest.raises(dd.BudgetExceeded):
        controller.solve(c.x0)
    solver = controller._now.engine.backend.solver
    form, point = StandardForm(solver.step), solver.step.point
    blocks = []
    for block, size in enumerate(form.sizes):
        unknown, row, column, value = form.entries(block, point.ids[: point.count])
        F = np.zeros((form.core + point.count, size, size))
        F[unknown, row, column] = F[unknown, column, row] = value
        blocks.append(F)
    return solver, blocks


@pytest.mark.parametrize("multipliers", ["per-sample", "blocks:3"])
@pytest.mark.parametrize("name", ["speed_limit", "compleib_AC1"])
def test_the_factored_map_and_its_adjoint_match_the_sparse_assembly(name, multipliers):
    solver, blocks = interrupted(name, multipliers, 2)
    step, size = solver.step, len(blocks[0])
    gradient = np.zeros(size)
    for F, cone in zip(blocks, step.lmi.cones, strict=True):
        expected = np.tensordot(step.point.y[:size], F, 1)
        np.testing.assert_allclose(square(step.values.linear, cone), expected, atol=1e-12)
        gradient += np.tensordot(F, square(step.point.Z, cone))
    np.testing.assert_allclose(step.values.gradient[:size], gradient, atol=1e-10)


@pytest.mark.parametrize("multipliers", ["per-sample", "blocks:3"])
@pytest.mark.parametrize("name", ["speed_limit", "compleib_AC1"])
def test_the_newton_matrix_is_the_one_of_its_definition(name, multipliers):
    before, blocks = interrupted(name, multipliers, 1)
    point, core, size = before.step.point, before.step.lmi.core, len(blocks[0])
    expected = np.diag(np.r_[np.zeros(core), point.z[: point.count] / point.y[core:size]])
    for F, cone, on in zip(blocks, before.step.lmi.cones, point.on, strict=True):
        if on:
            Z, Y = square(point.Z, cone), np.linalg.inv(square(point.S, cone))
            expected += np.einsum("iab,jba->ij", F @ Z, F @ Y)

    after, _ = interrupted(name, multipliers, 2)  # it factored the matrix at that point
    stride = (-(-size // 4) * 4 + 4) | 4
    U = np.triu(after.interior.system.matrix[: size * stride].reshape(size, stride)[:, :size])
    U[np.diag_indices(size)] = 1 / np.diag(U)
    np.testing.assert_allclose(U.T @ U, expected, atol=1e-10 * np.abs(expected).max())


SCRIPT = """
import sys, ddminmax as dd
from ddminmax.simulation.plants import REACTOR
print(dd.Controller(REACTOR.problem(200, 0)).solve(REACTOR.x0).status)
print([name for name in ("cvxopt", "picos", "mosek", "matplotlib") if name in sys.modules])
"""


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=ROOT, env=os.environ | environment
    )


def test_a_later_process_neither_compiles_nor_imports_other_solvers(reactor):
    dd.Controller(reactor.problem)
    result = python(SCRIPT)
    assert (result.stdout, result.stderr) == ("optimal\n[]\n", "")


def test_threads_may_build_the_first_controllers_at_once(reactor):
    dd.Controller(reactor.problem)
    racing = """
import ddminmax as dd
from concurrent.futures import ThreadPoolExecutor
from ddminmax.simulation.plants import REACTOR
problems = [REACTOR.problem(200, 0)] * 4
print(len({c.solve(REACTOR.x0).gamma for c in ThreadPoolExecutor(4).map(dd.Controller, problems)}))
"""
    assert python(racing).stdout == "1\n"


@pytest.fixture
def compiles(tmp_path, monkeypatch, capsys):
    """Start a small entry point anew, and return what it says about compiling."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    source = tmp_path / "small.py"
    source.write_text("def add(a, b):\n    return a + b\n")

    def start():
        assert jit.compiled(runpy.run_path(str(source), run_name="builtins")["add"])(2, 3) == 5
        return capsys.readouterr().err

    return start


def test_an_edit_to_any_kernel_is_compiled_anew(compiles, tmp_path, monkeypatch):
    callee = tmp_path / "kernels" / "folder" / "callee.py"
    callee.parent.mkdir(parents=True)
    monkeypatch.setattr(jit, "_SOURCES", tmp_path / "kernels")
    for text in ("A = 1", "A = 2"):
        callee.write_text(text)
        assert [bool(compiles()), bool(compiles())] == [True, False]


def test_a_cache_that_has_become_read_only_is_still_read(compiles, monkeypatch):
    assert "later runs load it" in compiles()
    monkeypatch.setattr(jit, "_is_writable", lambda _: False)
    assert compiles() == ""


@pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")
def test_without_a_writable_install_or_home_a_private_temporary_folder_serves(compiles, tmp_path):
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()  # a file stops even the superuser from making the folder
    assert "later runs load it" in compiles()
    assert compiles() == ""
    (folder,) = tmp_path.glob("ddminmax-*")
    folder.chmod(0o777)
    assert "set NUMBA_CACHE_DIR" in compiles()


@pytest.mark.parametrize("kept", [0.0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_anew(compiles, tmp_path, suffix, kept):
    assert [bool(compiles()), bool(compiles())] == [True, False]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [bool(compiles()), bool(compiles())] == [True, False]
