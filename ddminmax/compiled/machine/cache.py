"""Where compiled code is kept between runs.

numba's own cache passes over a folder that it cannot write, even if the code is there, as in an
image that was built with it. It also notices edits to the entry point's file only.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(entry: Path) -> str:
    """Hash a source file and all that it imports from ``compiled``, directly or not."""
    digest, paths = hashlib.sha256(), [entry]
    for path in paths:  # the list grows on the way
        text = path.read_text("utf-8")
        digest.update(text.encode())
        for dots, module, names in _RELATIVE_IMPORT.findall(text):
            base = path.parents[len(dots) - 1].joinpath(*module.split("."))
            found = [base / name for name in re.findall(r"\w+", names)] if base.is_dir() else [base]
            files = (name.with_suffix(".py") for name in found if "compiled" in name.parts)
            paths += [file for file in files if file not in paths and file.exists()]
    return digest.hexdigest()[:12]


def caches(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield a cache in each folder that may hold the function, whether it is writable or not."""
    for locator in (*caching.CacheImpl._locator_classes, _TemporaryLocator):
        unchecked = type("Locator", (locator,), {"ensure_cache_path": lambda _: None})
        storage = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
        with suppress(RuntimeError, OSError):  # this kind of folder does not apply
            yield type("Cache", (caching.FunctionCache,), {"_impl_class": storage})(function)


def is_writable(cache: Any) -> bool:
    try:
        os.makedirs(cache.cache_path, exist_ok=True)
        tempfile.TemporaryFile(dir=cache.cache_path).close()
    except OSError:
        return False
    return True


class _TemporaryLocator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The last resort. What is loaded from it runs, so nobody else may be able to write there."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno
        user = getattr(os, "getuid", int)()  # on Windows, the folder is the user's own already
        self._folder = Path(tempfile.gettempdir(), f"ddminmax-{user}")
        self._folder.mkdir(0o700, exist_ok=True)
        status = self._folder.lstat()
        if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022):
            raise PermissionError(self._folder)

    def get_cache_path(self) -> str:
        return str(self._folder / self.get_suitable_cache_subpath(self._py_file))
