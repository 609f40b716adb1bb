"""What every kind of export consists of, and the files that are made from it."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..compiled.status import STATUSES
from .spelling import INDENT, comment
from .templates import fill, renamed
from .translate.kinds import Real


class Code(NamedTuple):
    """A library's C, and its struct ``rig_workspace``, which is all its RAM but for the stack."""

    sources: dict[str, str]  # its files, by what follows the name: ".c", "_data.c"
    members: dict[str, Any]  # by their declarations, the NumPy types of those on a 32-bit core
    constant_bytes: int  # of the design's numbers that stay in flash
    declarations: str = ""  # the types of the members, and the private functions on them


class Export(NamedTuple):
    """One design in C. All its code says ``rig`` in place of the export's name."""

    purpose: str  # the header's first sentence, after the name
    about: list[str]  # the header's paragraphs on the signals, the period and the guarantee
    findings: list[str]  # those on what the export measured, which the command prints too
    real: Real
    sizes: Mapping[str, int | str]  # the header's macros, without their prefix
    statuses: Collection[str]  # the keys of `STATUSES` that its functions can return
    interface: list[str]  # the declarations of those functions
    code: Code
    example: str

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
        sources = {name + ending: text for ending, text in self.code.sources.items()}
        sources[f"example/{name}_example.c"] = self.example
        # Each source of the library refuses a compiler whose arithmetic would void the guarantee.
        # The header does not, as the user's own files may be built with any flags.
        include = '#include "rig.h"\n'
        checks = fill("strict.c") + fill("doubles.c") * (self.real is np.float64)
        files = {
            file: renamed(text.replace(include, f"{include}\n{checks}", 1), name)
            for file, text in sources.items()
        }
        # The opening comment is not renamed, as it holds the user's own column names.
        paragraphs = f"{name}: {self.purpose}.", *self.about, *self.summary()
        opening = "\n".join(comment("\n\n".join(filter(None, paragraphs))))
        return {f"{name}.h": f"{opening}\n\n{renamed(self._header(), name)}", **files}

    def _header(self) -> str:
        listed = [word for word in STATUSES if word in self.statuses]
        statuses = [
            f"{INDENT}RIG_{word} = {code}{',' * (word != listed[-1])}  /* {meaning} */"
            for word, (code, meaning) in STATUSES.items()
            if word in listed
        ]
        return fill(
            "header.h",
            sizes=[f"#define RIG_{word} {size}" for word, size in self.sizes.items()],
            real="float" if self.real is np.float32 else "double",
            statuses=statuses,
            interface=self.interface,
            declarations=self.code.declarations,
            members=[INDENT + member for member in self.code.members],
        )


def status_table(table: str, statuses: Mapping[int, str]) -> str:
    """Return a C array that maps each verdict of the kernels to its status."""
    rows = [f"{INDENT}[{v}] = RIG_{word},\n" for v, word in statuses.items() if word in STATUSES]
    return f"static const signed char {table}[] = {{\n{''.join(rows)}}};"
