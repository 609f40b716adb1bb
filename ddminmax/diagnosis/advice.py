"""Changes that turn a refusal into a controller. Each is tried before it is suggested."""

from typing import Any, NamedTuple

import numpy as np

from ..choices import CONFIDENCE, PER_SAMPLE
from ..logs import Log
from ..problem.assumptions import spanning
from ..problem.noise import Noise
from ..util.arrays import Array, rounded
from ..util.bisection import largest_that_works
from .experiment import shortened
from .outputs import OutputRecipe
from .recipe import Recipe, Verdict

_STRIDES = (1, 2, 3, 4, 6, 8, 10, 15, 20, 30, 50)
_WIDENINGS = (1.25, 1.5, 2, 3, 5, 10, 30, 100)  # factors on the inputs' limits
_NEARLY_BEST = 1.1  # of the strides whose bound is within this factor, the shortest is taken
_WORDS = {  # for each value that `_preparations` may give an argument
    PER_SAMPLE: "one multiplier per sample",
    "fit": "the fitted origin",
    None: "a noise set estimated from the log",
    CONFIDENCE: "a confidence set",
}

Changes = dict[str, Any]


class Suggestion(NamedTuple):
    """``changes`` are arguments of `check` to replace; None stands for an argument's default."""

    text: str
    changes: Changes


def advise(refused: Verdict) -> list[Suggestion]:
    """Try the changes that suit the refusal's cause; docs/command-line.md has a table of them."""
    recipe, cause = refused.recipe, refused.cause
    if isinstance(recipe, OutputRecipe):
        found = [_free_choice(recipe)]
    elif cause == "multipliers" and recipe.but(multipliers=PER_SAMPLE).tried():
        found = [Suggestion("Use one multiplier per sample", {"multipliers": PER_SAMPLE})]
    else:
        found = []
        if cause in ("limits", None):
            found = [_nearer_start(recipe), _wider_inputs(recipe)]
        found.append(_better_data(recipe, cause, may_move_start=not any(found)))
        if cause == "model" or not any(found):
            found.append(_as_tracker(recipe))
    return [suggestion for suggestion in found if suggestion]


def what_failed(recipe: Recipe) -> str:
    """Say what `advise` has tried, for when it found nothing."""
    tried = "an estimated noise set and a confidence set"
    if isinstance(recipe, OutputRecipe):
        if recipe.false_assumption():
            return "No choice of lags, stride or weights can mend that"
        tried = "other orders and strides, slower filters and larger R"
    elif isinstance(recipe.source, Log):
        tried += f", strides up to {_STRIDES[-1]}, a fitted origin, and past samples in the state"
    return (
        f"Nothing that was tried gives a controller: {tried}. If the plant is far from linear over "
        "this log, the misfit counts as noise: select rows near one operating point. Otherwise "
        "record a longer log, with larger and independent inputs"
    )


def _free_choice(recipe: Recipe) -> Suggestion | None:
    """Try a tracker without the lags, the stride and the noise that the user has fixed."""
    given = {key: None for key in ("lags", "stride", "noise") if getattr(recipe, key) is not None}
    if given and isinstance(recipe.source, Log) and recipe.but(**given).tried():
        return Suggestion(f"Leave the {' and the '.join(given)} to be chosen", dict(given))
    return None


def _as_tracker(recipe: Recipe) -> Suggestion | None:
    """Try a tracker on the same columns, whose past samples can stand in for a missing state."""
    changes: Changes = dict.fromkeys(("origin", "stride", "x0", "noise"))
    changes |= {"as_outputs": True, "multipliers": PER_SAMPLE}
    if not isinstance(log := recipe.source, Log):
        return None
    tracker = OutputRecipe(log, task=recipe.task, level=recipe.level, as_outputs=True)
    text = "Take the states for outputs, which gives a tracker on past samples"
    return Suggestion(text, changes) if tracker.tried() else None


