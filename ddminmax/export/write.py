"""From a design to a folder of C."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..controller.controller import Controller
from ..controller.settings import options_of
from ..controller.tracker import Tracker
from .folder import Export, check_folder, write_export
from .spelling import check_name
from .table.gains import GainTable


def export_c(
    design: Controller | Tracker | GainTable,
    directory: str | PathLike[str],
    name: str = "controller",
    *,
    table: int | None = None,
    x0: ArrayLike | None = None,
    float32: bool = False,
    atlas: bool = False,
) -> list[Path]:
    """Write a design as C99, with a CMake file and an example; return the files.

    If it fails, the folder is as it was. Only the unedited files of an export are ever replaced.

    Args:
        design: It is exported as it stands, without its warm start; a tracker, as before its first
            call.
        name: The prefix of the files and of every name in the header.
        table: Export a `GainTable` of at most this many entries, and not the solver.
        x0: As for that table.
        float32: Single precision, for a table, a tracker or a controller with a horizon. The last
            two are first run in it against doubles.
        atlas: Whether the solver keeps warm starts from many earlier steps, as in Python. With up
            to 4 states that speeds up a noisy loop, and takes up to 1 MB of RAM.

    Raises:
        ValueError: An argument is bad, the design uses what cannot be exported, or float32 is not
            enough for it.
        FileExistsError: A file that is not ours is in the way.
        Infeasible: The design has no answer at its set point, or at an ``x0``.
    """
    name, folder = check_name(name), Path(directory).expanduser()
    check_folder(folder)
    return write_export(folder, name, prepare(design, name, table, x0, float32, atlas))


def prepare(
    design: object, name: str, table: int | None, x0: ArrayLike | None, float32: bool, atlas: bool
) -> Export:
    """Return what `export_c` writes."""
    if atlas and (table is not None or isinstance(design, GainTable)):
        raise ValueError("atlas goes with the solver: a table needs no warm starts")
    if isinstance(design, GainTable) and (table is not None or x0 is not None or float32):
        raise ValueError("a GainTable is exported as it was built: leave out table, x0 and float32")
    if table is not None:
        design = _table_of(design, x0, table, float32)
    elif x0 is not None:
        raise ValueError(
            "x0 goes with table, the number of entries: without one, the C serves every state"
        )
    elif float32 and isinstance(design, Controller) and not design.horizon:
        raise ValueError(
            "float32 goes with table, the number of entries, or with a tracker or a horizon: the "
            "SDP solver's certificate needs doubles"
        )
    return _export(design, name, float32, atlas)


def _table_of(design: object, x0: ArrayLike | None, entries: int, float32: bool) -> GainTable:
    if isinstance(design, Tracker):
        raise ValueError(
            "a tracker cannot be exported as a table, whose entries hold for one set point: leave "
            "out table and x0"
        )
    if x0 is None:
        raise ValueError("a table needs x0: the farthest states that it must cover")
    if isinstance(design, Controller):
        _refuse_learning(design)
    return GainTable(design, x0, entries, float32=float32)  # type: ignore[arg-type]


def _export(design: object, name: str, float32: bool, atlas: bool) -> Export:
    """The translator is imported only when it is needed."""
    if isinstance(design, GainTable):
        from .table.source import table_files

        return table_files(design, name)
    if not isinstance(design, Controller | Tracker):
        raise ValueError(
            f"export takes a Controller, a Tracker or a GainTable, not {type(design).__name__}"
        )
    if design.time_limit:
        raise ValueError(
            "time_limit cannot be exported, as the C has no clock. Set it to None, and give the "
            "budget as max_iterations"
        )
    if isinstance(design, Tracker):
        from .tracker import tracker_files

        return tracker_files(design, name, np.float32 if float32 else np.float64)
    if design.horizon:
        if atlas:
            raise ValueError("atlas goes with the SDP solver, which a horizon's export leaves out")
        from .regulator import regulator_files

        return regulator_files(design, name, np.float32 if float32 else np.float64)
    _refuse_learning(design)
    from .solver import solver_files

    return solver_files(design, name, atlas)


def _refuse_learning(controller: Controller) -> None:
    if options_of(controller).max_samples:
        raise ValueError(
            "learning cannot be exported: max_samples is set, and the C has no observe. To export "
            "what has been learnt so far, build a Controller on controller.data"
        )
