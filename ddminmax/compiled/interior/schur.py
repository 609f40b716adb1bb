"""The HKM Newton matrix, M[i, j] = tr(F_i Z F_j Y) with Y the inverse of S.

No F_i is formed. An entry of K has the coefficient u v' + v u' in each term of a block, and a
sample's multiplier has v v' - E, so every trace is a sum of products of entries of small Gram
matrices. Only the upper triangle is written.
"""

from ..curvature import group_matrix, samples_against_samples
from ..dense import accumulate, combine, dot, multiply, padded, symmetrise
from ..machine.jit import inline, kernel
from ..machine.lanes import fma, load, splat, store
from ..machine.memory import Matrix, Vector, corner, row, tail, view
from ..operators import block, core_adjoint, fold_gain, multiplier_adjoint, noise_trace
from ..records import DECREASE, Cone
from .workspace import Interior


@inline
def newton_matrix(interior: Interior) -> Matrix:
    size = padded(interior.step.lmi.core + interior.step.point.count)
    return view(interior.schur.matrix, 0, (size + 4) | 4)  # an odd number of half cache lines


@kernel
def _collect(interior: Interior, cone: Cone, count: int) -> int:
    """Append one block's Kronecker factors to the ``count`` collected; return the new count."""
    schur, n, size = interior.schur, interior.step.lmi.n, cone.size
    q = n + interior.step.lmi.m
    width, GZ, GY = cone.term_count * (q + n), schur.BZB, schur.BYB
    multiply(schur.ZB, block(interior.step.point.Z, cone), cone.basis, size, width, size)
    multiply(schur.YB, block(interior.Y, cone), cone.basis, size, width, size)
    multiply(GZ, cone.basis, schur.ZB, width, width, size)
    multiply(GY, cone.basis, schur.YB, width, width, size)
    for first in range(cone.term_count):
        for second in range(cone.term_count):
            for side in range(2):
                A, B = (GZ, GY) if side else (GY, GZ)
                for r in range(q + n):
                    source = corner(A if r < q else B, first * (q + n) + r, second * (q + n))
                    place = r * schur.room + count
                    for j in range((q + 3) >> 2):
                        store(schur.on_u, place, 4 * j, load(source, 0, 4 * j))
                    for j in range((n + 3) >> 2):
                        store(schur.on_v, place, 4 * j, load(source, 0, q + 4 * j))
                count += 1
    return count


@kernel
def _gain_block(interior: Interior, M: Matrix) -> None:
    """K against K, column by column. This leaves the decrease block's Z B and Y B behind."""
    lmi, schur, G = interior.step.lmi, interior.schur, interior.step.work.gradient_work
    n, q, count, on_u, on_v = lmi.n, lmi.n + lmi.m, 0, schur.on_u, schur.on_v
    for back in range(lmi.cone_count):
        index = lmi.cone_count - 1 - back
        if interior.step.point.on[index]:
            count = _collect(interior, lmi.cones[index], count)
    for j in range(lmi.gamma_at):
        a, b, sign = lmi.entry_row[j], lmi.entry_column[j], 0.0
        rows, columns = a + 1, min(a + 1, n)  # of K, which hold the unknowns up to this one
        for _ in range(2 if b < a < n else 1):  # an entry of H off the diagonal stands twice
            u, v = a * schur.room, (q + b) * schur.room
            accumulate(G, sign, corner(on_u, u, 0), corner(on_v, v, 0), rows, columns, count)
            accumulate(G, 1.0, corner(on_u, v, 0), corner(on_v, u, 0), rows, columns, count)
            a, b, sign = b, a, 1.0
        for i in range(j + 1):
            c, d = lmi.entry_row[i], lmi.entry_column[i]
            M[i, j] = G[c, d] + G[d, c] if d < c < n else G[c, d]


@kernel
def _against_rows(interior: Interior, ZB: Matrix, YB: Matrix, depth: int, out: Vector) -> None:
    """K against a diagonal of the decrease block, given those rows of Z B and Y B, one weighted."""
    lmi, G, sign = interior.step.lmi, interior.step.work.gradient_work, 0.0
    n, q = lmi.n, lmi.n + lmi.m
    for term in range(lmi.cones[DECREASE].term_count):
        u = term * (q + n)
        accumulate(G, sign, corner(ZB, 0, u), corner(YB, 0, u + q), q, n, depth)
        accumulate(G, 1.0, corner(YB, 0, u), corner(ZB, 0, u + q), q, n, depth)
        sign = 1.0
    fold_gain(lmi, G, 1.0, out)


@kernel
def _full_noise_row(interior: Interior, Z: Matrix, Y: Matrix) -> None:
    lmi, schur, cone = interior.step.lmi, interior.schur, interior.step.lmi.cones[DECREASE]
    q, rows, E = lmi.n + lmi.m, lmi.rows, lmi.full_noise
    multiply(schur.BZB, E, schur.ZB, rows, cone.term_count * (q + lmi.n), rows)
    _against_rows(interior, schur.BZB, schur.YB, rows, schur.noise_row)
    first, product = cone.size - q, schur.curvature.EZ
    multiply(product, corner(Z, first, 0), corner(Y, first, 0), rows, rows, q)
    schur.noise_row[lmi.gamma_at] = noise_trace(lmi, product)


@kernel
def _diagonal_terms(interior: Interior, M: Matrix) -> None:
    """gamma against the core, and E against the core into `noise_row`."""
    lmi, schur, cone = interior.step.lmi, interior.schur, interior.step.lmi.cones[DECREASE]
    Z, Y = block(interior.step.point.Z, cone), block(interior.Y, cone)
    n, q, last, weighted = lmi.n, lmi.n + lmi.m, lmi.gamma_at, schur.BZB
    first = cone.size - q
    _against_rows(interior, corner(schur.ZB, first, 0), corner(schur.YB, first, 0), q, schur.row)
    for i in range(last):
        M[i, last] = schur.row[i]
    M[last, last] = schur.noise_row[last] = 0.0
    for i in range(first, cone.size):
        M[last, last] += dot(tail(row(Z, i), first), tail(row(Y, i), first), q)
    if lmi.is_full:
        _full_noise_row(interior, Z, Y)
        return
    for i in range(n):
        weight, source = lmi.noise[i], row(schur.ZB, i)
        combine(row(weighted, i), weight, source, 0.0, source, cone.term_count * (q + n))
        schur.noise_row[last] += weight * dot(tail(row(Z, i), first), tail(row(Y, i), first), q)
    _against_rows(interior, weighted, schur.YB, n, schur.noise_row)


@kernel
def _core_against_samples(interior: Interior, M: Matrix) -> None:
    step, schur = interior.step, interior.schur
    lmi, k, BZV, BYV = step.lmi, step.point.count, schur.BZV, schur.BYV
    ZV, YV = schur.curvature.ZV, schur.curvature.YV
    n, q, core, cone = lmi.n, lmi.n + lmi.m, lmi.core, lmi.cones[DECREASE]
    multiply(ZV, block(step.point.Z, cone), step.values.columns, cone.size, k, lmi.rows)
    multiply(YV, block(interior.Y, cone), step.values.columns, cone.size, k, lmi.rows)
    multiply(BZV, schur.ZB, step.values.columns, cone.term_count * (q + n), k, lmi.rows)
    multiply(BYV, schur.YB, step.values.columns, cone.term_count * (q + n), k, lmi.rows)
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
