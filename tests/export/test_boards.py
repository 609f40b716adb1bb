"""The reactor's loop on emulated microcontrollers."""

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.boards import M4, M7, TOOLS, Firmware
from support.exported import need, run, thorough


@pytest.fixture(autouse=True)
def tools():
    need(*TOOLS)
    if "/" not in run(TOOLS[0], "-print-file-name=rdimon.specs"):
        pytest.skip("newlib for arm-none-eabi is not installed")


def close_loop(firmware, case, steps=100):
    pushes = np.zeros((steps, len(case.x0)))
    pushes[0] = case.x0
    return firmware.close_loop(np.hstack(case.plant), pushes)


@thorough
def test_the_solver_runs_the_reactor_on_a_cortex_m7(tmp_path, reactor):
    controller = dd.Controller(reactor.problem)
    dd.export_c(controller, tmp_path, "rig")
    firmware = Firmware(tmp_path, M7, "-Os")
    steps = close_loop(firmware, reactor)
    assert not steps.status.any()
    np.testing.assert_allclose(
        steps.gamma, [controller.solve(x).gamma for x in steps.given], rtol=1e-6
    )
    assert np.abs(steps.u).max() <= 10
    assert np.linalg.norm(steps.given[-1]) < 0.2 * np.linalg.norm(reactor.x0)
    assert firmware.flash() <= 128_000
    assert steps.workspace + steps.stack.max() <= 96_000


def test_the_float32_table_runs_the_reactor_on_a_cortex_m4(tmp_path, reactor):
    table = dd.GainTable(dd.Controller(reactor.problem), reactor.x0, 32, float32=True)
    dd.export_c(table, tmp_path, "rig")
    firmware = Firmware(tmp_path, M4)
    steps = close_loop(firmware, reactor)
    assert np.all(steps.status == 2)
    np.testing.assert_allclose(steps.gamma, [table.solve(x).gamma for x in steps.given], rtol=1e-5)
    assert np.all(np.diff(steps.gamma) < 0)
    assert firmware.flash() + steps.workspace + steps.stack.max() <= 4_000
    assert np.ptp(steps.instructions) <= 0.02 * steps.instructions.max()
    assert "12 of 12 steps agree" in firmware.run("-DRIG_EXAMPLE", "example/rig_example.c")
