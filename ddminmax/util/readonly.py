"""Objects whose public attributes cannot be changed, since a change would be ignored."""

from typing import Any, ClassVar

import numpy as np


class ReadOnly:
    """Base of public classes. It refuses assignments, and makes their arrays read-only.

    A class sets its attributes through `_fix`. A dataclass, which must not be ``frozen``, sets each
    field once; if it has a ``__post_init__``, that ends by calling this one. Private names,
    properties with a setter and the attributes that a user's subclass adds stay settable.
    """

    _instead: ClassVar[str]  # what the user should do; it completes "... cannot be set: "

    def _fix(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
            object.__setattr__(self, name, value)

    def __post_init__(self) -> None:
        self._fix(**vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The arrays of a copy or a pickle come back writable, so they are locked again."""
        self._fix(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_":  # tested first, as a control step may set these
            self._check(name, "set")
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> None:
        if name[0] != "_":
            self._check(name, "deleted")
        object.__delattr__(self, name)

    def _is_settable(self, name: str) -> bool:
        if name in getattr(self, "__dataclass_fields__", ()):
            return name not in vars(self)
        member = getattr(type(self), name, None)
        if isinstance(member, property):
            return member.fset is not None
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("ddminmax."))
        return type(self) is not ours and not _is_declared(ours, name)

    def _check(self, name: str, verb: str) -> None:
        if not self._is_settable(name):
            raise AttributeError(f"{type(self).__name__}.{name} cannot be {verb}: {self._instead}")


def _is_declared(kind: type, name: str) -> bool:
    """Whether a class has an attribute of this name, or its constructor an argument."""
    code = getattr(kind.__init__, "__code__", None)  # type: ignore[misc]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if code else ()
    return name in arguments or name in getattr(kind, "__annotations__", ())
