"""The options of a controller or a tracker, and the base class through which both expose them."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from ..backends import check_backend
from ..problem.noise import Noise, check_bound
from ..util.arrays import count, real, scalar
from ..util.readonly import ReadOnly

MOST_MOVES = 500
MOST_UNKNOWNS = 4000  # moves times inputs. The QP's factors take 16 bytes times its square.
_MOST = 2**63 - 1  # of any count, as the kernels keep it in 64 bits
# The options of a copy on which a design is tried out: it is silent, and answers fully or raises.
TRIAL: dict[str, Any] = dict(hold=False, verbose=False, max_iterations=None, time_limit=None)


@dataclass(frozen=True)
class Options:
    """`Controller` and `Tracker` describe these. Each leaves the other's at their defaults."""

    tol: float
    max_iterations: int | None = None
    time_limit: float | None = None
    backend: str = "native"
    warm_start: bool = True
    hold: bool = False
    online_noise: Noise | None = None
    max_samples: int | None = None
    verbose: bool = False
    horizon: int | None = None
    offset_gain: float | None = None
    ramp: bool = False
    safe_input: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check_backend(self.backend)
        if not 1e-9 <= scalar("tol", self.tol) < 1:
            raise ValueError(f"tol must be at least 1e-9 and below 1: {self.tol:g}")
        if not isinstance(self.online_noise, Noise | None):
            raise ValueError(f"online_noise must be a ddminmax.Noise, not {self.online_noise!r}")
        if self.online_noise is not None:
            check_bound("online_noise", self.online_noise)
        if self.offset_gain is not None and not 0 < scalar("offset_gain", self.offset_gain) <= 1:
            raise ValueError(f"offset_gain must be above 0 and at most 1: {self.offset_gain}")
        given = vars(self)  # they become plain Python values, as a saved design writes them to JSON
        for name in ("warm_start", "hold", "verbose", "ramp"):
            given[name] = bool(given[name])
        for name in ("tol", "time_limit", "offset_gain"):
            given[name] = None if given[name] is None else scalar(name, given[name], strict=True)
        for name in ("max_iterations", "max_samples", "horizon"):
            given[name] = None if given[name] is None else count(name, given[name], most=_MOST)
        if self.safe_input is not None:
            given["safe_input"] = tuple(real("safe_input", self.safe_input).ravel().tolist())
        if (self.horizon or 0) > MOST_MOVES:
            raise ValueError(f"horizon must be at most {MOST_MOVES} moves: {self.horizon}")

    def check_size(self, inputs: int) -> None:
        """Raise ``ValueError`` if the horizon is too long for a plant with this many inputs."""
        if (self.horizon or 0) * inputs > MOST_UNKNOWNS:
            raise ValueError(
                f"horizon times inputs must be at most {MOST_UNKNOWNS:,}, so {inputs} inputs allow "
                f"{MOST_UNKNOWNS // inputs} moves, not {self.horizon}"
            )

    @property
    def has_budget(self) -> bool:
        return bool(self.max_iterations or self.time_limit)


def options_in(state: dict[str, Any]) -> Options:
    """Pick the options from a state. A saved design may be older than some of them."""
    return Options(**{one.name: state[one.name] for one in fields(Options) if one.name in state})


class Settings(ReadOnly):
    """What a controller and a tracker share. Of their options, only the budget may be set."""

    _metadata: dict[str, Any]
    _options: Options

    @property
    def metadata(self) -> dict[str, Any]:
        """The user's own notes, as JSON values. `save` and `load` keep them."""
        return self._metadata

    @metadata.setter
    def metadata(self, notes: dict[str, Any]) -> None:
        self._metadata = notes

    @property
    def max_iterations(self) -> int | None:
        """The budget of a step, in iterations; None for no limit. It may be set."""
        return self._options.max_iterations

    @max_iterations.setter
    def max_iterations(self, value: int | None) -> None:
        self._set_budget(replace(self._options, max_iterations=value))

    @property
    def time_limit(self) -> float | None:
        """The budget of a step, in seconds; None for no limit. It may be set."""
        return self._options.time_limit

    @time_limit.setter
    def time_limit(self, value: float | None) -> None:
        self._set_budget(replace(self._options, time_limit=value))

    def _set_budget(self, options: Options) -> None:
        try:
            self._options = options
            self._write_budget()
        except BaseException:  # an interrupt must not leave the steps with another budget
            self._write_budget()
            raise

    def _write_budget(self) -> None:
        """Pass the budget in `_options` on to whatever takes the steps."""
        raise NotImplementedError


Kind = TypeVar("Kind", bound=Settings)


def options_of(design: Settings) -> Options:
    """Return the options in force, for the layers that build on a controller or a tracker."""
    return design._options  # noqa: SLF001


def clone(design: Kind, **changes: Any) -> Kind:
    """Return a copy, without its warm starts, in which these options, or other entries of its
    state, are changed."""
    state: Any = design.__getstate__()
    twin = object.__new__(type(design))
    twin.__setstate__(state | changes)
    return twin
