"""Ctrl-C at each line in turn leaves a controller in its old state or its new one."""

import contextlib
import copy
import sys
from pathlib import Path

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.compiled.machine.memory import Struct
from ddminmax.controller.controller import sdp_of
from ddminmax.problem.problem import task_of
from ddminmax.simulation.plants import random_plant
from support.exported import THOROUGH
from support.logged import tracker_of

# A quick run interrupts only the files that change a controller, and each of their lines once.
FILES = ("controller/", "sdp/store.py", "sdp/limits.py", "compiled/machine/memory.py")
TRACED = tuple(str(Path(dd.__file__).parent / name) for name in ([""] if THOROUGH else FILES))
PLANT = random_plant(2, 1, 0)
X, FAR, REST = 0.3 * PLANT.x0, 100 * PLANT.x0, np.array([0.02])
CENTRE = np.linalg.solve(np.eye(2) - PLANT.A, PLANT.B @ REST)
MORE = PLANT.record(17, seed=3)
NOISY = {"online_noise": dd.Noise.ball(radius=1e-4)}


def observe(controller, i=16):
    controller.observe(MORE.x[i], MORE.u[i], MORE.x_next[i])


CASES = {
    "limits in place": ({}, lambda c: c.set_limits(u_max=0.05, Sx=0.3)),
    "a new limit": ({}, lambda c: c.set_limits(x_max=1.5)),
    "move": ({}, lambda c: c.move_to(CENTRE, REST)),
    "learn": ({}, observe),  # the store is full, and grows
    "reset": ({}, lambda c: c.reset()),
    "budget": ({}, lambda c: setattr(c, "max_iterations", 500)),
    "step": ({}, lambda c: c.solve(-X)),
    "held step": ({}, lambda c: c.solve(FAR)),
}
if THOROUGH:
    CASES |= {
        "move under noise": (NOISY, lambda c: c.move_to(CENTRE, REST)),
        "learn under noise": (NOISY, observe),
        "approach": ({}, lambda c: (c.move_to(CENTRE, REST), c.solve(FAR))),
        "step of cvxopt": ({"backend": "cvxopt"}, lambda c: c.solve(X * [1, -1])),
    }


def interrupt(action, controller, seen):
    """Raise at the first line that has not had its turn; tell if there is one."""

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(TRACED):
            return None
        place = frame.f_code, frame.f_lineno, THOROUGH and frame.f_back.f_code
        if event == "line" and place not in seen:
            seen.add(place)
            raise KeyboardInterrupt
        return trace

    count, before = len(seen), sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            action(controller)
    finally:
        sys.settrace(before)
    return len(seen) > count


def check_pointers(record):
    for name, (word, _) in record.numba_type.fields.items():
        value = vars(record).get(name)
        if isinstance(value, np.ndarray):
            assert record._words[word] == value.ctypes.data
        elif isinstance(value, Struct):
            assert record._words[word] == value.address
            check_pointers(value)
        elif value is not None:
            assert record._words[word] == vars(record)[f"_{name}"].ctypes.data
            for item in value:
                check_pointers(item)


def facts(controller):
    limits = task_of(controller.problem)
    return str([limits, controller.set_point.x, controller.data.T, controller.max_iterations])


@pytest.mark.parametrize("name", CASES)
def test_an_interrupt_leaves_the_old_state_or_the_new_one(name):
    options, action = CASES[name]
    old = dd.Controller(PLANT.problem(32, 0, u_max=0.5, Sx=0.25), hold=True, **options)
    for i in range(16):
        observe(old, i)
    new, controller, seen = copy.copy(old), copy.copy(old), set()
    new.solve(X), controller.solve(X), action(new)
    gammas = {facts(twin): twin.solve(X).gamma for twin in (old, new)}
    while interrupt(action, controller, seen):
        check_pointers(controller._now.samples._intake)
        solution, state = controller.solve(X), facts(controller)
        assert (solution.status, solution.gamma) == ("optimal", pytest.approx(gammas[state], 1e-4))
        assert sdp_of(controller).step.settings.max_iterations == (controller.max_iterations or 0)
        if state != facts(old):
            controller = copy.copy(old)
            controller.solve(X)
    assert len(seen) > 5


@pytest.mark.parametrize("name", ["limits in place", "move"])
def test_free_moves_follow_the_state_that_an_interrupt_leaves(name):
    old, seen = dd.Controller(PLANT.problem(32, 0, u_max=0.5, Sx=0.25), horizon=5), set()
    new, controller, action = copy.copy(old), copy.copy(old), CASES[name][1]
    action(new)
    gammas = {facts(twin): twin.solve(X).gamma for twin in (old, new)}
    while interrupt(action, controller, seen):
        assert controller.solve(X).gamma == pytest.approx(gammas[facts(controller)], rel=1e-3)
        if facts(controller) != facts(old):
            controller.set_limits(u_max=0.5, Sx=0.25)
            controller.move_to(*old.set_point)
    assert len(seen) > 5


@pytest.mark.parametrize("limits", [{"u_max": 0.5, "y_max": 2}, {"u_max": 0.5, "du_max": 0.1}])
def test_a_tracker_has_its_old_limits_or_its_new_ones(limits):
    old, seen = tracker_of(u_max=3), set()
    old.reset([0], [0])
    new, tracker = copy.deepcopy(old), copy.deepcopy(old)
    new.set_limits(**limits)
    inputs = {str(task_of(twin.problem)): copy.deepcopy(twin)([0], [5]) for twin in (old, new)}
    while interrupt(lambda t: t.set_limits(**limits), tracker, seen):
        state = str(task_of(tracker.problem))
        check_pointers(tracker._loop.record)
        assert tracker([0], [5]) == pytest.approx(inputs[state])
        if state != str(task_of(old.problem)):
            tracker = copy.deepcopy(old)
        tracker.reset([0], [0])
    assert len(seen) > 5
