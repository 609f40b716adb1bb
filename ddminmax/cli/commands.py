"""What each command does with its options, and how a failure is reported.

A command imports its own part of the package, so that none waits for the others' to load.
"""

import json
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import choices, errors
from ..controller.saving import load
from ..problem.noise import Noise
from ..util import files
from ..util.npz import read_whole_npz
from ..util.progress import showing_progress
from .options import failure_fields

_EXIT_CODES = {"bad_input": 2, "infeasible": 3, "refused": 3, "solver_failed": 4}  # by status
_HEADLINES = {  # of a refusal, by its cause
    "data": "infeasible. The data are too weak for the noise",
    "multipliers": "infeasible. The choice of multipliers is at fault",
    "limits": "infeasible. The limits cannot be kept from this x0",
    "noise bound": "refused. The noise bound does not suit the log",
    "model": "refused. The model does not suit the log",
    "origin": "refused. The origin does not suit the log",
}


def run_command(command: Callable[[Namespace], None], options: Namespace) -> int:
    """Carry out a command, and return its exit code. A user's mistake gets no traceback."""
    try:
        command(options)
    except (errors.Error, ValueError, OSError) as error:
        fields, text = _failure(error, options)
        if getattr(options, "json", False):
            print(json.dumps(fields))
        print(f"ddminmax: {text}", file=sys.stderr)
        return _EXIT_CODES[fields["status"]]
    return 0


def demo(options: Namespace) -> None:
    from .demo import run_demo

    run_demo(options.seed, options.backend, options.multipliers, options.plot)


def design(options: Namespace) -> None:
    from ..diagnosis import designing

    if options.states is not None and options.x0 is None:
        raise ValueError("--x0 is required with --states: give the state from which to start")
    not_keywords = ("command", "words", "logs")
    keywords = {name: value for name, value in vars(options).items() if name not in not_keywords}
    designing.design(options.logs, verbose=True, **keywords)
    if options.output and not options.json:
        print(f"Saved to {options.output}; open it with ddminmax.load.")


def check(options: Namespace) -> None:
    from ..diagnosis.designing import read_recipe
    from ..diagnosis.experiment import offering_experiment
    from ..diagnosis.report import report

    files.check_outputs((options.plot, files.PLOT), (options.experiment, files.EXPERIMENT))
    recipe = read_recipe(options.logs, vars(options), verbose=True)
    with offering_experiment(recipe, options.experiment), showing_progress("checking"):
        found = report(recipe)
    if options.json:
        found.plot(options.plot)
        print(json.dumps(_report_fields(found, options.words)))
    else:
        print(found)
        found.plot(options.plot)
        print(f"Plot saved to {options.plot}.")


def _report_fields(report: Any, words: list[str]) -> dict[str, Any]:
    """Return what ``check --json`` prints. A noise set is given by its matrix."""
    from ..diagnosis.describe import finite

    sets = {name: getattr(report, name) for name in ("noise", "smallest_noise", "largest_noise")}
    return {
        "excitation": report.excitation,
        "weakest": report.weakest,
        "smallest_radius": report.smallest_radius,
        "feasible": report.feasible,
        "doubted": report.doubted,
        "cause": report.cause,
        **{name: noise and noise.matrix(report.data.p).tolist() for name, noise in sets.items()},
        "transitions": report.data.T,
        "lags": report.data.lags,
        "forcing_rows": report.places(),
        "excess": finite(report.excess),
        "message": report.refusal,
        "suggestions": _with_commands(report.suggestions, words),
    }


def compare(options: Namespace) -> None:
    from ..comparison import sweep
    from ..diagnosis.designing import TASK

    files.check_outputs(
        (options.csv, files.RUNS),
        (options.markdown, files.MARKDOWN),
        (options.latex, files.LATEX),
        (options.plot, files.PLOT),
    )
    study = ("multipliers", "lengths", "seeds", "steps", "excitation", "loop_noise", "backend")
    keywords = _compared_plant(options)  # what the options say overrides what a plant's file says
    for name, value in vars(options).items():
        if name in (*study, "table", "radii", "x0", *TASK) and value is not None:
            keywords[name] = value.ravel().tolist() if name == "radii" else value
    result = sweep.compare(**keywords, noise=_compared_noise(options))
    print(result)
    result.to_csv(options.csv)
    result.to_markdown(options.markdown)
    result.to_latex(options.latex)
    has_one_length = (options.logs or options.design) and not options.lengths
    x = options.plot_x or ("step_time" if has_one_length else "T")
    result.plot(options.plot, x=x, y=options.plot_y)
    print(f"Every run is in {options.csv}, and the plot in {options.plot}.")


