"""What every kind of export consists of, and the files that are made from it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..compiled.status import STATUSES
from .memory import Workspace
from .precision import Real
from .spelling import INDENT, comment
from .templates import fill, renamed


class Export(NamedTuple):
    """One design in C. All its code says ``rig`` in place of the export's name."""

    purpose: str  # the header's first sentence, after the name
    about: list[str]  # the header's paragraphs on the signals, the period and the guarantee
    findings: list[str]  # those on what the export measured, which the command prints too
    real: Real
    sizes: Mapping[str, int | str]  # the header's macros, without their prefix
    statuses: Collection[str]  # the keys of `STATUSES` that its functions can return
    interface: str  # the declarations of those functions
    workspace: Workspace
    sources: Mapping[str, str]  # the library's files, by what follows the name: ".c", "_data.c"
    example: str


def files_of(export: Export, name: str) -> dict[str, str]:
    """Return the text of each file, by its path within the folder."""
    sources = {name + ending: code for ending, code in export.sources.items()}
    sources[f"example/{name}_example.c"] = export.example
    # Each source of the library refuses a compiler whose arithmetic would void the guarantee. The
    # header does not, as the user's own files may be built with any flags.
    include, checks = '#include "rig.h"\n', fill("strict.c")
    if export.real is np.float64:
        checks += fill("doubles.c")
    files = {
        file: renamed(code.replace(include, f"{include}\n{checks}", 1), name)
        for file, code in sources.items()
    }
    # The opening comment is not renamed, as it holds the user's own column names.
    paragraphs = f"{name}: {export.purpose}.", *export.about, *summary_of(export)
    opening = "\n".join(comment("\n\n".join(filter(None, paragraphs))))
    return {f"{name}.h": f"{opening}\n\n{renamed(_header(export), name)}", **files}


def summary_of(export: Export) -> list[str]:
    """Return the paragraphs that both the header and the command state."""
    return [*export.findings, str(export.workspace)]


def _header(export: Export) -> str:
    listed = [word for word in STATUSES if word in export.statuses]
    statuses = [
        f"{INDENT}RIG_{word} = {code}{',' * (word != listed[-1])}  /* {meaning} */"
        for word, (code, meaning) in STATUSES.items()
        if word in listed
    ]
    return fill(
        "header.h",
        sizes="\n".join(f"#define RIG_{word} {size}" for word, size in export.sizes.items()),
        real="float" if export.real is np.float32 else "double",
        statuses="\n".join(statuses),
        interface=export.interface,
        declarations=export.workspace.declarations,
        members="\n".join(INDENT + member for member in export.workspace.members),
    )


def status_table(table: str, statuses: Mapping[int, str]) -> str:
    """Return a C array that maps each verdict of the kernels to its status."""
    rows = [f"{INDENT}[{v}] = RIG_{word},\n" for v, word in statuses.items() if word in STATUSES]
    return f"static const signed char {table}[] = {{\n{''.join(rows)}}};"
