"""The options of each command, in a function of its name, and the readers of their values.

Nothing slow is imported here, so ``--help`` and a mistyped option are answered at once.
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import choices
from ..util.arrays import Array

_MULTIPLIERS = "per-sample, learnt, common or blocks:K"
# The options whose value may be several numbers, or start with a minus sign.
_TAKES_NUMBERS = re.compile(r"-[QR]|--(x0|origin|lags|lengths|radii|noise|safe-input|\w+-m(ax|in))")


def failure_fields(message: str) -> dict[str, Any]:
    """Return what --json prints for bad input. Other failures change the status."""
    return {"status": "bad_input", "gamma": None, "F": None, "P": None, "message": message}


def demo(parser: ArgumentParser) -> None:
    add = _adder(parser)
    add("--seed", int, "of the data", default=0)
    add("--backend", choices.BACKENDS, "the solver", default="native")
    add("--multipliers CHOICE", str, _MULTIPLIERS, default=choices.PER_SAMPLE)
    add("--plot FILE", _picture, "the states and the input", default="ddminmax-demo.png")


def design(parser: ArgumentParser) -> None:
    add = _add_design(parser)
    add("--backend", choices.BACKENDS, "the solver", default="native")
    add("--force", bool, "give an unproved design, or one that the log contradicts, as doubted")
    add("--plot FILE", _picture, "the loop's response on each higher-order fit of the log")
    add("-o --output FILE", _path, "save the design")


def check(parser: ArgumentParser) -> None:
    add = _add_design(parser)
    add("--plot FILE", _picture, "the fits, the data and residuals", default="ddminmax-check.png")


def compare(parser: ArgumentParser) -> None:
    _add_problem(parser, required=False)
    add = _adder(parser.add_argument_group("in place of a log (default: the paper's reactor)"))
    add("--design FILE", str, "a saved design, for its data, noise and task")
    add("--plant FILE", str, f"an .npz of A, B, {', '.join(choices.PLANT_FILE)}")
    add("--excitation", float, "the size of its inputs (default: 1; the reactor: 10)")

    add = _adder(study := parser.add_argument_group("the study"))
    add("--multipliers A,B", _names, f"default: {','.join(choices.COMPARED)}")
    add("--lengths T,T", _whole_numbers, "default: 200,1000, or all of a log")
    add("--radii VALUES", _values, "of the noise (default: 1e-4,1e-3, or --noise for a log)")
    add("--noise-model", ("ball", "energy", "sensor"), "the set that --radii scale (default: ball)")
    text = "noise in the loop like that in the data (default: only for a log or a design)"
    study.add_argument("--loop-noise", action=BooleanOptionalAction, help=text)
    add("--seeds", int, "runs per setting", default=10)
    add("--steps", int, "of each loop", default=300)
    add("--backend", choices.BACKENDS, "the solver", default="native")
    add("--table N", int, "add a row for a table of N certified answers")

    add = _adder(parser.add_argument_group("writing"))
    add("--csv FILE", _path, "every run", default="ddminmax-compare.csv")
    add("--markdown FILE", _path, "the table, in Markdown")
    add("--latex FILE", _path, "the table, as a LaTeX tabular")
    add("--plot FILE", _picture, "the plot", default="ddminmax-compare.png")
    add("--plot-x", ("T", "radius", *choices.FIGURES), "default: T, or else step_time")
    add("--plot-y", choices.FIGURES, "default: the main figures, or gamma against another")


def export(parser: ArgumentParser) -> None:
    add = _adder(parser)
    add("design FILE", str, "what `design -o` or ddminmax.save wrote")
    add("-o --output DIR", str, "made if it is not there", required=True)
    add("--name", str, "the prefix of files and identifiers (default: the design file's name)")
    add("--table N", int, "up to N certified answers, in place of the solver")
    text = "a state out to which the table reaches, in both signs; may be repeated"
    add("--x0 VALUES", _values, text, action="append")
    add("--float32", bool, "single precision, for all but the SDP solver")
    add("--atlas", bool, "more warm starts, in up to 1 MB more of RAM")


def _add_design(parser: ArgumentParser) -> Callable[..., None]:
    """Add the options that `design` and `check` share, and return a function that adds more."""
    _add_problem(parser, required=True)
    add = _adder(parser.add_argument_group("for a tracker"))
    add("--rate-max VALUES", _values, "as --du-max, but per unit of the log's time")
    add("--offset-gain SHARE", float, "the gain of the offset's estimator (default: chosen)")
    add("--safe-input VALUES", _values, "the input once sensors have failed (default: nearest 0)")

    add = _adder(parser)
    add("--horizon N", int, "free moves (default: chosen for a tracker, and none with --states)")
    add("--multipliers CHOICE", str, _MULTIPLIERS, default=choices.PER_SAMPLE)
    add("--experiment FILE", _path, "write inputs to record, as a CSV")
    add("--json", bool, "print one JSON object instead")
    return add


def _add_problem(parser: ArgumentParser, required: bool) -> None:
    """Add the arguments for a log, its noise and the task. The log may be ``required``."""
    reading = parser.add_argument_group("reading")
    count = "+" if required else "*"
    add = _adder(reading.add_mutually_exclusive_group(required=required))
    add("--outputs A,B", str, "columns, by name or number from 0; for a tracker")
    add("--states A,B", str, "columns that are the whole state; for a regulator")
    add = _adder(reading)
    add("logs LOG", str, "text, .lvm, .xlsx, .mat or .npz; one per experiment", nargs=count)
    add("--inputs C,D", str, "the columns that the controller sets", required=required)
    add("--disturbances E,F", str, "with --outputs: measured, but not controlled")
    add("--time COLUMN", str, "the time column, auto or none", default="auto")
    add("--rows FROM:TO", str, "data rows from 0, such as 0:5000,5600:")
    add("--sheet", str, "a workbook's sheet, by name or number")
    add("--decimal MARK", (".", ","), "'.' or ',', if the file is ambiguous")
    add("--encoding", str, "of a text file, if its names come out wrong")

    add = _adder(parser.add_argument_group("preparing"))
    add("--origin first|mean|fit|VALUES", _origin, "the equilibrium (default: 0)")
    add("--stride K", int, "rows per control period (default: 1, or chosen)")
    add("--lags NY,NU", _lags, "with --outputs: past samples (default: chosen)")
    text = "auto, the default, is an estimated bound, or for a tracker a confidence set"
    add("--noise auto|estimate|confidence|RADIUS", _noise, text)
    add("--level", float, "of a confidence set", default=choices.LEVEL)
    add("--margin", float, "on an estimated radius", default=choices.MARGIN)

    add = _adder(parser.add_argument_group("the task, in plant units"))
    add("--x0 VALUES", _values, "the first state; for a tracker, where its predicted step starts")
    for weight in "QR":
        add(f"-{weight} VALUES", _values, "a scalar, a diagonal, or rows 'a,b;b,c'")
    for signal in "uxy":
        add(f"--{signal}-max VALUES", _values, "inf leaves a channel free")
        add(f"--{signal}-min VALUES", _values, f"default: minus --{signal}-max, if the log allows")
    add("--du-max VALUES", _values, "an input's change per control period")


def _adder(group: Any) -> Callable[..., None]:
    """Return a function that adds an option, given as the help shows it: ``-o --output FILE``.
    Its ``kind`` is bool for a switch, a tuple of choices, or the function that reads its value."""

    def add(usage: str, kind: Any, text: str, **more: Any) -> None:
        flags = usage.split()
        if len(flags) > 1:
            more["metavar"] = flags.pop()
        if kind is bool:
            more["action"] = "store_true"
        else:
            more["choices" if isinstance(kind, tuple) else "type"] = kind
        default = " (default: %(default)s)" if "default" in more else ""
        group.add_argument(*flags, help=text + default, **more)

    return add


def join_numbers(words: Sequence[str]) -> list[str]:
    """Turn ``--x0 -1 2`` and ``--x0 -1,2`` into ``--x0=-1,2``. Otherwise argparse would take a
    negative number for an option, and a second number for a log."""
    joined, is_open = list[str](), False
    for word in words:
        with suppress(ArgumentTypeError):
            if is_open and _values(word).size:
                joined[-1] += ("," if "=" in joined[-1] else "=") + word.strip(",")
                continue
        joined.append(word)
        is_open = _TAKES_NUMBERS.fullmatch(word) is not None
    return joined


def _values(text: str) -> Array:
    """Read ``1,2,3`` as a vector, and ``1,0;0,1`` as a matrix."""
    lines = text.strip("[]() ").split(";")
    rows = [re.split(r"\s*,\s*|\s+", line.strip(", ")) for line in lines]
    with suppress(ValueError):
        return np.array(rows if len(rows) > 1 else rows[0], float)
    raise ArgumentTypeError(
        f"{text!r} is not a list of numbers such as 1,2.5 or a matrix such as '1,0;0,1'"
    )


def _whole_numbers(text: str) -> list[int]:
    values = _values(text).ravel()
    if not all(value.is_integer() for value in values):
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return [int(value) for value in values]


def _lags(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\d+(,\d+)?", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number, or two such as 2,4")
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def _origin(text: str) -> Any:
    with suppress(ArgumentTypeError):
        return text if text in ("first", "mean", "fit") else _values(text)
    raise ArgumentTypeError(f"{text!r} is not first, mean, fit or a list of numbers")


def _noise(text: str) -> float | str:
    if text in ("auto", choices.ESTIMATE, choices.CONFIDENCE):
        return text
    with suppress(ValueError):
        if 0 <= float(text) < np.inf:
            return float(text)
    raise ArgumentTypeError(
        f"{text!r} is neither auto nor a radius of at least 0, nor estimate or confidence"
    )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise ArgumentTypeError(f"{text} must end in .png, .svg, .pdf or .jpg")
    return _path(text)
