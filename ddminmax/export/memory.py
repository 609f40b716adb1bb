"""The memory that an export takes on a 32-bit core, where a double is aligned to 8 bytes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .precision import Real
from .translate.kinds import MATRIX, REAL, Kind, fields_of

WORD = 4  # bytes of a long, and of a pointer


class Extent(NamedTuple):
    """What a member of a struct takes, in bytes."""

    size: int
    alignment: int


class Workspace(NamedTuple):
    """The struct ``rig_workspace``, which is all the RAM of an export but for its stack."""

    members: dict[str, Extent]  # by their declarations
    constant_bytes: int  # of the design's numbers that stay in flash
    declarations: str = ""  # the types of the members, and the private functions on them

    def __str__(self) -> str:
        return (
            f"On a 32-bit core, a workspace takes {packed(self.members.values()).size:,} bytes of "
            f"RAM, and the design's numbers take {self.constant_bytes:,} bytes of flash beside the "
            "code."
        )


def extent_of(kind: Kind, real: Real, count: int = 1) -> Extent:
    """A matrix is two words: its pointer and its stride."""
    each = np.dtype(real).itemsize if kind == REAL else WORD
    return Extent(each * count * (2 if kind == MATRIX else 1), each)


def record_extent(record: type, real: Real) -> Extent:
    return packed(extent_of(kind, real) for kind in fields_of(record).values())


def packed(members: Iterable[Extent]) -> Extent:
    """Return the extent of a struct with these members, in this order."""
    end, widest = 0, 1
    for size, alignment in members:
        end, widest = end + -end % alignment + size, max(widest, alignment)
    return Extent(end + -end % widest, widest)
