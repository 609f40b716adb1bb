"""Loops on emulated microcontrollers."""

import re
import shutil
from copy import deepcopy

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common import hot_plate
from benchmarks.common.boards import FIRMWARE, M4, M7, Firmware
from support.exported import need, need_board, run, thorough


@pytest.fixture(autouse=True)
def tools():
    need_board()


def close_loop(firmware, case, steps=100):
    pushes = np.zeros((steps, len(case.x0)))
    pushes[0] = case.x0
    return firmware.close_loop(np.hstack(case.plant), pushes)


def stated_workspace(folder):
    return int(
        re.search(r"takes ([\d,]+) bytes", (folder / "rig.h").read_text())[1].replace(",", "")
    )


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
    assert steps.workspace == stated_workspace(tmp_path)


def test_the_float32_table_runs_the_reactor_on_a_cortex_m4(tmp_path, reactor):
    table = dd.GainTable(dd.Controller(reactor.problem), reactor.x0, 32, float32=True)
    dd.export_c(table, tmp_path, "rig")
    firmware = Firmware(tmp_path, M4)
    steps = close_loop(firmware, reactor)
    assert np.all(steps.status == 2)
    np.testing.assert_allclose(steps.gamma, [table.solve(x).gamma for x in steps.given], rtol=1e-5)
    assert np.all(np.diff(steps.gamma) < 0)
    assert firmware.flash() + steps.workspace + steps.stack.max() <= 4_000
    assert steps.workspace == stated_workspace(tmp_path)
    assert np.ptp(steps.instructions) <= 0.02 * steps.instructions.max()
    assert "12 of 12 steps agree" in firmware.run("-DRIG_EXAMPLE", "example/rig_example.c")


@pytest.fixture(scope="module")
def sketch(tmp_path_factory, plate):
    """The firmware example, with the plate's export where Arduino looks for it."""
    folder = tmp_path_factory.mktemp("sketch") / "thermostat"
    shutil.copytree(hot_plate.EXAMPLES / folder.name, folder)
    dd.export_c(plate, folder / "src" / "rig", "rig", float32=True)
    return folder


@pytest.fixture(scope="module")
def plate_firmware(sketch):
    need_board()
    return Firmware(shutil.copytree(sketch / "src" / "rig", sketch.parent / "built"), M4)


@thorough
def test_the_plate_fits_a_cortex_m4_and_tracks_as_in_python(plate, sketch, plate_firmware):
    with plate_firmware.switched_on() as tracker:
        error, highest = hot_plate.run(tracker, hot_plate.SHIFT)
        steps = tracker.steps()
    assert error <= 1.02 * hot_plate.run(deepcopy(plate), hot_plate.SHIFT)[0]
    assert (steps.u.min(), steps.u.max()) == (0, 100)
    assert hot_plate.Y_MAX - 1 < highest < hot_plate.Y_MAX
    assert plate_firmware.flash() <= 48_000
    assert steps.workspace == stated_workspace(sketch / "src" / "rig") <= 12_000
    # A tenth above the figures in the docs, as they vary with the compiler.
    assert steps.instructions.mean() <= 56_000
    assert steps.instructions.max() <= 233_000
    objects = sorted((sketch.parent / "built").glob("*.o"))
    needed = set(re.findall(r" U (?!rig_)(\w+)", run("arm-none-eabi-nm", *objects)))
    assert needed <= {"memcpy", "memmove", "memset"}  # and so no arithmetic in doubles
    assert "12 of 12 steps agree" in plate_firmware.run("-DRIG_EXAMPLE", "example/rig_example.c")


@thorough
def test_the_sketch_holds_the_plate_and_switches_off_without_a_sensor(
    plate, sketch, plate_firmware
):
    pins, plant, rng = FIRMWARE / "arduino", hot_plate.PLATE, np.random.default_rng(0)
    program = "-I", pins, "-fno-exceptions", "-x", "c++", sketch / "thermostat.ino", "-x", "none"
    x, rows, wrap = plant.COLD, [], 2**32  # millis() wraps after 50 days
    blind = 200 + plate.blind_after
    with plate_firmware.running(*program, pins / "bench.c") as board:
        for row in range(blind + 220):
            counts = np.round(plant.measure(x, rng) * 40.95) * [not 200 <= row < blind + 20, 1]
            for late in (0, 2500):  # the second call comes before the next row is due
                board.send((5000 * (row - 100) + late) % wrap, counts)
                *duties, led, readings = board.receive(4)
            assert readings == 2 * (row + 1)
            x = plant.step(x, np.array(duties) / 2.55)
            rows.append([*x[:2], led, max(duties)])
    y, led, duty = np.split(np.array(rows), [2, 3], axis=1)
    assert np.abs(np.r_[y[100:blind], y[-50:]] - [60, 50]).max() < 1
    assert led[200 : blind + 20].all() and not np.r_[led[100:200], led[-50:]].any()
    assert duty[:blind].all() and not duty[blind : blind + 20].any()


@thorough
def test_arduino_builds_the_sketch_with_its_own_main(sketch, tmp_path):
    """Debian has only the AVR boards, so a Mega is given the external RAM that the plate needs."""
    need("arduino-builder", "avr-gcc")
    options = [
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-tools", "/usr/bin", "-fqbn", "arduino:avr:mega:cpu=atmega2560", "-warnings", "all"),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"),  # which Debian's own core lacks
        *("-prefs", "compiler.c.elf.extra_flags=-Wl,--defsym=__DATA_REGION_LENGTH__=0xfe00"),
        *("-prefs", "upload.maximum_data_size=65024", "-build-path", tmp_path),
    ]
    run("arduino-builder", "-compile", *options, sketch / "thermostat.ino")
    assert list(tmp_path.rglob("rig_example.c.o"))
    linked = run("avr-nm", tmp_path / "thermostat.ino.elf")
    assert "last_row" in linked and "printf" not in linked
