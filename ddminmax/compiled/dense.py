"""Dense linear algebra for small sizes, in place of the BLAS.

Matrices are padded to whole 4 x 4 tiles, and vectors to whole sets of four lanes. Results are
written in such units, so up to three rows and columns past the stated size are overwritten. What
the padding holds never reaches an entry inside the stated size. `assign`, `fill` and `add_scaled`
write exactly the stated size, so they also serve for a part of a longer vector.
"""

from .machine.jit import inline, kernel
from .machine.lanes import (
    WIDE_COLUMNS,
    Lanes,
    evens,
    fetch,
    fma,
    has_wide_lanes,
    high_halves,
    low_halves,
    odds,
    plus,
    put,
    splat,
    store,
    take,
    times,
    total,
    wide_tiles,
)
from .machine.memory import Matrix, Vector, corner, row

Tile = tuple[Lanes, Lanes, Lanes, Lanes]  # the rows of a 4 x 4 matrix, in registers


@inline
def padded(size: int) -> int:
    return (size + 3) & -4


@inline
def area(size: int) -> int:
    """The number of entries of a padded square."""
    return padded(size) * padded(size)


@inline
def _zero_tile() -> Tile:
    zero = splat(0.0)
    return zero, zero, zero, zero


@inline
def _rank_one(tile: Tile, A: Matrix, k: int, i: int, b: Lanes) -> Tile:
    """Add the outer product of ``A[k, i : i + 4]`` and b."""
    return (
        fma(splat(A[k, i]), b, tile[0]),
        fma(splat(A[k, i + 1]), b, tile[1]),
        fma(splat(A[k, i + 2]), b, tile[2]),
        fma(splat(A[k, i + 3]), b, tile[3]),
    )


@inline
def _write(C: Matrix, i: int, j: int, tile: Tile, sign: float) -> None:
    """Store the tile if ``sign`` is zero; else add it to C with that sign."""
    a, b, c, d = tile
    if sign != 0.0:
        factor = splat(sign)
        a = fma(factor, a, fetch(C, i, j))
        b = fma(factor, b, fetch(C, i + 1, j))
        c = fma(factor, c, fetch(C, i + 2, j))
        d = fma(factor, d, fetch(C, i + 3, j))
    store(C, i, j, a)
    store(C, i + 1, j, b)
    store(C, i + 2, j, c)
    store(C, i + 3, j, d)


@kernel
def accumulate(
    C: Matrix, sign: float, A: Matrix, B: Matrix, rows: int, columns: int, depth: int
) -> None:
    """C += sign A'B, where A is depth x rows and B is depth x columns. Sign 0 sets C = A'B."""
    i = 0
    while i < rows:
        j = 0
        while has_wide_lanes() and j + WIDE_COLUMNS <= padded(columns):
            wide_tiles(corner(C, i, j), sign, corner(A, 0, i), corner(B, 0, j), depth)
            j += WIDE_COLUMNS
        while j + 4 < columns:
            left = right = _zero_tile()  # two at once, to hide the latency of each sum
            for k in range(depth):
                left = _rank_one(left, A, k, i, fetch(B, k, j))
                right = _rank_one(right, A, k, i, fetch(B, k, j + 4))
            _write(C, i, j, left, sign)
            _write(C, i, j + 4, right, sign)
            j += 8
        if j < columns:
            left = _zero_tile()
            for k in range(depth):
                left = _rank_one(left, A, k, i, fetch(B, k, j))
            _write(C, i, j, left, sign)
        i += 4


@inline
def multiply(C: Matrix, A: Matrix, B: Matrix, rows: int, columns: int, depth: int) -> None:
    """C = A'B."""
    accumulate(C, 0.0, A, B, rows, columns, depth)


@inline
def entrywise_tile(A: Matrix, B: Matrix, C: Matrix, i: int, j: int, depth: int) -> Tile:
    """The tile at (i, j) of A'B times that of A'C, entry by entry."""
    b = c = _zero_tile()
    for k in range(depth):
        b, c = _rank_one(b, A, k, i, fetch(B, k, j)), _rank_one(c, A, k, i, fetch(C, k, j))
    return times(b[0], c[0]), times(b[1], c[1]), times(b[2], c[2]), times(b[3], c[3])


@inline
def _transposed_tile(A: Matrix, i: int, j: int) -> Tile:
    a, b, c, d = fetch(A, i, j), fetch(A, i + 1, j), fetch(A, i + 2, j), fetch(A, i + 3, j)
    e, f, g, h = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
    return low_halves(e, g), low_halves(f, h), high_halves(e, g), high_halves(f, h)


@kernel
def transpose(out: Matrix, A: Matrix, rows: int, columns: int) -> None:
    """out = A', where A is rows x columns."""
    for tile_row in range((rows + 3) >> 2):
        for tile_column in range((columns + 3) >> 2):
            i, j = 4 * tile_row, 4 * tile_column
            _write(out, j, i, _transposed_tile(A, i, j), 0.0)


@kernel
def symmetrise(A: Matrix, size: int) -> None:
    """A = (A + A') / 2."""
    half = splat(0.5)
    for tile_row in range((size + 3) >> 2):
        for tile_column in range(tile_row + 1):
            i, j = 4 * tile_row, 4 * tile_column
            _write(A, j, i, _transposed_tile(A, i, j), 1.0)
            a, b, c, d = _transposed_tile(A, j, i)
            _write(A, i, j, (times(half, a), times(half, b), times(half, c), times(half, d)), 0.0)
            _write(A, j, i, _transposed_tile(A, i, j), 0.0)


