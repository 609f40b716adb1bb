"""What a controller and a tracker share: their options, and the user's notes."""

from dataclasses import replace
from typing import Any, TypeVar

from ..compiled.records import Step
from ..util.readonly import ReadOnly
from .options import Options


class Settings(ReadOnly):
    """Of the options, only the budget may be set."""

    _metadata: dict[str, Any]
    _options: Options
    _step: Step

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
        except BaseException:  # an interrupt must not part the kernels' budget from the options
            self._write_budget()
            raise

    def _write_budget(self) -> None:
        self._step.settings.max_iterations = self.max_iterations or 0
        self._step.settings.time_limit = self.time_limit or 0.0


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
