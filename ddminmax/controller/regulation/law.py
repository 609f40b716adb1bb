"""The fixed gain of a controller with a horizon, from the multipliers that its SDP chooses.

The multipliers for one state may be poor at others, so those of several states are mixed. Each
mixture gives an ellipsoid of plants, and a min-max gain for it. The one with the least bound guards
against plants in the ellipsoid that do not fit the data, and is costly on those that do. So the
mixture is chosen mainly for its cost on the central plant, and only then for its bound.

A gain's bound for a higher stage cost holds for the user's too. That is used twice: to charge the
gain for its *regret*, which is what it costs on that plant beyond the LQR gain; and to detune it,
where online noise would take it past a limit.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...compiled.records import gamma_of
from ...errors import SolverError
from ...horizon import gain as gains
from ...horizon.gain import Gain
from ...horizon.noise import NoiseBound, noise_bound, tightening
from ...horizon.plants import Plants, weighed_by
from ...identify.judge import gramian
from ...problem.problem import stage_cost
from ...sdp.program import Sdp
from ...util.arrays import Array, real, root
from ..engine import Engine
from ..failures import diagnose
from ..samples import Samples, unlimited_sdp

LAW_ARRAYS = ("multipliers", "centre", "D", "U", "F", "P", "Ru")
# The SDP's multipliers lie on the edge of feasibility, where Ru is unbounded. So a mixture is
# divided by the first of these that gives a gain.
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
_DETUNINGS = 30  # the most rounds of detuning, in which a weight can grow about a millionfold
_FIRST_WEIGHT = 0.25  # on a limited signal, as a share of the stage cost that the noise causes
_GROWTH = 1.6  # of that weight, in each round that finds this signal the worst
_ENOUGH = 0.85  # detuning stops once the noise takes this share of the limits; moves need the rest


class RegulatorLaw(NamedTuple):
    """A set of plants, scaled so that its multiplier is one, and its gain. They depend on neither
    the limits nor the set point."""

    plants: Plants
    gain: Gain
    multipliers: Array  # those that give `plants`, over gamma and in the user's units
    tau: Array  # the same, as the paper's multiplier of each sample
    tau_prior: Array


def design_law(samples: Samples, backend: str) -> RegulatorLaw:
    """Search the mixtures of multipliers, and return the law of the best one.

    Raises:
        Infeasible, SolverError: No gain is certified. The message says why.
    """
    sdp, cost = unlimited_sdp(samples), stage_cost(samples.problem)
    found = np.array(list(_multipliers_at_states(sdp, samples, backend)))
    on_x, on_u = sdp.coordinates.from_state, sdp.coordinates.from_input
    middle, units = weighed_by(sdp, found.mean(axis=0)), _units(samples)
    near = gains.nominal_gain(middle, cost)
    regret = 0 * cost
    if near:  # this stage cost on z sums to a loop's excess over the cost of the LQR gain
        departure = np.hstack([-near.F, np.eye(len(near.F))])
        regret = departure.T @ near.Ru @ departure

    @cache
    def tried(on_regret: float, *weights: float) -> tuple[float, tuple[Plants, Gain, Array] | None]:
        """Return the score of a mixture, with its plants, its gain and its multipliers."""
        nonlocal near
        for factor in _OFF_EDGE:
            plants = weighed_by(sdp, multipliers := np.array(weights) @ found / factor)
            if gain := gains.gain_at(plants, cost + on_regret * regret, 1.0, near, _EDGE):
                near, bound = gain, np.sum(on_x * (gain.P @ on_x))
                bound += _MOVE_WEIGHT * np.sum(on_u * (gain.Ru @ on_u))
                score = _cost_on(middle, cost, gain, on_x) * bound**_BOUND_WEIGHT
                return score, (plants, gain, multipliers * units)
        return np.inf, None

    best = np.full(len(found), 1 / len(found))  # the start of a coordinate search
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
    return _new_law(samples, *law)


def _cost_on(plants: Plants, cost: Array, gain: Gain, states: Array) -> float:
    """Return the gain's cost on the central plant, summed over the columns of ``states``."""
    own, n = gains.conditioned(plants, cost, gain), len(states)
    to_go = gramian(own.centre[:, :n].T, own.cost[:n, :n])
    starts = own.to_state @ states
    return np.inf if to_go is None else float(np.sum(starts * (to_go @ starts)))


def noise_shares(law: RegulatorLaw, noise: NoiseBound, limits: list[Array]) -> Array:
    """Return the share that the noise can take of each limit ``|M z| <= 1``, given by its M."""
    return tightening(law.plants, law.gain, noise, limits, 1)[:, -1]


