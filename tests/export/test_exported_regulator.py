"""A controller with a horizon, as C without the SDP."""

import re

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.common import tube_mpc
from ddminmax.cli import main
from ddminmax.simulation.plants import draw_noise, random_plant
from support import case
from support.exported import FEASIBLE, WILD, run, thorough

PLANT = random_plant(3, 2, 1)
NOT_COVERED = -5


@pytest.fixture(scope="module")
def controller():
    return dd.Controller(PLANT.problem(100, 0, u_min=-0.05, u_max=0.1, Su=80), horizon=12)


@pytest.mark.parametrize("float32", [False, pytest.param(True, marks=thorough)])
def test_it_answers_as_python_does_and_keeps_its_limits_on_any_state(build, controller, float32):
    program, x = build(controller, float32=float32), PLANT.x0
    pushes = draw_noise(controller.problem.noise, 3, 60, np.random.default_rng(0))
    pushes[30] -= PLANT.x0
    controller.reset()
    for push in pushes:
        answer, solution = program(x), controller.solve(x)
        assert answer.status == 0
        assert answer.gamma == pytest.approx(solution.gamma, rel=1e-3 if float32 else 1e-9)
        assert answer.u == pytest.approx(solution.u, abs=2e-3 if float32 else 1e-9)
        x = PLANT.A @ x + PLANT.B @ answer.u + push
    assert program(3.5 * np.ones(3)).status == NOT_COVERED
    for x in [*np.random.default_rng(1).choice(WILD, (100, 3)), PLANT.x0]:
        u = (answer := program(x)).u
        assert (u.min() >= -0.05, u.max() <= 0.1, 80 * u @ u <= 1) == (True,) * 3
    assert answer.status == 0
    assert "12 of 12 steps agree" in run(program.example())
    assert not any("interior" in path.read_text() for path in program.folder.glob("*.c"))


@pytest.mark.parametrize("float32", [False, pytest.param(True, marks=thorough)])
def test_under_online_noise_it_keeps_the_limits_as_python_does(build, float32):
    noisy = list(tube_mpc.CASES.values())[1]
    controller = noisy.controller(1e-3)
    controller.move_to([1.0, 0.0])
    program, x, speeds = build(controller, float32=float32), np.array([-1.0, 0.0]), []
    for _ in range(20):
        answer = program(x)
        assert answer.status == 0
        assert answer.u == pytest.approx(controller(x), abs=2e-3 if float32 else 1e-9)
        x = noisy.A @ x + noisy.B @ answer.u + [0, noisy.radius]
        speeds.append(x[1])
    assert 0.49 < max(speeds) <= 0.5
    assert "12 of 12 steps agree" in run(program.example())


@pytest.mark.parametrize(
    ("seed", "amplitude"),
    [(0, 0.05), *(pytest.param(*case, marks=thorough) for case in ((2, 0.03), (1, 0.001)))],
)
def test_float32_serves_states_that_are_far_larger_than_the_logs(tmp_path, seed, amplitude):
    rng, A, B = np.random.default_rng(seed), np.array([[0.95, 0.2], [0, 0.9]]), np.array([0, 0.5])
    x, u = amplitude * rng.normal(size=(60, 2)), amplitude * rng.normal(size=(60, 1))
    limits = {"u_min": -0.3, "u_max": 0.7, "x_min": [-np.inf, -0.9], "x_max": [np.inf, 1.1]}
    data, noise = dd.Data(x, u, x @ A.T + u * B), dd.Noise.ball(radius=1e-4 * amplitude)
    design = dd.Controller(dd.Problem(data, noise, R=0.01, **limits), horizon=30)
    dd.export_c(design, tmp_path / "c", "rig", float32=True)
    assert "float32 cost at most 1.00" in " ".join((tmp_path / "c" / "rig.h").read_text().split())


@thorough
@pytest.mark.parametrize("name", FEASIBLE)
def test_each_reference_case_runs_in_float32(build, name):
    controller = dd.Controller(case(name).problem, horizon=10)
    assert "12 of 12 steps agree" in run(build(controller, float32=True).example())


def test_the_command_says_what_it_covers(controller, tmp_path, capsys):
    dd.save(controller, tmp_path / "moves.ddm")
    assert main(["export", str(tmp_path / "moves.ddm"), "-o", str(tmp_path / "c")]) == 0
    high = float(capsys.readouterr().out.split("x[0] from ")[1].split(";")[0].split(" to ")[1])
    for share, has_moves in ((0.99, True), (1.05, False)):
        twin = dd.Controller(controller.problem, horizon=12, hold=True)
        twin.solve(np.zeros(3))
        assert (twin.solve([share * high, 0, 0]).prediction is not None) == has_moves


@thorough
def test_in_float32_it_serves_the_states_that_its_header_names(build, controller):
    program = build(controller, float32=True)
    header = " ".join((program.folder / "rig.h").read_text().replace("*", " ").split())
    for i in range(3):
        for end in re.search(rf"x\[{i}\] from (\S+) to (\S+?)[;.] ", header).groups():
            program(np.zeros(3))
            assert program(0.99 * float(end) * np.eye(3)[i]).status == 0


def test_a_table_of_it_holds_the_papers_gains_and_float32_needs_digits(controller, tmp_path):
    assert dd.GainTable(controller, 0.3 * PLANT.x0, 2).covers(0.3 * PLANT.x0)
    data, far = controller.problem.data, np.array([1e6, 0, 0])
    moved = dd.Data(data.x + far, data.u, data.x_next + far, origin=(far, np.zeros(2)))
    design = dd.Controller(dd.Problem(moved, dd.Noise.ball(radius=0.011), u_max=0.1), horizon=5)
    with pytest.raises(ValueError, match=r"float32 is not enough.*x\[0\] is near 1e\+06"):
        dd.export_c(design, tmp_path / "c", float32=True)
    assert not (tmp_path / "c").exists()
