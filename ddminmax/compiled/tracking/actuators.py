"""Detection of actuators that do not follow their commands: in manual, at an end stop, or slow."""

from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Struct, Vector

# The state of an actuator.
FOLLOWING = 0
DEVIATING = 1  # in the last row, its position differed from the command
STUCK = 2  # it stays where it is, whatever the command


class Actuators(Struct):
    """The state of each input's actuator, from the positions that the user reports."""

    dead_band: Vector  # a smaller difference from the command counts as none
    patience: int  # it is STUCK once it has ignored its command for this many rows
    state: Indices
    position: Vector  # its last position, to within the dead band
    ignored: Indices  # the rows for which it has ignored a command to leave that position


@inline
def trust(a: Actuators, i: int, command: float) -> None:
    """Assume that the actuator is at this command."""
    a.state[i], a.position[i], a.ignored[i] = FOLLOWING, command, 0


@kernel
def compare(a: Actuators, i: int, command: float, acted: float, rate: float) -> None:
    """Update the state from the input that acted. A command differs from the last by at most
    ``rate``, so the dead band is kept below that, or a stuck actuator would never show."""
    dead_band = min(a.dead_band[i], rate / 2)
    miss, moved = abs(acted - command), abs(acted - a.position[i])
    if moved > dead_band or 2 * miss < moved:
        trust(a, i, acted)
    elif miss > dead_band:
        a.ignored[i] = min(a.ignored[i] + 1, a.patience)
    if a.ignored[i] == a.patience:
        a.state[i] = STUCK
    else:
        a.state[i] = DEVIATING if miss > dead_band else FOLLOWING
