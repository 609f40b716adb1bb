"""Which multipliers the Riccati method works on."""

from ..dense import area, combine, copy
from ..machine.jit import inline, kernel
from ..machine.memory import row
from ..operators import gather, multiplier_adjoint, multiplier_mass, multiplier_terms, noise_trace
from ..pricing import PARTIAL, SETTLED, price
from ..records import multipliers_of
from ..working_set import admit_multiplier, is_idle, remove_multiplier
from .workspace import Riccati

_ADMITTED = 0.5  # multipliers admitted per iteration, as a share of their rows
_ANTICIPATION = 0.15  # how far below one a score may be admitted, while the gap is wide
_SETTLED = 1e-2  # once the gap is this share of the uncertainty cost, the dual point moves little
_LEVERAGE = 0.1  # an idle multiplier is dropped if it adds less than this share of N everywhere


@kernel
def price_multipliers(riccati: Riccati, gap: float, closing: bool) -> float:
    """Rank the multipliers that the dual wants; return how much of gamma they might save."""
    step, prices = riccati.step, riccati.step.prices
    floor = 1.0 - min(gap / max(riccati.uncertainty_cost, gap), _ANTICIPATION)
    depth = SETTLED if closing or gap < _SETTLED * riccati.uncertainty_cost else PARTIAL
    price(step, floor, max(int(_ADMITTED * step.lmi.rows), 1), depth)
    riccati.uncertainty_cost = prices.unit * multiplier_mass(step)
    return max(prices.worst - 1.0, 0.0) * riccati.uncertainty_cost


@inline
def _prune(riccati: Riccati) -> None:
    step, point = riccati.step, riccati.step.point
    s, before, leverage = multipliers_of(step), point.count, riccati.gradient
    mean = multiplier_mass(step) / before
    multiplier_adjoint(step, riccati.equation.sensitivity, leverage)
    shared = noise_trace(step.lmi, riccati.equation.sensitivity)
    for back in range(before):
        j = before - 1 - back
        if is_idle(step, j, mean) and s[j] * (leverage[j] + shared) < _LEVERAGE:
            remove_multiplier(step, j)


@kernel
def revise_multipliers(riccati: Riccati, gap: float) -> None:
    """Drop idle multipliers and admit the priced ones, centred. `shift` is what that does to M."""
    step, point, prices = riccati.step, riccati.step.point, riccati.step.prices
    s, mu, typical = multipliers_of(step), gap / point.count, gap / multiplier_mass(step)
    _prune(riccati)
    copy(riccati.last_s, s, point.count)
    for wanted in range(min(prices.count, step.capacity - point.count)):
        riccati.last_s[point.count] = 0.0
        admit_multiplier(step, wanted, mu, typical)
    gather(step)
    shift = row(riccati.shift, 0)
    multiplier_terms(step, s, riccati.shift)
    combine(shift, 1.0, shift, -1.0, row(riccati.equation.M, 0), area(step.lmi.rows))
