"""The fixed gain of a controller with a horizon, from the multipliers that its SDP chooses.

Those for one state may be poor at others, so those of several states are mixed. Each mixture
gives an ellipsoid of plants, and a min-max gain for it. The one with the least bound guards against
plants in the ellipsoid that do not fit the data, and is costly on those that do. So the mixture is
chosen mainly for its cost on the plant in the middle, and only then for its bound.
To the same end, the gain may also be charged for its *regret*: what it costs on that plant beyond
the LQR gain. A bound for this higher stage cost holds for the user's too.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ...compiled.records import gamma_of
from ...errors import SolverError
from ...horizon.gain import Gain, conditioned, gain_at, is_certified, new_gain, nominal_gain
from ...horizon.plants import Plants, multipliers_of, weighed_by
from ...problem.problem import stage_cost
from ...sdp.program import Sdp
from ...util.arrays import Array, real, spectral_radius
from ..archive import Archive, unlimited_sdp
from ..engine import Engine
from ..failures import diagnose

LAW_ARRAYS = ("multipliers", "centre", "D", "U", "F", "P", "Ru")
# The mixed multipliers are divided by the first of these that gives a gain.
_OFF_EDGE = (1.02, 1.1, 1.5, 3.0)
_EDGE = 5e-3  # for `gain_at`: weak data leave little more, and the score charges for a large Ru
_SCALES = (1.0, 0.8, 0.5)  # factors on the best mixture, which are tried last
_REGRETS = (0, 1)  # weights on the regret, which are tried with each of those
_SHARES = (1.0, 0.4)  # of the way from the best mixture so far to each state's multipliers
_MOVE_WEIGHT = 0.3  # of a move's cost in the bound, beside a state's
_BOUND_WEIGHT = 0.1  # a bound that is 10% lower is worth 1% of cost
_LEAST_STATES, _ENTRIES = 8, 32  # the SDP is solved at max(8, 32 / n) states: a small one is cheap
_SAME = 1e-6  # a stored set of plants may differ by this share from that of its multipliers,
_ROUNDING = 1e-10  # and by this share of the plant itself


class RegulatorLaw(NamedTuple):
    """A set of plants, scaled so that its multiplier is one, and its gain. They depend on neither
    the limits nor the set point."""

    plants: Plants
    gain: Gain
    multipliers: Array  # those that give `plants`, over gamma and in the user's units
    tau: Array  # the same for each sample, as the paper has them
    tau_prior: Array


def law_of(archive: Archive, backend: str) -> RegulatorLaw:
    """Design the law.

    Raises:
        Infeasible, SolverError: No gain is certified. The message says why.
    """
    sdp, cost = unlimited_sdp(archive), stage_cost(archive.problem)
    found = np.array(list(_columns(sdp, archive, backend)))
    on_x, on_u = sdp.coordinates.from_state, sdp.coordinates.from_input
    middle, units = weighed_by(sdp, found.mean(axis=0)), _units(archive)
    near = nominal_gain(middle, cost)
    regret = _regret(near) if near else 0 * cost

    @cache
    def tried(on_regret: float, *weights: float) -> tuple[float, tuple[Plants, Gain, Array] | None]:
        nonlocal near
        for factor in _OFF_EDGE:
            plants = weighed_by(sdp, multipliers := np.array(weights) @ found / factor)
            if gain := gain_at(plants, cost + on_regret * regret, 1.0, near, _EDGE):
                near, bound = gain, np.sum(on_x * (gain.P @ on_x))
                bound += _MOVE_WEIGHT * np.sum(on_u * (gain.Ru @ on_u))
                score = _cost_on(middle, cost, gain, on_x) * bound**_BOUND_WEIGHT
                return score, (plants, gain, multipliers * units)
        return np.inf, None

    best = np.full(len(found), 1 / len(found))
    for column in np.eye(len(found)):
        others = [best + share * (column - best) for share in _SHARES]
        best = min(best, *others, key=lambda weights: tried(0, *weights)[0])
    finalists = (tried(weight, *(scale * best)) for weight in _REGRETS for scale in _SCALES)
    law = min(finalists, key=lambda one: one[0])[1]
    if law is None:
        raise SolverError(
            "the paper's step is feasible, but no fixed gain for free moves passes the "
            "certificate. The data are on the edge of being too weak, or the weights too far "
            "apart: record more samples, bring Q and R nearer each other, or leave out horizon"
        )
    return _new_law(archive, *law)


def _regret(lqr: Gain) -> Array:
    """Return the stage cost on z that sums to a loop's excess over the cost of this LQR gain."""
    departure = np.hstack([-lqr.F, np.eye(len(lqr.F))])
    return departure.T @ lqr.Ru @ departure


def _cost_on(plants: Plants, cost: Array, gain: Gain, states: Array) -> float:
    """Return the gain's cost on the plant in the middle, summed over the columns of ``states``."""
    own, n = conditioned(plants, cost, gain), len(states)
    if spectral_radius(loop := own.centre[:, :n]) >= 1:
        return np.inf
    starts = own.to_state @ states
    to_go = scipy.linalg.solve_discrete_lyapunov(loop.T, own.cost[:n, :n])
    return float(np.sum(starts * (to_go @ starts)))


