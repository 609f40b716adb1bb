"""The lines of a text file, and the cells of one line."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .cells import Cells, count_values, is_comment
from .limits import check_lines

# Left to choose among all code pages, chardet takes the "°C" of a Western log for Thai or Chinese:
# a log has too few letters to tell them apart. So it is offered only Unicode and Windows-1252.
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS = ("ascii", *_UNICODE, "cp1252")
# Byte-order marks within joined files, padding, DOS's end of file, and every kind of line end.
_CLEANED = {
    **{codecs.BOM_UTF8: b"", b"\0": b" ", b"\x1a": b" "},
    **dict.fromkeys((b"\r\r\n", b"\r\n", b"\r"), b"\n"),
}
_COLOUR = re.compile(rb"\x1b\[[\d;]*[mK]")  # in a log captured from a terminal
_WIDE_SPACE = re.compile(r"(?![ \t\n])(?:(?<!\d)\s|\s(?!\d))")  # between digits, it groups them


class Lines:
    """A text as UTF-8 bytes, which pandas parses without a string for each line.

    Line ``i``, counted from 0, is ``data[bounds[i] : bounds[i + 1]]``, with its line feed. A byte
    that a serial line has garbled spoils only its cell, which is refused if it is selected.
    """

    def __init__(self, source: str, data: bytes) -> None:
        self.source, self.is_finished = source, data.endswith(b"\n")
        self.data = data if self.is_finished else data + b"\n"
        is_end = np.frombuffer(self.data, np.uint8) == ord("\n")
        check_lines(source, int(np.count_nonzero(is_end)))
        self.bounds = np.append(0, np.flatnonzero(is_end) + 1)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: int) -> str:
        return self.data[self.bounds[index] : self.bounds[index + 1] - 1].decode(errors="replace")

    def __iter__(self) -> Iterator[str]:
        return (line[:-1].decode(errors="replace") for line in io.BytesIO(self.data))

    def with_plain_spaces(self) -> "Lines":
        """Replace no-break and other Unicode spaces, at which pandas does not split."""
        if self.data.isascii():
            return self
        return Lines(self.source, _WIDE_SPACE.sub(" ", self.data.decode(errors="replace")).encode())

    def row(self, index: int, delimiter: str) -> tuple[Cells, int]:
        """Return the row that starts on a line, and how many lines it takes: a quoted cell may
        hold line breaks."""
        line = self[index]
        if '"' not in line or is_comment(split(line, delimiter)):
            return split(line, delimiter), 1
        rest = (_spaced(self[i], delimiter) + "\n" for i in range(index, len(self)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            row = next(reader)
            if reader.line_num > 1 and self._holds_rows(index, reader.line_num, row, delimiter):
                raise csv.Error("it takes in the rows below")
        except csv.Error as error:
            raise ValueError(
                f"{self.source}, line {index + 1}: a field does not end ({error}); close or "
                "remove its quote"
            ) from None
        return row, reader.line_num

    def _holds_rows(self, index: int, count: int, row: Cells, delimiter: str) -> bool:
        """Tell a stray quote, which joins data rows, from a line break within a quoted remark."""
        parts = (split(self[i].replace('"', ""), delimiter) for i in range(index, index + count))
        return sum(len(part) >= len(row) and count_values(part, 2) == 2 for part in parts) > 1


def read_lines(path: str, encoding: str | None) -> Lines:
    import chardet

    data = Path(path).read_bytes()
    found = encoding or chardet.detect(data, include_encodings=_ENCODINGS)["encoding"]
    try:
        if encoding or found not in ("ascii", "utf-8", None):  # pandas parses UTF-8
            data = data.decode(str(found), "strict" if encoding else "replace").encode()
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not valid {encoding} ({error}); set encoding to the one it was saved in"
        ) from None
    for old, new in _CLEANED.items():
        data = data.replace(old, new) if old[0] in data else data
    return Lines(path, _COLOUR.sub(b"", data) if b"\x1b" in data else data)


def split(line: str, delimiter: str) -> Cells:
    """Return the cells of one line. The delimiter " " stands for any run of spaces and tabs."""
    line = _spaced(line, delimiter)
    if '"' not in line:
        return [cell for cell in line.split(delimiter) if cell or delimiter != " "]
    limited = line[: csv.field_size_limit()]
    return next(csv.reader([limited], delimiter=delimiter, skipinitialspace=True))


def _spaced(line: str, delimiter: str) -> str:
    return line.replace("\t", " ").strip() if delimiter == " " else line
