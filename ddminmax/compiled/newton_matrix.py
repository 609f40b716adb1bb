"""The Newton matrix of both methods, which interior-point texts call the Schur complement.

For two unknowns with the coefficients F_i and F_j, the entry is tr(F_i Z F_j Y). Z is the dual
point. Y is the inverse of S for the interior point, and the sensitivity of the worst case for the
Riccati method, whose only unknowns are the multipliers. Only the upper triangle is written.

Most coefficients have a low rank, so their entries come from small Gram matrices. A sample's is
v v' - E. An entry of K has u v' + v u' in each term of a block, for columns u of U and v of V; the
U and V of all the block's terms, side by side, are its *basis* B. The coefficients of gamma and of
groups, and E itself, take a dense product.
"""

from .cholesky import cholesky
from .dense import (
    accumulate,
    copy,
    copy_square,
    entrywise_tile,
    mix_squares,
    multiply,
    padded,
    scale,
    symmetrise,
    transpose,
)
from .machine.jit import inline, kernel
from .machine.lanes import fetch, fma, plus, put, splat, store, times
from .machine.memory import Matrix, Struct, Vector, corner, row, tail, view, zeros
from .operators import block, core_adjoint, group_mean, multiplier_adjoint, noise_trace
from .records import DECREASE, LEAST_CAPACITY, Cone, Lmi, Step, Term, fits_interior, multipliers_of


class NewtonSystem(Struct):
    """The methods take turns, so they share one. V is the working samples' v, side by side."""

    step: Step
    first: int  # the unknowns before the multipliers: the core, or none for the Riccati method
    order: int  # the rows and columns of the decrease block on which all unknowns act
    size: int  # the number of unknowns
    matrix: Vector
    ZV: Matrix = zeros("decrease", "k")
    YV: Matrix = zeros("decrease", "k")
    FY: Matrix = zeros("rows", "decrease")  # a dense coefficient times Y
    column: Vector = zeros("unknowns")  # one column of the matrix, and otherwise scratch
    residual: Vector = zeros("unknowns")  # these three serve conjugate gradients
    search: Vector = zeros("unknowns")
    image: Vector = zeros("unknowns")
    XB: Matrix = zeros("largest", "basis")  # ZB or YB
    BZB: Matrix = zeros("basis", "basis or largest")
    BYB: Matrix = zeros("basis", "basis or largest")
    BZV: Matrix = zeros("basis", "k")
    BYV: Matrix = zeros("basis", "k")
    left: Matrix = zeros("factors", "n + m")  # the Kronecker factors of K against K: see `_collect`
    right: Matrix = zeros("factors", "n")


def new_system(step: Step, sizes: dict[str, int]) -> NewtonSystem:
    """If the SDP is too large for the interior point, allocate only for the Riccati method."""
    lmi, cones, q = step.lmi, step.lmi.cones, sizes["n + m"]
    unknowns, basis, products = max(step.capacity, LEAST_CAPACITY * lmi.rows), 0, 0
    if fits_interior(lmi):
        unknowns = lmi.core + step.capacity
        basis = 2 * q + lmi.n + padded(lmi.n)  # for two terms, with the last tile whole
        products = sum(cone.term_count * _sides(term) for cone in cones for term in cone.terms)
    largest = max(cone.size for cone in cones)
    own = {"decrease": cones[DECREASE].size, "largest": largest, "factors": 2 * q * products}
    own |= {"basis": basis, "basis or largest": max(basis, largest)}
    return NewtonSystem.sized(sizes | own, step=step, matrix=(unknowns + 12) ** 2)  # with padding


@inline
def newton_matrix(system: NewtonSystem) -> Matrix:
    """The row stride is an odd number of half cache lines, so that rows do not evict each other."""
    return view(system.matrix, 0, (padded(system.size) + 4) | 4)


@kernel
def begin_matrix(system: NewtonSystem, Y: Matrix, first: int) -> None:
    """Set the sizes for a matrix with ``first`` unknowns before the multipliers, and ZV and YV."""
    step = system.step
    rows, k, decrease = step.lmi.rows, step.point.count, step.lmi.cones[DECREASE]
    system.first, system.size = first, first + k
    system.order = decrease.size if first > 0 else rows
    multiply(system.ZV, block(step.point.Z, decrease), step.values.columns, system.order, k, rows)
    multiply(system.YV, Y, step.values.columns, system.order, k, rows)


@kernel
def _dense_product(system: NewtonSystem, left: Matrix, right: Matrix, depth: int) -> Matrix:
    """Return Z F Y, given as left' right, in scratch. Set the core's part of F's `column`."""
    step = system.step
    X = block(step.work.flat, step.lmi.cones[DECREASE])
    multiply(X, left, right, system.order, system.order, depth)
    if system.first > 0:
        symmetrise(X, system.order)
        core_adjoint(step, step.work.flat, DECREASE + 1, system.column)
    return X


