"""The types of the kernels, and what is known about a value of one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from ...compiled.machine.memory import Indices, Matrix, Struct, Vector

Real = type[np.float32] | type[np.float64]  # what ``rig_real`` stands for


class Untranslatable(NotImplementedError):
    """A kernel has left the subset that has a translation."""


@dataclass(frozen=True)
class Kind:
    """A type in C."""

    c: str  # its spelling
    item: "Kind | None" = None  # of an array or a list
    record: type[Struct] | None = None
    parts: "tuple[Kind, ...]" = ()  # of a tuple

    def declare(self, name: str) -> str:
        return f"{self.c}{name}" if self.c.endswith("*") else f"{self.c} {name}"

    @property
    def word(self) -> str:
        """How it is spelt within a name."""
        return self.c.removeprefix("rig_").replace(" *", "s").replace("*", "s")


VOID, BOOL, INT, REAL = Kind("void"), Kind("bool"), Kind("long"), Kind("rig_real")
VECTOR, INDICES = Kind("rig_real *", REAL), Kind("long *", INT)
MATRIX, LANES = Kind("rig_matrix", REAL), Kind("lanes")
NUMBERS = (BOOL, INT, REAL)  # each converts to the later ones
_HINTS = {bool: BOOL, int: INT, float: REAL, Vector: VECTOR, Indices: INDICES, Matrix: MATRIX}

# The path to a field: the position of a kernel's argument, then the names of fields. A list of
# records takes no index, so the path stands for all its items.
Path = tuple[Any, ...]
ENTRIES = frozenset(["[]"])  # among the names of fields, this stands for any entry of any array


class Value(NamedTuple):
    """An expression in C."""

    code: str
    kind: Kind
    binding: int = 0  # the precedence of its outermost operator; zero if it has none
    paths: frozenset[Path] = frozenset()  # what it may point into
    reads: frozenset[str] = frozenset()  # the names of the fields on which it depends,
    writes: frozenset[str] = frozenset()  # and of those that evaluating it changes


class Routine(NamedTuple):
    """A function in C, and what a call does to all that its arguments lead to."""

    call: Value  # its code is only the function's name
    used: frozenset[Path] = frozenset()  # the fields that it reaches
    written: frozenset[Path] = frozenset()  # the numbers and arrays that it changes


def kind_of(hint: Any) -> Kind | None:
    """Return the kind that an annotation names, if it names just one."""
    if get_origin(hint) is list and (item := kind_of(get_args(hint)[0])):
        return Kind(item.c + "*", item)
    if isinstance(hint, type) and issubclass(hint, Struct):
        return Kind(f"rig_{hint.__name__} *", record=hint)
    return _HINTS.get(hint)


def _kinds_of(annotated: Any) -> dict[str, Kind]:
    hints = get_type_hints(annotated, include_extras=True)
    return {name: kind for name in hints if name != "return" and (kind := kind_of(hints[name]))}


# The kinds of a record's fields, or of a kernel's arguments.
kinds_of: Callable[[Any], dict[str, Kind]] = cache(_kinds_of)


def common(first: Kind, second: Kind) -> Kind:
    """Return the kind that holds values of both."""
    if first == second:
        return first
    if first in NUMBERS and second in NUMBERS:
        return max(first, second, key=NUMBERS.index)
    raise Untranslatable(f"one value is both `{first.c}` and `{second.c}`")
