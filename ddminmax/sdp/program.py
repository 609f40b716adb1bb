"""The SDP that a backend solves: one problem, at one set point, ready for any state."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import records
from ..compiled.control_step import LARGEST_STATE
from ..compiled.entry import BEGIN, entry_point
from ..errors import SolverError
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..util.arrays import Array, vector
from .blocks import Disturbance, assemble
from .conditioning import Coordinates
from .limits import Placer, limits_at
from .standard import StandardForm

FEASIBILITY_TOL = 0.05  # the accuracy of a solve that only asks whether there is an answer
_MOST_BYTES = 1e9  # that the coefficients may take when they are formed for another solver
_BYTES_PER_ENTRY = 170  # of a sparse matrix with its working copies, as measured through PICOS


class Sdp:
    """The LMIs and the last answer are in `step`, the record that all backends work on. A solve
    is for the state in `x`, which is a view into that record."""

    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        store: records.Store,
        set_point: Equilibrium,
        tol: float,
        disturbance: Disturbance | None = None,
    ) -> None:
        self.problem, self.coordinates = problem, coordinates
        self.set_point, self.disturbance = set_point, disturbance
        lmi = assemble(coordinates, self.limits, disturbance)
        self.step = records.new_step(lmi, store, tol)
        self.step.state.centre[: lmi.n + lmi.m] = [*set_point.x, *set_point.u]
        self.x = self.step.state.given[: lmi.n]
        self.x[:] = set_point.x

    @cached_property
    def limits(self) -> list[Array]:
        """The matrices M of `limits_at`, in the order of their blocks."""
        return limits_at(self.problem, self.set_point)

    @cached_property
    def form(self) -> StandardForm:
        """The coefficients written out, for other solvers."""
        return StandardForm(self.step)

    @property
    def is_certified(self) -> bool:
        """Whether the last solve has left an answer that passed the certificate."""
        return bool(self.step.best.holds)

    @property
    def gamma(self) -> float:
        """That answer's bound on the cost, in the user's units; infinite if there is none."""
        return self.step.answer.item(records.ANSWER_GAMMA) if self.is_certified else np.inf

    def multipliers(self) -> Array:
        """Return that answer's multipliers t, one for each group and each sample of the store."""
        best, store = self.step.best, self.step.store
        t = np.zeros(store.groups + store.samples.count)
        t[best.ids[: best.count]] = best.y[self.step.lmi.core :][: best.count]
        return t

    def admits(self, x: Array) -> bool:
        """Whether a state is strictly inside the state limits, taken symmetrically."""
        error = x - self.set_point.x
        return not any(np.linalg.norm(M @ error) >= 1 for M in self.limits if M.shape[1] == len(x))

    def move(self, problem: Problem, set_point: Equilibrium) -> None:
        """Go to another set point, or to limits that differ only in their sizes, in place."""
        self._placer.place(problem, set_point)
        self.problem, self.set_point = problem, set_point
        for outdated in ("limits", "form"):
            vars(self).pop(outdated, None)

    def variant(
        self,
        disturbance: Disturbance | None,
        store: records.Store | None = None,
        tol: float | None = None,
    ) -> "Sdp":
        """Return a fresh SDP with this online noise and, if given, another store or accuracy."""
        store, tol = store or self.step.store, tol or self.step.settings.tol
        return Sdp(self.problem, self.coordinates, store, self.set_point, tol, disturbance)

    def at(self, x: ArrayLike) -> "Sdp":
        """Return a fresh copy whose step has begun at the state ``x``, to be handed to another
        solver with all its multipliers. Raise ``SolverError`` if it is too large for that."""
        store = self.step.store
        if error := size_error(self, "another solver", store.groups + store.samples.count):
            raise error
        copy = self.variant(self.disturbance)
        copy.x[:] = vector("x", x, len(self.x))
        if entry_point()(BEGIN, copy.step.address) == records.BAD_STATE:
            raise bad_state(copy.x)
        return copy

    @cached_property
    def _placer(self) -> Placer:
        return Placer(self.step, self.coordinates, self.problem)


def bad_state(x: Array) -> ValueError:
    """Say why the kernels have refused a state."""
    if np.isfinite(x).all():
        return ValueError(f"x is too large: its cost must stay below {LARGEST_STATE**2:g}")
    return ValueError(f"x has NaN or an infinite value: {x}; supply a finite state")


def size_error(sdp: Sdp, backend: str = "native", multipliers: int = 0) -> SolverError | None:
    """Return the error to raise if the SDP is too large for this backend's interior-point method.

    Other solvers store the coefficients of H, L and gamma as dense matrices. ``multipliers`` counts
    those that are handed over at once; a backend's small working set is not counted.
    """
    lmi, is_native = sdp.step.lmi, backend == "native"
    for_core = 8 * lmi.core * lmi.length
    per_multiplier = _BYTES_PER_ENTRY * lmi.rows * (lmi.rows + 1) // 2
    most = int(_MOST_BYTES - for_core) // per_multiplier  # negative if the core alone is too large
    if records.fits_interior(lmi) and (is_native or multipliers <= most):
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
        f"of {8e-6 * records.MOST_UNKNOWNS**2:.0f} MB. At this size, a step can have no active "
        "limit, no online noise, and no data that are nearly too weak. Use multipliers='common', "
        "and keep the limits with free moves, as in horizon=15. Or record more data, or use fewer "
        "states"
    )
