"""The options of each command, in a function of its name. Nothing slow is imported here, so help
and mistakes are answered at once."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from contextlib import suppress
from math import inf
from typing import Any

from ..choices import (
    BACKENDS,
    COMPARED,
    CONFIDENCE,
    ESTIMATE,
    FIGURES,
    LEVEL,
    MARGIN,
    PER_SAMPLE,
    PLANT_FILE,
)
from .arguments import numbers, output, picture


def demo(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, default=0, help="of the data (default: %(default)s)")
    add("--backend", choices=BACKENDS, default="native")
    add("--multipliers", default=PER_SAMPLE, help="per-sample, learnt, common or blocks:K")
    add("--plot", type=picture, default="ddminmax-demo.png", help="default: %(default)s")


def design(parser: ArgumentParser) -> None:
    _add_design(parser)
    add = parser.add_argument
    add("--backend", choices=BACKENDS, default="native")
    add(
        "--force",
        action="store_true",
        help="give a design that the log speaks against or that has no proof, marked as doubted",
    )
    add("--plot", type=picture, metavar="FILE", help="the loop's response on each richer fit")
    add("-o", "--output", type=output, metavar="FILE", help="save the design")


def check(parser: ArgumentParser) -> None:
    _add_design(parser)
    parser.add_argument(
        "--plot",
        type=picture,
        default="ddminmax-check.png",
        metavar="FILE",
        help="the second opinion, the data and the residuals (default: %(default)s)",
    )


def compare(parser: ArgumentParser) -> None:
    _add_problem(parser, required=False)
    add = parser.add_argument_group("in place of a log (default: the paper's reactor)").add_argument
    add("--design", metavar="FILE", help="a saved design, for its data, noise and task")
    add("--plant", metavar="FILE", help=f"an .npz of A, B, {', '.join(PLANT_FILE)}")
    add("--excitation", type=float, help="the size of its inputs (default: 1; the reactor: 10)")

    add = parser.add_argument_group("the study").add_argument
    add("--multipliers", type=_names, metavar="A,B", help=f"default: {','.join(COMPARED)}")
    add("--lengths", type=_whole, metavar="T,T", help="default: 200,1000, or all of a log")
    add("--radii", type=numbers, help="of the noise (default: 1e-4,1e-3, or --noise for a log)")
    bounds = ("ball", "energy", "sensor")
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


def export(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("design", metavar="FILE", help="what `design -o` or ddminmax.save wrote")
    add("-o", "--output", required=True, metavar="DIR", help="made if it is not there")
    add("--name", help="the prefix of files and identifiers (default: the design file's name)")
    add("--table", type=int, metavar="N", help="up to N certified answers, in place of the solver")
    add(
        "--x0",
        type=numbers,
        action="append",
        metavar="VALUES",
        help="a state out to which the table reaches, in both signs; may be repeated",
    )
    add("--float32", action="store_true", help="single precision, for all but the SDP solver")
    add("--atlas", action="store_true", help="more warm starts, in up to 1 MB more of RAM")


def _add_design(parser: ArgumentParser) -> None:
    _add_problem(parser, required=True)
    add = parser.add_argument
    add(
        "--rate-max",
        type=numbers,
        metavar="VALUES",
        help="with --outputs: as --du-max, but per unit of the log's time",
    )
    add(
        "--offset-gain",
        type=float,
        metavar="SHARE",
        help="with --outputs: the gain of the offset's estimator (default: chosen)",
    )
    add(
        "--horizon",
        type=int,
        metavar="N",
        help="free moves (default: chosen for a tracker, and none with --states)",
    )
    add(
        "--safe-input",
        type=numbers,
        metavar="VALUES",
        help="with --outputs: the input once the sensors have failed (default: the nearest to 0)",
    )
    add(
        "--multipliers",
        default=PER_SAMPLE,
        metavar="CHOICE",
        help="per-sample, learnt, common or blocks:K",
    )
    add("--experiment", type=output, metavar="FILE", help="write inputs to record, as a CSV")
    add("--json", action="store_true", help="print one JSON object instead")


def _add_problem(parser: ArgumentParser, required: bool) -> None:
    """Add the arguments for a log, its noise and the task. The log may be ``required``."""
    reading = parser.add_argument_group("reading")
    add = reading.add_argument
    add(
        "logs",
        nargs="+" if required else "*",
        metavar="LOG",
        help="text, .lvm, .xlsx, .mat or .npz; one per experiment",
    )
    measured = reading.add_mutually_exclusive_group(required=required).add_argument
    measured("--outputs", metavar="A,B", help="columns, by name or number from 0; for a tracker")
    measured("--states", metavar="A,B", help="columns that are the whole state; for a regulator")
    add("--inputs", required=required, metavar="C,D", help="the columns that the controller sets")
    add("--disturbances", metavar="E,F", help="with --outputs: measured, but not controlled")
    add("--time", default="auto", metavar="COLUMN", help="the time column, auto or none")
    add("--rows", metavar="FROM:TO", help="data rows from 0, such as 0:5000,5600:")
    add("--sheet", help="a workbook's sheet, by name or number")
    add(
        "--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if the file is ambiguous"
    )
    add("--encoding", help="of a text file, if its names come out wrong")

    add = parser.add_argument_group("preparing").add_argument
    add(
        "--origin",
        type=_origin,
        metavar="first|mean|fit|VALUES",
        help="the equilibrium (default: 0)",
    )
    add("--stride", type=int, metavar="K", help="rows per control period (default: 1, or chosen)")
    add(
        "--lags", type=_lags, metavar="NY,NU", help="with --outputs: past samples (default: chosen)"
    )
    add(
        "--noise",
        type=_noise,
        metavar="auto|estimate|confidence|RADIUS",
        help="auto, the default, is an estimated bound, or for a tracker a confidence set",
    )
    add("--level", type=float, default=LEVEL, help="of a confidence set (default: %(default)s)")
    add(
        "--margin", type=float, default=MARGIN, help="on an estimated radius (default: %(default)s)"
    )

    add = parser.add_argument_group("the task, in plant units").add_argument
    add(
        "--x0",
        type=numbers,
        metavar="VALUES",
        help="the first state; for a tracker, where its predicted step starts",
    )
    for name in ("-Q", "-R"):
        add(name, type=numbers, metavar="VALUES", help="a scalar, a diagonal, or rows 'a,b;b,c'")
    for signal in "uxy":
        add(f"--{signal}-max", type=numbers, metavar="VALUES", help="inf leaves a channel free")
        add(
            f"--{signal}-min",
            type=numbers,
            metavar="VALUES",
            help=f"default: minus --{signal}-max, where the log allows that",
        )
    add("--du-max", type=numbers, metavar="VALUES", help="an input's change per control period")


def _lags(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\d+(,\d+)?", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number, or two such as 2,4")
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def _origin(text: str) -> Any:
    try:
        return text if text in ("first", "mean", "fit") else numbers(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not first, mean, fit or a list of numbers") from None


def _noise(text: str) -> float | str:
    if text in ("auto", ESTIMATE, CONFIDENCE):
        return text
    with suppress(ValueError):
        if 0 <= (radius := float(text)) < inf:
            return radius
    raise ArgumentTypeError(
        f"{text!r} is neither auto nor a radius of at least 0, nor {ESTIMATE} or {CONFIDENCE}"
    )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _whole(text: str) -> list[int]:
    values = numbers(text).ravel()
    if not all(value.is_integer() for value in values):
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return [int(value) for value in values]
