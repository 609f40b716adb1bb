"""Writing a file without losing anything.

Only an empty file or an earlier output of the same kind is replaced, and a failure while writing
leaves the old file whole.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .outputs import PLOT, PLOT_MARK, OutputKind

AnyPath = str | os.PathLike[str]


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
    """As matplotlib's ``figure.savefig``, but a file is written by way of `replacing`."""
    if not isinstance(path, str | os.PathLike):  # an open file
        figure.savefig(path, dpi=dpi)
        return
    if not (extension := Path(path).suffix[1:].lower()):
        extension = figure.canvas.get_default_filetype()
        path = f"{os.fspath(path).rstrip('.')}.{extension}"
    with replacing(path, PLOT) as file:
        figure.savefig(file, format=extension, dpi=dpi, **_marked(extension))


def _marked(extension: str) -> dict[str, Any]:
    """Return the arguments of ``savefig`` that put our mark into a picture's metadata."""
    if extension in ("png", "svg", "pdf", "ps", "eps"):
        return {"metadata": {"Creator": PLOT_MARK}}
    if extension in ("jpg", "jpeg", "gif", "tif", "tiff", "webp", "avif"):
        # Pillow writes these, and takes whichever field the format has.
        return {"pil_kwargs": dict.fromkeys(("comment", "description", "xmp"), PLOT_MARK.encode())}
    return {}


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\n")  # which the writer quotes
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
