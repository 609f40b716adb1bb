"""What a new process imports before it answers."""

import subprocess
import sys

import pytest

import ddminmax as dd
from support import ROOT


def imported_by(script):
    command = [sys.executable, "-c", f"import sys\n{script}\nprint(*sys.modules)"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_command_describes_itself_without_numpy(flag):
    assert "numpy" not in imported_by(f"from ddminmax.cli import main; main([{flag!r}])")


@pytest.mark.parametrize("command", ["demo", "design", "check", "compare", "export"])
def test_a_commands_help_does_not_load_the_solver(command):
    assert "numba" not in imported_by(f"from ddminmax.cli import main; main([{command!r}, '-h'])")


def test_a_controller_needs_none_of_the_layers_above_it():
    unused = {"ddminmax.export", "ddminmax.comparison", "ddminmax.logs", "scipy.special"}
    assert not unused & imported_by("from ddminmax import Controller")


def test_every_public_name_is_there():
    assert [getattr(dd, name).__name__ for name in dd.__all__] == dd.__all__
    assert set(dd.__all__) <= set(dir(dd))
    assert not hasattr(dd, "Controler")
