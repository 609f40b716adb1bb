"""Numbers and file names on the command line."""

import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..util.arrays import Array

_LISTS = {  # the options whose value may be several numbers, or start with a minus sign
    *("--x0", "--origin", "-Q", "-R", "--u-max", "--u-min", "--x-max", "--x-min"),
    *("--lengths", "--radii", "--noise", "--y-max", "--y-min", "--du-max", "--lags"),
    *("--rate-max", "--safe-input"),
}


def join_numbers(words: Sequence[str]) -> list[str]:
    """Turn ``--x0 -1 2`` and ``--x0 -1,2`` into ``--x0=-1,2``, which argparse can read."""
    joined: list[str] = []
    collecting = False
    for word in words:
        if collecting and _is_numeric(word):
            joined[-1] += ("," if "=" in joined[-1] else "=") + word.strip(",")
        else:
            joined.append(word)
            collecting = word in _LISTS
    return joined


def _is_numeric(word: str) -> bool:
    try:
        numbers(word)
    except ArgumentTypeError:
        return False
    return True


def numbers(text: str) -> Array:
    """Read ``1,2,3`` as a vector, and ``1,0;0,1`` as a matrix."""
    try:
        lines = text.strip("[]() ").split(";")
        rows = [
            [float(cell) for cell in re.split(r"\s*,\s*|\s+", line.strip(", "))] for line in lines
        ]
        return np.array(rows if len(rows) > 1 else rows[0])
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 1,2.5 or a matrix such as '1,0;0,1'"
        ) from None


def spell(values: Array) -> str:
    """Write a vector so that `numbers` reads it back exactly."""
    return ",".join(repr(float(value)).removesuffix(".0") for value in np.ravel(values))


def output(text: str) -> Path:
    """A file to be written. Each command passes these to `check_outputs` before its work."""
    return Path(text).expanduser()


def picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise ArgumentTypeError(f"{text} must end in .png, .svg, .pdf or .jpg")
    return output(text)
