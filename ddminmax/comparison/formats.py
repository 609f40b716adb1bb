"""Rows of cells as text, Markdown, HTML, LaTeX and CSV. A user's names stay text in each."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from tabulate import tabulate

from ..util.files import inert

Cells = list[list[str]]  # the first row is the head

_LATEX = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_table(cells: Cells, style: str = "plain") -> str:
    """Lay the cells out in one of tabulate's styles, each on one line and to the right."""
    head, *rows = ([" ".join(cell.split()) for cell in row] for row in cells)
    return str(tabulate(rows, head, style, stralign="right", disable_numparse=True))


def as_markdown(cells: Cells) -> str:
    special = re.compile(r"[\\`*_\[\]<>|~&$]")
    escaped = [[special.sub(r"\\\g<0>", cell) for cell in row] for row in cells]
    return as_table(escaped, "pipe") + "\n"


def as_latex(cells: Cells) -> str:
    """A ``tabular`` that needs no package. tabulate's own escapes leave out the bar."""
    escaped = [[cell.translate(str.maketrans(_LATEX)) for cell in row] for row in cells]
    return as_table(escaped, "latex_raw") + "\n"


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
