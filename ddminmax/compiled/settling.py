"""Under online noise, draw the answer towards the terminal plan: the optimum at the set point.

Optima are not unique, so without this the state would settle into no one ellipsoid that could be
named beforehand. A mixture of two certified plans is certified, and docs/online-noise.md shows that
the mixtures end at the terminal plan after finitely many steps.
"""

from .certificate import STATE_MARGIN, adopt, certify
from .dense import combine, whitened_square
from .machine.jit import inline, kernel
from .records import Step


@inline
def _mix_unknowns(step: Step, own: float, other: float) -> None:
    best, terminal, core = step.best, step.terminal, step.lmi.core
    if own == 0.0:
        best.count = 0
    for j in range(best.count):
        best.y[core + j] *= own
    for i in range(core):
        best.y[i] = own * best.y[i] + other * terminal.y[i]
    for j in range(terminal.count):
        place = 0
        while place < best.count and best.ids[place] != terminal.ids[j]:
            place += 1
        if place == best.count:
            best.ids[place], best.y[core + place] = terminal.ids[j], 0.0
            best.count += 1
        best.y[core + place] += other * terminal.y[core + j]


@kernel
def settle(step: Step) -> None:
    """Keep only as much of the carried answer as it takes to hold the state."""
    lmi, best, terminal = step.lmi, step.best, step.terminal
    full = step.state.limit_scale / terminal.limit_scale
    own, other = 0.0, full
    if whitened_square(terminal.whitening, step.state.x, lmi.n) * (1.0 + STATE_MARGIN) > full:
        if not best.holds or best.count + terminal.count > 2 * step.capacity:
            return
        own = min(whitened_square(best.whitening, step.state.x, lmi.n), best.factor)
        other = full * (1.0 - own / best.factor)
    combine(step.values.linear, own, best.linear, other, terminal.linear, lmi.length)
    factor = certify(step)
    if factor > 0.0:
        _mix_unknowns(step, own, other)
        adopt(step, factor)
