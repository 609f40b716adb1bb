"""The lines of a text file, the cells of one line, and the call that has pandas parse many."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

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
HEAD_SIZE = 2**21  # characters, from which the encoding and the layout of a file are told
BLOCK = 2**18  # so many bytes are searched at once, within the processor's cache
_WIDE_SPACE = re.compile(r"(?![ \t\r\n])(?:(?<!\d)\s|\s(?!\d))")  # between digits, it groups them
# pandas leaves a column as text if it does not know one of its cells, and `numbers` is slower.
_COMMON_MISSING = ("-", "--", "?", "#DIV/0!", "#VALUE!", "#NV")


class Lines:
    """A text as UTF-8 bytes, which pandas parses without making a string of each line.

    Line ``i``, counted from 0, is ``data[bounds[i] : bounds[i + 1]]``, with its line feed. A byte
    that a serial line has garbled spoils only its cell, which is refused if it is selected.
    ``encoding`` is that of the file ``source``, and None if the text is no file's.
    """

    def __init__(self, source: str, data: bytes, encoding: str | None = None) -> None:
        self.source, self.encoding, self.is_finished = source, encoding, data.endswith(b"\n")
        self.data = data if self.is_finished else data + b"\n"
        bounds, count = [np.zeros(1, int)], 0
        for start in range(0, len(self.data), BLOCK):
            block = np.frombuffer(self.data, np.uint8)[start : start + BLOCK]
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

    def with_plain_spaces(self) -> "Lines":
        """Replace no-break and other Unicode spaces, at which pandas does not split."""
        if self.data.isascii():
            return self
        text = _WIDE_SPACE.sub(" ", self.data.decode(errors="replace"))
        return Lines(self.source, text.encode(), self.encoding)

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

    def parse_kept(self, is_kept: Mask, width: int, delimiter: str, mark: str, **more: Any) -> Any:
        """Return a frame of some lines, cut or padded to ``width``; None if a quote is open."""
        runs = self.bounds[np.flatnonzero(np.diff(is_kept, prepend=False, append=False))]
        pieces = [memoryview(self.data)[start:end] for start, end in runs.reshape(-1, 2).tolist()]
        header = delimiter.join(map(str, range(width))) + "\n"
        source = io.BytesIO(b"".join([header.encode(), *pieces]))
        spaces = b" " in self.data
        return parse(source, delimiter, mark, spaces, usecols=range(width), index_col=False, **more)


def read_lines(path: str, encoding: str | None, most: int = -1) -> Lines:
    """Read a file, or its first ``most`` characters."""
    import chardet

    try:
        with open(path, "rb") as file:
            detected = chardet.detect(file.read(HEAD_SIZE), include_encodings=_ENCODINGS)
            found = encoding or (detected["encoding"] or "utf-8").replace("ascii", "utf-8")
            file.seek(0)
            text = io.TextIOWrapper(file, found, "strict" if encoding else "replace", newline="")
            data = text.read(most).encode() if encoding or found != "utf-8" else file.read(most)
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not valid {encoding} ({error}); set encoding to the one it was saved in"
        ) from None
    for byte, pattern, replacement in _CLEANING:
        data = re.sub(pattern, replacement, data) if byte in data else data
    return Lines(path, data, found)


def is_as_read(block: bytes, encoding: str) -> bool:
    """Whether `read_lines` would leave the cells in these bytes of a file as they are."""
    is_utf_8 = encoding == "utf-8" or block.isascii()
    return is_utf_8 and not any(byte in block for byte, *_ in _CLEANING if byte != b"\r")


def parse(source: Any, delimiter: str, mark: str, has_spaces: bool, **options: Any) -> Any:
    """Return ``pandas.read_csv`` of a source, or None if it fails. Without a decimal ``mark``, the
    columns that hold one are left as text."""
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # later releases round correctly by default
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                source,
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=mark if mark not in ("", delimiter) else "\x02",
                skipinitialspace=has_spaces,  # only where needed, as it slows pandas down
                skip_blank_lines=False,
                na_values=_COMMON_MISSING,
                compression=None,
                encoding_errors="replace",
                **options,
            )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None


def split(line: str, delimiter: str) -> Cells:
    """Return the cells of one line. The delimiter " " stands for any run of spaces and tabs."""
    line = _spaced(line, delimiter)
    if '"' not in line:
        return [cell for cell in line.split(delimiter) if cell or delimiter != " "]
    limited = line[: csv.field_size_limit()]
    return next(csv.reader([limited], delimiter=delimiter, skipinitialspace=True))


def _spaced(line: str, delimiter: str) -> str:
    return line.replace("\t", " ").strip() if delimiter == " " else line
