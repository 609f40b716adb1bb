"""Kernels in C, with the design's numbers and the workspace on which they run."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled.machine.memory import Struct
from .memory import WORD, Extent, Workspace
from .precision import Real, in_precision
from .records import fixed_sizes
from .snapshot import Snapshot
from .templates import fill
from .translate.kinds import Routine
from .translate.program import Program

_HOME = "const rig_workspace *home_;  /* where it was when its pointers were set */"


class Library:
    """Kernels whose first argument is the record ``root``, and all that they call and read.

    Args:
        name: The export's, which no translated name may start with.
        entries: The kernels that the templates call, each by its name there without ``rig_``.
        filled: The arrays that the templates write to, as dotted paths from ``root``.
        real: For float32, ``root`` must have been through `round_records`.
        constant: The classes of records that nothing changes. Their sizes are compiled in.
        is_tiled: Whether the kernels work on whole tiles, and so need arrays padded.
    """

    def __init__(
        self,
        name: str,
        root: Struct,
        entries: Mapping[str, Callable[..., Any]],
        filled: Iterable[str],
        real: Real = np.float64,
        constant: Collection[type[Struct]] = (),
        is_tiled: bool = False,
    ) -> None:
        sizes: tuple[Any, ...] = tuple(fixed_sizes(root, constant).items()) if constant else ()
        program, routines = _translated(name, tuple(entries.items()), sizes)
        used, written = set(), {(0, *path.split(".")) for path in filled}
        for routine in routines:
            used |= {path for path in routine.used if path[0] == 0}
            written |= {path for path in routine.written if path[0] == 0}
        self._snapshot = snapshot = Snapshot(root, used, written, real, is_tiled)
        constants = snapshot.constants()
        self.workspace = Workspace(
            snapshot.members() | {_HOME: Extent(WORD, WORD)},
            sum(extent.size for extent in constants.values()),
            fill("library.h", records=snapshot.types(), kernels="\n".join(program.prototypes)),
        )
        self.sources = {
            "_solver.c": in_precision(fill("machine.c", kernels=program.text()), real),
            "_data.c": fill(
                "data.c",
                constants="\n".join(constants),
                values=snapshot.first_values(),
                links=snapshot.links(),
            ),
        }

    def fill(self, file: str, /, **gaps: object) -> str:
        """Fill in a template. A record stands for its name as a member of the workspace."""
        records = {gap: value for gap, value in gaps.items() if isinstance(value, Struct)}
        return fill(file, **gaps | {gap: self._snapshot.name(records[gap]) for gap in records})


@lru_cache(maxsize=4)
def _translated(
    name: str, entries: tuple[tuple[str, Any], ...], sizes: tuple[Any, ...]
) -> tuple[Program, list[Routine]]:
    program = Program(name, dict(sizes))
    return program, [program.enter(kernel, f"rig_{word}") for word, kernel in entries]
