"""The multipliers' corner of a Newton matrix: tr((V_i - E) Z (V_j - E) Y), Z and Y symmetric."""

from .dense import area, combine, copy, entrywise_tile, multiply, padded
from .machine.jit import kernel
from .machine.lanes import fma, load, plus, put, splat, store, times
from .machine.memory import Matrix, Struct, Vector, row
from .records import DECREASE, Step


class Curvature(Struct):
    """V is the working samples' vectors, side by side."""

    ZV: Matrix
    YV: Matrix
    half: Vector  # what E adds for each of a pair
    EZ: Matrix  # these three only if E is full
    YE: Matrix
    EZV: Matrix


def new_curvature(step: Step) -> Curvature:
    size, k = step.lmi.cones[DECREASE].size, step.capacity
    rows = step.lmi.rows * step.lmi.is_full
    return Curvature(
        ZV=(size, k),
        YV=(size, k),
        half=k,
        EZ=(rows, rows),
        YE=(rows, rows),
        EZV=(rows, k),
    )


@kernel
def _weigh_by_full_noise(step: Step, curvature: Curvature, Z: Matrix, Y: Matrix) -> float:
    """Set EZV, and return tr(E Z E Y)."""
    E, rows, square = step.lmi.full_noise, step.lmi.rows, 0.0
    multiply(curvature.EZV, E, curvature.ZV, rows, step.point.count, rows)
    multiply(curvature.EZ, E, Z, rows, rows, rows)
    multiply(curvature.YE, Y, E, rows, rows, rows)
    for i in range(rows):
        for j in range(rows):
            square += curvature.EZ[i, j] * curvature.YE[i, j]
    return square


@kernel
def samples_against_samples(
    step: Step, curvature: Curvature, Z: Matrix, Y: Matrix, M: Matrix
) -> None:
    """Write the upper triangle of M from ZV and YV. The entries of groups are left wrong."""
    lmi, k, V = step.lmi, step.point.count, step.values.columns
    ZV, YV, half, noise_square = curvature.ZV, curvature.YV, curvature.half, 0.0
    for i in range(lmi.n):
        for j in range(lmi.n):
            noise_square += lmi.noise[i] * lmi.noise[j] * Z[i, j] * Y[i, j]
    if lmi.is_full:
        noise_square = _weigh_by_full_noise(step, curvature, Z, Y)
    for chunk in range((k + 3) >> 2):
        j, value = 4 * chunk, splat(0.5 * noise_square)
        for r in range(lmi.n):
            value = fma(times(splat(-lmi.noise[r]), load(ZV, r, j)), load(YV, r, j), value)
        for r in range(lmi.rows * lmi.is_full):
            value = fma(times(splat(-1.0), load(curvature.EZV, r, j)), load(YV, r, j), value)
        put(half, j, value)
        for above in range(chunk + 1):
            i = 4 * above
            a, b, c, d = entrywise_tile(V, ZV, YV, i, j, lmi.rows)
            store(M, i, j, plus(a, plus(splat(half[i]), value)))
            store(M, i + 1, j, plus(b, plus(splat(half[i + 1]), value)))
            store(M, i + 2, j, plus(c, plus(splat(half[i + 2]), value)))
            store(M, i + 3, j, plus(d, plus(splat(half[i + 3]), value)))


@kernel
def group_matrix(step: Step, j: int, out: Matrix) -> None:
    """out = V_j - E, for a multiplier that weights many samples."""
    copy(row(out, 0), row(step.store.means, step.point.ids[j]), padded(step.lmi.rows) ** 2)
    for i in range(step.lmi.n):
        out[i, i] -= step.lmi.noise[i]
    if step.lmi.is_full:
        E = row(step.lmi.full_noise, 0)
        combine(row(out, 0), 1.0, row(out, 0), -1.0, E, area(step.lmi.rows))
