"""The calls `design` and `check`: from their arguments to a recipe, and from its verdict to a
`Design`, a `Refusal` or a `Report`. The commands of the same names do no more than this."""

import sys
import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from json import dumps
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..choices import LEVEL, MARGIN, PER_SAMPLE
from ..controller.controller import Controller
from ..controller.saving import save
from ..controller.solution import Solution
from ..controller.tracker import Tracker
from ..errors import Refusal, ShortLog
from ..logs import Log, read_log
from ..problem.data import Data, check_request
from ..problem.noise import Bound, Noise, tightest_fit
from ..problem.regression import regress
from ..util.files import DESIGN, EXPERIMENT, PLOT, check_outputs
from ..util.progress import showing_progress
from ..util.readonly import ReadOnly
from .advice import advise, what_failed
from .describe import fields_of, notes_of, text_of
from .experiment import experiment_for, offering_experiment
from .outputs import OutputRecipe
from .recipe import LIMITS, Recipe, Verdict
from .report import Report, report
from .states import StateRecipe

READING = ("states", "outputs", "inputs", "disturbances", "rows", "sheet", "decimal", "encoding")
TASK = ("Q", "R", *LIMITS)


@dataclass(eq=False, repr=False)
class Design(ReadOnly):
    """What `design` made. Printed, it reads as the output of ``ddminmax design``."""

    controller: Controller | Tracker  # a Tracker for outputs, a Controller for states
    solution: Solution | None  # a Controller's, at x0
    doubted: bool  # whether the log speaks against it, so that only ``force`` gave it
    _verdict: Verdict
    _instead = "call design again with other arguments"

    @cached_property
    def report(self) -> Report:
        """The `check` of the log, followed by this design. It is worked out on first use."""
        return replace(report(self._verdict.recipe, self._verdict), _summary=str(self))

    @cached_property
    def fields(self) -> dict[str, Any]:
        """What ``ddminmax design --json`` prints, such as a tracker's predicted settling time."""
        return fields_of(self._verdict)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Return a matplotlib figure of the loop's response on each richer fit; save it if given a
        path. ``ax`` is an axes of your own to draw on."""
        from .plot import plot_responses  # matplotlib is slow to import

        return plot_responses(self._verdict, path, ax)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook shows the whole text."""
        printer.text(str(self))

    def __str__(self) -> str:
        return text_of(self._verdict, self.controller.problem, self.fields)

    def __repr__(self) -> str:
        return f"<{'doubted ' * self.doubted}design of {self.controller!r}>"


def design(
    log: Any,
    *,
    outputs: Any = None,
    states: Any = None,
    inputs: Any = None,
    disturbances: Any = None,
    time: str | int | None = "auto",
    rows: Any = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    origin: Any = None,
    stride: int | None = None,
    lags: int | tuple[int, int] | None = None,
    as_outputs: bool = False,
    noise: Noise | str | float | None = None,
    level: float = LEVEL,
    margin: float = MARGIN,
    x0: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    Su: ArrayLike | None = None,
    Sx: ArrayLike | None = None,
    u_max: ArrayLike | None = None,
    u_min: ArrayLike | None = None,
    x_max: ArrayLike | None = None,
    x_min: ArrayLike | None = None,
    y_max: ArrayLike | None = None,
    y_min: ArrayLike | None = None,
    du_max: ArrayLike | None = None,
    rate_max: ArrayLike | None = None,
    offset_gain: float | None = None,
    horizon: int | None = None,
    safe_input: ArrayLike | None = None,
    multipliers: Any = PER_SAMPLE,
    backend: str = "native",
    force: bool = False,
    plot: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    experiment: str | PathLike[str] | None = None,
    verbose: bool = False,
    json: bool = False,
) -> Design:
    """Design a `Tracker` for a log of outputs, or a `Controller` for one of states, and test it on
    richer fits of the log. Each option of ``ddminmax design`` is the keyword of the same name.

    Args:
        log: What `read_log` takes, with its keywords from ``outputs`` to ``encoding``; or a `Log`
            or `Data`, without them.
        origin, stride, lags, as_outputs, noise, level, margin: As for `check`.
        x0: The first state, which a controller needs; for a tracker, the outputs from which its
            predicted step starts.
        Q, R, Su, Sx, u_max, u_min, x_max, x_min, y_max, y_min, du_max: As for `Problem`. A tracker
            that is given neither weight takes both from the spread of the log's signals.
        rate_max: For a tracker, the most that each input may change per unit of the log's time,
            whatever the stride. Within a stride, the input then moves in equal steps.
        offset_gain, horizon, safe_input: As for `Tracker`.
        multipliers, backend: As for `Controller`.
        force: Give a design that the log speaks against, or a tracker that can never be
            certified, marked as doubted.
        plot: A file for the loop's response on each richer fit; also written for a refused loop.
        output: A file to `save` the design in.
        experiment: A CSV file for the inputs of a good experiment, whatever the verdict.
        verbose: Print what the command prints: notes on the reading, progress and the design.
        json: Print the design as one JSON object.

    Raises:
        Refusal: There is no design to trust. It has the cause, and changes that work.
        UninformativeData: Some direction is not excited at all.

    Warns:
        UserWarning: Each note on the reading of the log, unless ``verbose`` prints them.
    """
    options = locals()
    check_outputs((output, DESIGN), (plot, PLOT), (experiment, EXPERIMENT))
    try:
        recipe = read_recipe(log, options, verbose=verbose)
        if x0 is None and recipe.symbol == "x":
            raise ValueError("x0 is required with states: give the state from which to start")
        with offering_experiment(recipe, experiment), showing_progress("designing", verbose):
            verdict = recipe.verdict(backend)
            verdict = _forced(verdict, backend) if force else verdict
    except ShortLog as error:
        raise Refusal(error.args[0], "data", error=error, experiment=error.experiment) from None
    if (made := verdict.controller) and plot:
        from .plot import plot_responses

        plot_responses(verdict, plot, None)
    if not made or (verdict.refusal and not force):
        with showing_progress("looking for a design that works", verbose):
            raise _refusal(verdict)
    made.metadata.update(notes_of(verdict))
    result = Design(made, verdict.solution, bool(verdict.refusal), verdict)
    text = dumps(result.fields) if json else str(result) if verbose else None
    if output:
        save(made, output)
    if text:
        print(text)
    return result