def detuned(
    law: RegulatorLaw, noise: NoiseBound, cost: Array, limits: list[Array]
) -> tuple[RegulatorLaw, NoiseBound]:
    """Return the given law if the noise stays within those limits. Otherwise give more weight to
    the signal that it takes farthest, until all fit, and return the law that it fits best."""
    if not limits or (shares := noise_shares(law, noise, limits)).max() < 1:
        return law, noise
    best, weights = (shares.max(), law, noise), np.zeros(len(limits))
    plants = law.plants
    K = np.vstack([np.eye(len(noise.H)), law.gain.F])
    states = root(noise.H).T
    first = _FIRST_WEIGHT * np.trace(cost @ K @ noise.H @ K.T) / shares.max() ** 2
    for _ in range(_DETUNINGS):
        weights[shares.argmax()] = max(_GROWTH * weights[shares.argmax()], first)
        raised = cost + sum(w * M.T @ M for w, M in zip(weights, limits, strict=True))
        if (gain := gains.min_max_gain(plants, raised, states)) is None:
            break
        s = gain.multiplier  # the set of plants takes it in, so that the law's own is one
        scaled = plants._replace(D=plants.D / np.sqrt(s), U=plants.U * np.sqrt(s))
        tried = RegulatorLaw(scaled, gain._replace(multiplier=1.0), *(part / s for part in law[2:]))
        try:
            bound = noise_bound(tried.plants, tried.gain, noise.G)
        except SolverError:  # this gain's loop is too near to instability, and the next is nearer
            break
        shares = noise_shares(tried, bound, limits)
        best = min(best, (shares.max(), tried, bound), key=lambda one: one[0])
        if best[0] <= _ENOUGH:
            break
    return best[1:]


def law_arrays(law: RegulatorLaw) -> dict[str, Array]:
    """Return what a saved design keeps of a law."""
    return dict(zip(LAW_ARRAYS, (law.multipliers, *law.plants[:3], *law.gain[:3]), strict=True))


def verified_law(samples: Samples, arrays: dict[str, Array]) -> RegulatorLaw:
    """Return a stored law, after checking both halves of its certificate: that its set holds every
    plant that fits the data, and that its gain keeps its bound on the cost there.

    Raises:
        ValueError: It fails.
    """
    multipliers, centre, D, U, F, P, Ru = (real(name, arrays[name]) for name in LAW_ARRAYS)
    if multipliers.shape != (units := _units(samples)).shape or np.any(multipliers < 0):
        raise ValueError("the law's multipliers do not belong to the data")
    own = weighed_by(unlimited_sdp(samples), multipliers / units)
    plants, (n, size) = Plants(centre, D, U, own.unit), own.centre.shape
    shapes = (*(part.shape for part in own[:3]), (size - n, n), (n, n), (size - n,) * 2)
    if tuple(part.shape for part in (centre, D, U, F, P, Ru)) != shapes:
        raise ValueError("the law's shapes do not match the data")
    if not _is_same(plants.scaled(), own.scaled()):
        raise ValueError("the law's set of plants is not that of its multipliers")
    gain = gains.new_gain(plants, F, P, Ru, 1.0)
    is_symmetric = (P.T == P).all() and (Ru == Ru.T).all()
    if not (is_symmetric and gains.is_certified(plants, stage_cost(samples.problem), gain)):
        raise ValueError("the law's gain fails its certificate")
    return _new_law(samples, plants, gain, multipliers)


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


def _multipliers_at_states(sdp: Sdp, samples: Samples, backend: str) -> Iterator[Array]:
    """Yield the multipliers over gamma of the SDP without limits, at several states. It is
    feasible at every state or at none, so only a failure at the first is final. With exact data,
    or a single state, all states give the same."""
    engine, step, n = Engine(sdp, backend), sdp.step, sdp.problem.data.n
    count = max(_LEAST_STATES, _ENTRIES // n) if sdp.coordinates.radius and n > 1 else 1
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(max(n, count), n)))[0]
    for place, axis in enumerate(axes[:count] @ sdp.coordinates.from_state.T):
        step.state.centre[:], step.state.given[:n] = 0.0, axis
        verdict, author = engine.retry_with_cvxopt(engine.solve())
        if sdp.is_certified:
            yield sdp.multipliers() / gamma_of(step, step.best)
        elif place == 0:
            raise diagnose(sdp, samples, sdp.set_point.x + axis, verdict, author)


def _units(samples: Samples) -> Array:
    """Return the factors that take the SDP's multipliers out of its own coordinates."""
    layout, store = samples.layout(samples.problem.data.origin), samples.store
    units = np.full(store.groups + store.samples.count, (layout.radius or 1.0) ** -2)
    units[store.groups - len(layout.priors) : store.groups] *= [w for _, w in layout.priors]
    return units


def _new_law(samples: Samples, plants: Plants, gain: Gain, multipliers: Array) -> RegulatorLaw:
    """Complete a law with its multipliers in the form that the paper gives them."""
    layout, store = samples.layout(samples.problem.data.origin), samples.store
    tau, tau_prior = np.zeros(layout.T), np.zeros(layout.n + layout.m)
    if layout.radius:
        tau = layout.to_tau(store.samples.count) @ multipliers
        on_priors = multipliers[store.groups - len(layout.priors) : store.groups]
        tau_prior[[place for place, _ in layout.priors]] = on_priors
    return RegulatorLaw(plants, gain, multipliers, tau, tau_prior)
