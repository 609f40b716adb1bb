"""The input of a step without a certified answer: that of a gain, scaled back into the limits.

Python runs these kernels uncompiled, and exported C may run them in single precision. So they use
no SIMD primitive, and no min or max. Comparisons are written so that NaN takes the safe branch.
"""

from math import inf, sqrt

from .machine.jit import kernel
from .machine.memory import Struct, Vector


class Fallback(Struct):
    """The set point, and the limits rounded inwards: low <= u <= high and |shape u| <= 1."""

    n: int
    m: int
    state: Vector  # the set point's x
    input: Vector  # and its u
    low: Vector
    high: Vector
    shape: Vector  # m x m, by rows
    slack: float  # 1 - |shape u| at the set point
    rounding: float  # a bound on the relative rounding error of a sum of m terms
    rate: Vector  # the most that each input may change in a step
    last: int  # the index of the last input in the state; zero without rate limits
    face_count: int
    faces: Vector  # rows [C D slack], for C e + D v <= slack, with e and v from the set point


@kernel
def _ellipsoid_norm(f: Fallback, u: Vector) -> float:
    """Return an upper bound on |shape u|, which allows for rounding."""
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
    if not share * norm <= f.slack:
        share = f.slack / norm if norm > f.slack and share > 0 else 0
    for i in range(f.m):
        u[i] = _clip(f, f.input[i] + share * away[i] if share > 0 else f.input[i], i)


@kernel
def _keep_faces(f: Fallback, x: Vector, u: Vector) -> None:
    """Move u straight towards the set point's input, until it keeps each face of the polytope
    that this input keeps at x."""
    share, width = 1.0, f.n + f.m + 1
    for face in range(f.face_count):
        slack, used = f.faces[face * width + width - 1], 0.0
        for j in range(f.n):
            term = f.faces[face * width + j] * (x[j] - f.state[j])
            slack -= term + f.n * f.rounding * abs(term)
        for j in range(f.m):
            term = f.faces[face * width + f.n + j] * (u[j] - f.input[j])
            used += term + f.n * f.rounding * abs(term)
        if slack >= 0 and share * used > slack:
            share = slack / used
    for i in range(f.m if share < 1 else 0):
        u[i] = f.input[i] + share * (u[i] - f.input[i])


@kernel
def fall_back(f: Fallback, gain: Vector, x: Vector, last: Vector, u: Vector, work: Vector) -> None:
    """Write u. Under rate limits it lies on the line from the last input to the one wanted, which
    keeps all limits at once. ``last`` stands in for NaN in x's last input, and is overwritten."""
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
