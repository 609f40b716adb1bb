"""Compare multiplier choices on a simulated plant."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from ..backends import BACKENDS
from ..comparison.sweep import CHOICES, compare
from ..util.npz import read_npz
from .arguments import numbers, output, picture

_TASK = ("x0", "Q", "R", "Su", "Sx", "u_max", "x_max", "u_min", "x_min")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--plant",
        metavar="FILE",
        help=f"an .npz of A, B, {', '.join(_TASK)} (default: the reactor)",
    )
    add("--multipliers", default=",".join(CHOICES), metavar="A,B", help="default: %(default)s")
    add("--lengths", type=_whole, default="200,1000", metavar="T,T", help="default: %(default)s")
    add("--radii", type=numbers, default="1e-4,1e-3", help="of the noise (default: %(default)s)")
    add("--seeds", type=int, default=10, help="data sets per setting (default: %(default)s)")
    add("--steps", type=int, default=300, help="of each loop (default: %(default)s)")
    add("--excitation", type=float, help="the size of the experiment's inputs")
    add("--backend", choices=BACKENDS, default="native")
    add("--table", type=int, metavar="N", help="add a row for a table of N certified answers")
    add("--csv", type=output, default="ddminmax-compare.csv", help="default: %(default)s")
    add("--plot", type=picture, default="ddminmax-compare.png", help="default: %(default)s")


def run(options: Namespace) -> int:
    settings = ("lengths", "seeds", "steps", "excitation", "backend", "table")
    result = compare(
        **(_read_plant(options.plant) if options.plant else {}),
        multipliers=[name.strip() for name in options.multipliers.split(",")],
        radii=options.radii.ravel().tolist(),
        **{name: getattr(options, name) for name in settings},
    )
    print(result)
    result.to_csv(options.csv)
    result.plot(options.plot)
    print(f"Every run is in {options.csv}, and the plot in {options.plot}.")
    return 0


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
