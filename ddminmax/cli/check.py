"""Say what measured logs can support."""

import json
from argparse import Namespace
from typing import Any

from ..diagnosis.experiment import offering_experiment
from ..diagnosis.fields import finite
from ..diagnosis.reading import read_recipe
from ..diagnosis.report import Report, report
from ..util.files import EXPERIMENT, PLOT, check_outputs
from ..util.progress import showing_progress
from .suggestions import suggested


def run(options: Namespace) -> int:
    check_outputs((options.plot, PLOT), (options.experiment, EXPERIMENT))
    recipe = read_recipe(options.logs, vars(options), verbose=True)
    with offering_experiment(recipe, options.experiment), showing_progress("checking"):
        found = report(recipe)
    if options.json:
        found.plot(options.plot)
        print(json.dumps(_fields(found) | {"suggestions": suggested(options, found.suggestions)}))
    else:
        print(found)
        found.plot(options.plot)
        print(f"Plot saved to {options.plot}.")
    return 0


def _fields(found: Report) -> dict[str, Any]:
    sets = {name: getattr(found, name) for name in ("noise", "smallest_noise", "largest_noise")}
    return {
        "transitions": found.data.T,
        "excitation": found.excitation,
        "weakest": found.weakest,
        "smallest_radius": found.smallest_radius,
        **{name: noise and noise.matrix(found.data.p).tolist() for name, noise in sets.items()},
        "forcing_rows": found.places(),
        "feasible": found.feasible,
        "doubted": found.doubted,
        "excess": finite(found.excess),
        "lags": found.data.lags,
        "cause": found.cause,
        "message": found.refusal,
    }
