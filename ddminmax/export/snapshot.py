"""Records as they stand in Python, laid out for C.

An array that no kernel writes becomes a constant, which a microcontroller keeps in flash. One that
no kernel reaches is left out. The rest, and the records themselves, are members of the workspace.
"""

import ast
import inspect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiled.machine.memory import LANES, Struct
from .memory import Extent, extent_of, record_extent
from .precision import Real
from .spelling import INDENT, WIDTH, comment, folded, identifier, initialiser, member, number
from .translate.kinds import INT, MATRIX, NUMBERS, REAL, Kind, Path, fields_of
from .translate.source import definition


@dataclass
class _Block:
    """The memory of one array, or of several that overlap."""

    name: str
    start: int  # its address
    values: Any
    written: bool
    spare: int = 0  # entries after its end, which a tiled kernel's last SIMD load may read
    tile: int = 1  # if it is written, its size is rounded up to a multiple of this

    @property
    def kind(self) -> Kind:
        return REAL if self.values.dtype == np.float64 else INT

    @property
    def size(self) -> int:
        size = max(len(self.values) + self.spare, 1)
        return size + -size % self.tile * self.written


class Snapshot:
    """The records that ``root`` leads to. In each path, the first item stands for ``root``.

    Args:
        used: Paths to all that is read or written.
        written: Paths to the arrays that are written.
        is_tiled: Whether the kernels work on whole tiles, and so need arrays padded.
    """

    def __init__(
        self,
        root: Struct,
        used: Iterable[Path],
        written: Iterable[Path],
        real: Real,
        is_tiled: bool,
    ) -> None:
        self._real, self._is_tiled = real, is_tiled
        self._written = {id(end) for path in written for end in _follow(root, path[1:])}
        stems = {path[1:stop] for path in (*used, *written) for stop in range(2, len(path) + 1)}
        self._used = {id(end) for stem in stems for end in _follow(root, stem)}
        self._names: dict[int, str] = {}
        self._records: list[Struct] = []
        self._arrays: list[Any] = []
        self._visit(root)
        self._blocks = self._merge()

    def name(self, record: Struct) -> str:
        """Return a record's name as a member of the workspace."""
        return member(self._names[id(record)])

    def types(self) -> str:
        """Return the definitions of the records."""
        classes = list(dict.fromkeys(_classes(type(self._records[0]))))
        names = [f"typedef struct rig_{c.__name__} rig_{c.__name__};" for c in classes]
        return "\n\n".join(["\n".join(names), *map(struct_of, classes)])

    def members(self) -> dict[str, Extent]:
        """Return the declarations of the workspace's members. Reals come first, for alignment."""
        members, real = {}, self._real
        for block in sorted(self._blocks, key=lambda block: block.kind != REAL):
            if block.written:
                line = block.kind.declare(f"{member(block.name)}[{block.size}];")
                members[line] = extent_of(block.kind, real, block.size)
        for record in self._records:
            line = f"rig_{type(record).__name__} {self.name(record)};"
            members[line] = record_extent(type(record), real)
            for field, kind, items in self._fields(record):
                if isinstance(items, list) and kind.item:
                    line = kind.item.declare(f"{self._list(record, field)}[{len(items)}];")
                    members[line] = extent_of(kind.item, real, len(items))
        return members

    def constants(self) -> dict[str, Extent]:
        """Return the arrays that never change, and the first values of those that do."""
        constants = {}
        for block in self._blocks:
            values = np.trim_zeros(block.values, "b")
            if size := len(values) if block.written else block.size:
                spelt = initialiser(values.astype(self._real) if block.kind == REAL else values)
                line = f"static const {block.kind.c} {member(block.name)}[{size}] = {spelt};"
                constants[line] = extent_of(block.kind, self._real, size)
        return constants

    def first_values(self) -> str:
        """Return the statements that fill a workspace of zeros."""
        lines = [
            f"memcpy(w->{member(block.name)}, {member(block.name)}, sizeof {member(block.name)});"
            for block in self._blocks
            if block.written and block.values.any()
        ]
        for record in self._records:
            for field, kind in fields_of(type(record)).items():
                if kind in NUMBERS and (value := getattr(record, field)):
                    spelt = number(self._real(value) if kind == REAL else value)
                    lines.append(f"w->{self.name(record)}.{member(field)} = {spelt};")
        return _statements(lines)

    def links(self) -> str:
        """Return the statements that set every pointer."""
        lines = []
        for record in self._records:
            for field, kind, value in self._fields(record):
                if isinstance(value, list):
                    target = f"w->{self._list(record, field)}"
                    lines += [f"{target}[{i}] = &w->{self.name(v)};" for i, v in enumerate(value)]
                elif isinstance(value, Struct):
                    target = f"&w->{self.name(value)}"
                else:
                    target = self._pointer(value, kind)
                lines.append(f"w->{self.name(record)}.{member(field)} = {target};")
        return _statements(lines)

    def _fields(self, record: Struct) -> Iterator[tuple[str, Kind, Any]]:
        """Yield the pointers that are set, and that some kernel follows."""
        for field, kind in fields_of(type(record)).items():
            value = None if kind in NUMBERS else getattr(record, field, None)
            if isinstance(value, list):
                if any(id(item) in self._used for item in value):
                    yield field, kind, value
            elif value is not None and id(value) in self._used:
                yield field, kind, value

    def _list(self, record: Struct, field: str) -> str:
        return member(f"{self._names[id(record)]}_{field}_list")

    def _visit(self, root: Struct) -> None:
        """Name each record and array, breadth first, after the field that leads to it."""
        queue: list[tuple[Any, str, str]] = [(root, type(root).__name__.lower(), "")]
        for thing, field, owner in queue:
            if id(thing) in self._names:
                continue
            is_record, taken = isinstance(thing, Struct), {"home", *self._names.values()}
            plain = is_record and identifier(field) not in taken
            name = identifier(field if plain else f"{owner}_{field}", taken)
            self._names[id(thing)] = name
            (self._records if is_record else self._arrays).append(thing)
            for field, _, value in self._fields(thing) if is_record else ():
                if isinstance(value, list):
                    queue += [(item, f"{field}{i}", name) for i, item in enumerate(value)]
                else:
                    queue.append((value, field, name))

    def _merge(self) -> list[_Block]:
        """Arrays that are views of the same memory in Python share a block in C."""
        blocks: list[_Block] = []
        for array in sorted(self._arrays, key=lambda array: (array.ctypes.data, -array.size)):
            start, values, written = array.ctypes.data, array.ravel(), id(array) in self._written
            if blocks and start < blocks[-1].start + blocks[-1].values.nbytes:
                last = blocks[-1]
                shared = len(last.values) - (start - last.start) // array.itemsize
                last.values = np.concatenate([last.values, values[shared:]])
                last.name = min(last.name, self._names[id(array)])
                last.written |= written
            else:
                blocks.append(_Block(self._names[id(array)], start, values, written))
            if self._is_tiled:
                blocks[-1].tile = LANES
                blocks[-1].spare = LANES if array.ndim == 2 else blocks[-1].spare
        return sorted(blocks, key=lambda block: block.name)

    def _pointer(self, array: Any, kind: Kind) -> str:
        address = array.ctypes.data
        holders = (
            b for b in self._blocks if b.start <= address < b.start + max(b.values.nbytes, 1)
        )
        block = next(holders)
        code = (
            f"w->{member(block.name)}"
            if block.written
            else f"({block.kind.c} *){member(block.name)}"
        )
        if address > block.start:
            code += f" + {(address - block.start) // array.itemsize}"
        return f"(rig_matrix){{{code}, {array.shape[1]}}}" if kind == MATRIX else code


