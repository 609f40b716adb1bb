"""Objects whose public attributes cannot be changed, since a change would be ignored."""

from functools import cache
from inspect import signature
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
        if name[0] != "_":  # tested first, as a control step may set these
            self._check(name, "set")
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> None:
        if name[0] != "_":
            self._check(name, "deleted")
        object.__delattr__(self, name)

    def _check(self, name: str, verb: str) -> None:
        kind = type(self)
        if name in getattr(kind, "__dataclass_fields__", ()):
            is_settable = name not in vars(self)
        elif isinstance(member := getattr(kind, name, None), property):
            is_settable = member.fset is not None
        else:
            ours = next(base for base in kind.__mro__ if base.__module__.startswith("ddminmax."))
            is_settable = kind is not ours and name not in _declared(ours)
        if not is_settable:
            raise AttributeError(f"{kind.__name__}.{name} cannot be {verb}: {self._instead}")


@cache
def _declared(kind: type) -> set[str]:
    """Return the names of a class's attributes, and of its constructor's arguments."""
    return {*kind.__annotations__, *signature(kind).parameters}


def _freeze(values: Any) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, tuple):
            _freeze(value)
