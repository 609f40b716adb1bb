"""The options of a controller or a tracker, checked once and then frozen."""

from dataclasses import dataclass, fields
from typing import Any

from ..backends import check_backend
from ..problem.noise import Noise, check_bound
from ..util.arrays import count, real, scalar

MOST_MOVES = 500
MOST_UNKNOWNS = 4000  # moves times inputs. The QP's factors take 16 bytes times its square.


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
        given = vars(self)  # plain Python values, as a saved design writes them to JSON
        given.update(
            {name: bool(given[name]) for name in ("warm_start", "hold", "verbose", "ramp")}
        )
        for name in ("tol", "time_limit", "offset_gain"):
            given[name] = None if given[name] is None else scalar(name, given[name], strict=True)
        for name in ("max_iterations", "max_samples", "horizon"):
            given[name] = None if given[name] is None else count(name, given[name])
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
    return Options(
        **{each.name: state[each.name] for each in fields(Options) if each.name in state}
    )