@kernel
def add_outer(A: Matrix, weight: float, x: Vector, size: int) -> None:
    """A += weight x x'."""
    for i in range(size):
        for j in range(size):
            A[i, j] += weight * x[i] * x[j]


@kernel
def combine(out: Vector, a: float, x: Vector, b: float, y: Vector, size: int) -> None:
    """out = a x + b y."""
    left, right = splat(a), splat(b)
    for i in range((size + 3) >> 2):
        put(out, 4 * i, fma(left, take(x, 4 * i), times(right, take(y, 4 * i))))


@kernel
def scale(out: Vector, a: float, x: Vector, size: int) -> None:
    """out = a x."""
    factor = splat(a)
    for i in range((size + 3) >> 2):
        put(out, 4 * i, times(factor, take(x, 4 * i)))


@kernel
def copy(out: Vector, x: Vector, size: int) -> None:
    for i in range((size + 3) >> 2):
        put(out, 4 * i, take(x, 4 * i))


@kernel
def clear(out: Vector, size: int) -> None:
    for i in range((size + 3) >> 2):
        put(out, 4 * i, splat(0.0))


@inline
def copy_square(out: Matrix, A: Matrix, size: int) -> None:
    """out = A. Both row strides must be the padded size."""
    copy(row(out, 0), row(A, 0), area(size))


@kernel
def mix_squares(out: Matrix, a: float, b: float, B: Matrix, size: int) -> None:
    """out = a out + b B, in the leading corner of this size."""
    for i in range(size):
        combine(row(out, i), a, row(out, i), b, row(B, i), size)


@inline
def dot(x: Vector, y: Vector, size: int) -> float:
    lanes = splat(0.0)
    for i in range(size >> 2):
        lanes = fma(take(x, 4 * i), take(y, 4 * i), lanes)
    result = total(lanes)
    for i in range(size & 3):
        result += x[size - 1 - i] * y[size - 1 - i]
    return result


@kernel
def inner(A: Matrix, B: Matrix, size: int) -> float:
    """<A, B> = tr(A'B), over the leading corner of this size."""
    result = 0.0
    for i in range(size):
        result += dot(row(A, i), row(B, i), size)
    return result


@kernel
def whitened_square(whitening: Matrix, x: Vector, n: int) -> float:
    """Return |W x|^2. If W'W is the inverse of H, that is x' H^-1 x, the factor by which H must be
    scaled for x to lie on the boundary of its ellipsoid."""
    result = 0.0
    for i in range(n):
        result += dot(row(whitening, i), x, n) ** 2
    return result


@kernel
def tile_dot(x: Vector, y: Vector, size: int) -> float:
    """`dot` for whole tiles, in four independent sums, which the processor overlaps."""
    a, b, c, d = _zero_tile()
    for tile in range(size >> 4):
        i = 16 * tile
        a, b = fma(take(x, i), take(y, i), a), fma(take(x, i + 4), take(y, i + 4), b)
        c, d = fma(take(x, i + 8), take(y, i + 8), c), fma(take(x, i + 12), take(y, i + 12), d)
    return total(plus(plus(a, b), plus(c, d)))


@inline
def clamp(value: float, low: float, high: float) -> float:
    """NaN gives ``low``."""
    return (value if value < high else high) if value > low else low


@inline
def assign(out: Vector, x: Vector, size: int) -> None:
    for i in range(size):
        out[i] = x[i]


@kernel
def fill(out: Vector, value: float, size: int) -> None:
    for i in range(size):
        out[i] = value


@kernel
def add_scaled(out: Vector, factor: float, x: Vector, size: int) -> None:
    """out += factor x."""
    scale = splat(factor)
    for i in range(size >> 2):
        put(out, 4 * i, fma(scale, take(x, 4 * i), take(out, 4 * i)))
    for i in range(size & -4, size):
        out[i] += factor * x[i]


@kernel
def dot_rows(out: Vector, factor: float, M: Matrix, rows: int, x: Vector, size: int) -> None:
    """out = factor M x, four rows at a time. All three must be padded to whole lanes, M in both
    directions. The rows of M, and x, must be padded with zeros."""
    for block in range((rows + 3) >> 2):
        i = 4 * block
        a = b = c = d = splat(0.0)
        for lane in range((size + 3) >> 2):
            j = 4 * lane
            part = take(x, j)
            a, b = fma(fetch(M, i, j), part, a), fma(fetch(M, i + 1, j), part, b)
            c, d = fma(fetch(M, i + 2, j), part, c), fma(fetch(M, i + 3, j), part, d)
        a, c = plus(evens(a, b), odds(a, b)), plus(evens(c, d), odds(c, d))
        put(out, i, times(splat(factor), plus(low_halves(a, c), high_halves(a, c))))


@kernel
def add_rows(out: Vector, keeps: bool, weights: Vector, M: Matrix, rows: int, columns: int) -> None:
    """out = weights' M, plus the old out if it ``keeps`` that. Both out and M must be padded to
    whole lanes. Each sum stays in a register, so this is several times faster than a `dot` per
    entry."""
    j = 0
    while j + 4 < columns:
        left = take(out, j) if keeps else splat(0.0)
        right = take(out, j + 4) if keeps else splat(0.0)
        for i in range(rows):
            weight = splat(weights[i])
            left, right = fma(weight, fetch(M, i, j), left), fma(weight, fetch(M, i, j + 4), right)
        put(out, j, left)
        put(out, j + 4, right)
        j += 8
    if j < columns:
        left = take(out, j) if keeps else splat(0.0)
        for i in range(rows):
            left = fma(splat(weights[i]), fetch(M, i, j), left)
        put(out, j, left)
