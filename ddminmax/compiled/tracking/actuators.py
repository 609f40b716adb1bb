"""Inputs that do not act as they are told: one in manual, at an end stop, or with a slow drive."""

from ..machine.jit import inline, kernel
from ..machine.memory import Indices, Struct, Vector

# The state of an actuator.
FOLLOWING = 0
ASTRAY = 1  # in the last row, it did not do as it was told
HELD = 2  # it stands where it is, whatever it is told


class Actuators(Struct):
    """Per input."""

    play: Vector  # a smaller difference from the command is rounding
    patience: int  # the rows for which one must stand still, against its command, to be held
    state: Indices
    stand: Vector  # where it stands, to within the play
    ignored: Indices  # the commands to leave that place


@inline
def trust(a: Actuators, i: int, command: float) -> None:
    """Take it that the command has acted."""
    a.state[i], a.stand[i], a.ignored[i] = FOLLOWING, command, 0


@kernel
def compare(a: Actuators, i: int, command: float, acted: float, rate: float) -> None:
    """Judge a row from the input that acted. No command is further than ``rate`` from the last."""
    play, miss, moved = min(a.play[i], rate / 2), abs(acted - command), abs(acted - a.stand[i])
    if moved > play or 2 * miss < moved:
        trust(a, i, acted)
    elif miss > play:
        a.ignored[i] = min(a.ignored[i] + 1, a.patience)
    if a.ignored[i] == a.patience:
        a.state[i] = HELD
    else:
        a.state[i] = ASTRAY if miss > play else FOLLOWING
