"""A saved controller with a horizon keeps its law, which is checked and not designed again."""

import json
from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.controller.regulation.law import LAW_ARRAYS
from ddminmax.simulation.plants import random_plant
from ddminmax.util.npz import manifest_of
from support import case
from support.logged import logged

PLANT = replace(random_plant(3, 2, 1), radius=0.03)
DATA = PLANT.record(60, 0)
PROBLEMS = {
    "bound": lambda: PLANT.problem(60, 0, u_max=0.1),
    "exact": lambda: dd.Problem(PLANT.record(60, 0, 0.0), dd.Noise.ball(radius=0)),
    "energy": lambda: dd.Problem(DATA, dd.Noise.energy(0.03)),
    "prior": lambda: PLANT.problem(60, 0, prior=dd.Prior(B=PLANT.B, radius=1e-4)),
    "outputs": lambda: dd.Problem(dd.Data.from_outputs(*logged(), 2), u_max=2, du_max=0.1),
}


def rewrite(path, change):
    """Change a file's entries, and give it a manifest that agrees."""
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes())
    del arrays["manifest"]
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    manifest = np.frombuffer(json.dumps(manifest_of(arrays)).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez(file, **arrays, manifest=manifest)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_load_solves_nothing_and_gives_the_same_answers(tmp_path, monkeypatch, kind):
    controller, x = dd.Controller(PROBLEMS[kind](), horizon=12), 0.05 * PLANT.x0
    dd.save(controller, tmp_path / "moves.ddm")
    for solver in ("horizon.gain.solve_game", "controller.engine.Engine.solve"):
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
