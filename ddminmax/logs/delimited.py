"""Read CSV, TSV and whitespace tables: find the delimiter, and split lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import cast

from .cells import is_comment, is_value
from .encoding import Lines
from .grid import collect
from .outline import HEAD, Cells, NumberedRow, Outline, count_values, find_outline, wording
from .table import Table

# In order of precedence: a comma or a space may be part of a number, and a tab may be padding.
_DELIMITERS = (";", "|", "\t", ",", " ")
_RUN_TOGETHER = re.compile(r"\s*[-+\d.eE]*\d(\s+[-+]?[\d.][-+\d.eE]*)+\s*")
_WIDE_SPACE = re.compile(r"\t|(?<!\d)\s|\s(?!\d)")  # between digits, it sets off thousands
_SNIFFED = 4000  # characters of a line


def read_delimited(path: str, blocks: list[Lines], words: list[str]) -> Table:
    """Outline the first rows. Below them, only blocks with an odd row are split into cells."""
    delimiter, outline = _find_delimiter(_lines(blocks, HEAD)), None
    rows = _numbered_rows(path, blocks, delimiter, lambda text: _is_plain(text, outline, delimiter))
    head = cast(list[NumberedRow], list(islice(rows, HEAD)))
    head = _aligned(head, _lines(blocks, head[-1][0])) if delimiter == " " else head
    if (outline := find_outline(path, head, delimiter, words)) is None:
        raise ValueError(
            f"{path} has no data rows: its first {HEAD} lines hold no numbers separated by commas, "
            "semicolons, tabs or spaces. Check that it is the right file, and was saved in full"
        )
    return collect(path, chain(head[outline.start :], rows), outline, delimiter)


def _lines(blocks: list[Lines], count: int) -> list[str]:
    return list(islice(chain.from_iterable(block().split("\n") for block in blocks), count))


def _numbered_rows(
    path: str, blocks: list[Lines], delimiter: str, is_plain: Callable[[str], bool]
) -> Iterator[tuple[int, Cells | Lines]]:
    numbered, done = enumerate(blocks), 0
    for index, block in numbered:
        if index < len(blocks) - 3 and is_plain(block()):  # the last ones may hold a footer
            yield done + 1, block
            done += block().count("\n") + 1
            continue
        lines: list[str] = []
        fed = _fed(chain([block], (more for _, more in numbered)), lines, delimiter)
        reader = csv.reader(fed, delimiter=delimiter, skipinitialspace=True)
        used = 0
        try:
            for row in reader:  # a quoted field may run on into the next blocks
                end = reader.line_num
                if end > used + 1 and _swallows(lines[used:end], row, delimiter):
                    raise csv.Error("it takes in the rows below")
                yield done + used + 1, row
                if (used := end) == len(lines):
                    break
        except csv.Error as error:
            raise ValueError(
                f"{path}, line {done + used + 1}: a field does not end ({error}); close or "
                "remove its quote"
            ) from None
        done += used


def _fed(blocks: Iterator[Lines], lines: list[str], delimiter: str) -> Iterator[str]:
    """Give lines as ``csv`` needs them, and add those of each block begun to ``lines``."""
    for block in blocks:
        lines += (new := block().split("\n"))
        for line in new:
            if line.count('"') % 2 and is_comment(_split(line[:_SNIFFED], delimiter)):
                line = line.replace('"', "")
            yield _spaced(line, delimiter) + "\n"


def _is_plain(block: str, outline: Outline | None, delimiter: str) -> bool:
    """Say whether every line has all its fields, and none is blank, a comment or a title."""
    if delimiter == " ":
        widths = set(map(len, map(str.split, block.split("\n")))) if block.isascii() else set()
        unquoted = block
    else:
        field = rf'"(?<![^\n{delimiter}]")[^"\n]*"(?![^\n{delimiter}])'
        unquoted = re.sub(field, "", block) if '"' in block else block
        others = bytes(range(256)).translate(None, f"\n{delimiter}".encode())
        skeleton = unquoted.encode(errors="replace").translate(None, others)
        widths = {len(line) + 1 for line in set(skeleton.split(b"\n"))}
    if outline is None or widths != {outline.shape.width} or '"' in unquoted:
        return False
    odd = re.findall(r'\n(?! *"?-?[0-9])(.*)', "\n" + block)  # lines that start with no number
    titles = {wording(row).replace(delimiter, "").replace('"', "") for row in outline.preamble}
    lines = ("".join(line.replace(delimiter, "").replace('"', "").split()) for line in odd)
    spare = any(outline.names[outline.shape.width :])  # named, and so to be filled with blanks
    return not spare and not any(line[:1] in "#%/`" or line in titles for line in lines)


def _find_delimiter(lines: list[str]) -> str:
    """Choose the first delimiter that splits about as many lines into numbers as any does."""
    lines = [
        line[:_SNIFFED]
        for line in lines
        if not is_comment(re.split(r"[,;|\s]", line.strip(), maxsplit=1))
    ]
    for least in (2, 1):
        scores = [sum(_splits(line, one, least) for line in lines) for one in _DELIMITERS]
        for delimiter, score in zip(_DELIMITERS, scores, strict=True):
            if score > 0.5 * max(scores):
                return delimiter
    return ","


def _splits(line: str, delimiter: str, least: int) -> bool:
    if delimiter != " " and delimiter not in line:
        return False
    row = _split(line, delimiter)
    if delimiter in ",\t":  # 1,5 2,5 is two numbers and not three
        joined = filter(_RUN_TOGETHER.fullmatch, (cell[:60] for cell in row))
        if any(delimiter == "," or not is_value(cell) for cell in joined):
            return False
    return len(row) > 1 and count_values(row, least) == least


def _split(line: str, delimiter: str) -> Cells:
    return next(csv.reader([_spaced(line, delimiter)], delimiter=delimiter, skipinitialspace=True))


def _spaced(line: str, delimiter: str) -> str:
    if delimiter != " ":
        return line
    return (line.replace("\t", " ") if line.isascii() else _WIDE_SPACE.sub(" ", line)).strip()


def _aligned(head: list[NumberedRow], lines: list[str]) -> list[NumberedRow]:
    """Split names at the wide gaps only, where that gives one for each column."""
    widths = Counter(len(row) for _, row in head if count_values(row, 2) == 2)
    width = max(widths, key=widths.__getitem__, default=0)
    numbered = []
    for line, row in head:
        names = re.split(r"\s{2,}|\t", lines[line - 1].strip())
        fits = len(row) > len(names) == width and '"' not in lines[line - 1]
        numbered.append((line, names if fits and not count_values(names, 1) else row))
    return numbered


def _swallows(lines: list[str], row: Cells, delimiter: str) -> bool:
    """Tell a stray quote, which joins data rows, from a line break within a quoted remark."""
    parts = (_split(line[:_SNIFFED].replace('"', ""), delimiter) for line in lines)
    return sum(len(part) >= len(row) and count_values(part, 2) == 2 for part in parts) > 1
