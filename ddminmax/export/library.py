"""The files of every export that holds the solver: its kernels, their data and their workspace."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

from ..compiled.machine.memory import Struct
from .snapshot import Snapshot
from .spelling import INDENT
from .templates import renamed, render, template
from .translate.kinds import Routine
from .translate.program import Program


class Library:
    """Kernels whose first argument is ``root``, and all that they call and read.

    Args:
        entries: The kernels, by the names that hand-written C calls them by, less the prefix.
        filled: The arrays that this C writes to, as dotted ways from ``root``.
        read: Those that it only reads.
    """

    def __init__(
        self,
        name: str,
        root: Struct,
        entries: Mapping[str, Callable[..., Any]],
        filled: Iterable[str] = (),
        read: Iterable[str] = (),
    ) -> None:
        self._name = name
        self._program, routines = _translated(name, tuple(entries.items()))
        used, written = ({(0, *way.split(".")) for way in ways} for ways in (read, filled))
        for routine in routines:
            used |= {path for path in routine.used if path[0] == 0}
            written |= {path for path in routine.written if path[0] == 0}
        self.snapshot = Snapshot(root, used, written)

    def workspace(self, own: Iterable[str] = ()) -> str:
        """Return the end of the header, with these members added to the workspace."""
        return self._render(
            "workspace.h",
            records=self.snapshot.types(),
            members=self.snapshot.members(),
            own="\n".join(INDENT + member for member in own),
            prototypes="\n".join(self._program.prototypes),
        )

    def budget(self, counter: Struct, limit: Struct) -> str:
        """Return the functions for one record's `iterations`, and another's `max_iterations`."""
        progress, settings = map(self.snapshot.name, (counter, limit))
        return render("budget.c", self._name, progress=progress, settings=settings)

    def files(self) -> dict[str, str]:
        snapshot = self.snapshot
        solver = self._render(
            "machine.c", strict=template("strict.c"), kernels=self._program.text()
        )
        data = self._render(
            "data.c",
            constants=snapshot.constants(),
            values=snapshot.first_values(),
            links=snapshot.links(),
        )
        return {f"{self._name}_solver.c": solver, f"{self._name}_data.c": data}

    def _render(self, file: str, **code: str) -> str:
        return render(file, self._name, **{gap: renamed(code[gap], self._name) for gap in code})


@lru_cache(maxsize=4)
def _translated(name: str, entries: tuple[tuple[str, Any], ...]) -> tuple[Program, list[Routine]]:
    program = Program(name)
    return program, [program.enter(kernel, f"rig_{word}") for word, kernel in entries]
