"""The multipliers' corner of a Newton matrix: tr((V_i - E) Z (V_j - E) Y), Z and Y symmetric."""

from .dense import copy, entrywise_tile, multiply, padded
from .machine.jit import kernel
from .machine.lanes import fma, load, plus, put, splat, store, times
from .machine.memory import Matrix, Struct, Vector, row
from .operators import add_noise, noise_trace
from .records import DECREASE, Step


class Curvature(Struct):
    """V is the working samples' vectors, side by side."""

    ZV: Matrix
    YV: Matrix
    half: Vector  # the terms in E add half[i] + half[j] to entry (i, j)


def new_curvature(step: Step) -> Curvature:
    size, k = step.lmi.cones[DECREASE].size, step.capacity
    return Curvature(ZV=(size, k), YV=(size, k), half=k)


@kernel
def samples_against_samples(
    step: Step, curvature: Curvature, Z: Matrix, Y: Matrix, M: Matrix
) -> None:
    """Write the upper triangle of M from ZV and YV. The entries of groups are left wrong."""
    lmi, k, V = step.lmi, step.point.count, step.values.columns
    ZV, YV, half, noisy = curvature.ZV, curvature.YV, curvature.half, lmi.noisy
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
            a, b, c, d = entrywise_tile(V, ZV, YV, i, j, lmi.rows)
            store(M, i, j, plus(a, plus(splat(half[i]), value)))
            store(M, i + 1, j, plus(b, plus(splat(half[i + 1]), value)))
            store(M, i + 2, j, plus(c, plus(splat(half[i + 2]), value)))
            store(M, i + 3, j, plus(d, plus(splat(half[i + 3]), value)))


@kernel
def group_matrix(step: Step, j: int, out: Matrix) -> None:
    """out = V_j - E, for a multiplier that weights many samples."""
    copy(row(out, 0), row(step.store.means, step.point.ids[j]), padded(step.lmi.rows) ** 2)
    add_noise(step.lmi, -1.0, out)
