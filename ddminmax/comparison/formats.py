"""Rows of cells as plain text, Markdown, LaTeX and CSV. A user's names stay text in each."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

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


def as_text(cells: Cells) -> str:
    return "\n".join("  ".join(row).rstrip() for row in _aligned(cells))


def as_markdown(cells: Cells) -> str:
    special = re.compile(r"[\\`*_\[\]<>|~&$]")
    head, *rows = _aligned([[special.sub(r"\\\g<0>", cell) for cell in row] for row in cells])
    rule = ["-:".rjust(len(cell), "-") for cell in head]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def as_latex(cells: Cells) -> str:
    """A ``tabular`` that needs no package."""
    escaped = [[cell.translate(str.maketrans(_LATEX)) for cell in row] for row in cells]
    head, *rows = (" & ".join(row) + r" \\" for row in _aligned(escaped))
    lines = [r"\hline", head, r"\hline", *rows, r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{'r' * len(cells[0])}}}", *lines, "\\end{tabular}\n"])


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def _aligned(cells: Cells) -> Cells:
    """Put each cell on one line, and to the right of its column."""
    cells = [[" ".join(cell.split()) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [list(map(str.rjust, row, widths)) for row in cells]
