"""The interior-point method's memory, allocated once."""

from ..machine.memory import Indices, Matrix, Struct, Vector, zeros
from ..newton_matrix import NewtonSystem
from ..records import Point, Step, dimensions, fits_interior, limits_offset

CHECKPOINTS = 9  # one for each decade of the relative gap, from 10 down to 1e-8
_ATLAS_STATES = 4  # with more states, a direction seldom comes back, and there is no atlas
_ATLAS_ENTRIES, _ATLAS_DOUBLES = 256, 125_000  # the most that it holds; the second makes 1 MB


class Atlas(Struct):
    """A ring buffer of late iterates, with one row for each. `starts.py` explains it."""

    capacity: int
    count: int
    cursor: int  # the next entry to overwrite
    removals: int  # the store's count when the entries were made, as a removal changes an id
    directions: Matrix = zeros("n", "entries")  # the unit states, one per column
    cosines: Matrix = zeros("two", "entries")  # theirs with the state, and with the nearest entry
    gaps: Vector = zeros("entries")  # the rest are the fields of each entry's `Point`
    counts: Indices = zeros("entries")
    ids: Matrix = zeros("entries", "k")
    y: Matrix = zeros("entries", "unknowns")
    S: Matrix = zeros("entries", "before limits")
    Z: Matrix = zeros("entries", "before limits")


class Attempt(Struct):
    """The iteration from one start."""

    is_cold: int  # whether it starts at the identity, and not at an earlier iterate
    embeds: int  # whether it starts on the self-dual embedding, as a cold one does
    kappa: float  # that variable of the embedding
    refines: int  # whether rounding errors have shown, so that directions are refined
    expected: float  # the dual residual that the last step should have left
    least_centring: float  # set only for the last resort, which keeps nearer the central path
    least_gap: float  # the smallest so far; updated only when the gap has halved
    least_residual: float  # the same for the primal residual
    idle_steps: int  # the steps since either was updated
    short_steps: int  # how many of the last steps in a row were short
    pruned_at: float  # the gap at which multipliers were last dropped


class Interior(Struct):
    step: Step
    applies: int  # whether the SDP is small enough; if not, the arrays are missing
    attempt: Attempt
    cut_short: int  # whether a budget interrupted the last attempt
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
    )


def _new_atlas(step: Step, wanted: bool) -> Atlas:
    lmi, k, length = step.lmi, step.capacity, limits_offset(step.lmi)
    useful = wanted and lmi.n <= _ATLAS_STATES and lmi.least_scale == 0.0
    size = min(_ATLAS_ENTRIES, _ATLAS_DOUBLES // (2 * length + lmi.core + 2 * k)) if useful else 0
    sizes = dimensions(lmi, k) | {"entries": size, "two": 2, "before limits": length}
    return Atlas.sized(sizes, capacity=size)
