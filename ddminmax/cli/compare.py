"""Compare multiplier choices, on your own log or on a simulated plant."""

from argparse import Namespace
from functools import partial
from typing import Any

from ..choices import PLANT_FILE
from ..comparison.sweep import compare
from ..controller.saving import load
from ..diagnosis.reading import READING, TASK, read_recipe
from ..problem.noise import Noise
from ..util.files import LATEX, MARKDOWN, PLOT, RUNS, check_outputs
from ..util.npz import read_whole_npz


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
    if noise is not None and options.noise_model:
        raise ValueError("give --noise, or --noise-model with --radii, but not both")
    is_estimated = (
        options.logs and noise is None and not options.noise_model and options.radii is None
    )
    if noise == "estimate" or is_estimated:
        return partial(Noise.estimate, margin=options.margin)
    if noise == "confidence":
        return partial(Noise.confidence, level=options.level)
    return Noise.ball(radius=noise) if isinstance(noise, float) else options.noise_model


def _read_plant(path: str) -> dict[str, Any]:
    demand = "must be an .npz file with A, B and x0"
    arrays = read_whole_npz(path, f"plant, which {demand}", only=("A", "B", *PLANT_FILE))
    if not {"A", "B"} <= set(arrays):
        raise ValueError(f"{path} {demand}")
    return {"plant": (arrays.pop("A"), arrays.pop("B")), **arrays}
