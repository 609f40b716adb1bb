"""All that it takes to open the pickles of earlier releases.

A pickle names each class by its module, so the old modules' names lead to today's classes.
"""

import sys
from importlib import import_module
from types import ModuleType

from .diagnosis.recipe import Recipe, kind_of
from .problem.problem import Problem, unexamined
from .util.readonly import UPGRADES, State

# Old module -> old name -> where it is now.
_MOVED = {
    "controller": {"Controller": "controller.controller:Controller"},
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


def _restore_recipe(recipe: Recipe, state: State) -> None:
    """One class served for states and for outputs."""
    object.__setattr__(
        recipe, "__class__", kind_of(state["source"], state.get("as_outputs", False))
    )
    vars(recipe).update(state)


def install() -> None:
    Recipe.__setstate__ = _restore_recipe  # type: ignore[attr-defined]
    UPGRADES[Problem] = _upgrade_problem
    for old, classes in _MOVED.items():
        module = sys.modules.setdefault(name := f"{__package__}.{old}", ModuleType(name))
        for called, place in classes.items():
            path, now = place.split(":")
            setattr(module, called, getattr(import_module(f"{__package__}.{path}"), now))
