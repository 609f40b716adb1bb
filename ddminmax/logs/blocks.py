"""Rows that stay text, in blocks, until ``numpy.loadtxt`` takes columns out of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import IntArray


class Block(NamedTuple):
    """Lines that are one data row each."""

    first: int  # the data row of the first line
    text: Callable[[], str]
    delimiter: str | None  # None for runs of blanks
    quote: str | None

    def load(self, columns: list[int], rows: IntArray, **how: Any) -> NDArray[Any]:
        how |= {"delimiter": self.delimiter, "quotechar": self.quote, "comments": None}
        lines = self.text().split("\n")
        return np.loadtxt(lines, usecols=columns, ndmin=2, **how)[rows - self.first]


@dataclass(frozen=True)
class TextColumn:
    """Some rows of one column. A string for each cell at once would take gigabytes."""

    blocks: list[Block]
    column: int
    rows: IntArray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> str:
        return next(iter(TextColumn(self.blocks, self.column, self.rows[[index]])))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(
            block.load([self.column], self.rows[part], dtype=object)[:, 0].tolist()
            for block, part in by_block(self.blocks, self.rows)
        )


def by_block(blocks: list[Block], rows: IntArray) -> Iterator[tuple[Block, slice]]:
    """Cut ``rows`` into runs that each lie in one block."""
    after = np.searchsorted([block.first for block in blocks], rows, side="right")
    for start, stop in pairwise(np.flatnonzero(np.diff(after, prepend=0, append=0))):
        yield blocks[after[start] - 1], slice(start, stop)
