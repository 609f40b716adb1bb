"""All that it takes to open the pickles of earlier releases.

A pickle names each class by its module, so the old modules' names lead to today's classes.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from .diagnosis.recipe import Recipe, kind_of
from .problem.noise import Noise, kind_with
from .problem.problem import Problem, unexamined
from .util.readonly import UPGRADES, State, locked

# Old module -> old name -> where it is now.
_MOVED = {
    "controller": {"Controller": "controller.controller:Controller"},
    "controller.tuning": {"Tuning": "controller.tracking.tuning:Tuning"},
    "controller.tracking": {"Law": "legacy:_Dropped"},
    "data": {"Data": "problem.data:Data", "Equilibrium": "problem.data:Equilibrium"},
    "limits": {"Limits": "problem.limits:Limits"},
    "noise": {"Noise": "problem.noise:Noise", "Holdout": "problem.noise:Holdout"},
    "problem": {"Problem": "problem.problem:Problem"},
    "region": {"Region": "problem.region:Region"},
    "regression": {"Regression": "problem.regression:Regression"},
    "simulation": {"Trajectory": "simulation.trajectory:Trajectory"},
    "solution": {
        "Layout": "controller.solution:AnswerLayout",
        "Solution": "controller.solution:Solution",
        "Status": "controller.solution:Status",
    },
    "diagnosis.recipe": {"Design": "diagnosis.recipe:Candidate"},
    "diagnosis.search": {"Choice": "diagnosis.trial:Choice"},
    "problem.arx": {"Arx": "identify.arx:Arx"},
    "problem.fits": {"Evidence": "identify.fits:Evidence", "Fit": "identify.fits:Fit"},
    "problem.series": {name: f"identify.series:{name}" for name in ("Lags", "Series", "Windows")},
    "problem.squares": {"Squares": "identify.squares:Squares"},
}


class _Dropped:
    """A record that is worked out again when it is needed."""

    def __new__(cls, *_: Any) -> Any:
        return None


def _upgrade_problem(state: State) -> State:
    if "_facts" in state:
        return state
    x, u = state["_state_limits"], state["_input_limits"]
    limits = {
        "Sx": x.S,
        "x_min": x.low,
        "x_max": x.high,
        "Su": u.S,
        "u_min": u.low,
        "u_max": u.high,
    }
    return vars(unexamined(state["data"], state["noise"], Q=state["Q"], R=state["R"], **limits))


def _split(base: Any, kind: Callable[[State], type]) -> None:
    """Let what was pickled as ``base``, which had no subclasses then, open as the right one."""

    def restore(instance: Any, state: State) -> None:
        if type(instance) is base:
            object.__setattr__(instance, "__class__", kind(state))
        vars(instance).update({name: locked(value) for name, value in state.items()})

    base.__setstate__ = restore


def install() -> None:
    _split(Noise, kind_with)
    _split(Recipe, lambda state: kind_of(state["source"], state.get("as_outputs", False)))
    UPGRADES[Problem] = _upgrade_problem
    for old, classes in _MOVED.items():
        module = sys.modules.setdefault(name := f"{__package__}.{old}", ModuleType(name))
        for called, place in classes.items():
            path, now = place.split(":")
            setattr(module, called, getattr(import_module(f"{__package__}.{path}"), now))
