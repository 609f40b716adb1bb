"""Functions that can be sent to another process."""

from collections.abc import Callable
from typing import Any


class Portable:
    """A function that pickles by value, so that lambdas and closures pickle too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return cloudpickle.loads, (cloudpickle.dumps(self._function),)
