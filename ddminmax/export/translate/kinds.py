"""The types of the kernels, and what is known about a value of one."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from ...compiled.machine.memory import Indices, Matrix, Struct, Vector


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

    @property
    def zero(self) -> str:
        return "0" if self in NUMBERS else "NULL" if self.c.endswith("*") else "{0}"


VOID, BOOL, INT, REAL = Kind("void"), Kind("bool"), Kind("long"), Kind("rig_real")
VECTOR, INDICES = Kind("rig_real *", REAL), Kind("long *", INT)
MATRIX, LANES = Kind("rig_matrix", REAL), Kind("lanes")
NUMBERS = (BOOL, INT, REAL)  # each converts to the later ones
_HINTS = {bool: BOOL, int: INT, float: REAL, Vector: VECTOR, Indices: INDICES, Matrix: MATRIX}

# The path to an array: the position of a kernel's argument, then the names of fields. A list of
# records takes no index, so the path stands for all its items.
Path = tuple[Any, ...]
# The sizes that never change, by the class of a record and the fields that lead from it to one.
Sizes = Mapping[tuple[type[Struct], Path], int]


class Value(NamedTuple):
    """An expression in C."""

    code: str
    kind: Kind
    binding: int = 0  # the precedence of its outermost operator; zero if it has none
    paths: frozenset[Path] = frozenset()  # what it may point into
    reads: bool = False  # whether it depends on numbers in memory
    writes: bool = False  # whether evaluating it changes memory


class Routine(NamedTuple):
    """A function in C, and what a call does to the arrays that its arguments lead to."""

    name: str
    result: Kind
    reads: bool
    writes: bool
    used: frozenset[Path] = frozenset()  # the arrays and records that it reaches
    written: frozenset[Path] = frozenset()  # the arrays that it changes
    returned: frozenset[Path] = frozenset()  # those that its result may point into


def kind_of(hint: Any) -> Kind | None:
    """Return the kind that an annotation names, if it names just one."""
    if get_origin(hint) is list and (item := kind_of(get_args(hint)[0])):
        return Kind(item.c + "*", item)
    if isinstance(hint, type) and issubclass(hint, Struct):
        return Kind(f"rig_{hint.__name__} *", record=hint)
    return _HINTS.get(hint)


_hints_of: Any = cache(get_type_hints)


def fields_of(record: type[Struct]) -> dict[str, Kind]:
    hints = _hints_of(record, include_extras=True)
    return {name: kind for name, hint in hints.items() if (kind := kind_of(hint))}


def tuple_of(parts: tuple[Kind, ...]) -> Kind:
    words = [part.word for part in parts]
    name = f"{words[0]}_x{len(words)}" if len(set(parts)) == 1 else "_".join(words)
    return Kind(f"{name}_tuple", parts=parts)


def common(first: Kind, second: Kind) -> Kind:
    """Return the kind that holds values of both."""
    if first == second:
        return first
    if first in NUMBERS and second in NUMBERS:
        return max(first, second, key=NUMBERS.index)
    raise Untranslatable(f"one value is both `{first.c}` and `{second.c}`")
