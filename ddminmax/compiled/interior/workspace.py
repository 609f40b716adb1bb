"""The interior-point method's memory, allocated once."""

from ..curvature import NewtonSystem
from ..machine.memory import Matrix, Struct, Vector, zeros
from ..records import STATE, Point, Step, fits_interior
from .schur import Schur, new_schur

CHECKPOINTS = 9  # one for each decade of the relative gap, from 10 down to 1e-8
_ATLAS_STATES = 4  # with more states, a direction seldom comes back, and there is no atlas
_ATLAS_ENTRIES, _ATLAS_DOUBLES = 256, 125_000  # the most that it holds; the second makes 1 MB


class Atlas(Struct):
    """A ring buffer of late iterates, each packed into one row. `starts.py` explains it."""

    capacity: int
    count: int
    cursor: int  # the next entry to overwrite
    removals: int  # the store's count when the entries were made, as a removal changes an id
    directions: Matrix  # the unit states, one per column
    gaps: Vector
    cosines: Matrix  # scratch: those of the directions with the state, and with the nearest entry
    entries: Matrix  # S and Z of the first two blocks, the number of multipliers, y, and the ids


class Attempt(Struct):
    """The iteration from one start."""

    embeds: int  # whether it starts on the self-dual embedding, as a cold one does
    kappa: float  # that variable of the embedding
    refines: int  # whether rounding errors have shown, so that directions are refined
    expected: float  # the dual residual that the last step should have left
    least_centring: float  # set only for the last resort, which keeps nearer the central path
    first_gap: float  # the relative gap of the start; infinite for a cold one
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
    checkpoints: list[Point]  # earlier iterates, which serve as warm starts
    atlas: Atlas
    mu: float  # the mean complementarity
    Y: Vector = zeros("flat")  # the inverse of S
    residual: Vector = zeros("flat")  # the primal residual, slack - S
    residual_norm: float
    on_residual: Vector = zeros("flat")  # the symmetric part of Y residual Z
    aim: Vector = zeros("flat")  # the corrector's target mu times Y, less the predictor's Y dS dZ
    aim_z: Vector = zeros("k")  # the same for z
    work: Vector = zeros("flat")
    product: Vector = zeros("flat")
    direction: Point  # a change of the point's y, z, S and Z
    primal: float  # the lengths of the step along its y and S, and along its z and Z
    dual: float
    along_tau: Point  # the embedding's response to a unit change of tau
    fix: Point  # the search direction of iterative refinement
    rebuilt: int  # whether refinement has rebuilt the Newton matrix's factor
    system: NewtonSystem
    schur: Schur


def new_interior(system: NewtonSystem, sizes: dict[str, int], with_atlas: bool) -> Interior:
    step = system.step
    if not fits_interior(step.lmi):
        return Interior(step=step, attempt=Attempt(), checkpoints=[], atlas=Atlas())
    return Interior.sized(
        sizes,
        step=step,
        applies=1,
        checkpoints=[Point.sized(sizes) for _ in range(CHECKPOINTS)],
        atlas=_new_atlas(step, with_atlas),
        system=system,
        schur=new_schur(system, sizes),
    )


def _new_atlas(step: Step, wanted: bool) -> Atlas:
    lmi, state = step.lmi, step.lmi.cones[STATE]
    width = 2 * (state.offset + state.stride**2) + lmi.core + 2 * step.capacity + 4
    useful = wanted and lmi.n <= _ATLAS_STATES and lmi.least_scale == 0.0
    size = min(_ATLAS_ENTRIES, _ATLAS_DOUBLES // width) if useful else 0
    return Atlas(
        capacity=size, directions=(lmi.n, size), gaps=size, cosines=(2, size), entries=(size, width)
    )
