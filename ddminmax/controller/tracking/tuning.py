"""The choice of a tracker's offset gain and horizon, by its loop on other models of its log."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...horizon.loop import contraction
from ...identify.judge import TRACKER, judge, typical
from ...identify.sampled import Sampled, sampled_judges
from ...problem.problem import Problem, facts
from ..options import Options
from .law import Law, lagged_of, law_of
from .linear import as_designed, performance
from .records import default_horizon
from .rehearsal import Rehearsal

OFFSET_GAINS = (0.2, 0.1, 0.05, 0.02, 0.01)
_SLOWER = 1.1  # the charge per step down that list: squares make little of an offset that lasts
_BUSY = 0.2  # an input that jitters by this share of its spread, or of its rate, doubles the cost
_UNPROVEN = 3.0  # the charge on a loop whose stability has no proof
_PROVABLE = 0.95  # the H-infinity norm up to which it is taken to have one
_REHEARSED = 3  # of the gains
_PLAIN = 1.5
_MOST_UNKNOWNS, _WORTH = 60, 0.93  # of the QP; the share to which more must bring the cost down


class Tuning(NamedTuple):
    offset_gain: float
    cost: float  # per row of the log, with the charges above
    excess: float  # the cost on the other models, over that on the tracker's own
    by_lags: dict[int, float]  # the same, on each
    law: Law
    charges: float = 1.0  # their product
    settles: bool = True  # whether its predicted step does
    provable: bool = True  # whether the loop can be proved stable on every plant that fits

    @property
    def passes(self) -> bool:
        return self.excess <= TRACKER.most and self.settles

    @property
    def is_sound(self) -> bool:
        """Whether it passes, and its steps can be certified."""
        return self.passes and self.provable

    @property
    def is_plain(self) -> bool:
        """Whether the loop is so quiet and sure that more lags or a longer stride are no use."""
        return self.charges <= _PLAIN

    @property
    def complaint(self) -> str:
        if not self.settles:
            return "with its limits, the loop's predicted step does not settle in the plant's time"
        if self.excess == np.inf:
            return "on richer fits of the log, the loop does not settle"
        return (
            f"on richer fits of the log, the loop costs {self.excess:.2g} times its own prediction"
        )


def judged_on(problem: Problem, law: Law) -> list[Sampled]:
    """Return the judges of the log as this law meets them, the weightiest first."""
    lagged = lagged_of(problem)
    return sampled_judges(lagged.evidence, lagged.stride, law.ramps, lagged.averages)


def likeliest(problem: Problem, law: Law) -> Sampled:
    """Return the weightiest judge, or the law's own model if the log is too short for any."""
    return [*judged_on(problem, law), as_designed(law)][0]


def tune(problem: Problem, options: Options) -> Tuning:
    """Return the cheapest filter with which the loop passes, and is proved stable if any is; else
    the one that comes nearest.

    Raises:
        Infeasible: There is no gain to tune.
    """
    law, given = law_of(problem, options.ramp), options.offset_gain
    gains = enumerate(OFFSET_GAINS if given is None else [given])
    tried = [_without_limits(problem, law, gain, _SLOWER**slower) for slower, gain in gains]
    passing = sorted((tuning for tuning in tried if tuning.passes), key=_preference)
    if not passing:
        return min(tried, key=lambda tuning: (not tuning.provable, tuning.excess))
    rehearsed: list[Tuning] = []
    for tuning in passing[:_REHEARSED]:
        if not any(one.is_sound and one.is_plain for one in rehearsed):
            rehearsed.append(_with_limits(problem, tuning, options))
    return min(rehearsed, key=_preference)


def _preference(tuning: Tuning) -> tuple[bool, bool, float]:
    return not tuning.passes, not tuning.provable, tuning.cost


def tuned_options(problem: Problem, options: Options, tuning: Tuning) -> Options:
    """Unless it is given, the horizon is doubled where a far move along a limit gains by that. A
    plan must come to rest within it, which a short one can only do by going slowly."""
    best, law = options.horizon or default_horizon(problem), tuning.law
    longer = [best * k for k in (2, 4) if best * k * problem.data.m <= _MOST_UNKNOWNS]
    outputs, inputs, *_ = facts(problem)
    tried = replace(options, offset_gain=tuning.offset_gain, horizon=best)
    if options.horizon or not (
        longer and tuning.passes and (outputs.exist or inputs.rate is not None)
    ):
        return tried
    plant = likeliest(problem, law)
    if not (moves := list(Rehearsal(problem, law, tried).pressing_moves(plant))):
        return tried

    def cost(horizon: int) -> float:
        rehearsal = Rehearsal(problem, law, replace(tried, horizon=horizon))
        runs = (rehearsal.step(plant, *move) for move in moves)
        return sum(rehearsal.error_of(run) * (1 + run.hindered / len(run.y)) for run in runs)

    least = cost(best)
    for horizon in longer:
        if (here := cost(horizon)) < _WORTH * least:
            best, least = horizon, here
    return replace(tried, horizon=best)


def _without_limits(problem: Problem, law: Law, gain: float, charges: float) -> Tuning:
    lagged, rate = lagged_of(problem), facts(problem).input_limits.rate
    fits, on_u = lagged.evidence.judges, law.model.spread[len(problem.Q) :]
    plants = (as_designed(law), *judged_on(problem, law))
    own, *others = (performance(law, gain, plant, problem.Q, problem.R) for plant in plants)
    if fits and own.cost < np.inf:
        excess, _, by_lags = judge([found.cost / own.cost for found in others], fits, TRACKER)
    else:
        excess, by_lags = 1.0 if own.cost < np.inf else np.inf, {}
    room = _BUSY * np.minimum(on_u, np.inf if rate is None else rate)
    pairs = np.array([(found.cost, np.mean(found.jitter / room)) for found in others or [own]])
    cost, busy = (typical(v, fits, TRACKER.share) if fits else float(v[0]) for v in pairs.T)
    loop = law.loop(gain)
    doubt = loop.peak_gain()  # the nearer one, the wider the tube
    channels = loop.to_z / law.plants.unit[:, None]
    provable = doubt < _PROVABLE or (doubt < 1 and contraction(loop, channels) is not None)
    charges *= (1 + busy) * (1 + doubt**2 if doubt < _PROVABLE else _UNPROVEN)
    return Tuning(
        gain, cost * lagged.stride * charges, excess, by_lags, law, charges, provable=provable
    )


def _with_limits(problem: Problem, tuning: Tuning, options: Options) -> Tuning:
    """A wide tube makes a loop slow or unproved at its limits, which only a run shows. The cost
    becomes the geometric mean of that without limits and of two runs' errors."""
    law = tuning.law
    rehearsal = Rehearsal(problem, law, replace(options, offset_gain=tuning.offset_gain))
    plant = likeliest(problem, law)
    if (step := rehearsal.usual_step(plant)).settling is None:
        return tuning._replace(settles=False)
    error, unproven, _ = rehearsal.wide_steps(plant)
    errors = error * rehearsal.error_of(step) * lagged_of(problem).stride ** 2
    cost = np.cbrt(tuning.cost / tuning.charges * errors)
    charges = tuning.charges * (1 + unproven)
    return tuning._replace(cost=float(cost * charges), charges=charges)
