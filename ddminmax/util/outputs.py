"""The kinds of file that ddminmax writes, and how an earlier file of each kind is recognised.

`files.replacing` overwrites a file only if it is of the kind that is being written. A slip on the
command line, such as ``-o run*.csv``, therefore cannot destroy a measured log.
"""

import csv
import mmap
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .arrays import Array

PLOT_MARK = "Plotted by ddminmax"  # goes into each picture's metadata
_MATPLOTLIB_PDF = b"%PDF-1.4\n%\xac\xdc \xab\xba"  # how its own PDF files begin


class OutputKind(NamedTuple):
    name: str  # with its article, for messages
    recognises: Callable[[Path], bool]  # may raise on a file of another kind


def _matching(pattern: bytes) -> Callable[[Path], bool]:
    """Return a test of whether a file's bytes match ``pattern`` from their start."""

    def matches(path: Path) -> bool:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return re.match(pattern, data, re.DOTALL) is not None

    return matches


def _is_design(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive, archive.open("header.npy") as header:
        return b'"ddminmax design"' in header.read(2**20)


def _is_plot(path: Path) -> bool:
    # A paper that includes one of our plots holds that plot's metadata too.
    is_paper = _matching(b"%PDF")(path) and not _matching(_MATPLOTLIB_PDF)(path)
    return not is_paper and _matching(f".*?{PLOT_MARK}".encode())(path)


def _is_experiment(path: Path) -> bool:
    """An experiment is a plain CSV file with no room for a mark, so it is known by its content:
    exactly even times from zero, and inputs that switch between two levels. Once measurements
    have been entered in it, it fails this test, and is kept like any other log."""
    with open(path, encoding="utf-8", newline="") as file:
        names, first_row = next(csv.reader(file)), file.readline()
        if names[0] not in ("time", "row") or not first_row.startswith("0,"):
            return False
        time, *inputs = np.loadtxt([first_row, *file], delimiter=",", comments=None, ndmin=2).T
    is_even = np.allclose(time, time[1] * np.arange(len(time)), rtol=1e-8, atol=0)
    return len(names) == 1 + len(inputs) and is_even and all(map(_is_two_level, inputs))


def _is_two_level(signal: Array) -> bool:
    """Whether it starts low and switches back and forth, at once or at one fixed rate."""
    low, high, steps = signal.min(), signal.max(), np.abs(np.diff(signal))
    at_a_level = np.isin(signal[1:], (low, high))
    at_full_rate = np.isclose(steps, steps.max(), rtol=1e-4, atol=0)
    returns = np.any(np.diff(signal) < 0)
    return bool(signal[0] == low and returns and np.all(at_a_level | at_full_rate))


DESIGN = OutputKind("a saved design", _is_design)
SDPA = OutputKind("an SDPA file", _matching(rb'"ddminmax'))
PLOT = OutputKind("a plot", _is_plot)
EXPERIMENT = OutputKind("an experiment", _is_experiment)
RUNS = OutputKind("a comparison's runs", _matching(rb"multipliers,T,radius,seed,"))
# A table counts only if it is the whole file: with text around it, it is someone's document.
MARKDOWN = OutputKind(
    "a Markdown table", _matching(rb"\| *radius *\| *T *\| *multipliers[^\n]*(\n\|[^\n]*)*\s*\Z")
)
LATEX = OutputKind(
    "a LaTeX table",
    _matching(
        rb"\\begin\{tabular\}\{\w*\}\s*\\\w+\s*radius *& *T *& *multipliers"
        rb"((?!\\end\{tabular\}).)*\\end\{tabular\}\s*\Z"
    ),
)
