"""The lines of a text file, the cells of one line, and the call that has pandas parse many."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..util.arrays import Mask
from .cells import Cells, has_values, is_comment
from .table import check_lines

HEAD_SIZE = 2**21  # characters, from which the encoding and the layout of a file are told
# A log has too few letters to tell code pages apart: offered more of them, chardet takes "°C" for
# Thai and "Füllhöhe" for Russian. So it chooses only among Unicode and Windows-1252.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# What pandas would stumble over. Each entry has bytes that are quick to search for, the pattern
# that starts with them, and the replacement.
_CLEANING = (
    (b"\xef", rb"\xef\xbb\xbf", b""),  # byte-order marks, also within files that were joined
    (b"\xc2\xa0", rb"\xc2\xa0(?:(?!\d)|(?<!\d..))", b" "),  # no-break spaces outside numbers,
    (b"\xe2\x80", rb"\xe2\x80[\x80-\x8a\xaf](?:(?!\d)|(?<!\d...))", b" "),  # typographic ones,
    (b"\xe3\x80", rb"\xe3\x80\x80", b" "),  # and those of East Asian scripts
    (b"\x1b", rb"\x1b\[[\d;]*[mK]", b""),  # colours, in a log that was captured from a terminal
    (b"\0", rb"\0", b" "),  # padding
    (b"\x1a", rb"\x1a", b" "),  # DOS's end of file
    (b"\r", rb"\r(?!\n)(?:\r\n)?", b"\n"),  # line ends other than LF and CR LF
)
# pandas leaves a column as text if it does not know one of its cells, and text is slower to read.
_COMMON_MISSING = ("-", "--", "?", "#DIV/0!", "#VALUE!", "#NV")


class Lines:
    """A text as UTF-8 bytes, which pandas parses without making a string of each line.

    Line ``i``, counted from 0, is ``data[bounds[i] : bounds[i + 1]]``, with its line feed. A byte
    that a serial line has garbled spoils only its cell, which is refused if it is selected.
    """

    def __init__(self, source: str, data: bytes) -> None:
        self.source = source
        self.is_finished = data.endswith(b"\n")
        self.data = data if self.is_finished else data + b"\n"
        is_line_feed = np.frombuffer(self.data, np.uint8) == ord("\n")
        check_lines(source, int(np.count_nonzero(is_line_feed)))
        self.bounds = np.append(0, np.flatnonzero(is_line_feed) + 1)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: int) -> str:
        line = self.data[self.bounds[index] : self.bounds[index + 1]]
        return line.decode(errors="replace").rstrip("\r\n")

    def __iter__(self) -> Iterator[str]:
        return (line.decode(errors="replace").rstrip("\r\n") for line in io.BytesIO(self.data))

    def row(self, index: int, delimiter: str) -> tuple[Cells, int]:
        """Return the row that starts on a line, and how many lines it takes: a quoted cell may
        hold line breaks."""
        row = split(line := self[index], delimiter)
        if '"' not in line or is_comment(row):
            return row, 1
        rest = (_untabbed(self[i], delimiter) + "\n" for i in range(index, len(self)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            row, taken = next(reader), reader.line_num
            # A stray quote joins whole data rows, where a remark only runs on over several lines.
            parts = (split(self[index + i].replace('"', ""), delimiter) for i in range(taken))
            if sum(len(part) >= len(row) and has_values(part, 2) for part in parts) > 1:
                raise csv.Error("it takes in the rows below")
        except csv.Error as error:
            raise ValueError(
                f"{self.source}, line {index + 1}: a field does not end ({error}); close or "
                "remove its quote"
            ) from None
        return row, taken

    def parse_kept(self, is_kept: Mask, width: int, delimiter: str, mark: str, **more: Any) -> Any:
        """Return a frame of some lines, cut or padded to ``width``; None if a quote is open."""
        changes = np.flatnonzero(np.diff(is_kept, prepend=False, append=False))
        runs = self.bounds[changes].reshape(-1, 2).tolist()  # of kept lines, in bytes
        pieces = [memoryview(self.data)[start:end] for start, end in runs]
        header = delimiter.join(map(str, range(width))) + "\n"
        source = io.BytesIO(b"".join([header.encode(), *pieces]))
        more.update(usecols=range(width), index_col=False, skipinitialspace=b" " in self.data)
        return parse(source, delimiter, mark, **more)


def read_lines(path: str, encoding: str | None, most: int = -1) -> Lines:
    """Read a file, or its first ``most`` characters. UTF-8 is taken as it is, to save time."""
    import chardet

    try:
        with open(path, "rb") as file:
            detected = chardet.detect(file.read(HEAD_SIZE), include_encodings=_ENCODINGS)
            file.seek(0)
            found = encoding or detected["encoding"]
            errors = "strict" if encoding else "replace"
            text = io.TextIOWrapper(file, found or "utf-8", errors, newline="")
            is_utf_8 = not encoding and found in ("ascii", "utf-8")
            data = file.read(most) if is_utf_8 else text.read(most).encode()
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        raise ValueError(
            f"{path} is not valid {encoding} ({error}); set encoding to the one it was saved in"
        ) from None
    for start, pattern, replacement in _CLEANING:
        data = re.sub(pattern, replacement, data) if _holds(data, start) else data
    return Lines(path, data)


def is_clean(block: bytes) -> bool:
    """Whether pandas may be given these lines of a file as they are, without `read_lines`."""
    if any(_holds(block, start) for start, *_ in _CLEANING if start != b"\r"):
        return False
    return block.isascii() or "\ufffd" not in block.decode(errors="replace")


def _holds(data: bytes, start: bytes) -> bool:
    """A search for a single byte is many times quicker, and mostly settles it."""
    return start[:1] in data and start in data


def parse(source: Any, delimiter: str, mark: str, **options: Any) -> Any:
    """Return ``pandas.read_csv`` of a source, or None if it fails. Without a decimal ``mark``, the
    columns that hold one are left as text."""
    import pandas as pd

    release = tuple(map(int, pd.__version__.split(".")[:2]))
    if release < (3, 1):
        options["float_precision"] = "round_trip"  # later releases round correctly by default
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                source,
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=mark if mark not in ("", delimiter) else "\x02",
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
    line = _untabbed(line, delimiter)
    if '"' not in line:
        return [cell for cell in line.split(delimiter) if cell or delimiter != " "]
    limited = line[: csv.field_size_limit()]
    return next(csv.reader([limited], delimiter=delimiter, skipinitialspace=True))


def _untabbed(line: str, delimiter: str) -> str:
    return line.replace("\t", " ").strip() if delimiter == " " else line
