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
_ENDINGS = r"(\.h|\.c|_solver\.c|_data\.c|_example\.c)"  # of the files, after the export's name
_STAMP = re.compile(rb"(?:/\*|#) Written by ddminmax export(?: for (\w+))?; digest (\w+)\.")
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
    ours = _unedited_files(folder)
    others = {file: owner for file, owner in ours.items() if owner not in (name, "")}
    contents = {file: _stamped(text, name) for file, text in files.items()}
    contents[BUILD] = _stamped(_build_file(others | dict.fromkeys(files, name)), "")
    stale = [file for file, owner in ours.items() if owner == name and file not in contents]
    for file in (*contents, *stale):
        path = folder / file
        if file in others or (file not in ours and _holds_anything(path)):
            whose = f"belongs to the export {others[file]}" if file in others else None
            raise FileExistsError(
                f"{path} {whose or 'was not written by ddminmax, or has been edited'}, so nothing "
                "was exported. Move it away, or choose another folder"
            )
        if path.exists():
            check_writable(path)
    _swap_in(folder, contents, stale, f"{name}.h")
    return [folder / file for file in contents]


def _holds_anything(path: Path) -> bool:
    """Whether something other than an empty file is there."""
    return path.is_symlink() or (path.exists() and (not path.is_file() or path.stat().st_size > 0))


def _digest(body: bytes) -> bytes:
    """Line ends are ignored, since version control may change them."""
    return hashlib.sha256(body.replace(b"\r\n", b"\n")).hexdigest()[:16].encode()


def _stamped(text: str, name: str) -> bytes:
    """Add the first line. The build file belongs to no one export, so its ``name`` is empty."""
    body = text.encode("ascii")
    if not name:
        return b"# Written by ddminmax export; digest %b.\n%b" % (_digest(body), body)
    stamp = b"/* Written by ddminmax export for %b; digest %b. */\n"
    return stamp % (name.encode(), _digest(body)) + body


def _unedited_files(folder: Path) -> dict[str, str]:
    """Return the files whose stamp is right, each with the name of its export."""
    found = {}
    for path in (folder / BUILD, *folder.glob("*.[ch]"), *folder.glob("example/*.c")):
        if path.is_file() and not path.is_symlink() and os.access(path, os.R_OK):
            with open(path, "rb") as file:
                if (stamp := _STAMP.match(file.readline(200))) and stamp[2] == _digest(file.read()):
                    owner = (stamp[1] or b"").decode()
                    # Under another name, it is a copy that someone wants to keep.
                    if re.fullmatch(owner + _ENDINGS if owner else BUILD, path.name):
                        found[path.relative_to(folder).as_posix()] = owner
    return found


def _build_file(owners: dict[str, str]) -> str:
    """Return a CMake file with a library for each export. ``owners`` has each file's export."""
    sources, libraries = {}, {}
    for name in sorted(set(owners.values())):
        sources[name] = sorted(file for file in owners if owners[file] == name and "/" not in file)
        libraries[name] = name + "_library" * (name.lower() in _CMAKE_TARGETS.split())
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
    with suppress(OSError):
        action(*paths)