def _preparations(recipe: Recipe, cause: str | None) -> list[Changes]:
    """Return the ways to prepare the data that are worth a trial, the least intrusive first."""
    base: Changes = {} if recipe.is_per_sample else {"multipliers": PER_SAMPLE}
    # An origin given in numbers is known, and not assumed, unless the log speaks against it.
    assumed = recipe.origin is None or (isinstance(recipe.origin, str) and recipe.origin != "fit")
    origins: list[Changes] = [] if cause == "origin" else [{}]
    if isinstance(recipe.source, Log) and (assumed or cause == "origin"):
        origins.append({"origin": "fit"})
    # A stated bound does not carry over to another stride, so an estimate replaces it.
    noises: list[Changes] = [{"noise": None} if isinstance(recipe.noise, Noise) else {}]
    if recipe.noise != CONFIDENCE:
        noises.append({"noise": CONFIDENCE})
    return [base] * bool(base) + [base | origin | noise for origin in origins for noise in noises]


def _better_data(recipe: Recipe, cause: str | None, may_move_start: bool) -> Suggestion | None:
    """Try each of the `_preparations` at every longer stride, and if allowed from a nearer x0."""
    for changes in _preparations(recipe, cause):
        trial, own = recipe.but(**changes), recipe.rows_per_step
        strides, words = [own] if changes else [], [_WORDS[value] for value in changes.values()]
        if isinstance(recipe.source, Log) and not isinstance(trial.noise, Noise):
            strides += [k for k in _STRIDES if k > own]
        for x0 in [recipe.x0, None] if may_move_start and recipe.x0 is not None else [recipe.x0]:
            if not (stride := _good_stride(trial.but(x0=x0), strides)):
                continue
            if stride != own:
                changes, words = changes | {"stride": stride}, [*words, f"a stride of {stride}"]
            text = "Use " + ", and ".join(words)
            if x0 is recipe.x0:
                return Suggestion(text, changes)
            if nearer := _nearer_start(recipe.but(**changes)):
                return Suggestion(f"{text}. {nearer.text}", changes | nearer.changes)
    return None


def _good_stride(recipe: Recipe, strides: list[int]) -> int | None:
    """Return the stride with about the least gamma per row of the log. Gamma is enormous at the
    shortest stride that is feasible, and grows again at long ones, as the hold acts as a delay."""
    bounds: dict[int, float] = {}
    for stride in strides:
        trial = recipe if stride == recipe.rows_per_step else recipe.but(stride=stride)
        if solution := getattr(trial.tried(), "solution", None):  # its controller may be large
            starts = spanning(recipe.data)
            bounds[stride] = stride * (solution.gamma or np.sum(starts * (solution.P @ starts)))
            if bounds[stride] > _NEARLY_BEST * min(bounds.values()):
                break
    good = [k for k in bounds if bounds[k] <= _NEARLY_BEST * min(bounds.values())]
    return min(good, default=None)


def _nearer_start(recipe: Recipe) -> Suggestion | None:
    """Find the farthest feasible state on the line from the origin to x0."""
    if recipe.x0 is None or not recipe.but(x0=None).tried():
        return None

    def start(share: float) -> Array:
        distance = share * (recipe.state - recipe.data.origin.x)
        return shortened(recipe.data.origin.x + distance, distance, 4)

    def works(share: float) -> bool:
        return recipe.is_feasible(x0=start(share))

    low, high = 1.0, 1.0
    while not works(low):
        low, high = low / 4, low
        if low < 1e-12:
            return None
    edge = largest_that_works(works, low, high, 1.02)
    share = rounded(0.98 * edge, 2, up=False)  # at the very edge, gamma is enormous
    if not recipe.but(x0=start(share)).tried():
        return None
    text = f"Start nearer the origin: at {share:g} of the distance to this x0"
    return Suggestion(text, {"x0": start(share)})


def _wider_inputs(recipe: Recipe) -> Suggestion | None:
    """Try input limits that lie ever farther from the origin's input."""
    given, rest = recipe.task, recipe.data.origin.u
    for factor in _WIDENINGS:
        changes = {} if given.get("Su") is None else {"Su": np.divide(given["Su"], factor**2)}
        for name in (name for name in ("u_max", "u_min") if given.get(name) is not None):
            distance = factor * (np.asarray(given[name], float) - rest)
            changes[name] = shortened(rest + distance, np.where(np.isinf(distance), 0, distance), 4)
        if changes and recipe.but(task=recipe.task | changes).tried():
            return Suggestion(f"Allow the inputs {factor:g} times the room", changes)
    return None
