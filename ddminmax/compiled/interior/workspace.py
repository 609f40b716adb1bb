"""The interior-point method's memory, allocated once."""

from ..curvature import Curvature, new_curvature
from ..dense import padded
from ..machine.jit import inline
from ..machine.memory import Matrix, Struct, Vector
from ..records import Point, Step, Term, fits_interior, new_point
from .atlas import Atlas, new_atlas

CHECKPOINTS = 9


class Direction(Struct):
    y: Vector
    z: Vector
    S: Vector
    Z: Vector
    primal: float  # step lengths
    dual: float


class Schur(Struct):
    """The Newton matrix and what it is built from. B is a block's basis, V the working vectors."""

    matrix: Vector  # its row stride follows the working set
    ZB: Matrix
    YB: Matrix
    BZB: Matrix
    BYB: Matrix
    curvature: Curvature
    BZV: Matrix
    BYV: Matrix
    left: Matrix  # the Kronecker factors of K against K: see `schur._collect`
    right: Matrix
    noise_row: Vector
    row: Vector


class Attempt(Struct):
    """The iteration from one start."""

    embeds: int  # whether it starts on the embedding, as a cold one does
    kappa: float  # of the embedding
    careful: int  # whether rounding has shown in the dual residual, so directions are refined
    expected: float  # the dual residual that the last step should have left
    conservative: int  # a second cold start keeps nearer the central path
    first_gap: float  # infinite for a cold start
    least_gap: float  # the smallest so far; updated only when the gap has halved
    least_residual: float  # the same for the primal residual
    idle_steps: int  # the steps since either was updated
    short_steps: int  # how many of the last steps in a row were short
    pruned_at: float  # the gap at which multipliers were last dropped


class Interior(Struct):
    step: Step
    applies: int  # whether the SDP is small enough; if not, the arrays are missing
    attempt: Attempt
    paused: int  # whether a budget interrupted the last attempt
    checkpoints: list[Point]  # earlier iterates, one for each decade of the duality gap
    atlas: Atlas
    mu: float
    Y: Vector  # the inverse of S
    residual: Vector  # the primal one: slack - S
    on_residual: Vector  # the symmetric part of Y residual Z
    rebuilt: int  # whether the Newton matrix's factor has been made from the blocks
    aim: Vector  # the Z that a corrector aims at: target Y, less the predictor's Y dS dZ
    aim_z: Vector  # the same for z
    work: Vector
    product: Vector
    direction: Direction
    along_tau: Direction  # the embedding's response to a unit change of tau
    fix: Direction  # the search direction of iterative refinement
    schur: Schur


@inline
def sides(term: Term) -> int:
    """How many Kronecker products a term has with another: one with Z on its left, and one with Y.
    They are equal for a term J H J', which is the only kind whose U ends where its V does."""
    return 1 if term.height == term.first + term.width else 2


def new_interior(step: Step, with_atlas: bool) -> Interior:
    lmi, k = step.lmi, step.capacity
    if not fits_interior(lmi):
        return Interior(step=step, attempt=Attempt(), checkpoints=[], atlas=Atlas())
    flat = "Y", "residual", "on_residual", "aim", "work", "product"
    return Interior(
        step=step,
        applies=1,
        attempt=Attempt(),
        checkpoints=[new_point(lmi, k) for _ in range(CHECKPOINTS)],
        atlas=new_atlas(step, with_atlas),
        aim_z=k,
        direction=_new_direction(step),
        along_tau=_new_direction(step),
        fix=_new_direction(step),
        schur=_new_schur(step),
        **dict.fromkeys(flat, lmi.length),
    )


def _new_direction(step: Step) -> Direction:
    lmi, k = step.lmi, step.capacity
    return Direction(y=lmi.core + k, z=k, S=lmi.length, Z=lmi.length)


def _new_schur(step: Step) -> Schur:
    lmi, k = step.lmi, step.capacity
    n, channels, size = lmi.n, lmi.n + lmi.m, max(cone.size for cone in lmi.cones)
    width = 2 * channels + n + padded(n)  # of a basis with two terms, whose last tile is whole
    products = sum(cone.term_count * sides(term) for cone in lmi.cones for term in cone.terms)
    shapes = {
        ("ZB", "YB"): (size, width),
        ("BZB", "BYB"): (width, max(width, size)),
        ("BZV", "BYV"): (width, k),
        ("left",): (2 * channels * products, channels),
        ("right",): (2 * channels * products, n),
    }
    return Schur(
        matrix=(lmi.core + k + 12) ** 2,
        curvature=new_curvature(step),
        noise_row=lmi.core + k,
        row=lmi.core + k,
        **{name: shape for names, shape in shapes.items() for name in names},
    )
