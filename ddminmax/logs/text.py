"""The lines of a text file, and the cells of one line."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..util.arrays import Mask
from .cells import Cells, count_values, is_comment
from .limits import check_lines

# A log has too few letters to tell code pages apart: offered more of them, chardet takes "°C" for
# Thai and "Füllhöhe" for Russian. So it chooses only among Unicode and Windows-1252.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# What pandas would stumble over. The first entry is a byte without which the pattern is not there.
_CLEANING = (
    (b"\xef", rb"\xef\xbb\xbf", b""),  # byte-order marks, also within files that were joined
    (b"\x1b", rb"\x1b\[[\d;]*[mK]", b""),  # colours, in a log that was captured from a terminal
    (b"\0", rb"\0", b" "),  # padding
    (b"\x1a", rb"\x1a", b" "),  # DOS's end of file
    (b"\r", rb"\r(?!\n)(?:\r\n)?", b"\n"),  # line ends other than LF and CR LF
)
_BLOCK = 2**20  # so many bytes are searched for line ends at once, within the processor's cache
_WIDE_SPACE = re.compile(r"(?![ \t\r\n])(?:(?<!\d)\s|\s(?!\d))")  # between digits, it groups them


class Lines:
    """A text as UTF-8 bytes, which pandas parses without making a string of each line.

    Line ``i``, counted from 0, is ``data[bounds[i] : bounds[i + 1]]``, with its line feed. A byte
    that a serial line has garbled spoils only its cell, which is refused if it is selected.
    ``is_on_disk`` says that ``source`` is a file with these very bytes.
    """

    def __init__(self, source: str, data: bytes, is_on_disk: bool = False) -> None:
        self.source, self.is_on_disk, self.is_finished = source, is_on_disk, data.endswith(b"\n")
        self.data = data if self.is_finished else data + b"\n"
        bounds, count = [np.zeros(1, int)], 0
        for start in range(0, len(self.data), _BLOCK):
            block = np.frombuffer(self.data, np.uint8)[start : start + _BLOCK]
            bounds.append(start + 1 + np.flatnonzero(block == ord("\n")))
            check_lines(source, count := count + len(bounds[-1]))
        self.bounds = np.concatenate(bounds)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: int) -> str:
        line = self.data[self.bounds[index] : self.bounds[index + 1]]
        return line.decode(errors="replace").rstrip("\r\n")

    def __iter__(self) -> Iterator[str]:
        return (line.decode(errors="replace").rstrip("\r\n") for line in io.BytesIO(self.data))

    def selected(self, is_kept: Mask) -> list[memoryview]:
        """Return the bytes of some lines, in one piece for each run of successive ones."""
        edges = self.bounds[np.flatnonzero(np.diff(is_kept, prepend=0, append=0))]
        return [memoryview(self.data)[start:end] for start, end in edges.reshape(-1, 2).tolist()]

    def with_plain_spaces(self) -> "Lines":
        """Replace no-break and other Unicode spaces, at which pandas does not split."""
        if self.data.isascii():
            return self
        return Lines(self.source, _WIDE_SPACE.sub(" ", self.data.decode(errors="replace")).encode())

    def row(self, index: int, delimiter: str) -> tuple[Cells, int]:
        """Return the row that starts on a line, and how many lines it takes: a quoted cell may
        hold line breaks."""
        row = split(line := self[index], delimiter)
        if '"' not in line or is_comment(row):
            return row, 1
        rest = (_spaced(self[i], delimiter) + "\n" for i in range(index, len(self)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            row, taken = next(reader), reader.line_num
            # A stray quote joins whole data rows, where a remark only runs on over several lines.
            parts = (split(self[index + i].replace('"', ""), delimiter) for i in range(taken))
            if sum(len(part) >= len(row) and count_values(part, 2) == 2 for part in parts) > 1:
                raise csv.Error("it takes in the rows below")
        except csv.Error as error:
            raise ValueError(
                f"{self.source}, line {index + 1}: a field does not end ({error}); close or "
                "remove its quote"
            ) from None
        return row, taken


def read_lines(path: str, encoding: str | None) -> Lines:
    import chardet

    data = saved = Path(path).read_bytes()
    found = encoding or chardet.detect(data, include_encodings=_ENCODINGS)["encoding"]
    try:
        if encoding or found not in ("ascii", "utf-8", None):  # those are UTF-8 already
            data = data.decode(str(found), "strict" if encoding else "replace").encode()
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not valid {encoding} ({error}); set encoding to the one it was saved in"
        ) from None
    for byte, pattern, replacement in _CLEANING:
        data = re.sub(pattern, replacement, data) if byte in data else data
    return Lines(path, data, is_on_disk=data == saved)


def split(line: str, delimiter: str) -> Cells:
    """Return the cells of one line. The delimiter " " stands for any run of spaces and tabs."""
    line = _spaced(line, delimiter)
    if '"' not in line:
        return [cell for cell in line.split(delimiter) if cell or delimiter != " "]
    limited = line[: csv.field_size_limit()]
    return next(csv.reader([limited], delimiter=delimiter, skipinitialspace=True))


def _spaced(line: str, delimiter: str) -> str:
    return line.replace("\t", " ").strip() if delimiter == " " else line
