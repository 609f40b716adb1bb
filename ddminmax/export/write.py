"""`export_c`: it checks the options, picks the kind of export that suits them, and writes it."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..controller.controller import Controller
from ..controller.options import options_of
from ..controller.tracker import Tracker
from .description import Export
from .folder import check_folder, write_files
from .regulator import describe_regulator
from .solver import describe_solver
from .spelling import check_name
from .table.gains import GainTable, describe_table
from .tracker import describe_tracker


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

    If it fails, the folder is left as it was. A file that you wrote or edited is never replaced.

    Args:
        design: It is exported with its present set point, limits and samples. The C starts as
            before the first call, with no warm start.
        directory: It is created if need be, and may hold several exports of different names.
        name: The prefix of the files and of every name in the header.
        table: Export a `GainTable` of at most this many entries, in place of the solver.
        x0: The farthest states that this table must cover.
        float32: Single precision, for a table, a tracker or a controller with a horizon. The last
            two are first simulated in both precisions, and refused if float32 does worse.
        atlas: Whether the solver keeps warm starts from many earlier steps, as in Python. With up
            to 4 states that speeds up a noisy loop, and takes up to 1 MB of RAM.

    Raises:
        ValueError: An argument is bad, the design uses what cannot be exported, or float32 is not
            enough for it.
        FileExistsError: A file of yours, or of another export, is in the way.
        Infeasible: The design has no answer at its set point, or at an ``x0``.
    """
    name, folder = check_name(name), check_folder(directory)
    export = describe(design, name, table, x0, float32, atlas)
    return write_files(folder, name, export.files(name))


def describe(
    design: object, name: str, table: int | None, x0: ArrayLike | None, float32: bool, atlas: bool
) -> Export:
    """Choose the kind of export, and refuse the options that do not go with it. A table is checked
    before ``time_limit``, which does not matter to it, as it solves nothing in the loop."""
    if not isinstance(design, Controller | Tracker | GainTable):
        kind = type(design).__name__
        raise ValueError(f"export takes a Controller, a Tracker or a GainTable, not {kind}")
    has_moves = isinstance(design, Controller) and design.horizon
    if atlas and (table is not None or isinstance(design, GainTable) or has_moves):
        raise ValueError("atlas goes with the solver of the SDP, which this export leaves out")
    if isinstance(design, GainTable):
        if table is None and x0 is None and not float32:
            return describe_table(design)
        raise ValueError("a GainTable is exported as it was built: leave out table, x0 and float32")
    if options_of(design).max_samples:
        raise ValueError(
            "learning cannot be exported: max_samples is set, and the C has no observe. To export "
            "what has been learnt so far, build a Controller on controller.data"
        )
    if table is not None:
        if isinstance(design, Tracker):
            raise ValueError(
                "a tracker cannot be exported as a table, whose entries hold for one set point: "
                "leave out table and x0"
            )
        if x0 is None:
            raise ValueError("a table needs x0: the farthest states that it must cover")
        return describe_table(GainTable(design, x0, table, float32=float32))
    if x0 is not None:
        raise ValueError("x0 goes with table, the number of entries, and is of no use without it")
    if design.time_limit:
        raise ValueError(
            "time_limit cannot be exported, as the C has no clock. Set it to None, and give the "
            "budget as max_iterations"
        )
    real = np.float32 if float32 else np.float64
    if isinstance(design, Tracker):
        return describe_tracker(design, name, real)
    if design.horizon:
        return describe_regulator(design, real)
    if float32:
        raise ValueError(
            "the SDP solver cannot be exported in float32, as its certificate needs doubles. Leave "
            "out float32, export a table, or design with a horizon"
        )
    return describe_solver(design, atlas)
