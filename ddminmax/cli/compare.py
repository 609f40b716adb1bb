"""Compare multiplier choices, on your own log or on a simulated plant."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from functools import partial
from typing import Any

from ..backends import BACKENDS
from ..comparison.levels import MODELS, takes_data
from ..comparison.summary import FIGURES
from ..comparison.sweep import CHOICES, compare
from ..controller.saving import load
from ..diagnosis.reading import READING, TASK, read_recipe
from ..problem.noise import Noise
from ..util.files import check_outputs
from ..util.npz import read_npz
from ..util.outputs import LATEX, MARKDOWN, PLOT, RUNS
from .arguments import numbers, output, picture
from .from_log import add_problem_arguments

_TASK = ("x0", "Q", "R", "Su", "Sx", "u_max", "x_max", "u_min", "x_min")


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser, required=False)
    add = parser.add_argument_group("in place of a log (default: the paper's reactor)").add_argument
    add("--design", metavar="FILE", help="a saved design, for its data, noise and task")
    add("--plant", metavar="FILE", help=f"an .npz of A, B, {', '.join(_TASK)}")
    add("--excitation", type=float, help="the size of its inputs (default: 1; the reactor: 10)")

    add = parser.add_argument_group("the study").add_argument
    add("--multipliers", type=_names, metavar="A,B", help=f"default: {','.join(CHOICES)}")
    add("--lengths", type=_whole, metavar="T,T", help="default: 200,1000, or all of a log")
    add("--radii", type=numbers, help="of the noise (default: 1e-4,1e-3, or --noise for a log)")
    bounds = [name for name, model in MODELS.items() if not takes_data(model)]
    add("--noise-model", choices=bounds, help="the noise set that --radii scale (default: ball)")
    add(
        "--loop-noise",
        action=BooleanOptionalAction,
        help="noise in the loop like that in the data (default: only for a log or a design)",
    )
    add("--seeds", type=int, default=10, help="runs per setting (default: %(default)s)")
    add("--steps", type=int, default=300, help="of each loop (default: %(default)s)")
    add("--backend", choices=BACKENDS, default="native")
    add("--table", type=int, metavar="N", help="add a row for a table of N certified answers")

    add = parser.add_argument_group("writing").add_argument
    add("--csv", type=output, default="ddminmax-compare.csv", help="default: %(default)s")
    add("--markdown", type=output, metavar="FILE", help="the table, in Markdown")
    add("--latex", type=output, metavar="FILE", help="the table, as a LaTeX tabular")
    add("--plot", type=picture, default="ddminmax-compare.png", help="default: %(default)s")
    add("--plot-x", choices=("T", "radius", *FIGURES), help="default: T, or else step_time")
    add("--plot-y", choices=FIGURES, help="default: the main figures, or gamma against another")


def run(options: Namespace) -> int:
    check_outputs(
        (options.csv, RUNS),
        (options.markdown, MARKDOWN),
        (options.latex, LATEX),
        (options.plot, PLOT),
    )
    settings = ("lengths", "seeds", "steps", "excitation", "loop_noise", "backend", "table")
    given = {name: value for name, value in vars(options).items() if value is not None}
    result = compare(
        **_subject(options) | {name: given[name] for name in ("x0", *TASK) if name in given},
        multipliers=options.multipliers,
        radii=None if options.radii is None else options.radii.ravel().tolist(),
        noise=_noise(options),
        **{name: getattr(options, name) for name in settings},
    )
    print(result)
    result.to_csv(options.csv)
    result.to_markdown(options.markdown)
    result.to_latex(options.latex)
    has_one_length = (options.logs or options.design) and not options.lengths
    x = options.plot_x or ("step_time" if has_one_length else "T")
    result.plot(options.plot, x=x, y=options.plot_y)
    print(f"Every run is in {options.csv}, and the plot in {options.plot}.")
    return 0


def _subject(options: Namespace) -> dict[str, Any]:
    """Return the plant, with what its file says of the task."""
    if sum(map(bool, (options.logs, options.design, options.plant))) > 1:
        raise ValueError("give a log, --design or --plant, and only one of them")
    if options.logs:
        if options.x0 is None:
            raise ValueError("--x0 is required with a log: give the state from which to start")
        recipe = read_recipe(options.logs, vars(options), verbose=True)
        return {"plant": recipe.data}
    for name in (*READING, "origin", "stride", "lags"):
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} goes with a log, and none is given")
    if options.design:
        return {"plant": load(options.design, backend="native").problem}
    return _read_plant(options.plant) if options.plant else {}


def _noise(options: Namespace) -> Any:
    noise = None if options.noise == "auto" else options.noise
    if noise and options.noise_model:
        raise ValueError("give --noise, or --noise-model with --radii, but not both")
    is_estimated = options.logs and not (noise or options.noise_model) and options.radii is None
    if noise == "estimate" or is_estimated:
        return partial(Noise.estimate, margin=options.margin)
    if noise == "confidence":
        return partial(Noise.confidence, level=options.level)
    return noise or options.noise_model


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _whole(text: str) -> list[int]:
    values = numbers(text).ravel()
    if not all(value.is_integer() for value in values):
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return [int(value) for value in values]


def _read_plant(path: str) -> dict[str, Any]:
    demand = "must be an .npz file with A, B and x0"
    arrays = read_npz(path, f"plant, which {demand}", only=("A", "B", *_TASK))
    if not {"A", "B"} <= set(arrays):
        raise ValueError(f"{path} {demand}")
    return {"plant": (arrays.pop("A"), arrays.pop("B")), **arrays}
