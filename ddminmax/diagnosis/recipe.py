"""Every choice on the way from a log to a first input, so that each can be varied and tried."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..controller.controller import Controller
from ..controller.options import Options
from ..controller.solution import Solution
from ..controller.tracker import Tracker
from ..errors import Error, UninformativeData
from ..identify.judge import SETTLES
from ..logs import Log
from ..logs.log import check_roles, evidence_of
from ..problem.assumptions import Finding, Witness, doubt_in, witness_of
from ..problem.data import Data, measured
from ..problem.multipliers import PER_SAMPLE
from ..problem.noise import LEVEL, MARGIN, Noise
from ..problem.problem import check_origin, facts, unexamined
from ..tuning.assessment import Assessment
from ..util.arrays import Array, vector
from ..util.progress import tick
from .opinion import Opinion, second_opinion

CONFIDENCE, ESTIMATE = "confidence", "estimate"


class Candidate(NamedTuple):
    """A controller with its first solution, or a tracker; and what the log says of it."""

    made: Controller | Tracker
    solution: Solution | None
    opinion: Opinion
    assessment: Assessment | None = None  # a tracker's


@dataclass(frozen=True, eq=False)
class Recipe:
    """What `StateRecipe` and `OutputRecipe` share. `recipe_for` gives the one that suits a log."""

    symbol: ClassVar[str]  # of the measured columns
    roles: ClassVar[dict[str, str]]  # the symbol of each role that a column can have
    default_noise: ClassVar[str]

    source: Data | Log
    noise: Any = None  # a Noise, ESTIMATE or CONFIDENCE; None is `default_noise`
    margin: float = MARGIN
    origin: Any = None
    stride: int | None = None  # None is 1 for states, and chosen for outputs
    multipliers: Any = PER_SAMPLE
    x0: Any = None  # None asks only whether some state is feasible
    task: dict[str, Any] = field(default_factory=dict)  # weights and limits, as for Problem
    lags: Any = None
    level: float = LEVEL
    as_outputs: bool = False  # whether a log's states are taken for outputs
    horizon: int | None = None
    offset_gain: float | None = None
    rate_max: Any = None  # per unit of the log's time
    safe_input: Any = None

    def __post_init__(self) -> None:
        self.options.check_size(self.source.u.shape[1])
        for name in ("offset_gain", "rate_max", "safe_input") if self.symbol == "x" else ():
            if getattr(self, name) is not None:
                raise ValueError(
                    f"{name} is for a tracker: give the columns as outputs, not states"
                )
        object.__setattr__(self, "noise", _checked_noise(self.noise))
        if isinstance(self.source, Log):
            check_roles(self.source, self.origin, self.lags, self.symbol == "y")
        elif (
            self.as_outputs
            or self.stride not in (None, 1)
            or not (self.origin is self.lags is None)
        ):
            raise ValueError("origin, stride and lags need a Log; a Data has them built in")

    @property
    def options(self) -> Options:
        given = {name: getattr(self, name) for name in ("offset_gain", "horizon", "safe_input")}
        return Options(1e-4, ramp=self.rate_max is not None, **given)

    @cached_property
    def data(self) -> Data:
        return self._transitions(self.source) if isinstance(self.source, Log) else self.source

    @property
    def rows_per_step(self) -> int:
        return self.data.stride or self.stride or 1

    @cached_property
    def bound(self) -> Noise:
        return self._noise_of(self.data)

    @cached_property
    def witness(self) -> Witness:
        if not isinstance(log := self.source, Log):
            return witness_of(log)
        stride = self.rows_per_step
        starts = log.starts(stride)
        return Witness(
            evidence_of(log).of_states, stride, np.arange(len(starts)), starts, log.locate
        )

    @property
    def state(self) -> Array:
        """``x0``: for a tracker, the outputs."""
        size = measured(self.data)
        return self.data.origin.x[:size] if self.x0 is None else vector("x0", self.x0, size)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Those of the states (x) or outputs (y), the inputs (u) and the disturbances (d)."""
        if isinstance(log := self.source, Log):
            seen = log.state_names or log.output_names
            return {self.symbol: seen, "u": log.input_names, "d": log.disturbance_names}
        sizes = {self.symbol: measured(log), "u": log.m, "d": 0}
        return {s: tuple(f"{s}[{i}]" for i in range(size)) for s, size in sizes.items()}

    def named(self, text: str) -> str:
        """Put the log's names in place of ``x[i]`` and the like."""
        names = {
            f"{s}[{i}]": name for s, group in self.names.items() for i, name in enumerate(group)
        }
        return re.sub(r"\b[xyud]\[\d+]", lambda at: names.get(at[0], at[0]), text)

    @contextmanager
    def naming_channels(self) -> Iterator[None]:
        """Give an unexcited direction by the log's names."""
        try:
            yield
        except UninformativeData as error:
            raise type(error)(self.named(str(error))) from None

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def tried(self) -> Candidate | None:
        """Return the design if it clearly passes. A change may also make an argument invalid."""
        try:
            design = self.design()
        except (Error, ValueError):
            return None
        return design if design.opinion.is_clear else None

    def is_feasible(self) -> bool:
        """Whether some gain is certified, whatever the second opinion."""
        try:
            self._certify()
        except (Error, ValueError):
            return False
        return True

    def _noise_of(self, data: Data) -> Noise:
        noise = self.noise or self.default_noise
        if noise == CONFIDENCE:
            return Noise.confidence(data, self.level)
        return noise if isinstance(noise, Noise) else Noise.estimate(data, margin=self.margin)

    def design(self, backend: str = "native") -> Candidate:
        raise NotImplementedError

    def doubt(self) -> Finding | None:
        """Return a false assumption that explains why the data seem too weak for any gain."""
        return None

    def settled(self) -> Self:
        """Return a recipe that searches no more, so that the noise set alone can be varied."""
        return self

    def assumption(self) -> str:
        """Complete "The guarantee assumes a linear plant ..."."""
        raise NotImplementedError

    def _transitions(self, log: Log) -> Data:
        raise NotImplementedError

    def _certify(self) -> None:
        raise NotImplementedError


