"""Our own solver (docs/solver.md). A whole step is one compiled call."""

from functools import partial

from ..compiled.control import forget, new_solver
from ..compiled.entry import CONTROL, entry_point
from ..compiled.records import STALLED
from ..sdp.program import Sdp, size_error
from ..util.arrays import Array


class Native:
    def __init__(self, sdp: Sdp) -> None:
        self.solver = new_solver(sdp.step)
        self.starts = self.solver.interior.checkpoints
        self.solve = partial(entry_point(), CONTROL, self.solver.address)
        self.reset = partial(forget, self.solver)


open_backend = Native


def probe(sdp: Sdp, x: Array) -> int:
    """Solve a fresh SDP once, at the state ``x``, and return the verdict."""
    sdp.x[:] = x
    backend = Native(sdp)  # the name keeps its memory alive during the call
    if (verdict := backend.solve()) == STALLED and (error := size_error(sdp)):
        raise error
    return verdict


def is_feasible(sdp: Sdp, x: Array) -> bool:
    """Whether a `probe` certifies an answer."""
    probe(sdp, x)
    return sdp.is_certified
