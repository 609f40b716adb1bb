"""How large a log may be, and what a file that cannot be read raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_COLUMNS = 5_000


class Unreadable(ValueError):
    """A ``ValueError`` that already names its file and cure, so ``decoding`` lets it pass."""


def check_bytes(path: str, size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise Unreadable(
            f"{path} {'unpacks to' if unpacked else 'holds'} {size / 1e6:,.0f} MB, past the limit "
            f"of {MAX_BYTES / 1e6:,.0f} MB; save only the rows and columns that you need"
        )


def check_lines(path: str, lines: int) -> None:
    if lines > MAX_LINES:
        raise Unreadable(f"{path} is past the limit of {MAX_LINES:,} lines; save a part of it")


def check_columns(source: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(
            f"{source} is past the limit of {MAX_COLUMNS:,} columns; save only the signals that "
            "you need, with one row for each sample"
        )


@contextmanager
def decoding(path: str, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into a ``ValueError``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            yield
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(
            f"{path} cannot be read as {kind} ({str(error) or type(error).__name__}). It may be "
            "damaged or cut short; save it again"
        ) from error
