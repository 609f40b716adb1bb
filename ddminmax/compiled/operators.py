"""The SDP's linear map y -> sum_i y_i F_i from the unknowns to the blocks, and its adjoint.

The coefficients F_i are never formed: both maps work on the terms' factors and the samples' v.
"""

from .dense import accumulate, add_outer, clear, combine, dot, inner, mix_squares, multiply, padded
from .machine.jit import inline, kernel
from .machine.lanes import fetch, fma, put, splat, store, times
from .machine.memory import Indices, Matrix, Vector, corner, row, tail, view
from .records import DECREASE, STATE, Cone, Lmi, Step


@inline
def block(flat: Vector, cone: Cone) -> Matrix:
    return view(flat, cone.offset, cone.stride)


@inline
def find_id(ids: Indices, count: int, wanted: int) -> int:
    """Return the place of a multiplier in a working set, or ``count`` if it is not there."""
    for j in range(count):
        if ids[j] == wanted:
            return j
    return count


@inline
def group_mean(step: Step, group: int) -> Matrix:
    """V for a multiplier that weights many samples."""
    return view(row(step.store.means, group), 0, padded(step.lmi.rows))


@kernel
def gather(step: Step) -> None:
    """Fetch the working set's vectors from the store."""
    point, groups, vectors = step.point, step.store.groups, step.store.samples.vectors
    columns, columns_t, rows = step.values.columns, step.values.columns_t, step.lmi.rows
    for j in range(point.count):
        sample = point.ids[j] - groups
        for i in range(rows):
            columns[i, j] = columns_t[j, i] = vectors[i, sample] if sample >= 0 else 0.0


@kernel
def unpack_gain(step: Step, y: Vector) -> None:
    """Write K = [H; L] and its transpose to scratch, from the unknowns."""
    lmi, K, K_t = step.lmi, step.work.gain, step.work.gain_t
    for i in range(lmi.gamma_at):
        a, b = lmi.entry_row[i], lmi.entry_column[i]
        K[a, b] = K_t[b, a] = y[i]
        if a < lmi.n:
            K[b, a] = K_t[a, b] = y[i]


@kernel
def _add_terms(step: Step, cone: Cone, flat: Vector) -> None:
    """Add one block's terms in the unpacked gain. Tiles that reach past a term add nothing, as the
    gain and the factors are padded with zeros."""
    n, q, out = step.lmi.n, step.lmi.n + step.lmi.m, block(flat, cone)
    for number in range(cone.term_count):
        term, KV = cone.terms[number], step.work.gain
        if not term.plain:
            KV = step.work.gain_work
            multiply(KV, step.work.gain_t, term.V_t, q, term.width, n)
        accumulate(corner(out, 0, term.first), 1.0, term.U_t, KV, term.height, term.width, q)
        accumulate(corner(out, term.first, 0), 1.0, KV, term.U_t, term.width, term.height, q)


@kernel
def set_terms(step: Step, cone: Cone, out: Vector) -> None:
    """Set one block to its terms in the unpacked gain."""
    clear(tail(out, cone.offset), cone.stride**2)
    _add_terms(step, cone, out)


@kernel
def forward(step: Step, y: Vector, out: Vector, every: bool) -> None:
    """out = the blocks at y, without their constants: ``every`` one, or those that are on."""
    lmi, decrease = step.lmi, step.lmi.cones[DECREASE]
    clear(out, lmi.length)
    first = block(out, decrease)
    multiplier_terms(step, tail(y, lmi.core), first)
    for i in range(decrease.size - lmi.n - lmi.m, decrease.size):
        first[i, i] = y[lmi.gamma_at]
    unpack_gain(step, y)
    for index in range(lmi.cone_count):
        if every or step.point.on[index]:
            _add_terms(step, lmi.cones[index], out)


