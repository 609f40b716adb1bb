"""The input of a step without a certified answer: a gain's, brought within the limits.

Python runs these kernels uncompiled, and a table may run their translation in single precision.
So they use no primitive, and no min or max.
"""

from math import inf, sqrt

from .machine.jit import kernel
from .machine.memory import Struct, Vector


class Fallback(Struct):
    """The set point, and the limits rounded inwards: low <= u <= high and |shape u| <= 1."""

    n: int
    m: int
    state: Vector
    input: Vector
    low: Vector
    high: Vector
    shape: Vector  # m x m, by rows
    room: float  # what the set point leaves of that 1
    rounding: float  # bounds the relative error of a short sum
    rate: Vector  # the most that each input may change in a step
    last: int  # where the state holds the last input; zero without rate limits
    face_count: int
    faces: Vector  # rows [C D room], for C e + D v <= room around the set point


@kernel
def _ellipsoid_norm(f: Fallback, u: Vector) -> float:
    """Return at least |shape u|."""
    square = 0.0
    for i in range(f.m):
        value = size = 0.0
        for j in range(f.m):
            value += f.shape[i * f.m + j] * u[j]
            size += abs(f.shape[i * f.m + j] * u[j])
        value = abs(value) + f.rounding * size
        square += value * value
    return sqrt(square)


@kernel
def _clip(f: Fallback, u: float, i: int) -> float:
    return f.low[i] if u < f.low[i] else f.high[i] if u > f.high[i] else u


@kernel
def _scale_inside(f: Fallback, u: Vector, away: Vector) -> None:
    """Move u straight towards the set point's input until it is within the limits."""
    share = 1.0
    for i in range(f.m):
        away[i], clipped = u[i] - f.input[i], _clip(f, u[i], i)
        if not abs(away[i]) < inf:
            share = 0
        elif clipped != u[i] and (clipped - f.input[i]) / away[i] < share:
            share = (clipped - f.input[i]) / away[i]
        u[i] = clipped
    if share == 1 and _ellipsoid_norm(f, u) <= 1:
        return
    norm = _ellipsoid_norm(f, away)
    if not share * norm <= f.room:
        share = f.room / norm if norm > f.room and share > 0 else 0
    for i in range(f.m):
        u[i] = _clip(f, f.input[i] + share * away[i] if share > 0 else f.input[i], i)


@kernel
def _keep_faces(f: Fallback, x: Vector, u: Vector) -> None:
    """Move u straight towards the set point's input, for each face that this input keeps at x."""
    share, width = 1.0, f.n + f.m + 1
    for face in range(f.face_count):
        room, used = f.faces[face * width + width - 1], 0.0
        for j in range(f.n):
            term = f.faces[face * width + j] * (x[j] - f.state[j])
            room -= term + f.n * f.rounding * abs(term)
        for j in range(f.m):
            term = f.faces[face * width + f.n + j] * (u[j] - f.input[j])
            used += term + f.n * f.rounding * abs(term)
        if room >= 0 and share * used > room:
            share = room / used
    for i in range(f.m if share < 1 else 0):
        u[i] = f.input[i] + share * (u[i] - f.input[i])


@kernel
def fall_back(f: Fallback, gain: Vector, x: Vector, last: Vector, u: Vector, work: Vector) -> None:
    """Write u. Under rate limits it lies on the line from the last input to the one wanted, which
    keeps all limits at once. ``last`` stands in where x has lost that input, and is overwritten."""
    for i in range(f.m):
        u[i] = f.input[i]
        for j in range(f.n):
            u[i] += gain[i * f.n + j] * (x[j] - f.state[j])
    _keep_faces(f, x, u)
    _scale_inside(f, u, work)
    if f.last == 0:
        return
    for i in range(f.m):
        last[i] = x[f.last + i] if abs(x[f.last + i]) < inf else last[i]
    _scale_inside(f, last, work)
    share = 1.0
    for i in range(f.m):
        most = f.rate[i] * (1 - f.rounding) - 2 * f.rounding * abs(last[i])
        if share * abs(u[i] - last[i]) > most:
            share = most / abs(u[i] - last[i]) if most > 0 else 0
    for i in range(f.m):
        u[i] = _clip(f, last[i] + (share * u[i] - share * last[i]), i)
    _scale_inside(f, u, work)
