"""A step's SDP in SDPA sparse format: minimise c'y subject to ``sum_i y_i F_i - F_0 >= 0``."""

from typing import BinaryIO

import numpy as np

from ..compiled.records import Step
from .standard import StandardForm, Triplets

_CHUNK = 65_536  # lines that are formatted at once


def write_sdpa(step: Step, file: BinaryIO, *, normalise: bool = True) -> float:
    """Write the SDP, with all multipliers, at the state that ``step`` has begun with.

    Return the factor that turns the file's optimum into gamma. The file's first line has it too.
    """
    area = step.state.scale**2
    weight, factor = (1.0, area) if normalise else (area, 1.0)
    form = StandardForm(step)
    ids = form.all_ids()
    sizes = form.sizes + ([-len(ids)] if len(ids) else [])
    cost = np.zeros(form.core + len(ids))
    cost[form.core - 1] = weight
    head = [
        f'"ddminmax: one conditioned step. gamma = {factor:.17g} * optimum',
        len(cost),
        len(sizes),
        " ".join(map(str, sizes)),
        " ".join(f"{value:.17g}" for value in cost),
    ]
    file.write("".join(f"{line}\n" for line in head).encode())
    for block, (constant, entries) in enumerate(form.whole()):
        row, column = np.nonzero(np.tril(constant))
        _write(file, block, Triplets(np.full(len(row), -1), row, column, -constant[row, column]))
        _write(file, block, entries)
    _write(file, len(form.sizes), Triplets(form.core + ids, ids, ids, np.ones(len(ids))))
    return factor


def _write(file: BinaryIO, block: int, entries: Triplets) -> None:
    """The format counts from one, and takes upper triangles."""
    unknown, row, column, value = (part[entries.value != 0] for part in entries)
    columns = unknown + 1, column + 1, row + 1, value
    line = f"%d {block + 1} %d %d %.17g\n".encode()
    for start in range(0, len(value), _CHUNK):  # `numpy.savetxt` takes twice as long
        parts = (part[start : start + _CHUNK].tolist() for part in columns)
        file.write(b"".join(map(line.__mod__, zip(*parts, strict=True))))