class StateRecipe(Recipe):
    """Measured states give a `Controller`."""

    symbol, default_noise = "x", ESTIMATE
    roles: ClassVar = {"states": "x", "inputs": "u"}

    def solve(self, backend: str = "native") -> tuple[Controller, Solution]:
        """Return a controller and its first solution, without a second opinion."""
        tick()
        state = self.state
        with self.naming_channels():
            problem = unexamined(self.data, self.bound, **self.task)
        check_origin(problem)
        controller = Controller(problem, backend, self.multipliers, horizon=self.horizon)
        return controller, controller.solve(state)

    def design(self, backend: str = "native") -> Candidate:
        controller, solution = self.solve(backend)
        opinion = second_opinion(controller, self.state, solution, self.witness)
        if found := opinion.finding:
            opinion = opinion._replace(finding=found._replace(message=self.named(found.message)))
        return Candidate(controller, solution, opinion)

    def but(self, **changes: Any) -> Self:
        """Return a changed recipe, which keeps the data and the estimate if it can."""
        other = replace(self, **changes)
        if not changes.keys() & {"origin", "stride"}:
            vars(other)["data"] = self.data
            kept = ["witness"] + ["bound"] * (not changes.keys() & {"noise", "margin"})
            vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other

    def doubt(self) -> Finding | None:
        problem = unexamined(self.data, self.bound, **self.task)
        fit = facts(problem).fit
        return doubt_in(self.data, self.bound, fit, problem.Q, problem.R, self.witness, SETTLES)

    def assumption(self) -> str:
        x, u = (", ".join(f"{value:.6g}" for value in part) for part in self.data.origin)
        return f"with an equilibrium at x = {x} and u = {u}"

    def _transitions(self, log: Log) -> Data:
        return log.transitions(self.origin, self.stride)

    def _certify(self) -> None:
        self.solve()


def _checked_noise(noise: Any) -> Noise | str | None:
    if isinstance(noise, str) and noise in ("auto", ESTIMATE, CONFIDENCE):
        return None if noise == "auto" else noise
    if isinstance(noise, Noise | None):
        return noise
    if isinstance(noise, Real) and not isinstance(noise, bool):
        return Noise.ball(radius=float(noise))
    raise ValueError(
        f"noise must be a ddminmax.Noise, a radius, {ESTIMATE!r}, {CONFIDENCE!r} or 'auto', not "
        f"{noise!r}"
    )
