"""Writing a file so that a failure leaves the old one whole, and names it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make an ``OSError`` name ``path``. By itself it names a temporary file, or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a temporary file that takes the place of ``path`` once it is complete."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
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
    """As matplotlib's ``figure.savefig``, but a file is replaced whole or not at all."""
    if not isinstance(path, str | os.PathLike):  # an open file
        figure.savefig(path, dpi=dpi)
        return
    if not (kind := Path(path).suffix[1:]):
        kind = figure.canvas.get_default_filetype()
        path = f"{os.fspath(path).rstrip('.')}.{kind}"
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=dpi)


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\n")  # which the writer quotes
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
