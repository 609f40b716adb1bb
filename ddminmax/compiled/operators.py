"""The linear map from the unknowns to the blocks, and its adjoint."""

from .dense import clear, combine, dot, multiply, padded
from .machine.jit import inline, kernel
from .machine.lanes import fma, load, put, splat, store, times
from .machine.memory import Indices, Matrix, Vector, row, tail, view
from .records import DECREASE, STATE, Cone, Lmi, Step


@inline
def block(flat: Vector, cone: Cone) -> Matrix:
    return view(flat, cone.offset, cone.stride)


@kernel
def gather(step: Step) -> None:
    """Fetch the working set's vectors from the store."""
    point, groups, vectors = step.point, step.store.groups, step.store.samples.vectors
    columns, columns_t, rows = step.columns, step.columns_t, step.lmi.rows
    for j in range(point.count):
        sample = point.ids[j] - groups
        for i in range(rows):
            columns[i, j] = columns_t[j, i] = vectors[i, sample] if sample >= 0 else 0.0


@kernel
def forward(step: Step, y: Vector, out: Vector) -> None:
    """out = the blocks at y, without their constants."""
    lmi = step.lmi
    position, value = lmi.position, lmi.value
    clear(out, lmi.length)
    _multiplier_terms(step, tail(y, lmi.core), block(out, lmi.cones[DECREASE]))
    for i in range(lmi.core):
        weight = y[i]
        for entry in range(lmi.start[i], lmi.end[i]):
            out[position[entry]] += weight * value[entry]


@inline
def _multiplier_terms(step: Step, t: Vector, out: Matrix) -> None:
    """out = sum_j t_j (V_j - E)."""
    point, rows, columns_t, weighted = step.point, step.lmi.rows, step.columns_t, step.tall
    stride, mass = padded(rows), 0.0
    for j in range(point.count):
        mass += t[j]
        weight = splat(t[j])
        for i in range(stride >> 2):
            store(weighted, j, 4 * i, times(weight, load(columns_t, j, 4 * i)))
    multiply(out, weighted, columns_t, rows, rows, point.count)
    for j in range(point.count):
        if point.ids[j] < step.store.groups:
            mean = row(step.store.means, point.ids[j])
            for i in range(rows):
                combine(row(out, i), 1.0, row(out, i), t[j], tail(mean, i * stride), rows)
    for i in range(step.lmi.n):
        out[i, i] -= mass * step.lmi.noise[i]


@kernel
def core_adjoint(lmi: Lmi, X: Vector, end: Indices, out: Vector) -> None:
    """out[i] = <F_i, X> for the core unknowns, over each one's coefficients up to ``end``."""
    position, value = lmi.position, lmi.value
    for i in range(lmi.core):
        result = 0.0
        for entry in range(lmi.start[i], end[i]):
            result += value[entry] * X[position[entry]]
        out[i] = result


@inline
def noise_trace(lmi: Lmi, X: Matrix) -> float:
    """tr(E X)."""
    trace = 0.0
    for i in range(lmi.n):
        trace += lmi.noise[i] * X[i, i]
    return trace


@kernel
def group_product(step: Step, group: int, X: Matrix) -> float:
    """<V, X> for one group's mean V."""
    rows, mean, result = step.lmi.rows, row(step.store.means, group), 0.0
    for i in range(rows):
        result += dot(tail(mean, i * padded(rows)), row(X, i), rows)
    return result


@kernel
def multiplier_adjoint(step: Step, X: Matrix, out: Vector) -> None:
    """out[j] = <V_j - E, X> over the working set."""
    point, rows, columns, product = step.point, step.lmi.rows, step.columns, step.wide
    trace = noise_trace(step.lmi, X)
    multiply(product, X, columns, rows, point.count, rows)
    for j in range(padded(point.count) >> 2):
        result = splat(-trace)
        for i in range(rows):
            result = fma(load(product, i, 4 * j), load(columns, i, 4 * j), result)
        put(out, 4 * j, result)
    for j in range(point.count):
        if point.ids[j] < step.store.groups:
            out[j] += group_product(step, point.ids[j], X)


@inline
def adjoint(step: Step, X: Vector, out: Vector) -> None:
    """out[i] = <F_i, X> for all unknowns. X need not be symmetric."""
    lmi = step.lmi
    core_adjoint(lmi, X, lmi.end, out)
    multiplier_adjoint(step, block(X, lmi.cones[DECREASE]), tail(out, lmi.core))


@kernel
def evaluate(step: Step) -> None:
    """Set `linear` and `slack` from the current point."""
    lmi, x = step.lmi, step.x
    forward(step, step.point.y, step.linear)
    combine(step.slack, 1.0, step.linear, step.level, lmi.constant, lmi.length)
    state = block(step.slack, lmi.cones[STATE])
    for i in range(lmi.n):
        for j in range(lmi.n):
            state[i, j] -= x[i] * x[j]


@kernel
def quadratic(A: Matrix, x: Vector, size: int) -> float:
    """x' A x."""
    result = 0.0
    for i in range(size):
        result += x[i] * dot(row(A, i), x, size)
    return result
