"""From the arguments of `design` and `check`, or the command's options, to a recipe."""

import sys
import warnings
from dataclasses import fields
from typing import Any

from ..logs import Log, read_log
from ..problem.data import Data, check_request
from .outputs import OutputRecipe
from .recipe import Recipe
from .states import StateRecipe

READING = ("states", "outputs", "inputs", "disturbances", "rows", "sheet", "decimal", "encoding")
TASK = ("Q", "R", "Su", "Sx", "u_max", "u_min", "x_max", "x_min", "y_max", "y_min", "du_max")


def read_recipe(source: Any, options: dict[str, Any], *, verbose: bool) -> Recipe:
    """Read the logs if need be, and show the notes on them: printed, or else as warnings."""
    reading = {name: options[name] for name in READING if options[name] is not None}
    if (time := options["time"]) != "auto":
        reading["time"] = None if str(time).lower() == "none" else time
    if not isinstance(source, Log | Data):
        if "inputs" not in reading:
            raise ValueError("name the log's columns: give inputs, and outputs or states")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # it is a note too
            source = read_log(source, **reading)
    elif reading:
        raise ValueError(f"this log has been read already, so leave out {', '.join(reading)}")
    for note in source.notes if isinstance(source, Log) else ():
        if verbose:
            print(f"note: {note}", file=sys.stderr)
        else:
            warnings.warn(note, UserWarning, stacklevel=3)
    task = {name: options[name] for name in TASK if options.get(name) is not None}
    return recipe_for(source, **options | {"task": task})


def recipe_for(source: Data | Log, **options: Any) -> Recipe:
    """Return the kind of recipe that suits the source, with those options that a recipe has."""
    choices = {one.name: options[one.name] for one in fields(Recipe) if one.name in options}
    has_outputs = options.get("as_outputs") or (
        source.output_names if isinstance(source, Log) else source.lags
    )
    if isinstance(source, Log):
        lags, stride = options.get("lags"), options.get("stride")
        check_request(source.x, source.u, lags, stride, bool(has_outputs))
    return (OutputRecipe if has_outputs else StateRecipe)(source, **choices)
