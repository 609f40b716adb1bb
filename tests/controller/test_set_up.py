"""Work that the set-up and the calls of a loop must not repeat, or do at all."""

import subprocess
import sys

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.controller.regulation import law as module
from ddminmax.simulation.plants import random_plant
from support import ROOT

PLANT = random_plant(3, 1, 0)


def test_the_first_input_loads_neither_scipys_subpackages_nor_free_moves():
    dd.Controller(PLANT.problem(20, 0))  # fills the cache, as compiling does load scipy.linalg
    script = """
import sys, ddminmax as dd
from ddminmax.simulation.plants import REACTOR
dd.Controller(REACTOR.problem(200, 0))(REACTOR.x0)
print(*sys.modules)
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    unused = {"scipy.linalg", "scipy.sparse", "ddminmax.controller.regulation"}
    assert not unused & set(done.stdout.split())


def test_estimated_set_points_share_one_set_of_plants_until_a_sample_comes(monkeypatch):
    calls, design_law = [], module.design_law
    monkeypatch.setattr(module, "design_law", lambda *given: calls.append(1) or design_law(*given))
    controller = dd.Controller(PLANT.problem(100, 0))
    x = np.linalg.solve(np.eye(3) - PLANT.A, PLANT.B @ [0.02])
    controller.move_to(x)
    controller.move_to(x / 2)
    assert len(calls) == 1
    controller.observe(x, [0.02], x)
    controller.move_to(x)
    assert len(calls) == 2


def test_a_refused_set_point_leaves_the_exact_one_certified():
    controller = dd.Controller(PLANT.problem(100, 0, Q=[1, 1, 0]))
    x = np.linalg.solve(np.eye(3) - PLANT.A, PLANT.B @ [0.02])
    controller.move_to(x)
    assert controller.solve(x).status == "unproven"
    controller.move_to(x, [0.02])
    with pytest.raises(ValueError, match="not strictly inside"):
        controller.move_to(30 * x, [0.6])
    assert controller.solve(0.9 * x).status == "optimal"


def test_new_weights_keep_the_whole_log_and_the_limits_beside_learnt_multipliers():
    problem = PLANT.problem(300, 0)
    controller = dd.Controller(problem, multipliers="learnt")
    controller.set_limits(polytope=(None, [1.0], 0.3))
    controller.set_weights(R=2.0)
    now = controller.problem
    assert (now.data, now.R.item(), now.polytope.b.item()) == (problem.data, 2.0, 0.3)
    gamma = dd.Controller(now).solve(PLANT.x0).gamma
    assert controller.solve(PLANT.x0).gamma == pytest.approx(gamma, rel=0.01)