@kernel
def _write_column(system: NewtonSystem, X: Matrix, own: int) -> None:
    """Complete the column whose `_dense_product` is X, and make it row and column ``own``."""
    M, column = newton_matrix(system), system.column
    multiplier_adjoint(system.step, X, tail(column, system.first))
    for i in range(system.size):
        M[min(i, own), max(i, own)] = column[i]


@kernel
def group_matrix(step: Step, j: int, out: Matrix) -> None:
    """out = V_j - E, for a multiplier that weights many samples."""
    copy_square(out, group_mean(step, step.point.ids[j]), step.lmi.rows)
    mix_squares(out, 1.0, -1.0, step.lmi.noise, step.lmi.noisy)


@inline
def _samples_against_samples(system: NewtonSystem, Z: Matrix, Y: Matrix, M: Matrix) -> None:
    """Entry (i, j) is (v_i' Z v_j) (v_i' Y v_j) + half[i] + half[j], where `half` has the terms
    in E. The entries of groups are left wrong."""
    step, ZV, YV, half = system.step, system.ZV, system.YV, system.column
    lmi, k, noisy = step.lmi, step.point.count, step.lmi.noisy
    EZV, EZ, ZEY = step.work.wide, step.work.square, step.work.other_square
    multiply(EZV, lmi.noise, ZV, noisy, k, noisy)
    multiply(EZ, lmi.noise, Z, noisy, noisy, noisy)
    multiply(ZEY, EZ, Y, noisy, noisy, noisy)
    noise_square = noise_trace(lmi, ZEY)
    for chunk in range((k + 3) >> 2):
        j, value = 4 * chunk, splat(0.5 * noise_square)
        for r in range(noisy):
            value = fma(times(splat(-1.0), fetch(EZV, r, j)), fetch(YV, r, j), value)
        put(half, j, value)
        for above in range(chunk + 1):
            i = 4 * above
            a, b, c, d = entrywise_tile(step.values.columns, ZV, YV, i, j, lmi.rows)
            store(M, i, j, plus(a, plus(splat(half[i]), value)))
            store(M, i + 1, j, plus(b, plus(splat(half[i + 1]), value)))
            store(M, i + 2, j, plus(c, plus(splat(half[i + 2]), value)))
            store(M, i + 3, j, plus(d, plus(splat(half[i + 3]), value)))


@kernel
def finish_matrix(system: NewtonSystem, Y: Matrix, weight: float, ridge: float) -> bool:
    """Write the multipliers' block, with this ``weight`` on the terms z / t of their bounds. Raise
    the whole diagonal by the share ``ridge``, factor the matrix, and tell whether that worked."""
    step, M, first = system.step, newton_matrix(system), system.first
    point, rows, t = step.point, step.lmi.rows, multipliers_of(step)
    Z = block(point.Z, step.lmi.cones[DECREASE])
    _samples_against_samples(system, Z, Y, corner(M, first, first))
    for j in range(point.count):
        if point.ids[j] < step.store.groups:
            group_matrix(step, j, step.work.square)
            multiply(system.FY, step.work.square, Y, rows, system.order, rows)
            _write_column(system, _dense_product(system, Z, system.FY, rows), first + j)
    for j in range(point.count):
        M[first + j, first + j] += weight * point.z[j] / t[j]
    for i in range(padded(system.size)):
        M[i, i] *= 1.0 + ridge
        store(M, i, system.size, splat(0.0))  # the triangular solves need zeros in the padding
    return cholesky(M, system.size)


@inline
def _sides(term: Term) -> int:
    """How many Kronecker products a term has with another: one with Z on its left, and one with Y.
    They are equal for a term J H J', which is the only kind whose U ends where its V does."""
    return 1 if term.height == term.first + term.width else 2


@kernel
def _onto_basis(lmi: Lmi, cone: Cone, X: Matrix, columns: int, out: Matrix) -> None:
    """out = B'X. Each factor in B is zero outside some of its rows, which are left out."""
    n, q = lmi.n, lmi.n + lmi.m
    for number in range(cone.term_count):
        term, u = cone.terms[number], number * (q + n)
        multiply(corner(out, u, 0), term.U, X, q, columns, term.height)
        multiply(corner(out, u + q, 0), term.V, corner(X, term.first, 0), n, columns, term.width)


@kernel
def _gram(lmi: Lmi, cone: Cone, X: Matrix, XB: Matrix, BXB: Matrix) -> None:
    width = cone.term_count * (2 * lmi.n + lmi.m)
    _onto_basis(lmi, cone, X, cone.size, BXB)
    transpose(XB, BXB, width, cone.size)
    _onto_basis(lmi, cone, XB, width, BXB)