def _compared_plant(options: Namespace) -> dict[str, Any]:
    """Return the plant as a keyword of `compare`, with what its file says of the task."""
    from ..diagnosis.designing import READING, read_recipe

    if sum(map(bool, (options.logs, options.design, options.plant))) > 1:
        raise ValueError("give a log, --design or --plant, and only one of them")
    if options.logs:
        if options.x0 is None:
            raise ValueError("--x0 is required with a log: give the state from which to start")
        return {"plant": read_recipe(options.logs, vars(options), verbose=True).data}
    for name in (*READING, "origin", "stride", "lags"):
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} goes with a log, and none is given")
    if options.design:
        return {"plant": load(options.design, backend="native").problem}
    if not options.plant:
        return {}
    demand = "must be an .npz file with A, B and x0"
    names = ("A", "B", *choices.PLANT_FILE)
    arrays = read_whole_npz(options.plant, f"plant, which {demand}", only=names)
    if not {"A", "B"} <= set(arrays):
        raise ValueError(f"{options.plant} {demand}")
    return {"plant": (arrays.pop("A"), arrays.pop("B")), **arrays}


def _compared_noise(options: Namespace) -> Any:
    """Return the ``noise`` of `compare`. A log gets an estimate, unless an option gives a set."""
    noise = None if options.noise == "auto" else options.noise
    if noise is not None and options.noise_model:
        raise ValueError("give --noise, or --noise-model with --radii, but not both")
    is_unstated = noise is None and not options.noise_model and options.radii is None
    if noise == choices.ESTIMATE or (options.logs and is_unstated):
        return partial(Noise.estimate, margin=options.margin)
    if noise == choices.CONFIDENCE:
        return partial(Noise.confidence, level=options.level)
    return Noise.ball(radius=noise) if isinstance(noise, float) else options.noise_model


def export(options: Namespace) -> None:
    from ..export.about import doubt
    from ..export.folder import check_folder, write_files
    from ..export.spelling import check_name
    from ..export.write import describe

    name = check_name(Path(options.design).stem if options.name is None else options.name)
    saved = load(options.design, backend="native")
    if options.x0 and len({state.shape[-1] for state in options.x0}) > 1:
        raise ValueError("every --x0 must have one value for each state")
    x0 = np.vstack(options.x0) if options.x0 else None
    folder = check_folder(options.output)
    description = describe(saved, name, options.table, x0, options.float32, options.atlas)
    written = write_files(folder, name, description.files(name))
    print(*description.summary(), sep="\n")
    if warning := doubt(saved.metadata):
        print(warning)
    print("Wrote", *(f"  {file}" for file in written), sep="\n")


def _failure(error: Exception, options: Namespace) -> tuple[dict[str, Any], str]:
    """Return the fields that --json prints for an error, and the text for standard error."""
    if options.command == "design" and type(error) is errors.Refusal:
        return _refusal(error, options)
    fields = failure_fields(str(error))
    if isinstance(error, errors.ShortLog):
        fields.update(status="refused", cause="data")
    elif isinstance(error, errors.Infeasible):
        fields.update(status="infeasible")
    elif isinstance(error, errors.SolverError) and not isinstance(error, errors.BackendUnavailable):
        fields.update(status="solver_failed")
    elif isinstance(error, OSError) and error.filename:
        fields.update(message=f"{error.filename}: {error.strerror}")
    return fields, str(fields["message"])


def _refusal(refusal: errors.Refusal, options: Namespace) -> tuple[dict[str, Any], str]:
    """As `_failure`, for a refusal of `design`, which adds its cause and the commands that work."""
    fields, text = _failure(refusal.error or ValueError(refusal.diagnosis), options)
    if isinstance(refusal.error, errors.ShortLog):  # its message already says what to record
        return fields, text
    suggestions = _with_commands(refusal.suggestions, options.words)
    lines = [f"{_HEADLINES.get(refusal.cause or '', 'no controller')}: {refusal.diagnosis}."]
    for suggestion in suggestions:
        lines += [f"Tried, and it works: {suggestion['text']}:", f"  {suggestion['command']}"]
    if not suggestions:
        lines.append(f"{refusal.tried}. `ddminmax check` shows the residuals.")
    if refusal.experiment:
        lines.append(f"{refusal.experiment}.")
    if options.force:
        lines.append("There is no gain for --force to give.")
    elif refusal.doubted:
        lines.append("--force gives the design anyway, if it has any gain, marked as doubted.")
    status = fields["status"] if refusal.error else "refused"
    fields.update(status=status, cause=refusal.cause, suggestions=suggestions)
    return fields, "\n".join(lines)


def _with_commands(suggestions: Any, words: list[str]) -> list[dict[str, str]]:
    """Give each suggestion the whole command that follows it. ``words`` are the user's own."""
    return [{"text": text, "command": _changed(words, changes)} for text, changes in suggestions]


def _changed(words: list[str], changes: dict[str, Any]) -> str:
    """Return a command with these keywords of `design` changed, and without --force."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
    if flags.pop("--as-outputs", False):
        words = [re.sub("^--states(?==|$)", "--outputs", word) for word in words]
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in flags and before not in flags and word != "--force"
    ]
    for flag, value in flags.items():
        if isinstance(value, np.ndarray):  # `repr` writes a float so that it is read back exactly
            numbers = (repr(float(number)).removesuffix(".0") for number in value.flat)
            kept += [flag, ",".join(numbers)]
        elif value not in (None, choices.PER_SAMPLE):  # those are the defaults
            kept += [flag, str(value)]
    return shlex.join(["ddminmax", *kept])
