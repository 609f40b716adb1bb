"""Builds an export under AddressSanitizer and UBSan, and calls it like a controller."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common.boards import TOOLS

from . import CASES, NAMES

FEASIBLE = [name for name in NAMES if np.load(CASES / f"{name}.npz")["gamma"] < np.inf]
THOROUGH = bool(os.environ.get("DDMINMAX_THOROUGH"))  # .ci/run sets it
if not THOROUGH:
    FEASIBLE = ["reactor_0", "speed_limit"]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
# The leak checker needs ptrace, which containers deny; an export has no heap.
NO_LEAK_CHECK = {"ASAN_OPTIONS": "detect_leaks=0"}
WILD = [np.nan, np.inf, -np.inf, 1e308, -1e160, 3e38, -1e19, 40.0, -1.5, 0.0, 5e-324]
ACTIONS = ["init", "step", "budget", "copy", "track", "reset", "limits", "target"]
ACTIONS += ["applied", "offset", "prediction"]  # as in driver.c


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


def need_board():
    need(*TOOLS)
    if "/" not in run(TOOLS[0], "-print-file-name=rdimon.specs"):
        pytest.skip("newlib for arm-none-eabi is not installed")


thorough = pytest.mark.skipif(not THOROUGH, reason="slow: set DDMINMAX_THOROUGH=1")


def run(*command, **options):
    options["env"] = os.environ | NO_LEAK_CHECK
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[:4000]
    return done.stdout


class Answer(NamedTuple):
    status: int
    gamma: float
    iterations: int
    u: np.ndarray


class Program:
    """A running export."""

    def __init__(self, path, objects):
        self.folder, self.objects = path.parent, objects
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(path, env=NO_LEAK_CHECK, **pipes)
        self.call("init")

    def call(self, action, *arrays):
        numbers = np.hstack([[], *arrays])
        self.process.stdin.write(np.r_[ACTIONS.index(action), len(numbers), numbers].tobytes())
        self.process.stdin.flush()
        status, gamma, iterations, size = self._read(4)
        return Answer(int(status), gamma, int(iterations), self._read(int(size)))

    def _read(self, count):
        reply = self.process.stdout.read(8 * count)
        assert len(reply) == 8 * count, self.process.stderr.read().decode()[:4000]
        return np.frombuffer(reply).copy()

    def __call__(self, x, r=None):
        """A controller's answer, or a tracker's input."""
        return self.call("step", x) if r is None else self.call("track", x, r).u

    def reset(self, y, u):
        assert self.call("reset", y, u).status == 0

    def example(self):
        source, path = self.folder / "example" / "rig_example.c", self.folder / "rig_example"
        run("cc", *STRICT, *SANITIZED, "-DRIG_EXAMPLE", source, *self.objects, "-lm", "-o", path)
        return path


class Builder:
    """Designs whose kernels have the same C share one compilation of them."""

    def __init__(self, new_folder):
        self.new_folder, self.kernels, self.programs = new_folder, {}, []

    def __call__(self, design, edit=lambda folder: None, flags=(), **options):
        need("cc")
        folder = self.new_folder("export")
        if not _has_sanitizers(folder.parent):
            pytest.skip("cc has no AddressSanitizer or UBSan")
        dd.export_c(design, folder, "rig", **options)
        edit(folder)
        _add_gaps(folder / "rig.h")
        sources = {path.name: path for path in folder.glob("*.c")}
        if kernels := sources.pop("rig_solver.c", None):
            sources[kernels.name] = self._compiled(kernels, flags)
            # It only assigns, which UBSan takes long to instrument.
            run("cc", *STRICT, "-fsanitize=address", "-c", "rig_data.c", cwd=folder)
            sources["rig_data.c"] = folder / "rig_data.o"
        driver, path = Path(__file__).with_name("driver.c"), folder / "driver"
        run("cc", *STRICT, *SANITIZED, "-I", folder, driver, *sources.values(), "-lm", "-o", path)
        self.programs.append(Program(path, sources.values()))
        return self.programs[-1]

    def _compiled(self, source, flags):
        code = re.sub(r".*digest.*", "", source.read_text(), flags=re.IGNORECASE)
        text, target = (code, *flags), source.with_suffix(".o")
        if text not in self.kernels:
            level = "-Og" if flags else "-O0"  # only an optimised build has templates/products.c
            run("cc", *STRICT, *SANITIZED, level, "-g1", *flags, "-c", source, "-o", target)
            self.kernels[text] = target
        return self.kernels[text]

    def stop(self):
        while self.programs:
            self.programs.pop().process.communicate()


@cache
def _has_sanitizers(folder):
    command = ["cc", *SANITIZED, "-x", "c", "-", "-o", folder / "probe"]
    source = b"#include <sanitizer/asan_interface.h>\nint main(void) { return 0; }"
    return subprocess.run(command, input=source, capture_output=True).returncode == 0


def _add_gaps(header):
    """Follow each array of the workspace with a gap longer than itself."""
    start, opening, members = header.read_text().partition("struct rig_workspace {")
    array = re.compile(r"^( +(?:long|rig_\w+) \*?(\w+)\[(\d+)\];)", re.MULTILINE)
    gaps = " ".join(f"GAP({name}_gap)" for _, name, _ in array.findall(members))
    members = array.sub(r"\1 double \2_gap[\3 + 64];", members)
    header.write_text(f"#define GAPS {gaps}\n{start}{opening}{members}")


def lagged_problem(**task):
    """A second-order plant of which one output is measured. Its state is y, the last y and u."""
    rng, y = np.random.default_rng(0), np.zeros(400)
    u = rng.uniform(-1, 1, 400)
    for t in range(2, 400):
        y[t] = (
            1.3 * y[t - 1] - 0.4 * y[t - 2] + 0.2 * u[t - 1] + 0.1 * u[t - 2] + rng.normal(0, 1e-3)
        )
    data = dd.Data.from_outputs(y, u, lags=(2, 2))
    return dd.Problem(data, dd.Noise.confidence(data), R=0.1, **task)
