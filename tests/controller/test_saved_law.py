"""A saved controller with a horizon keeps its law, which is checked and not designed again."""

from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.controller.regulation.law import LAW_ARRAYS
from ddminmax.simulation.plants import random_plant
from support import CASES, case
from support.logged import logged
from support.saved import rewrite

PLANT = replace(random_plant(3, 2, 1), radius=0.03)
DATA = PLANT.record(60, 0)
PROBLEMS = {
    "bound": lambda: PLANT.problem(60, 0, u_max=0.1),
    "exact": lambda: dd.Problem(PLANT.record(60, 0, 0.0), dd.Noise.ball(radius=0)),
    "energy": lambda: dd.Problem(DATA, dd.Noise.energy(0.03)),
    "prior": lambda: PLANT.problem(60, 0, prior=dd.Prior(B=PLANT.B, radius=1e-4)),
    "outputs": lambda: dd.Problem(dd.Data.from_outputs(*logged(), 2), u_max=2, du_max=0.1),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_load_solves_nothing_and_gives_the_same_answers(tmp_path, monkeypatch, kind):
    controller, x = dd.Controller(PROBLEMS[kind](), horizon=12), 0.05 * PLANT.x0
    dd.save(controller, tmp_path / "moves.ddm")
    for solver in ("horizon.gain.solve_game", "controller.engine.Engine.retry_with_cvxopt"):
        monkeypatch.setattr(f"ddminmax.{solver}", None)
    ours, theirs = dd.load(tmp_path / "moves.ddm").solve(x), controller.solve(x)
    for name in ("u", "F", "P", "gamma", "tau", "tau_prior"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("name", [*(f"law_{name}" for name in LAW_ARRAYS), "Q"])
def test_a_law_that_fails_its_certificate_is_refused(tmp_path, name):
    dd.save(dd.Controller(PROBLEMS["bound"](), horizon=12), path := tmp_path / "moves.ddm")
    factor = 1.01 if name == "Q" else 0.99
    rewrite(path, lambda _, arrays: arrays.update({name: factor * arrays[name]}))
    with pytest.raises(ValueError, match=r"damaged design.*the law's"):
        dd.load(path)


def test_an_older_file_whose_horizon_had_no_gain_opens_without_it(tmp_path):
    def as_version_3(header, _):
        header["version"], header["options"]["horizon"] = 3, 5
        del header["mismatch"]

    dd.save(dd.Controller(case("reactor_1").problem), path := tmp_path / "weak.ddm")
    rewrite(path, as_version_3)
    assert dd.load(path).horizon is None


def test_a_file_of_version_4_gives_the_answer_that_it_gave_when_it_was_saved():
    controller = dd.load(CASES / "design_v4.ddm")
    solution = controller.solve([0.05, -0.03, 0.02])
    assert (controller.horizon, controller.problem.data.T) == (12, 60)
    assert [*solution.u, solution.gamma] == pytest.approx(
        [-0.0133868, -0.01022, 0.00412909], rel=1e-4
    )
