"""Blocked Cholesky factorisation A = U'U, in place in the upper triangle, four rows at a time.

A factor's diagonal holds the reciprocals of U's, which saves divisions in the triangular solves.
The padding is treated as an identity matrix.
"""

from math import sqrt

from .dense import accumulate, area, clear, multiply, padded
from .machine.jit import inline, kernel
from .machine.lanes import fetch, fma, plus, put, splat, store, take, times, total
from .machine.memory import Matrix, Vector, corner, row

_SLAB = 64  # so many rows of U fit in the cache, and update the rest of the matrix in one pass


@inline
def _factor_tile(A: Matrix, size: int) -> bool:
    """Factor the leading 4 x 4 tile. The square roots come last, so that no pivot waits for one."""
    a01, a02, a03 = A[0, 1], A[0, 2], A[0, 3]
    p0 = A[0, 0]
    r0 = 1.0 / p0
    p1 = A[1, 1] - a01 * a01 * r0 if size > 1 else 1.0
    r1 = 1.0 / p1
    a12, a13 = A[1, 2] - a01 * a02 * r0, A[1, 3] - a01 * a03 * r0
    p2 = A[2, 2] - a02 * a02 * r0 - a12 * a12 * r1 if size > 2 else 1.0
    r2 = 1.0 / p2
    a23 = A[2, 3] - a02 * a03 * r0 - a12 * a13 * r1
    p3 = A[3, 3] - a03 * a03 * r0 - a13 * a13 * r1 - a23 * a23 * r2 if size > 3 else 1.0
    if not ((p0 > 0.0) & (p1 > 0.0) & (p2 > 0.0) & (p3 > 0.0)):
        return False
    s0, s1, s2 = sqrt(r0), sqrt(r1), sqrt(r2)
    A[0, 0], A[0, 1], A[0, 2], A[0, 3] = s0, a01 * s0, a02 * s0, a03 * s0
    A[1, 1], A[1, 2], A[1, 3] = s1, a12 * s1, a13 * s1
    A[2, 2], A[2, 3] = s2, a23 * s2
    A[3, 3] = sqrt(1.0 / p3)
    return True


@inline
def _solve_panel(U: Matrix, B: Matrix, columns: int) -> None:
    """B = U'^-1 B, for one tile U and four rows B."""
    d0, d1, d2, d3 = splat(U[0, 0]), splat(U[1, 1]), splat(U[2, 2]), splat(U[3, 3])
    u01, u02, u03 = splat(-U[0, 1]), splat(-U[0, 2]), splat(-U[0, 3])
    u12, u13, u23 = splat(-U[1, 2]), splat(-U[1, 3]), splat(-U[2, 3])
    j = 0
    while j < columns:
        b0 = times(d0, fetch(B, 0, j))
        b1 = times(d1, fma(u01, b0, fetch(B, 1, j)))
        b2 = times(d2, fma(u12, b1, fma(u02, b0, fetch(B, 2, j))))
        b3 = times(d3, fma(u23, b2, fma(u13, b1, fma(u03, b0, fetch(B, 3, j)))))
        store(B, 0, j, b0)
        store(B, 1, j, b1)
        store(B, 2, j, b2)
        store(B, 3, j, b3)
        j += 4


@kernel
def cholesky(A: Matrix, size: int) -> bool:
    """Factor A, and tell whether it is positive definite."""
    i = first = 0  # the rows above `first` have already updated the rest of the matrix
    while i < size:
        if i == first + _SLAB:
            for strip in range(i >> 2, (size + 3) >> 2):
                j = 4 * strip
                above = corner(A, first, j)
                accumulate(corner(A, j, j), -1.0, above, above, 4, size - j, _SLAB)
            first = i
        panel, above = corner(A, i, i), corner(A, first, i)
        if i > first:
            accumulate(panel, -1.0, above, above, 4, size - i, i - first)
        if not _factor_tile(panel, size - i):
            return False
        _solve_panel(panel, corner(panel, 0, 4), size - i - 4)
        i += 4
    return True


@kernel
def invert_factor(X: Matrix, U: Matrix, size: int) -> None:
    """X = U'^-1, which is lower triangular. X's row stride is its padded size."""
    clear(row(X, 0), area(size))
    for i in range(size):
        X[i, i] = 1.0
    i = 0
    while i < size:
        accumulate(corner(X, i, 0), -1.0, corner(U, 0, i), X, 4, i, i)
        _solve_panel(corner(U, i, i), corner(X, i, 0), i + 4)
        i += 4


@kernel
def square_factor(Y: Matrix, X: Matrix, size: int) -> None:
    """Y = X'X, for a lower triangular X."""
    i = 0
    while i < size:
        multiply(corner(Y, i, 0), corner(X, i, i), corner(X, i, 0), 4, size, size - i)
        i += 4


@kernel
def invert(Y: Matrix, U: Matrix, X: Matrix, size: int) -> None:
    """Y = (U'U)^-1, with X as scratch."""
    invert_factor(X, U, size)
    square_factor(Y, X, size)


@inline
def _forward_substitute(U: Matrix, b: Vector, size: int) -> None:
    i = 0
    while i < size:
        even = odd = splat(0.0)
        for k in range(i >> 1):
            even = fma(splat(b[2 * k]), fetch(U, 2 * k, i), even)
            odd = fma(splat(b[2 * k + 1]), fetch(U, 2 * k + 1, i), odd)
        put(b, i, fma(splat(-1.0), plus(even, odd), take(b, i)))
        D = corner(U, i, i)
        b0 = b[i] * D[0, 0]
        b1 = (b[i + 1] - D[0, 1] * b0) * D[1, 1]
        b2 = (b[i + 2] - D[0, 2] * b0 - D[1, 2] * b1) * D[2, 2]
        b3 = (b[i + 3] - D[0, 3] * b0 - D[1, 3] * b1 - D[2, 3] * b2) * D[3, 3]
        b[i], b[i + 1], b[i + 2], b[i + 3] = b0, b1, b2, b3
        i += 4


@inline
def _back_substitute(U: Matrix, b: Vector, size: int) -> None:
    i = size - 4
    while i >= 0:
        s0 = s1 = s2 = s3 = splat(0.0)
        j = size - 4
        while j > i:
            known = take(b, j)
            s0, s1 = fma(fetch(U, i, j), known, s0), fma(fetch(U, i + 1, j), known, s1)
            s2, s3 = fma(fetch(U, i + 2, j), known, s2), fma(fetch(U, i + 3, j), known, s3)
            j -= 4
        D = corner(U, i, i)
        b3 = (b[i + 3] - total(s3)) * D[3, 3]
        b2 = (b[i + 2] - total(s2) - D[2, 3] * b3) * D[2, 2]
        b1 = (b[i + 1] - total(s1) - D[1, 3] * b3 - D[1, 2] * b2) * D[1, 1]
        b0 = (b[i] - total(s0) - D[0, 3] * b3 - D[0, 2] * b2 - D[0, 1] * b1) * D[0, 0]
        b[i], b[i + 1], b[i + 2], b[i + 3] = b0, b1, b2, b3
        i -= 4


@kernel
def solve(U: Matrix, b: Vector, size: int) -> None:
    """b = (U'U)^-1 b. The padding of the matrix must have been zero when it was factored."""
    for i in range(size, padded(size)):
        b[i] = 0.0
    _forward_substitute(U, b, padded(size))
    _back_substitute(U, b, padded(size))
