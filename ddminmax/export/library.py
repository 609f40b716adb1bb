"""The files of every export that holds the solver: its kernels, their data and their workspace."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled.machine.memory import Struct
from .memory import WORD, Extent, Memory, packed
from .precision import Real, in_precision
from .records import fixed_sizes
from .snapshot import Snapshot
from .spelling import INDENT
from .templates import renamed, render
from .translate.kinds import Routine
from .translate.program import Program

_HOME = {
    "const rig_workspace *home_;  /* where it was when its pointers were set */": Extent(WORD, WORD)
}


class Library:
    """Kernels whose first argument is ``root``, and all that they call and read.

    Args:
        entries: The kernels, by the names that hand-written C calls them by, less the prefix.
        filled: The arrays that this C writes to, as dotted ways from ``root``.
        read: Those that it only reads.
        own: The members that it adds to the workspace.
        real: For float32, ``root`` must have been through `round_records`.
        constant: The classes of records that nothing changes. Their sizes are compiled in.
        is_tiled: Whether the kernels work on whole tiles, and so need arrays padded.
    """

    def __init__(
        self,
        name: str,
        root: Struct,
        entries: Mapping[str, Callable[..., Any]],
        filled: Iterable[str] = (),
        read: Iterable[str] = (),
        *,
        own: Mapping[str, Extent] | None = None,
        real: Real = np.float64,
        constant: Collection[type[Struct]] = (),
        is_tiled: bool = False,
    ) -> None:
        self._name, self._real = name, real
        sizes: tuple[Any, ...] = tuple(fixed_sizes(root, constant).items()) if constant else ()
        self._program, routines = _translated(name, tuple(entries.items()), sizes)
        used, written = ({(0, *way.split(".")) for way in ways} for ways in (read, filled))
        for routine in routines:
            used |= {path for path in routine.used if path[0] == 0}
            written |= {path for path in routine.written if path[0] == 0}
        self.snapshot = Snapshot(root, used, written, real, is_tiled)
        self._members = self.snapshot.members() | _HOME | dict(own or {})
        self._constants = self.snapshot.constants()
        self.memory = Memory(
            packed(self._members.values()).size, sum(size for size, _ in self._constants.values())
        )

    def workspace(self) -> str:
        """Return the end of the header."""
        return self._render(
            "workspace.h",
            records=self.snapshot.types(),
            members="\n".join(INDENT + member for member in self._members),
            prototypes="\n".join(self._program.prototypes),
        )

    def budget(self, counter: Struct, limit: Struct) -> str:
        """Return the functions for one record's `iterations`, and another's `max_iterations`."""
        progress, settings = map(self.snapshot.name, (counter, limit))
        return render("budget.c", self._name, progress=progress, settings=settings)

    def files(self) -> dict[str, str]:
        snapshot = self.snapshot
        solver = in_precision(self._render("machine.c", kernels=self._program.text()), self._real)
        data = self._render(
            "data.c",
            constants="\n".join(self._constants),
            values=snapshot.first_values(),
            links=snapshot.links(),
        )
        return {f"{self._name}_solver.c": solver, f"{self._name}_data.c": data}

    def _render(self, file: str, **code: str) -> str:
        return render(file, self._name, **{gap: renamed(code[gap], self._name) for gap in code})


@lru_cache(maxsize=4)
def _translated(
    name: str, entries: tuple[tuple[str, Any], ...], sizes: tuple[Any, ...]
) -> tuple[Program, list[Routine]]:
    program = Program(name, dict(sizes))
    return program, [program.enter(kernel, f"rig_{word}") for word, kernel in entries]