@kernel
def _collect(system: NewtonSystem, cone: Cone, Y: Matrix, place: int, count: int) -> int:
    """Write one block's Kronecker products from this ``place`` on, and return the next place.

    For each row r of K, `left` and `right` have two stacks of ``count`` rows. Those of `left` are
    the Gram entries of u_r and then of v_r with U; those of `right`, of v_r and then of u_r with V.
    """
    step, GZ, GY = system.step, system.BZB, system.BYB
    n, q = step.lmi.n, step.lmi.n + step.lmi.m
    _gram(step.lmi, cone, block(step.point.Z, cone), system.XB, GZ)
    _gram(step.lmi, cone, Y, system.XB, GY)
    for first in range(cone.term_count):
        own = _sides(cone.terms[first])
        for second in range(cone.term_count):
            for side in range(own):
                A, B = (GZ, GY) if side else (GY, GZ)
                u = corner(A, first * (q + n), second * (q + n))
                v = corner(B, first * (q + n) + q, second * (q + n))
                for r in range(q):
                    upper, lower = 2 * r * count + place, (2 * r + 1) * count + place
                    scale(row(system.left, upper), 2.0 / own, row(u, r), q)
                    scale(row(system.right, lower), 2.0 / own, tail(row(u, r), q), n)
                    if r < n:
                        copy(row(system.left, lower), row(v, r), q)
                        copy(row(system.right, upper), tail(row(v, r), q), n)
                place += 1
    return place


@kernel
def _gain_against_gain(system: NewtonSystem, Y: Vector, M: Matrix) -> None:
    """Form one column at a time, summed over all blocks, so that its products stay in the cache."""
    step, left, right = system.step, system.left, system.right
    lmi, on, G = step.lmi, step.point.on, step.work.gradient_work
    n, count, place = lmi.n, 0, 0
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        for number in range(cone.term_count * on[index]):
            count += cone.term_count * _sides(cone.terms[number])
    for index in range(lmi.cone_count):
        if on[index]:
            place = _collect(system, lmi.cones[index], block(Y, lmi.cones[index]), place, count)
    for j in range(lmi.gamma_at):
        a, b = lmi.entry_row[j], lmi.entry_column[j]
        rows, columns = a + 1, min(a + 1, n)  # the part of K that holds the unknowns up to this one
        depth = 2 * count if a < n else count  # a row of L has no v
        at_a, at_b = 2 * a * count, 2 * b * count
        multiply(G, corner(left, at_a, 0), corner(right, at_b, 0), rows, columns, depth)
        if b != a:
            at_a, at_b = at_a + 2 * count - depth, at_b + 2 * count - depth
            accumulate(G, 1.0, corner(left, at_b, 0), corner(right, at_a, 0), rows, columns, depth)
        i = 0
        for c in range(columns):  # an entry of H off the diagonal stands twice
            for d in range(c):
                M[i + d, j] = G[c, d] + G[d, c]
            M[i + c, j] = G[c, c]
            i += c + 1
        for c in range(n, rows):
            for d in range(n):
                M[i + d, j] = G[c, d]
            i += n


@kernel
def _gain_against_samples(system: NewtonSystem, M: Matrix) -> None:
    """The system's `column` must hold the entries against E, which all samples share."""
    lmi, k, BZV, BYV = system.step.lmi, system.step.point.count, system.BZV, system.BYV
    n, q, cone = lmi.n, lmi.n + lmi.m, lmi.cones[DECREASE]
    _onto_basis(lmi, cone, system.ZV, k, BZV)
    _onto_basis(lmi, cone, system.YV, k, BYV)
    for i in range(lmi.gamma_at):
        a, b = lmi.entry_row[i], lmi.entry_column[i]
        twice = b < a < n
        for chunk in range((k + 3) >> 2):
            j, value = 4 * chunk, splat(-system.column[i])
            for term in range(cone.term_count):
                u, v = term * (q + n), term * (q + n) + q
                value = fma(fetch(BZV, u + a, j), fetch(BYV, v + b, j), value)
                value = fma(fetch(BYV, u + a, j), fetch(BZV, v + b, j), value)
                if twice:
                    value = fma(fetch(BZV, u + b, j), fetch(BYV, v + a, j), value)
                    value = fma(fetch(BYV, u + b, j), fetch(BZV, v + a, j), value)
            store(M, i, lmi.core + j, value)


@kernel
def form_core_rows(system: NewtonSystem, inverses: Vector) -> None:
    """Begin the Newton matrix at the current point, given the inverses of the blocks of S."""
    lmi = system.step.lmi
    decrease, q = lmi.cones[DECREASE], lmi.n + lmi.m
    Z, Y = block(system.step.point.Z, decrease), block(inverses, decrease)
    begin_matrix(system, Y, lmi.core)
    _gain_against_gain(system, inverses, newton_matrix(system))
    multiply(system.FY, lmi.noise, Y, lmi.noisy, decrease.size, lmi.noisy)
    _dense_product(system, Z, system.FY, lmi.noisy)
    _gain_against_samples(system, newton_matrix(system))
    last = decrease.size - q  # gamma's coefficient is the identity on the rows from here
    ZFY = _dense_product(system, corner(Z, last, 0), corner(Y, last, 0), q)
    _write_column(system, ZFY, lmi.gamma_at)
