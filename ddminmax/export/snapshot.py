"""Records as they stand in Python, laid out for C.

An array that no kernel writes becomes a constant, which a microcontroller keeps in flash. One that
no kernel reaches is left out. The rest, and the records themselves, are members of the workspace.
"""

import ast
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiled.machine.memory import LANES, Struct
from .records import Place, follow
from .spelling import INDENT, comment, folded, identifier, initialiser, member, number
from .translate.kinds import INT, MATRIX, NUMBERS, REAL, Kind, Real, kinds_of
from .translate.source import definition, with_comments


@dataclass
class _Block:
    """The memory of one array, or of several that overlap."""

    name: str
    start: int  # its address
    values: Any
    is_written: bool = False
    size: int = 1  # with any padding. C has no empty arrays

    @property
    def kind(self) -> Kind:
        return REAL if self.values.dtype == np.float64 else INT


class Snapshot:
    """The records that ``root`` leads to.

    Args:
        used, written: The fields that the C reaches, and those of them that it changes.
        is_tiled: Whether the kernels work on whole tiles, and so need arrays padded.
    """

    def __init__(
        self, root: Struct, used: set[Place], written: set[Place], real: Real, is_tiled: bool
    ) -> None:
        self._root, self._used, self._real = root, used, real
        self._names: dict[int, str] = {}
        self._records: list[Struct] = []
        self._block_of: dict[int, _Block] = {}  # by the identity of an array
        changed = {id(getattr(*place)) for place in written if kind_at(place) not in NUMBERS}
        self._blocks = self._merge(self._visit(), changed, is_tiled)

    def reference(self, fields: list[str]) -> str:
        """Return a field of the root as C: a number, or a pointer to a record or an array."""
        if not fields:
            return self._pointer(self._root)
        ((record, field),) = follow(self._root, fields)
        if kind_at((record, field)) in NUMBERS:
            return f"w->{self._name(record)}.{member(field)}"
        return self._pointer(getattr(record, field))

    def types(self) -> str:
        """Return the definitions of the records."""
        classes = [type(self._root)]
        for each in classes:
            inner = ((kind.item or kind).record for kind in kinds_of(each).values())
            classes += [
                record for record in dict.fromkeys(inner) if record and record not in classes
            ]
        names = [f"typedef struct rig_{c.__name__} rig_{c.__name__};" for c in classes]
        return "\n\n".join(["\n".join(names), *map(struct_of, classes)])

    def members(self) -> dict[str, Any]:
        """Return the workspace's members as `Code` takes them. Reals come first, for alignment."""
        members: dict[str, Any] = {}
        for block in sorted(self._blocks, key=lambda block: block.kind != REAL):
            if block.is_written:
                line = block.kind.declare(f"{block.name}[{block.size}];")
                members[line] = self._dtype(block.kind), block.size
        for record in self._records:
            layout = [("", self._dtype(kind)) for kind in kinds_of(type(record)).values()]
            members[f"rig_{type(record).__name__} {self._name(record)};"] = layout
            for _, kind, items in self._fields(record):
                if isinstance(items, list) and kind.item:
                    line = kind.item.declare(f"{self._name(items)}[{len(items)}];")
                    members[line] = np.int32, len(items)
        return members

    def constants(self) -> tuple[str, int]:
        """Return the arrays that never change and the first values of those that do, with their
        bytes."""
        lines, total = [], 0
        for block in self._blocks:
            values = np.trim_zeros(block.values, "b").astype(self._dtype(block.kind))
            if size := len(values) if block.is_written else block.size:
                declared = block.kind.declare(f"{block.name}[{size}]")
                lines.append(f"static const {declared} = {initialiser(values)};")
                total += size * values.itemsize
        return "\n".join(lines), total

    def first_values(self) -> str:
        """Return the statements that fill a workspace of zeros."""
        filled = [block.name for block in self._blocks if block.is_written and block.values.any()]
        lines = [f"memcpy(w->{name}, {name}, sizeof {name});" for name in filled]
        for record in self._records:
            for field, kind, value in self._fields(record):
                if kind in NUMBERS and value:
                    spelt = number(self._real(value) if kind == REAL else value)
                    lines.append(f"w->{self._name(record)}.{member(field)} = {spelt};")
        return _statements(lines)

    def links(self) -> str:
        """Return the statements that set every pointer."""
        lines = []
        for record in self._records:
            for field, kind, value in self._fields(record):
                if kind not in NUMBERS:
                    target = self._pointer(value)
                    if isinstance(value, list):
                        lines += [
                            f"{target}[{i}] = {self._pointer(v)};" for i, v in enumerate(value)
                        ]
                    elif kind == MATRIX:
                        target = f"(rig_matrix){{{target}, {value.shape[1]}}}"
                    lines.append(f"w->{self._name(record)}.{member(field)} = {target};")
        return _statements(lines)

    def _name(self, thing: Any) -> str:
        return member(self._names[id(thing)])

    def _dtype(self, kind: Kind) -> Any:
        """On a 32-bit core, a long or a pointer is one word. A matrix is two, with its stride."""
        return self._real if kind == REAL else (np.int32, 2) if kind == MATRIX else np.int32

    def _fields(self, record: Struct) -> Iterator[tuple[str, Kind, Any]]:
        """Yield those that the C reaches. An empty list has no items to reach."""
        for field, kind in kinds_of(type(record)).items():
            if (record, field) in self._used:
                value = getattr(record, field)
                yield from [] if isinstance(value, list) and not value else [(field, kind, value)]

    def _visit(self) -> list[Any]:
        """Name each record, list and array, breadth first, after the field that leads to it.
        Return the arrays."""
        queue: list[tuple[Any, str, str]] = [(self._root, type(self._root).__name__.lower(), "")]
        arrays, taken = [], {"home", "input", "gamma"}
        for thing, field, owner in queue:
            if id(thing) in self._names:
                continue
            is_plain = isinstance(thing, Struct) and identifier(field) not in taken
            name = identifier(field if is_plain else f"{owner}_{field}", taken)
            self._names[id(thing)] = name
            taken.add(name)
            if isinstance(thing, Struct):
                self._records.append(thing)
                queue += [(v, f, name) for f, kind, v in self._fields(thing) if kind not in NUMBERS]
            elif isinstance(thing, list):
                queue += [(item, f"{field}{i}", owner) for i, item in enumerate(thing)]
            else:
                arrays.append(thing)
        return arrays

    def _merge(self, arrays: list[Any], written: set[int], is_tiled: bool) -> list[_Block]:
        """Arrays that are views of the same memory in Python share a block in C."""
        blocks: list[_Block] = []
        for array in sorted(arrays, key=lambda array: (array.ctypes.data, -array.size)):
            start, name = array.ctypes.data, self._name(array)
            if not blocks or start >= blocks[-1].start + blocks[-1].values.nbytes:
                blocks.append(_Block(name, start, array.ravel()[:0]))
            self._block_of[id(array)] = block = blocks[-1]
            first = (start - block.start) // array.itemsize
            block.values = np.concatenate(
                [block.values, array.ravel()[len(block.values) - first :]]
            )
            block.name = min(block.name, name)  # which does not depend on addresses
            block.is_written |= id(array) in written
            # A tiled kernel's last SIMD load may read past a matrix, and it writes whole lanes.
            block.size = max(
                block.size, first + array.size + LANES * (is_tiled and array.ndim == 2)
            )
            block.size += -block.size % LANES * (is_tiled and block.is_written)
        return sorted(blocks, key=lambda block: block.name)

    def _pointer(self, thing: Any) -> str:
        if isinstance(thing, Struct | list):
            return f"{'&' * isinstance(thing, Struct)}w->{self._name(thing)}"
        block = self._block_of[id(thing)]
        code = f"w->{block.name}" if block.is_written else f"({block.kind.c} *){block.name}"
        offset = (thing.ctypes.data - block.start) // thing.itemsize
        return f"({code} + {offset})" if offset else code


def kind_at(place: Place) -> Kind:
    return kinds_of(type(place[0]))[place[1]]


def struct_of(record: type[Struct]) -> str:
    """Return a record's definition in C, with the comments of its Python source."""
    found = [node for node in definition(record).body if isinstance(node, ast.AnnAssign)]
    rows = {ast.unparse(node.target): node.lineno for node in found}
    lines = comment(inspect.cleandoc(record.__doc__)) if record.__doc__ else []
    lines.append(f"struct rig_{record.__name__} {{")
    for field, kind in kinds_of(record).items():
        line = f"{INDENT}{kind.declare(member(field))};"
        lines += with_comments([line], record, rows[field], rows[field])
    return "\n".join([*lines, "};"])


def _statements(lines: list[str]) -> str:
    return "\n".join(piece for line in lines for piece in folded(INDENT + line))
