"""The native solver's memory, allocated once."""

import numpy as np

from ..machine.memory import Matrix, Record, Vector, new_matrix, new_vector, opener
from ..records import Point, Step, new_point

RUNGS = 8
KNOBS = {0:2,1:1e-3,2:.35,3:.9,4:.99,6:.3,7:.1,8:1,9:1,10:1,11:.9,12:.7,13:1,16:1e-2,17:.5,18:.05,19:1,20:.1,22:1,23:1,24:1,26:3,27:.2,28:2,29:30,32:.1,33:3,35:1e-13,36:.1,37:2,38:1e-3,39:10,40:.1,31:.3,34:1,42:1e40}

# How the iteration was started.
WARM = 0
COLD = 1
EMBEDDED = 2


class Direction(Record):
    y: Vector
    s: Vector
    S: Vector
    Z: Vector
    primal: float  # step lengths
    dual: float


class Schur(Record):
    """The Newton matrix and what it is built from. B is a block's basis, V the working vectors."""

    matrix: Vector  # its row stride follows the working set
    ZB: Matrix
    YB: Matrix
    BZB: Matrix
    BYB: Matrix
    ZV: Matrix
    YV: Matrix
    BZV: Matrix
    BYV: Matrix
    VZV: Matrix
    VYV: Matrix
    uu: Matrix  # one row per Kronecker product, flattened
    vv: Matrix
    uv: Matrix
    vu: Matrix
    straight: Matrix  # sum of uu x vv
    crossed: Matrix  # sum of uv x vu
    noise_row: Vector
    row: Vector


class Solver(Record):
    step: Step
    paused: int  # whether a budget interrupted the last solve
    start: int
    first_merit: float  # of the point that it started from
    least_merit: float  # within a factor of two
    idle_steps: int  # since that was reached
    short_steps: int  # how many in a row
    pruned_at: float  # the merit at which multipliers were last dropped
    careful: int  # whether rounding has shown in the dual residual, so directions are refined
    kappa: float  # of the embedding
    rungs: list[Point]  # earlier iterates, one for each decade of the duality gap
    mu: float
    Y: Vector  # the inverse of S
    residual: Vector  # the primal one: slack - S
    feasible: int  # whether that is no more than rounding
    corrects: int  # whether there is a second-order term
    second_order: Vector
    second_order_t: Vector
    work: Vector
    product: Vector
    direction: Direction
    spare: Direction
    fix: Direction
    schur: Schur
    knobs: Vector
    log: Matrix
    logged: int


open_solver = opener(Solver)


def new_solver(step: Step) -> Solver:
    lmi, k = step.lmi, step.capacity
    flats = {
        name: new_vector(lmi.length)
        for name in ("Y", "residual", "second_order", "work", "product")
    }
    return Solver(
        step=step,
        rungs=[new_point(lmi, k) for _ in range(RUNGS)],
        second_order_t=new_vector(k),
        direction=_new_direction(step),
        spare=_new_direction(step),
        fix=_new_direction(step),
        schur=_new_schur(step),
        knobs=np.array([KNOBS.get(i, 0.0) for i in range(80)], float),
        log=new_matrix(2000, 12),
        **flats,
    )


def _new_direction(step: Step) -> Direction:
    lmi, k = step.lmi, step.capacity
    return Direction(
        y=new_vector(lmi.core + k), s=new_vector(k), S=new_vector(lmi.length), Z=new_vector(lmi.length)
    )


def _new_schur(step: Step) -> Schur:
    lmi, k = step.lmi, step.capacity
    n, channels, size = lmi.n, lmi.n + lmi.m, max(cone.size for cone in lmi.cones)
    width, products = 2 * (channels + n), 2 * sum(cone.term_count**2 for cone in lmi.cones)
    shapes = {
        ("ZB", "YB"): (size, width),
        ("BZB", "BYB"): (width, width),
        ("ZV", "YV"): (size, k),
        ("BZV", "BYV"): (width, k),
        ("VZV", "VYV"): (k, k),
        ("uu",): (products, channels**2),
        ("vv",): (products, n**2),
        ("uv", "vu"): (products, channels * n),
        ("straight",): (channels**2, n**2),
        ("crossed",): (channels * n, channels * n),
    }
    return Schur(
        matrix=new_vector((lmi.core + k + 12) ** 2),
        noise_row=new_vector(lmi.core + k),
        row=new_vector(lmi.core + k),
        **{name: new_matrix(*shape) for names, shape in shapes.items() for name in names},
    )
