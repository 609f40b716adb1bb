"""What the Newton matrices of both methods share: their memory, and the multipliers' block.

For two unknowns with the coefficients F_i and F_j, the entry is tr(F_i Z F_j Y). Z is the dual
point. Y is the inverse of S for the interior point, and the sensitivity of the worst case for the
Riccati method. A sample's coefficient v v' - E is rank one but for E, so its entries come from Gram
matrices of the v. Any other coefficient takes a dense product. Only the upper triangle is written.
"""

from .cholesky import cholesky
from .dense import area, copy, entrywise_tile, multiply, padded, symmetrise
from .machine.jit import inline, kernel
from .machine.lanes import fma, load, plus, put, splat, store, times
from .machine.memory import Matrix, Struct, Vector, corner, row, tail, view, zeros
from .operators import add_noise, block, core_adjoint, multiplier_adjoint, noise_trace
from .records import DECREASE, Step, multipliers_of


class NewtonSystem(Struct):
    """The methods take turns, so they share one. V is the working samples' v, side by side."""

    step: Step
    first: int  # the unknowns before the multipliers: the core, or none for the Riccati method
    order: int  # the rows and columns of the decrease block on which all unknowns act
    size: int  # the number of unknowns
    matrix: Vector = zeros("newton matrix")
    ZV: Matrix = zeros("decrease", "k")
    YV: Matrix = zeros("decrease", "k")
    FY: Matrix = zeros("rows", "decrease")  # a dense coefficient times Y
    column: Vector = zeros("unknowns")  # one column of the matrix, and otherwise scratch
    residual: Vector = zeros("unknowns")  # these three serve conjugate gradients
    search: Vector = zeros("unknowns")
    image: Vector = zeros("unknowns")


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
def dense_product(system: NewtonSystem, left: Matrix, right: Matrix, depth: int) -> Matrix:
    """Return Z F Y, given as left' right, in scratch. Set the core's part of F's `column`."""
    step = system.step
    X = block(step.work.flat, step.lmi.cones[DECREASE])
    multiply(X, left, right, system.order, system.order, depth)
    if system.first > 0:
        symmetrise(X, system.order)
        core_adjoint(step, step.work.flat, DECREASE + 1, system.column)
    return X


@kernel
def write_column(system: NewtonSystem, X: Matrix, own: int) -> None:
    """Complete the column whose `dense_product` is X, and make it row and column ``own``."""
    M, column = newton_matrix(system), system.column
    multiplier_adjoint(system.step, X, tail(column, system.first))
    for i in range(system.size):
        M[min(i, own), max(i, own)] = column[i]


@kernel
def group_matrix(step: Step, j: int, out: Matrix) -> None:
    """out = V_j - E, for a multiplier that weights many samples."""
    copy(row(out, 0), row(step.store.means, step.point.ids[j]), area(step.lmi.rows))
    add_noise(step.lmi, -1.0, out)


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
            value = fma(times(splat(-1.0), load(EZV, r, j)), load(YV, r, j), value)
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
            write_column(system, dense_product(system, Z, system.FY, rows), first + j)
    for j in range(point.count):
        M[first + j, first + j] += weight * point.z[j] / t[j]
    for i in range(padded(system.size)):
        M[i, i] *= 1.0 + ridge
        store(M, i, system.size, splat(0.0))  # the triangular solves need zeros in the padding
    return cholesky(M, system.size)
