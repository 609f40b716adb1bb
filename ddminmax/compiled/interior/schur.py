"""The HKM Newton matrix, M[i, j] = tr(F_i Z F_j Y) with Y the inverse of S.

No F_i is formed. An entry of K has the coefficient u v' + v u' in each term of a block, and a
sample's multiplier has v v' - E, so every trace is a sum of products of entries of small Gram
matrices. A block's *basis* B is the U and V of all its terms, side by side. Only
the upper triangle is written.
"""

from ..curvature import group_matrix, samples_against_samples
from ..dense import accumulate, copy, dot, multiply, padded, scale, symmetrise, transpose
from ..machine.jit import inline, kernel
from ..machine.lanes import fma, load, splat, store
from ..machine.memory import Matrix, Vector, corner, row, tail, view
from ..operators import block, core_adjoint, fold_gain, multiplier_adjoint, noise_trace
from ..records import DECREASE, Cone, Lmi
from .workspace import Interior, sides


@inline
def newton_matrix(interior: Interior) -> Matrix:
    size = padded(interior.step.lmi.core + interior.step.point.count)
    return view(interior.schur.matrix, 0, (size + 4) | 4)  # an odd number of half cache lines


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
def _collect(interior: Interior, cone: Cone, place: int, count: int) -> int:
    """Write one block's Kronecker products from this ``place`` on, and return the next place.

    For each row r of K, `left` and `right` have two stacks of ``count`` rows. Those of `left` are
    the Gram entries of u_r and then of v_r with U; those of `right`, of v_r and then of u_r with V.
    """
    schur, lmi = interior.schur, interior.step.lmi
    n, q, GZ, GY = lmi.n, lmi.n + lmi.m, schur.BZB, schur.BYB
    _gram(lmi, cone, block(interior.step.point.Z, cone), schur.ZB, GZ)
    _gram(lmi, cone, block(interior.Y, cone), schur.YB, GY)
    for first in range(cone.term_count):
        own = sides(cone.terms[first])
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
def _gain_block(interior: Interior, M: Matrix) -> None:
    """K against K, column by column. This leaves the decrease block's Z B and Y B behind."""
    lmi, on, G = interior.step.lmi, interior.step.point.on, interior.step.work.gradient_work
    n, left, right, count, place = lmi.n, interior.schur.left, interior.schur.right, 0, 0
    for index in range(lmi.cone_count):
        cone = lmi.cones[index]
        for number in range(cone.term_count * on[index]):
            count += cone.term_count * sides(cone.terms[number])
    for back in range(lmi.cone_count):
        index = lmi.cone_count - 1 - back
        if on[index]:
            place = _collect(interior, lmi.cones[index], place, count)
    for j in range(lmi.gamma_at):
        a, b = lmi.entry_row[j], lmi.entry_column[j]
        rows, columns = a + 1, min(a + 1, n)  # of K, which hold the unknowns up to this one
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
def _against_rows(interior: Interior, ZB: Matrix, YB: Matrix, depth: int, out: Vector) -> None:
    """K against gamma or E, given their rows of Z B, times the coefficient, and of Y B."""
    lmi, G, sign = interior.step.lmi, interior.step.work.gradient_work, 0.0
    n, q = lmi.n, lmi.n + lmi.m
    for term in range(lmi.cones[DECREASE].term_count):
        u = term * (q + n)
        accumulate(G, sign, corner(ZB, 0, u), corner(YB, 0, u + q), q, n, depth)
        accumulate(G, 1.0, corner(YB, 0, u), corner(ZB, 0, u + q), q, n, depth)
        sign = 1.0
    fold_gain(lmi, G, 1.0, out)


