"""Writing a file without losing anything.

Only an empty file or an earlier output of the same kind is replaced, so a slip on the command line,
such as ``-o run*.csv``, cannot destroy a measured log. A failure while writing leaves the old file
whole.
"""

import csv
import mmap
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .arrays import Array

AnyPath = str | os.PathLike[str]
PLOT_MARK = "Plotted by ddminmax"  # goes into each picture's metadata
_MATPLOTLIB_PDF = b"%PDF-1.4\n%\xac\xdc \xab\xba"  # how its own PDF files begin


class OutputKind(NamedTuple):
    """A kind of file that ddminmax writes, and how an earlier one is recognised."""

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
    # A paper that includes one of our plots contains that plot's metadata too.
    is_paper = _matching(b"%PDF")(path) and not _matching(_MATPLOTLIB_PDF)(path)
    return not is_paper and _matching(f".*?{PLOT_MARK}".encode())(path)


def _is_experiment(path: Path) -> bool:
    """An experiment is a plain CSV file with no place for a mark, so it is known by its content:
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


@contextmanager
def naming(path: AnyPath) -> Iterator[None]:
    """Make an ``OSError`` name ``path``. By itself it names a temporary file, or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def check_writable(path: Path) -> None:
    """Refuse a read-only file. A rename would replace it regardless, and root may write to it."""
    if not path.stat().st_mode & 0o222 or not os.access(path, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only. Choose another file")


def check_output(path: AnyPath, kind: OutputKind) -> Path:
    """Return the file that ``path`` leads to, or raise if it must not be written."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if not target.exists():
        return target
    if not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    check_writable(target)
    with suppress(Exception):  # parsing a file of another kind can fail in any way
        if not target.stat().st_size or kind.recognises(target):
            return target
    raise FileExistsError(
        f"cannot write {path}: it exists, and is not {kind.name} that ddminmax wrote, so it is "
        "kept. Choose another file, or delete this one first"
    )


def check_outputs(*outputs: tuple[AnyPath | None, OutputKind]) -> None:
    """Check all the files of one command before its work starts. A path of None is skipped."""
    taken: dict[str, OutputKind] = {}
    for path, kind in outputs:
        if path is not None:
            target = os.path.normcase(check_output(path, kind))
            if target in taken:
                raise ValueError(
                    f"{path} is given for both {taken[target].name} and {kind.name}; give each "
                    "its own file"
                )
            taken[target] = kind


@contextmanager
def replacing(path: AnyPath, kind: OutputKind) -> Iterator[BinaryIO]:
    """Yield a temporary file that takes the place of ``path`` once it is complete."""
    target = check_output(path, kind)
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with naming(path):
            with open(temporary, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def save_figure(figure: Any, path: Any, dpi: int) -> None:
    """Save a figure by way of `replacing`, with our mark in its metadata. Skip a path of None."""
    if path is None:
        return
    if not isinstance(path, str | os.PathLike):  # an open file
        figure.savefig(path, dpi=dpi)
        return
    if not (extension := Path(path).suffix[1:].lower()):
        extension = figure.canvas.get_default_filetype()
        path = f"{os.fspath(path).rstrip('.')}.{extension}"
    mark: dict[str, Any] = {}
    if extension in ("png", "svg", "pdf", "ps", "eps"):
        mark["metadata"] = {"Creator": PLOT_MARK}
    elif extension in ("jpg", "jpeg", "gif", "tif", "tiff", "webp", "avif"):
        # Pillow writes these, and takes whichever field the format has.
        mark["pil_kwargs"] = dict.fromkeys(("comment", "description", "xmp"), PLOT_MARK.encode())
    with replacing(path, PLOT) as file:
        figure.savefig(file, format=extension, dpi=dpi, **mark)


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\n")  # csv quotes a line feed, but not a carriage return
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
