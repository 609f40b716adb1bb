"""The arguments of the commands that read a log, and the commands that they suggest."""

import re
import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..diagnosis.advice import Suggestion
from ..diagnosis.recipe import CONFIDENCE, ESTIMATE
from ..problem.multipliers import PER_SAMPLE
from ..problem.noise import LEVEL, MARGIN, Noise
from .arguments import numbers, output, spell


def add_log_arguments(parser: ArgumentParser) -> None:
    add_problem_arguments(parser, required=True)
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


def add_problem_arguments(parser: ArgumentParser, required: bool) -> None:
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


def suggested(options: Namespace, suggestions: Iterable[Suggestion]) -> list[dict[str, str]]:
    """Give each suggestion the whole command that follows it."""
    return [
        {"text": text, "command": _command(options.words, changes)} for text, changes in suggestions
    ]


def _command(words: list[str], changes: dict[str, Any]) -> str:
    """Return the user's command with these options changed, and without --force."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
    if flags.pop("--as-outputs", False):
        words = [re.sub("^--states(?==|$)", "--outputs", word) for word in words]
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in flags and before not in flags and word != "--force"
    ]
    for flag, value in flags.items():
        if isinstance(value, np.ndarray):
            kept += [flag, spell(value)]
        elif value not in (None, PER_SAMPLE):  # those are the defaults
            kept += [flag, str(value)]
    return shlex.join(["ddminmax", *kept])


def _lags(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\d+(,\d+)?", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number, or two such as 2,4")
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def _origin(text: str) -> Any:
    try:
        return text if text in ("first", "mean", "fit") else numbers(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not first, mean, fit or a list of numbers") from None


def _noise(text: str) -> Noise | str:
    if text in ("auto", ESTIMATE, CONFIDENCE):
        return text
    try:
        return Noise.ball(radius=float(text))
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is neither auto nor a radius of at least 0, nor {ESTIMATE} or {CONFIDENCE}"
        ) from None
