"""Our own solver. A step is one compiled call."""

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

    def reset(self) -> None:
        forget(self.solver)


open_backend = Native


def probe(sdp: Sdp, x: Array) -> int:
    """Return the verdict of one cold solve, for an SDP that serves no loop."""
    sdp.step.state.given[: len(x)] = x
    backend = Native(sdp)  # the name keeps its memory alive during the call
    if (verdict := backend.solve()) == STALLED and (error := size_error(sdp)):
        raise error
    return verdict