@kernel
def _diagonal_terms(interior: Interior, M: Matrix) -> None:
    """gamma against the core, and E against the core into `noise_row`."""
    lmi, schur, cone = interior.step.lmi, interior.schur, interior.step.lmi.cones[DECREASE]
    Z, Y = block(interior.step.point.Z, cone), block(interior.Y, cone)
    q, last, noisy = lmi.n + lmi.m, lmi.gamma_at, lmi.noisy
    first, EZB, ZY = cone.size - q, schur.BZB, interior.step.work.square
    _against_rows(interior, corner(schur.ZB, first, 0), corner(schur.YB, first, 0), q, schur.row)
    for i in range(last):
        M[i, last] = schur.row[i]
    M[last, last] = 0.0
    for i in range(first, cone.size):
        M[last, last] += dot(tail(row(Z, i), first), tail(row(Y, i), first), q)
    multiply(EZB, lmi.noise, schur.ZB, noisy, cone.term_count * (q + lmi.n), noisy)
    _against_rows(interior, EZB, schur.YB, noisy, schur.noise_row)
    multiply(ZY, corner(Z, first, 0), corner(Y, first, 0), noisy, noisy, q)
    schur.noise_row[last] = noise_trace(lmi, ZY)


@kernel
def _core_against_samples(interior: Interior, M: Matrix) -> None:
    step, schur = interior.step, interior.schur
    lmi, k, BZV, BYV = step.lmi, step.point.count, schur.BZV, schur.BYV
    ZV, YV = schur.curvature.ZV, schur.curvature.YV
    n, q, core, cone = lmi.n, lmi.n + lmi.m, lmi.core, lmi.cones[DECREASE]
    multiply(ZV, block(step.point.Z, cone), step.values.columns, cone.size, k, lmi.rows)
    multiply(YV, block(interior.Y, cone), step.values.columns, cone.size, k, lmi.rows)
    _onto_basis(lmi, cone, ZV, k, BZV)
    _onto_basis(lmi, cone, YV, k, BYV)
    for i in range(lmi.gamma_at):
        a, b = lmi.entry_row[i], lmi.entry_column[i]
        twice = b < a < n
        for chunk in range((k + 3) >> 2):
            j, value = 4 * chunk, splat(-schur.noise_row[i])
            for term in range(cone.term_count):
                u, v = term * (q + n), term * (q + n) + q
                value = fma(load(BZV, u + a, j), load(BYV, v + b, j), value)
                value = fma(load(BYV, u + a, j), load(BZV, v + b, j), value)
                if twice:
                    value = fma(load(BZV, u + b, j), load(BYV, v + a, j), value)
                    value = fma(load(BYV, u + b, j), load(BZV, v + a, j), value)
            store(M, i, core + j, value)
    for chunk in range((k + 3) >> 2):
        j, value = 4 * chunk, splat(-schur.noise_row[lmi.gamma_at])
        for r in range(cone.size - q, cone.size):
            value = fma(load(ZV, r, j), load(YV, r, j), value)
        store(M, lmi.gamma_at, core + j, value)


@kernel
def _group_row(interior: Interior, M: Matrix, j: int) -> None:
    """Overwrite the row and column of a multiplier that weights many samples."""
    step, out = interior.step, interior.schur.row
    lmi, F = step.lmi, step.work.square
    cone, rows, own = lmi.cones[DECREASE], lmi.rows, lmi.core + j
    group_matrix(step, j, F)
    FY, X = block(interior.work, cone), block(interior.product, cone)
    multiply(FY, F, block(interior.Y, cone), rows, cone.size, rows)
    multiply(X, block(step.point.Z, cone), FY, cone.size, cone.size, rows)
    symmetrise(X, cone.size)
    core_adjoint(step, interior.product, DECREASE + 1, out)
    multiplier_adjoint(step, X, tail(out, lmi.core))
    for i in range(lmi.core + step.point.count):
        M[min(i, own), max(i, own)] = out[i]


@kernel
def form_newton_matrix(interior: Interior) -> None:
    step, point, core = interior.step, interior.step.point, interior.step.lmi.core
    M, size = newton_matrix(interior), core + point.count
    _gain_block(interior, M)
    _diagonal_terms(interior, M)
    _core_against_samples(interior, M)
    decrease = step.lmi.cones[DECREASE]
    Z, Y = block(point.Z, decrease), block(interior.Y, decrease)
    samples_against_samples(step, interior.schur.curvature, Z, Y, corner(M, core, core))
    for j in range(point.count):
        if point.ids[j] < interior.step.store.groups:
            _group_row(interior, M, j)
    for j in range(point.count):
        M[core + j, core + j] += point.z[j] / point.y[core + j]
    for i in range(padded(size)):
        store(M, i, size, splat(0.0))