@kernel
def multiplier_terms(step: Step, t: Vector, out: Matrix) -> None:
    """out = sum_j t_j (V_j - E)."""
    point, rows, columns_t = step.point, step.lmi.rows, step.values.columns_t
    weighted, mass = step.work.tall, 0.0
    for j in range(point.count):
        mass += t[j]
        weight = splat(t[j])
        for i in range(padded(rows) >> 2):
            store(weighted, j, 4 * i, times(weight, fetch(columns_t, j, 4 * i)))
    multiply(out, weighted, columns_t, rows, rows, point.count)
    for j in range(point.count):
        if point.ids[j] < step.store.groups:
            mix_squares(out, 1.0, t[j], group_mean(step, point.ids[j]), rows)
    mix_squares(out, 1.0, -mass, step.lmi.noise, step.lmi.noisy)


@kernel
def core_adjoint(step: Step, X: Vector, blocks: int, out: Vector) -> None:
    """out[i] = <F_i, X> for the core unknowns, over the first ``blocks`` that are on."""
    lmi, G, work = step.lmi, step.work.gradient_work, step.work.gain_work
    n, channels, sign = lmi.n, lmi.n + lmi.m, 0.0
    for index in range(blocks):
        cone = lmi.cones[index]
        for number in range(cone.term_count * step.point.on[index]):
            term = cone.terms[number]
            columns = corner(block(X, cone), 0, term.first)
            if term.plain:
                accumulate(G, sign, term.U, columns, channels, n, term.height)
            else:
                multiply(work, columns, term.U, term.width, channels, term.height)
                accumulate(G, sign, work, term.V, channels, n, term.width)
            sign = 1.0
    for i in range(lmi.gamma_at):  # G is half the gradient in K, which has H's off-diagonal twice
        a, b = lmi.entry_row[i], lmi.entry_column[i]
        out[i] = 2.0 * (G[a, b] + G[b, a] if b < a < n else G[a, b])
    out[lmi.gamma_at] = gamma_trace(lmi, block(X, lmi.cones[DECREASE]))


@inline
def gamma_trace(lmi: Lmi, X: Matrix) -> float:
    """The trace of the decrease block's last corner, where gamma stands."""
    trace, size = 0.0, lmi.cones[DECREASE].size
    for i in range(size - lmi.n - lmi.m, size):
        trace += X[i, i]
    return trace


@inline
def noise_trace(lmi: Lmi, X: Matrix) -> float:
    """tr(E X)."""
    return inner(lmi.noise, X, lmi.noisy)


@kernel
def multiplier_mass(step: Step) -> float:
    """The sum of the point's multipliers."""
    mass = 0.0
    for j in range(step.point.count):
        mass += step.point.y[step.lmi.core + j]
    return mass


@kernel
def multiplier_adjoint(step: Step, X: Matrix, out: Vector) -> None:
    """out[j] = <V_j - E, X> over the working set."""
    point, rows, columns, product = step.point, step.lmi.rows, step.values.columns, step.work.wide
    trace = noise_trace(step.lmi, X)
    multiply(product, X, columns, rows, point.count, rows)
    for j in range(padded(point.count) >> 2):
        result = splat(-trace)
        for i in range(rows):
            result = fma(fetch(product, i, 4 * j), fetch(columns, i, 4 * j), result)
        put(out, 4 * j, result)
    for j in range(point.count):
        if point.ids[j] < step.store.groups:
            out[j] += inner(group_mean(step, point.ids[j]), X, rows)


@inline
def adjoint(step: Step, X: Vector, out: Vector) -> None:
    """out[i] = <F_i, X> for all unknowns. X must be symmetric."""
    lmi = step.lmi
    core_adjoint(step, X, lmi.cone_count, out)
    multiplier_adjoint(step, block(X, lmi.cones[DECREASE]), tail(out, lmi.core))


@kernel
def evaluate(step: Step) -> None:
    """Set `linear` and `slack` from the current point."""
    lmi, values = step.lmi, step.values
    forward(step, step.point.y, values.linear, True)
    combine(values.slack, 1.0, values.linear, step.state.limit_scale, lmi.constant, lmi.length)
    add_outer(block(values.slack, lmi.cones[STATE]), -1.0, step.state.x, lmi.n)


@kernel
def quadratic(A: Matrix, x: Vector, size: int) -> float:
    """x' A x."""
    result = 0.0
    for i in range(size):
        result += x[i] * dot(row(A, i), x, size)
    return result
