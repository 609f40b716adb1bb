"""Kernels in C, with the design's numbers and the workspace on which they run."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled.machine.memory import Struct
from .description import Code
from .records import follow, places, records_from
from .snapshot import Snapshot
from .templates import fill
from .translate.kinds import Path, Real
from .translate.program import Program

_FIELD = re.compile(r"\bROOT((?:\.\w+)*)")
_HOME = "const rig_workspace *home_;  /* where it was when its pointers were set */"


def library(
    name: str,
    root: Struct,
    kernels: Mapping[str, Callable[..., Any]],
    source: str,
    real: Real = np.float64,
    is_tiled: bool = False,
) -> Code:
    """Return some kernels, and all that they call and read, as C.

    Args:
        name: The export's, which no translated name may start with.
        root: The record that is their first argument. For float32 it must have been rounded.
        kernels: Each by the name that ``source`` calls it by, without ``rig_``.
        source: The C that was written by hand. There ``ROOT.plan.qp`` stands for that field of the
            record, and every field that is named so may be changed.
        is_tiled: Whether the kernels work on whole tiles, and so need their arrays padded.
    """
    named = {(0, *path.split(".")[1:]) for path in _FIELD.findall(source)}
    # A first translation finds what the kernels write. All else is constant in the second.
    task: Any = name, real, tuple(kernels.items())
    general, _, stored = _translated(*task)
    written, records, fixed = places(root, stored | named), list(records_from(root)), []
    for kind, fields in general.routes:
        ends = {end for record in records if type(record) is kind for end in follow(record, fields)}
        if len(values := {getattr(*end) for end in ends}) == 1 and written.isdisjoint(ends):
            fixed.append(((kind, fields), *values))
    program, used, _ = _translated(*task, frozenset(fixed))
    stems = {path[:stop] for path in named for stop in range(2, len(path))}
    snapshot = Snapshot(root, places(root, used | stems) | written, written, real, is_tiled)
    constants, constant_bytes = snapshot.constants()
    gaps = {"constants": constants, "values": snapshot.first_values(), "links": snapshot.links()}
    return Code(
        sources={
            ".c": _FIELD.sub(lambda found: snapshot.reference(found[1].split(".")[1:]), source),
            "_solver.c": fill("machine.c", kernels=program.text()),
            "_data.c": fill("data.c", **gaps),
        },
        members=snapshot.members() | {_HOME: np.int32},
        constant_bytes=constant_bytes,
        declarations=fill("library.h", records=snapshot.types(), kernels=program.prototypes),
    )


@lru_cache(maxsize=8)
def _translated(
    name: str, real: Real, kernels: tuple[tuple[str, Any], ...], fixed: Any = ()
) -> tuple[Program, set[Path], set[Path]]:
    """Also return the fields that the kernels use, and those that they write."""
    program = Program(name, real, dict(fixed))
    _, used, written = zip(*(program.enter(f, f"rig_{word}") for word, f in kernels), strict=True)
    return program, set().union(*used), set().union(*written)
