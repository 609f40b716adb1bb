"""Choices of the S-procedure's multipliers tau, of which the paper has one for each sample.

Each choice restricts them to ``tau = D s`` with s >= 0, for a nonnegative T x k matrix D. That
leaves the SDP k unknown multipliers in place of T, at the price of a more cautious answer.
"""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy

from ..choices import PER_SAMPLE
from ..util.arrays import IntArray, real
from ..util.readonly import ReadOnly
from .noise import ConfidenceSet, Energy, Noise

Groups: TypeAlias = "scipy.sparse.csc_array | None"  # D, or None for one multiplier per sample


@dataclass(eq=False)
class KeptSamples(ReadOnly):
    """A choice of multipliers: each of these samples has its own, and the others have none.

    Attributes:
        rows: Their places in the problem's data, in rising order.
        T: The number of samples that they were chosen from.
    """

    rows: IntArray
    T: int
    _instead = "call learn_multipliers again"

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"KeptSamples({len(self)} of {self.T})"

    def check_length(self, T: int) -> None:
        """Raise ``ValueError`` unless they were chosen from so many samples."""
        if self.T != T:
            raise ValueError(
                f"these multipliers were learnt on {self.T} samples, but the problem has {T}. "
                "Learn them on this problem, or give multipliers='learnt'"
            )


def is_named(choice: Any, name: str) -> bool:
    """Whether a choice, which may be a matrix, is the one of this name."""
    return isinstance(choice, str) and choice == name


def weights(choice: Any, T: int) -> Groups:
    """Return D with columns that sum to one, or None for one multiplier per sample."""
    if isinstance(choice, KeptSamples):
        choice.check_length(T)
        k, rows = len(choice), choice.rows.copy()
        D = scipy.sparse.csc_array((np.ones(k), rows, np.arange(k + 1)), shape=(T, k))
    elif not isinstance(choice, str):
        D = _checked(choice, T)
    elif choice == PER_SAMPLE:
        return None
    else:
        edges = np.linspace(0, T, _block_count(choice, T) + 1).round().astype(int)
        D = scipy.sparse.csc_array((np.ones(T), np.arange(T), edges))
    lengths = np.diff(D.indptr)
    D.data /= np.repeat(np.maximum.reduceat(D.data, D.indptr[:-1]), lengths)  # sums stay finite
    D.data /= np.repeat(np.add.reduceat(D.data, D.indptr[:-1]), lengths)
    return D


def allowed_weights(noise: Noise, D: Groups, T: int) -> Groups:
    """Return D, or one common multiplier for a set that says nothing of single samples."""
    if not isinstance(noise, ConfidenceSet | Energy):
        return D
    is_even = D is None or (D.nnz == T * D.shape[1] and np.allclose(T * D.data, 1))
    if isinstance(noise, Energy) and not is_even:
        raise ValueError(
            "Noise.energy cannot be combined with these multipliers: it bounds only the sum over "
            "all samples, so it has one multiplier. Leave them out, or give 'common'"
        )
    return weights("common", T)


def _block_count(choice: str, T: int) -> int:
    match = re.fullmatch(r"blocks:(\d+)", "blocks:1" if choice == "common" else choice)
    if not match:
        raise ValueError(
            "multipliers must be 'per-sample', 'learnt', 'common', 'blocks:K' for K blocks, or a "
            f"nonnegative matrix with one row per sample, not {choice!r}"
        )
    if not 1 <= int(match[1]) <= T:
        raise ValueError(f"the number of blocks must be from 1 to T = {T}: {choice!r}")
    return int(match[1])


def _checked(choice: Any, T: int) -> "scipy.sparse.csc_array":
    given = choice if scipy.sparse.issparse(choice) else real("multipliers", choice)
    if given.ndim not in (1, 2) or given.shape[0] != T:
        raise ValueError(
            f"multipliers must be a name, such as 'common' or 'blocks:8', or a matrix with one row "
            f"for each of the {T} samples, not of shape {given.shape}"
        )
    D = scipy.sparse.csc_array(given.reshape(T, -1), copy=True)
    D.data = real("multipliers", D.data)
    D.sum_duplicates()
    D.eliminate_zeros()
    if D.nnz == 0 or D.data.min() < 0:
        raise ValueError("multipliers must have no negative weight, and at least one positive")
    return D[:, np.flatnonzero(np.diff(D.indptr))]
