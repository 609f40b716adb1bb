"""Objects whose public attributes cannot be changed, since a change would be ignored."""

from typing import Any, ClassVar

import numpy as np


class ReadOnly:
    """Base of public classes. It refuses assignments, and makes their arrays read-only.

    A class sets its attributes through `_fix`. A dataclass, which must not be ``frozen``, sets each
    field once, and `__post_init__` then fixes them. Private names, properties with a setter and
    the attributes that a user's subclass adds stay settable.
    """

    _instead: ClassVar[str]  # what the user should do; it completes "... cannot be set: "

    def _fix(self, **attributes: Any) -> None:
        _freeze(attributes.values())
        vars(self).update(attributes)

    def __post_init__(self) -> None:
        _freeze(vars(self).values())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fix(**state)  # the arrays of a copy or a pickle come back writable

    def __setattr__(self, name: str, value: Any) -> None:
        # Private names are tested first, as a control step may set them.
        if name[0] != "_" and not self._is_settable(name):
            raise AttributeError(f"{type(self).__name__}.{name} cannot be set: {self._instead}")
        object.__setattr__(self, name, value)

    def _is_settable(self, name: str) -> bool:
        kind = type(self)
        if name in getattr(kind, "__dataclass_fields__", ()):
            return name not in vars(self)
        if isinstance(member := getattr(kind, name, None), property):
            return member.fset is not None
        ours = next(base for base in kind.__mro__ if base.__module__.startswith("ddminmax."))
        return kind is not ours and name not in ours.__annotations__  # a user's own attribute


def _freeze(values: Any) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, tuple):
            _freeze(value)
