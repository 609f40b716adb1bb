"""What every kind of export consists of, and the files that are made from it."""

import re
import zlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..compiled.status import STATUSES
from ..util.arrays import Array
from .spelling import Real, comment
from .templates import render

STEPS = 12  # in an example's closed loop: enough to test the warm start
# Another compiler rounds differently, so an input may be off by this many times its expected error.
SAFETY_FACTOR = 10.0


class Code(NamedTuple):
    """A library's C, and its struct ``rig_workspace``, which is all its RAM but for the stack."""

    sources: dict[str, str]  # its files, by what follows the name: ".c", "_data.c"
    members: dict[str, Any]  # the workspace's declarations, with their NumPy types on a 32-bit core
    constant_bytes: int  # of the design's numbers that stay in flash
    declarations: str = ""  # the kernels' records and prototypes; a table has none


class Example(NamedTuple):
    """A short closed loop, on which the C checks itself against Python. Each step has a row."""

    measured: Any  # the states or the outputs, in the export's precision
    expected: Array  # Python's inputs, followed by gamma unless it is a tracker
    tolerances: Array  # how far the C may be from each of those
    constants: Mapping[str, Any] = {}  # a tracker's reference, first input and disturbances


class Export(NamedTuple):
    """One design in C. All its code says ``rig`` in place of the export's name."""

    purpose: str  # the header's first sentence, after the name
    about: list[str]  # the header's paragraphs on the signals, the period and the guarantee
    findings: list[str]  # its paragraphs on what the export measured, which the command prints too
    real: Real
    sizes: Mapping[str, int | str]  # the header's macros, without their prefix
    statuses: Collection[str]  # the keys of `STATUSES` that its functions can return
    code: Code
    example: Example

    def summary(self) -> list[str]:
        """Return the paragraphs that both the header and the command state."""
        workspace = np.dtype([("", each) for each in self.code.members.values()], align=True)
        return [
            *self.findings,
            f"On a 32-bit core, a workspace takes {workspace.itemsize:,} bytes of RAM, and the "
            f"design's numbers take {self.code.constant_bytes:,} bytes of flash beside the code.",
        ]

    def files(self, name: str) -> dict[str, str]:
        """Return the text of each file, by its path within the folder."""
        values = self._asdict() | self.example._asdict()
        values["is_float32"] = self.real is np.float32
        values["is_tracker"] = "OUTPUTS" in self.sizes
        values["has_budget"] = bool(self.code.declarations)
        files = {name + ending: text for ending, text in self.code.sources.items()}
        files[f"example/{name}_example.c"] = render("example.c", **values)
        # Each source refuses the header of another export, and a compiler whose arithmetic would
        # void the guarantee. The header has no such check, as the user's files may have any flags.
        values["digest"] = hex(zlib.crc32("".join(files.values()).encode()))
        checked = 'rig.h"\n' + render("checks.c", **values)
        files = {file: text.replace('rig.h"\n', checked, 1) for file, text in files.items()}
        files = {file: _renamed(text, name) for file, text in files.items()}
        header = _renamed(render("header.h", all_statuses=STATUSES, **values), name)
        # The opening comment is not renamed, as it holds the user's own column names.
        paragraphs = f"{name}: {self.purpose}.", *self.about, *self.summary()
        return {f"{name}.h": f"{comment(filter(None, paragraphs))}\n\n{header}", **files}


def _renamed(code: str, name: str) -> str:
    """Put the export's name in the place of ``rig``. Do it once: the name may contain ``rig``."""
    found = r"(?:rig(?=_|\.[ch]\b)|RIG(?=_))(?<!\w...)"  # a leading \b would be five times slower
    return re.sub(found, lambda word: name if word[0] == "rig" else name.upper(), code)
