"""The Schur complement of the HKM Newton system: M[i, j] = tr(F_i Z F_j Y), with Y = S^-1.

This module writes the rows of the core unknowns, and `curvature.py` the multipliers' block. In each
term of a block, an entry of K has the coefficient u v' + v u', for columns u of U and v of V. So
its traces are sums of products of entries of the Gram matrices B'ZB and B'YB. There B is the
block's *basis*: the U and V of all its terms, side by side.
"""

from ..curvature import NewtonSystem, begin_matrix, dense_product, newton_matrix, write_column
from ..dense import accumulate, copy, multiply, padded, scale, transpose
from ..machine.jit import inline, kernel
from ..machine.lanes import fma, load, splat, store
from ..machine.memory import Matrix, Struct, Vector, corner, row, tail, zeros
from ..operators import block
from ..records import DECREASE, Cone, Lmi, Term


class Schur(Struct):
    system: NewtonSystem
    XB: Matrix = zeros("largest", "basis")  # ZB or YB
    BZB: Matrix = zeros("basis", "basis or largest")
    BYB: Matrix = zeros("basis", "basis or largest")
    BZV: Matrix = zeros("basis", "k")
    BYV: Matrix = zeros("basis", "k")
    left: Matrix = zeros("factors", "n + m")  # the Kronecker factors of K against K: see `_collect`
    right: Matrix = zeros("factors", "n")


def new_schur(system: NewtonSystem, sizes: dict[str, int]) -> Schur:
    cones, n, q = system.step.lmi.cones, sizes["n"], sizes["n + m"]
    largest = max(cone.size for cone in cones)
    basis = 2 * q + n + padded(n)  # for two terms, with the last tile whole
    products = sum(cone.term_count * _sides(term) for cone in cones for term in cone.terms)
    own = {"largest": largest, "basis": basis, "basis or largest": max(basis, largest)}
    return Schur.sized(sizes | own | {"factors": 2 * q * products}, system=system)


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
def _collect(schur: Schur, cone: Cone, Y: Matrix, place: int, count: int) -> int:
    """Write one block's Kronecker products from this ``place`` on, and return the next place.

    For each row r of K, `left` and `right` have two stacks of ``count`` rows. Those of `left` are
    the Gram entries of u_r and then of v_r with U; those of `right`, of v_r and then of u_r with V.
    """
    step, GZ, GY = schur.system.step, schur.BZB, schur.BYB
    n, q = step.lmi.n, step.lmi.n + step.lmi.m
    _gram(step.lmi, cone, block(step.point.Z, cone), schur.XB, GZ)
    _gram(step.lmi, cone, Y, schur.XB, GY)
    for first in range(cone.term_count):
        own = _sides(cone.terms[first])
        for second in range(cone.term_count):
            for side in range(own):
                A, B = (GZ, GY) if side else (GY, GZ)
                u = corner(A, first * (q + n), second * (q + n))
                v = corner(B, first * (q + n) + q, second * (q + n))
                for r in range(q):
                    upper, lower = 2 * r * count + place, (2 * r + 1) * count + place
                    scale(row(schur.left, upper), 2.0 / own, row(u, r), q)
                    scale(row(schur.right, lower), 2.0 / own, tail(row(u, r), q), n)
                    if r < n:
                        copy(row(schur.left, lower), row(v, r), q)
                        copy(row(schur.right, upper), tail(row(v, r), q), n)
                place += 1
    return place


@kernel
def _gain_against_gain(schur: Schur, Y: Vector, M: Matrix) -> None:
    """Form one column at a time, summed over all blocks, so that its products stay in the cache."""
    step, left, right = schur.system.step, schur.left, schur.right
    lmi, on, G = step.lmi, step.point.on, step.work.gradient_work
    n, count, place = lmi.n, 0, 0
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        for number in range(cone.term_count * on[index]):
            count += cone.term_count * _sides(cone.terms[number])
    for index in range(lmi.cone_count):
        if on[index]:
            place = _collect(schur, lmi.cones[index], block(Y, lmi.cones[index]), place, count)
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
def _gain_against_samples(schur: Schur, M: Matrix) -> None:
    """The system's `column` must hold the entries against E, which all samples share."""
    system, BZV, BYV = schur.system, schur.BZV, schur.BYV
    lmi, k = system.step.lmi, system.step.point.count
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
                value = fma(load(BZV, u + a, j), load(BYV, v + b, j), value)
                value = fma(load(BYV, u + a, j), load(BZV, v + b, j), value)
                if twice:
                    value = fma(load(BZV, u + b, j), load(BYV, v + a, j), value)
                    value = fma(load(BYV, u + b, j), load(BZV, v + a, j), value)
            store(M, i, lmi.core + j, value)


@kernel
def form_core_rows(schur: Schur, inverses: Vector) -> None:
    """Begin the Newton matrix at the current point, given the inverses of the blocks of S."""
    system, lmi = schur.system, schur.system.step.lmi
    decrease, q = lmi.cones[DECREASE], lmi.n + lmi.m
    Z, Y = block(system.step.point.Z, decrease), block(inverses, decrease)
    begin_matrix(system, Y, lmi.core)
    _gain_against_gain(schur, inverses, newton_matrix(system))
    multiply(system.FY, lmi.noise, Y, lmi.noisy, decrease.size, lmi.noisy)
    dense_product(system, Z, system.FY, lmi.noisy)
    _gain_against_samples(schur, newton_matrix(system))
    last = decrease.size - q  # gamma's coefficient is the identity on the rows from here
    ZFY = dense_product(system, corner(Z, last, 0), corner(Y, last, 0), q)
    write_column(system, ZFY, lmi.gamma_at)
