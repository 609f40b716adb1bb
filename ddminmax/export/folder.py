"""Writing an export into its folder: all of it or nothing, and over no one else's file.

Each file's first line, its *stamp*, names its export and holds a digest of the rest. A file is
replaced only while that digest is right, so one that the user wrote or edited is kept.

If the process is killed half way, what it leaves does not build: the old header is removed first
and the new one written last, and each source compiles only with the header of its own export.
"""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ..util.files import check_writable, naming
from .templates import render

BUILD = "CMakeLists.txt"  # shared by all exports in a folder
_STAMP = re.compile(rb"/\* Written by ddminmax export for (\w+);")
_FILES = r"{0}\.[ch]|{0}_(solver|data)\.c|example/{0}_example\.c"  # of the export {0}
# CMake reserves these targets, so a library of such a name gets a suffix.
_CMAKE_TARGETS = "all clean depend edit_cache help install package preinstall rebuild_cache test"


def check_folder(directory: str | os.PathLike[str]) -> Path:
    """Return the path, unless it is no folder and cannot become one."""
    folder = Path(directory).expanduser()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(f"cannot export to {folder}: {nearest} is not a folder")
    return folder


def write_files(folder: Path, name: str, files: dict[str, str]) -> list[Path]:
    """Write an export's files and the build file. Remove the rest of an earlier one of its name."""
    check_folder(folder / "example")
    owners = _owners(folder)
    others = {file: owner for file, owner in owners.items() if owner != name}
    contents = {file: _stamped(text.encode("ascii"), name) for file, text in files.items()}
    contents[BUILD] = _stamped(_build_file(others | dict.fromkeys(files, name)).encode(), "")
    stale = [file for file in owners if file not in others and file not in contents]
    for file in (*contents, *stale):
        if os.path.lexists(path := folder / file):
            if not _is_replaceable(path, "" if file == BUILD else name):
                whose = f"belongs to the export {others[file]}" if file in others else None
                raise FileExistsError(
                    f"{path} {whose or 'was not written by ddminmax, or has been edited'}, so "
                    "nothing was exported. Move it away, or choose another folder"
                )
            check_writable(path)
    _swap_in(folder, contents, stale, f"{name}.h")
    return [folder / file for file in contents]


def _stamped(body: bytes, name: str) -> bytes:
    """Add the first line. The build file belongs to no one export, so its ``name`` is empty."""
    digest = hashlib.sha256(body).hexdigest()[:16]
    if name:
        return f"/* Written by ddminmax export for {name}; digest {digest}. */\n".encode() + body
    return f"# Written by ddminmax export; digest {digest}.\n".encode() + body


def _is_replaceable(path: Path, name: str) -> bool:
    """Whether it is an empty file, or one of this export's that has not been edited."""
    if path.is_symlink() or not path.is_file():
        return False
    data = path.read_bytes().replace(b"\r\n", b"\n")  # version control may change line ends
    return data in (b"", _stamped(data.partition(b"\n")[2], name))


def _owners(folder: Path) -> dict[str, str]:
    """Return the files that exports have written, edited or not, each with its export's name."""
    owners = {}
    for path in (*folder.glob("*.[ch]"), *folder.glob("example/*.c")):
        if path.is_file() and os.access(path, os.R_OK):
            with open(path, "rb") as source:
                stamp, file = _STAMP.match(source.read(200)), path.relative_to(folder).as_posix()
            # Under any other path, it is a copy that someone wants to keep.
            if stamp and re.fullmatch(_FILES.format(stamp[1].decode()), file):
                owners[file] = stamp[1].decode()
    return owners


def _build_file(owners: dict[str, str]) -> str:
    """Return a CMake file with a library for each export. ``owners`` has each file's export."""
    sources: dict[str, list[str]] = {}
    for file in sorted(file for file in owners if not file.startswith("example/")):
        sources.setdefault(owners[file], []).append(file)
    reserved = _CMAKE_TARGETS.split()
    libraries = {name: name + "_library" * (name.lower() in reserved) for name in sources}
    return render("build.cmake", sources=sources, libraries=libraries)


def _swap_in(folder: Path, contents: dict[str, bytes], stale: list[str], header: str) -> None:
    """Write all files to a temporary folder, move the old ones there, and rename the new ones into
    place. Each step first registers its inverse, so that a failure is undone."""
    order = sorted([*contents, *stale], key=lambda file: file != header)
    with ExitStack() as undo:
        for parent in sorted({parent for file in contents for parent in (folder / file).parents}):
            if not parent.exists():
                parent.mkdir()
                undo.callback(_try, parent.rmdir)
        with naming(folder):
            aside = Path(tempfile.mkdtemp(prefix=".export-", dir=folder))
        undo.callback(_try, aside.rmdir)  # which fails if an old file could not be put back
        outwards, inwards = [], []
        for k, file in enumerate(order):
            if (folder / file).exists():
                outwards.append((file, folder / file, aside / f"old{k}"))
            if file in contents:
                undo.callback(_try, (aside / f"new{k}").unlink)
                with naming(folder / file):
                    (aside / f"new{k}").write_bytes(contents[file])
                inwards.append((file, aside / f"new{k}", folder / file))
        for file, source, target in outwards + inwards[::-1]:
            undo.callback(_try, os.replace, target, source)
            with naming(folder / file):
                os.replace(source, target)
        undo.pop_all()
    shutil.rmtree(aside, ignore_errors=True)


def _try(action: Callable[..., object], *paths: Path) -> None:
    """Undo one step. That may fail if the step itself did, and must not hide the first error."""
    with suppress(OSError):
        action(*paths)
