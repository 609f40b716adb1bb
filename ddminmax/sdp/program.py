"""The SDP that a backend solves: one problem, at one set point, ready for any state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.control_step import LARGEST_STATE
from ..compiled.entry import BEGIN, entry_point
from ..compiled.records import BAD_STATE, MOST_UNKNOWNS, Step, Store, fits_interior, new_step
from ..errors import SolverError
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..util.arrays import Array, vector
from .assembly import assemble
from .blocks import Disturbance, lmi_blocks
from .conditioning import Coordinates
from .limits import Placer, limits_at

_MOST_BYTES = 1e9  # that the coefficients may take when they are formed for another solver
_BYTES_PER_ENTRY = 170  # of a sparse matrix with its working copies, as measured through PICOS


@dataclass
class Sdp:
    problem: Problem
    coordinates: Coordinates
    set_point: Equilibrium
    disturbance: Disturbance | None
    step: Step
    _limits: tuple[list[Array], list[Array]] | None  # None after a move, until they are asked for

    @property
    def state_limits(self) -> list[Array]:
        self._limits = self._limits or limits_at(self.problem, self.set_point)
        return self._limits[0]

    @property
    def input_limits(self) -> list[Array]:
        self._limits = self._limits or limits_at(self.problem, self.set_point)
        return self._limits[1]

    @cached_property
    def placer(self) -> Placer:
        return Placer(self.step, self.coordinates, self.problem)

    def move(self, problem: Problem, set_point: Equilibrium) -> None:
        """Go to another set point, or to limits of the same pattern, in place."""
        self.placer.place(problem, set_point)
        self.problem, self.set_point, self._limits = problem, set_point, None

    def variant(
        self, disturbance: Disturbance | None, store: Store | None = None, tol: float | None = None
    ) -> "Sdp":
        """Return a fresh SDP with this online noise and, if given, another store or accuracy."""
        store, tol = store or self.step.store, tol or self.step.settings.tol
        return build_sdp(self.problem, self.coordinates, store, self.set_point, tol, disturbance)

    def at(self, x: ArrayLike) -> "Sdp":
        """Return a fresh copy whose step has begun at the state ``x``, to be handed to another
        solver with all its multipliers. Raise ``SolverError`` if it is too large for that."""
        store = self.step.store
        if error := size_error(self, "another solver", store.groups + store.samples.count):
            raise error
        copy, state = self.variant(self.disturbance), vector("x", x, self.problem.data.n)
        copy.step.state.given[: len(state)] = state
        if entry_point()(BEGIN, copy.step.address) == BAD_STATE:
            raise bad_state(state)
        return copy


def bad_state(x: Array) -> ValueError:
    """Say why the kernels have refused a state."""
    if np.isfinite(x).all():
        return ValueError(f"x is too large: its cost must stay below {LARGEST_STATE**2:g}")
    return ValueError(f"x has NaN or an infinite value: {x}; supply a finite state")


def size_error(sdp: Sdp, backend: str = "native", multipliers: int = 0) -> SolverError | None:
    """Return the refusal of this backend's interior point, if the SDP is too large for it.

    Other solvers store the coefficients of H, L and gamma as dense matrices. ``multipliers`` counts
    those that are handed over at once; a backend's small working set is not counted.
    """
    lmi, is_native = sdp.step.lmi, backend == "native"
    for_core = 8 * lmi.core * lmi.length
    per_multiplier = _BYTES_PER_ENTRY * lmi.rows * (lmi.rows + 1) // 2
    most = int(_MOST_BYTES - for_core) // per_multiplier  # negative if the core alone is too large
    if fits_interior(lmi) and (is_native or multipliers <= most):
        return None
    size = f"with {lmi.n} states and {lmi.m} inputs"
    if not is_native:
        cure = "Use backend='native', and the controller's own solve"
        if most > 0:
            cure = (
                f"There are {multipliers:,} multipliers, and at most {most:,} fit. Use "
                "multipliers='learnt' or 'blocks:K', or fewer samples"
            )
        return SolverError(
            f"{size}, the constraints would take {backend} more than the limit of "
            f"{_MOST_BYTES / 1e9:g} GB. {cure}"
        )
    return SolverError(
        f"this step needs the interior point, and {size} its Newton matrix would pass the limit "
        f"of {8e-6 * MOST_UNKNOWNS**2:.0f} MB. At this size, a step can have no active limit, no "
        "online noise, and no data that are nearly too weak. Use multipliers='common', and keep "
        "the limits with free moves, as in horizon=15. Or record more data, or use fewer states"
    )


def build_sdp(
    problem: Problem,
    coordinates: Coordinates,
    store: Store,
    set_point: Equilibrium,
    tol: float,
    disturbance: Disturbance | None = None,
) -> Sdp:
    limits = limits_at(problem, set_point)
    lmi = assemble(coordinates, lmi_blocks(coordinates, *limits, disturbance))
    step = new_step(lmi, store, tol)
    step.state.centre[: lmi.n + lmi.m] = [*set_point.x, *set_point.u]
    step.state.given[: lmi.n] = set_point.x
    return Sdp(problem, coordinates, set_point, disturbance, step, limits)