def with_gain(law: RegulatorLaw, gain: Gain) -> RegulatorLaw:
    """Return the law with another gain for its plants, whose multiplier the set takes in."""
    s, (centre, D, U, unit) = gain.multiplier, law.plants
    plants = Plants(centre, D / np.sqrt(s), U * np.sqrt(s), unit) if D.any() else law.plants
    return RegulatorLaw(plants, gain._replace(multiplier=1.0), *(part / s for part in law[2:]))


def law_arrays(law: RegulatorLaw) -> dict[str, Array]:
    """Return what a saved design keeps of a law."""
    return dict(zip(LAW_ARRAYS, (law.multipliers, *law.plants[:3], *law.gain[:3]), strict=True))


def verified_law(archive: Archive, arrays: dict[str, Array]) -> RegulatorLaw:
    """Return a stored law, after checking both halves of its certificate: that its set holds every
    plant that fits the data, and that its gain keeps its promise on that set.

    Raises:
        ValueError: It fails.
    """
    multipliers, centre, D, U, F, P, Ru = (real(name, arrays[name]) for name in LAW_ARRAYS)
    if multipliers.shape != (units := _units(archive)).shape or np.any(multipliers < 0):
        raise ValueError("the law's multipliers do not belong to the data")
    own = weighed_by(unlimited_sdp(archive), multipliers / units)
    plants, (n, size) = Plants(centre, D, U, own.unit), own.centre.shape
    shapes = (*(part.shape for part in own[:3]), (size - n, n), (n, n), (size - n,) * 2)
    if tuple(part.shape for part in (centre, D, U, F, P, Ru)) != shapes:
        raise ValueError("the law's shapes do not match the data")
    if not _is_same(plants.scaled(), own.scaled()):
        raise ValueError("the law's set of plants is not that of its multipliers")
    gain, is_symmetric = new_gain(plants, F, P, Ru, 1.0), (P.T == P).all() and (Ru == Ru.T).all()
    if not (is_symmetric and is_certified(plants, stage_cost(archive.problem), gain)):
        raise ValueError("the law's gain fails its certificate")
    return _new_law(archive, plants, gain, multipliers)


def _is_same(stored: Plants, own: Plants) -> bool:
    """Another machine rounds the fit in another way, which shows in a set that is nearly a point.
    So sets are compared by the next state that they allow, from signals of the data's size."""
    width, height = np.linalg.norm(own.D, 2), np.linalg.norm(own.U, 2)
    slack = _SAME + _ROUNDING * np.abs(own.centre).max() / max(width * height, 1e-300)
    return bool(
        np.abs(stored.centre - own.centre).max() <= slack * max(width * height, 1e-300)
        and np.abs(stored.D @ stored.D.T - own.D @ own.D.T).max() <= min(slack, 1.0) * width**2
        and np.abs(stored.U.T @ stored.U - own.U.T @ own.U).max() <= _SAME * height**2
    )


def _columns(sdp: Sdp, archive: Archive, backend: str) -> Iterator[Array]:
    """Yield the multipliers over gamma of the SDP without limits, at several states. It is
    feasible at every state or at none, so only a failure at the first is final. With exact data,
    or a single state, all states give the same."""
    engine, step, n = Engine(sdp, backend), sdp.step, sdp.problem.data.n
    count = max(_LEAST_STATES, _ENTRIES // n) if sdp.coordinates.radius and n > 1 else 1
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(max(n, count), n)))[0]
    for place, axis in enumerate(axes[:count] @ sdp.coordinates.from_state.T):
        step.state.centre[:], step.state.given[:n] = 0.0, axis
        verdict, author = engine.retry_with_cvxopt(engine.solve())
        if step.best.holds:
            yield multipliers_of(sdp) / gamma_of(step, step.best)
        elif place == 0:
            raise diagnose(sdp, archive, sdp.set_point.x + axis, verdict, author)


def _units(archive: Archive) -> Array:
    """Return the factors that take the SDP's multipliers out of its own coordinates."""
    layout, store = archive.layout(archive.problem.data.origin), archive.store
    units = np.full(store.groups + store.samples.count, (layout.radius or 1.0) ** -2)
    units[store.groups - len(layout.priors) : store.groups] *= [w for _, w in layout.priors]
    return units


def _new_law(archive: Archive, plants: Plants, gain: Gain, multipliers: Array) -> RegulatorLaw:
    layout, store = archive.layout(archive.problem.data.origin), archive.store
    tau, tau_prior = np.zeros(layout.T), np.zeros(layout.n + layout.m)
    if layout.radius:
        tau = layout.to_tau(store.samples.count) @ multipliers
        on_priors = multipliers[store.groups - len(layout.priors) : store.groups]
        tau_prior[[place for place, _ in layout.priors]] = on_priors
    return RegulatorLaw(plants, gain, multipliers, tau, tau_prior)