def check(
    source: Data | Log,
    noise: Noise | str | float | None = None,
    *,
    x0: ArrayLike | None = None,
    origin: Any = None,
    stride: int | None = None,
    margin: float = MARGIN,
    multipliers: Any = PER_SAMPLE,
    lags: int | tuple[int, int] | None = None,
    level: float = LEVEL,
    as_outputs: bool = False,
    rate_max: ArrayLike | None = None,
    offset_gain: float | None = None,
    horizon: int | None = None,
    safe_input: ArrayLike | None = None,
    experiment: str | PathLike[str] | None = None,
    **task: Any,
) -> Report:
    """Say what these data can support, whether they speak against the design, and what would do.

    Args:
        source: Transitions, or a log. Only with a log can other strides and origins be tried.
        noise: A `Noise`, a ball's radius, ``"estimate"`` with this ``margin``, or ``"confidence"``
            at this ``level``. The default, ``"auto"``, is an estimate for states, and a confidence
            set for outputs.
        x0: The state at which a controller is wanted; by default any state will do.
        origin, stride, lags: As for `Log.transitions`.
        as_outputs: Whether to take a log's states for outputs, and check a tracker.
        rate_max, offset_gain, horizon, safe_input, experiment: As for `design`.
        task: Weights and limits, as for `Problem`.

    Raises:
        UninformativeData: Some direction is not excited at all, or the log is too short to tell.
    """
    options = locals()
    if not isinstance(source, Data | Log):
        raise ValueError(f"source must be a ddminmax.Data or Log, not {type(source).__name__}")
    if unknown := sorted(task.keys() - {*TASK, "polytope", "decay", "prior"}):
        raise TypeError(f"check() got an unexpected keyword argument {unknown[0]!r}")
    check_outputs((experiment, EXPERIMENT))
    with offering_experiment(recipe := recipe_for(**options), experiment):
        return report(recipe)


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


def _forced(verdict: Verdict, backend: str) -> Verdict:
    """Return a design in spite of what the log speaks against. Where a false assumption has made an
    estimated noise set too large for any gain, a smaller set is taken."""
    recipe, finding = verdict.recipe, verdict.finding
    if verdict.controller or not finding or not (noise := recipe.noise_set).empirical:
        return verdict
    factors = [0.5**halvings for halvings in range(1, 8)]
    if isinstance(noise, Bound):  # it cannot shrink below the smallest that fits
        smallest = np.sqrt(tightest_fit(regress(recipe.data), noise.matrix(recipe.data.n))[0])
        factors = [smallest * recipe.margin, smallest * 1.001]
    for factor in factors:
        if (found := recipe.but(noise=noise.scaled(factor)).verdict(backend)).controller:
            shrunk = f"The noise set was shrunk to {factor:.2g} of its radius to give any gain"
            return found._replace(finding=finding._replace(message=f"{finding.message}. {shrunk}"))
    return verdict


def _refusal(verdict: Verdict) -> Refusal:
    """Search for suggestions, and return the error that gives them with the verdict's cause."""
    suggestions, error = advise(verdict), verdict.error
    return Refusal(
        # An error's own cures are untried, so only its first sentences, the diagnosis, are kept.
        str(error).rsplit(". ", 1)[0] if error else str(verdict.refusal),
        verdict.cause,
        suggestions,
        error,
        doubted=verdict.finding is not None,
        tried="" if suggestions else what_failed(verdict.recipe),
        experiment=experiment_for(verdict.recipe) if verdict.cause == "data" else None,
    )