def _follow(thing: Any, fields: Path) -> Iterator[Any]:
    """Yield what these fields lead to, through every item of any list on the way."""
    if isinstance(thing, list):
        for item in thing:
            yield from _follow(item, fields)
    elif not fields:
        yield thing
    elif isinstance(thing, Struct) and hasattr(thing, fields[0]):
        yield from _follow(getattr(thing, fields[0]), fields[1:])


def _classes(record: type[Struct]) -> Iterator[type[Struct]]:
    yield record
    for kind in fields_of(record).values():
        if inner := (kind.item or kind).record:
            yield from _classes(inner)


def struct_of(record: type[Struct]) -> str:
    """Return a record's definition in C, with the comments of its Python source."""
    tree, comments = definition(record)
    places = {ast.unparse(n.target): n.lineno for n in tree.body if isinstance(n, ast.AnnAssign)}
    lines = comment(inspect.cleandoc(record.__doc__)) if record.__doc__ else []
    lines.append(f"struct rig_{record.__name__} {{")
    for field, kind in fields_of(record).items():
        line = f"{INDENT}{kind.declare(member(field))};"
        said = comment(text, INDENT) if (text := comments.get(places.get(field, 0))) else []
        if len(said) == 1 and len(line) + len(said[0]) <= WIDTH:
            line, said = f"{line}  {said[0].strip()}", []
        lines += [*said, line]
    return "\n".join([*lines, "};"])


def _statements(lines: list[str]) -> str:
    return "\n".join(piece for line in lines for piece in folded(INDENT + line))
