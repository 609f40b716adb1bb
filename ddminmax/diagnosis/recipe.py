"""A *recipe* is all the arguments of `design`, and its *verdict* is the design that they lead to.

A recipe is frozen, so that the search for suggestions can vary one argument and try the result.
states.py and outputs.py have its two kinds.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from traceback import clear_frames
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..choices import CONFIDENCE, ESTIMATE, LEVEL, MARGIN, PER_SAMPLE
from ..controller.controller import Controller
from ..controller.options import Options
from ..controller.solution import Solution
from ..controller.tracker import Tracker
from ..errors import BackendUnavailable, Error, InconsistentData, Infeasible, SolverError
from ..identify.fits import Evidence
from ..identify.judge import Finding
from ..logs.log import Log, check_roles
from ..problem.data import Data
from ..problem.noise import Noise, checked_level
from ..tuning.assessment import Assessment
from ..util.arrays import Array, real, scalar, vector

# The keywords of a task that set limits.
LIMITS = ("Su", "Sx", "u_max", "u_min", "x_max", "x_min", "y_max", "y_min", "du_max")


class Verdict(NamedTuple):
    """A design and what the log says of it, or the error that left none. Reports, refusals and
    plots all read this."""

    recipe: "Recipe"
    controller: Controller | Tracker | None = None
    solution: Solution | None = None  # a Controller's, at x0
    assessment: Assessment | None = None  # a Tracker's
    excess: Mapping[int, float] = {}  # by the lags of each richer fit, its cost over the prediction
    finding: Finding | None = None  # an assumption that the log speaks against
    has_margin: bool = True  # whether it also meets the stricter standard for a suggestion
    error: Error | None = None

    @property
    def refusal(self) -> str | None:
        """Why there is no design to trust; None if there is one."""
        return str(self.error) if self.error else self.finding.message if self.finding else None

    @property
    def cause(self) -> str | None:
        if isinstance(self.error, InconsistentData):
            return "noise bound"
        return getattr(self.error or self.finding, "cause", None)


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """What the recipes for measured states and for outputs share. The fields are the arguments of
    `design`, with the weights and limits gathered in ``task``."""

    symbol: ClassVar[str]  # of the measured columns: x or y

    source: Data | Log
    noise: Any = None  # a Noise, ESTIMATE or CONFIDENCE; by default as suits the kind of recipe
    margin: float = MARGIN
    origin: Any = None
    stride: int | None = None  # None is 1 for states, and chosen for outputs
    multipliers: Any = PER_SAMPLE
    x0: Any = None  # None asks only whether some state is feasible
    task: dict[str, Any] = field(default_factory=dict)
    lags: Any = None
    level: float = LEVEL
    as_outputs: bool = False
    horizon: int | None = None
    offset_gain: float | None = None
    rate_max: Any = None
    safe_input: Any = None

    def __post_init__(self) -> None:
        self.options.check_size(self.source.u.shape[1])
        scalar("margin", self.margin, least=1.0)
        checked_level(self.level)
        object.__setattr__(self, "noise", _checked_noise(self.noise))
        is_plain = self.stride in (None, 1) and self.origin is None and self.lags is None
        if isinstance(self.source, Log):
            check_roles(self.source, self.origin, self.lags, self.symbol == "y")
        elif self.as_outputs or not is_plain:
            raise ValueError("origin, stride and lags need a Log; a Data has them built in")

    @property
    def options(self) -> Options:
        """The options of a tracker, checked."""
        given = {name: getattr(self, name) for name in ("offset_gain", "horizon", "safe_input")}
        return Options(1e-4, ramp=self.rate_max is not None, **given)

    @cached_property
    def data(self) -> Data:
        return self._transitions(self.source) if isinstance(self.source, Log) else self.source

    @cached_property
    def noise_set(self) -> Noise:
        return self._noise_of(self.data)

    @property
    def rows_per_step(self) -> int:
        return self.data.stride or self.stride or 1

    @property
    def is_per_sample(self) -> bool:
        return isinstance(self.multipliers, str) and self.multipliers == PER_SAMPLE

    @property
    def state(self) -> Array:
        """``x0``, or else the origin. For a tracker, it has the outputs alone."""
        size = self.data.p
        return self.data.origin.x[:size] if self.x0 is None else vector("x0", self.x0, size)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """Those of the states (x) or outputs (y), the inputs (u) and the disturbances (d)."""
        if isinstance(log := self.source, Log):
            seen = log.state_names or log.output_names
            return {self.symbol: seen, "u": log.input_names, "d": log.disturbance_names}
        sizes = {self.symbol: log.p, "u": log.m, "d": 0}
        return {s: tuple(f"{s}[{i}]" for i in range(size)) for s, size in sizes.items()}

    def named(self, text: str) -> str:
        """Put the log's names in place of ``x[i]`` and the like."""
        names = {f"{s}[{i}]": one for s, group in self.names.items() for i, one in enumerate(group)}
        return re.sub(r"\b[xyud]\[\d+]", lambda at: names.get(at[0], at[0]), text)

    def but(self, **changes: Any) -> Self:
        """Return this recipe with some arguments changed."""
        return replace(self, **changes)

    def verdict(self, backend: str = "native") -> Verdict:
        """Design, and test the design on the log's other models."""
        try:
            found = self._design(backend)
        except BackendUnavailable:
            raise
        except (InconsistentData, Infeasible, SolverError) as error:
            clear_frames(error.__traceback__)  # they keep a controller, which may be large
            # Data that seem too weak for the noise may rest on a false assumption.
            if getattr(error, "cause", None) == "data" and (finding := self.false_assumption()):
                explained = Infeasible(
                    f"{finding.message}. No gain can be certified", finding.cause
                )
                return Verdict(self, finding=finding, error=explained)
            return Verdict(self, error=error)
        if finding := found.finding:
            return found._replace(finding=finding._replace(message=self.named(finding.message)))
        return found

    def tried(self) -> Verdict | None:
        """Return the design if it is good enough to suggest. A changed recipe may be invalid."""
        try:
            found = self._design("native")
        except (Error, ValueError):
            return None
        return found if found.has_margin and not found.finding else None

    def is_feasible(self, **changes: Any) -> bool:
        """Whether some gain is certified with another ``noise`` or ``x0``, whatever the second
        opinion says of it."""
        try:
            return self._has_gain(**changes)
        except (Error, ValueError):
            return False

    def rate_per_row(self) -> Array | None:
        """Check ``rate_max``, and return the most that it lets an input change in one row."""
        if self.rate_max is None:
            return None
        if not isinstance(log := self.source, Log):
            raise ValueError("rate_max needs a Log, which has the time; give du_max instead")
        if self.task.get("du_max") is not None:
            raise ValueError(
                "give rate_max, per unit of time, or du_max, per control period; not both"
            )
        if not log.period:
            raise ValueError(
                "rate_max is per unit of the log's time, and this log has no time column. Name "
                "one, or give du_max, per control period"
            )
        rate = real("rate_max", self.rate_max, allow_inf=True)
        if rate.shape not in ((), (1,), (len(log.input_names),)) or np.any(rate <= 0):
            raise ValueError("rate_max must be one positive number, or one per input; inf is free")
        return rate * log.period

    def _noise_of(self, data: Data) -> Noise:
        noise = self.noise or (CONFIDENCE if self.symbol == "y" else ESTIMATE)
        if noise == CONFIDENCE:
            return Noise.confidence(data, self.level)
        return noise if isinstance(noise, Noise) else Noise.estimate(data, margin=self.margin)

    @property
    @abstractmethod
    def evidence(self) -> Evidence:
        """The log's signals, with the models that are fitted to them."""

    @abstractmethod
    def false_assumption(self) -> Finding | None:
        """Return an assumption that the log speaks against, whatever the gain. It may explain why
        the data seem too weak for any."""

    @abstractmethod
    def assumption(self) -> str:
        """Complete "The guarantee assumes a linear plant ..."."""

    @abstractmethod
    def _transitions(self, log: Log) -> Data: ...

    @abstractmethod
    def _design(self, backend: str) -> Verdict: ...

    @abstractmethod
    def _has_gain(self, **changes: Any) -> bool: ...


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
