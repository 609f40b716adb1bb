"""Kernels as a C library, with the design's numbers and the workspace on which they run.

In Python, kernels work on a tree of records. Here that tree is laid out in C as it stands:

- A field that no kernel reaches is left out.
- A number that no kernel writes is compiled into the kernels (partial evaluation).
- An array that no kernel writes becomes a constant, which a microcontroller keeps in flash.
- The other arrays, and the records themselves, are members of the workspace.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..compiled.machine.memory import LANES, Struct
from .description import Code
from .spelling import Real, initialiser, member, numeral
from .templates import render
from .translate.expressions import ENTRY, MATRIX, NUMBERS, REAL, CType, types_of
from .translate.program import Program, struct_of

Route = tuple[str, ...]  # the names of the fields that lead from a record to another field
Field = tuple[Struct, str]  # one field of one record
_ROOT = re.compile(r"\bROOT(?:\.\w+)*")


def library(
    root: Struct, kernels: Mapping[str, Any], interface: str, real: Real, is_tiled: bool = False
) -> Code:
    """Return some kernels, and all that they call and read, as C.

    Args:
        root: The record that is their only argument. Its reals are rounded to ``real``.
        kernels: Each by the name that ``interface`` calls it by, without ``rig_``.
        interface: The hand-written C. There ``ROOT.plan.qp`` stands for that field of the record,
            and every field that is named so may be changed.
        is_tiled: Whether the kernels work on whole SIMD tiles, and so need their arrays padded.
    """
    named = {found: tuple(found.split(".")[1:]) for found in _ROOT.findall(interface)}
    fields = list(fields_from(root))
    task: Any = real, tuple(kernels.items())
    # A first translation finds what the kernels write. All else is constant in the second.
    stored = _translated(*task)[2] | set(named.values())
    written = {field for route, field in fields if route in stored}
    program, read, _ = _translated(*task, _fixed_numbers(root, written, real))
    reached = read | {route[: end + 1] for route in stored for end in range(len(route))}
    used = {field for route, field in fields if route in reached}
    layout = _Layout(root, used, written, real, is_tiled)
    in_c = {route: layout.references.get(field, "") for route, field in fields} | {(): layout.root}
    return Code(
        sources={
            ".c": _ROOT.sub(lambda found: in_c[named[found[0]]], interface),
            "_solver.c": render("machine.c", program=program),
            "_data.c": render("data.c", layout=layout),
        },
        members=layout.members(),
        constant_bytes=layout.constant_bytes,
        declarations="\n\n".join([*_structs(type(root)), "\n".join(program.prototypes)]),
    )


def fields_from(record: Struct, route: Route = ()) -> Iterator[tuple[Route, Field]]:
    """Yield the fields of a record and of all that it leads to. A list's items share a route."""
    for name, value in record.__getstate__().items():
        yield (*route, name), (record, name)
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Struct):
                yield from fields_from(item, (*route, name))


@lru_cache(maxsize=8)
def _translated(
    real: Real, kernels: Any, fixed: Any = ()
) -> tuple[Program, set[Route], set[Route]]:
    """Also return the fields that the kernels read, and those that they write."""
    program = Program(real, dict(fixed))
    routines = [program.enter(kernel, f"rig_{word}") for word, kernel in kernels]
    read = {path[1:] for routine in routines for path in routine.reads}
    written = {path[1 : -1 if ENTRY in path else None] for r in routines for path in r.writes}
    return program, read, written


def _fixed_numbers(root: Struct, written: set[Field], real: Real) -> frozenset[Any]:
    """Return the items of `Program`'s ``fixed``. One translation serves all records of a class, so
    a number is fixed only if they all agree on it."""
    values = defaultdict(set)
    for record in {record for _, (record, _) in fields_from(root)}:
        for route, field in fields_from(record):
            if isinstance(value := getattr(*field), int | float):
                value = float(real(value)) if isinstance(value, float) else value
                values[type(record), route].add(None if field in written else value)
    return frozenset((key, *found) for key, found in values.items() if len(found) == 1)


def _structs(root: type[Struct]) -> list[str]:
    """Return the definitions of a record class, and of all that it leads to."""
    classes = [root]
    for each in classes:
        inner = ((ctype.item or ctype).record for ctype in types_of(each).values())
        classes += [record for record in dict.fromkeys(inner) if record and record not in classes]
    names = [f"typedef struct rig_{c.__name__} rig_{c.__name__};" for c in classes]
    return ["\n".join(names), *map(struct_of, classes)]


class _Layout:
    """Gives each record, list and array a place in C, and collects the lines that set them up.

    Args:
        used, written: The fields that the C reaches, and those of them that it changes.
    """

    def __init__(
        self, root: Struct, used: set[Field], written: set[Field], real: Real, is_tiled: bool
    ) -> None:
        self._used, self._real, self._is_tiled = used, real, is_tiled
        self._written = {id(getattr(*field)) for field in written}
        self._pointers: dict[int, str] = {}  # by identity, as several fields may share one thing
        self._members: dict[str, Any] = {}
        self.references: dict[Field, str] = {}  # each field in C: a number, or a pointer
        self.constants: list[str] = []  # the declarations of the arrays in flash
        self.values: list[str] = []  # the statements that fill a workspace of zeros
        self.links: list[str] = []  # the statements that set its pointers
        self.constant_bytes = 0
        self.root = self._pointer(root, MATRIX, "root")

    def members(self) -> dict[str, Any]:
        """Return the workspace's members. Reals come first and longs last, for their alignment."""
        order = sorted(
            self._members, key=lambda line: (not line.startswith("rig_real"), "[" in line)
        )
        home = "const rig_workspace *home_;  /* where it was when its pointers were set */"
        return {line: self._members[line] for line in order} | {home: np.int32}

    def _pointer(self, thing: Any, ctype: CType, word: str) -> str:
        """Return a pointer to a record, a list or an array, which is laid out when first met."""
        if id(thing) not in self._pointers:
            name = member(f"{word}_{len(self._pointers)}")
            if isinstance(thing, Struct):
                self._pointers[id(thing)] = f"&w->{name}"
                self._add_record(thing, name)
            elif isinstance(thing, list):
                self._pointers[id(thing)], size = f"w->{name}", len(thing) or 1
                self._members[ctype.item.declare(f"{name}[{size}];")] = np.int32, size
                for i, item in enumerate(thing):
                    self.links.append(f"w->{name}[{i}] = {self._pointer(item, ctype.item, word)};")
            else:
                self._pointers[id(thing)] = self._add_array(thing, ctype.item, name)
        return self._pointers[id(thing)]

    def _add_record(self, record: Struct, name: str) -> None:
        types, label = types_of(type(record)), type(record).__name__
        self._members[f"rig_{label} {name};"] = [("", self._dtype(each)) for each in types.values()]
        for word in [word for word in types if (record, word) in self._used]:
            value, target = getattr(record, word), f"w->{name}.{member(word)}"
            if types[word] in NUMBERS:
                self.references[record, word] = target
                if value:
                    self.values.append(f"{target} = {numeral(self._dtype(types[word])(value))};")
            else:
                pointer = self._pointer(value, types[word], f"{label.lower()}_{word}")
                self.references[record, word] = pointer
                if types[word] == MATRIX:
                    pointer = f"(rig_matrix){{{pointer}, {value.shape[1]}}}"
                self.links.append(f"{target} = {pointer};")

    def _add_array(self, array: Any, item: CType, name: str) -> str:
        """An array that is written is in the workspace, and only its first values are in flash."""
        is_written = id(array) in self._written
        # A tiled kernel's last SIMD load may read past a matrix, and it writes whole vectors.
        size = max(array.size + LANES * (self._is_tiled and array.ndim == 2), 1)
        size += -size % LANES * (self._is_tiled and is_written)
        values = np.trim_zeros(array.ravel(), "b").astype(self._dtype(item))
        if stored := len(values) if is_written else size:
            declared = item.declare(f"{name}[{stored}]")
            self.constants.append(f"static const {declared} = {initialiser(values)};")
            self.constant_bytes += stored * values.itemsize
        if not is_written:
            return f"({item.spelling} *){name}"
        self._members[item.declare(f"{name}[{size}];")] = values.dtype, size
        if stored:
            self.values.append(f"memcpy(w->{name}, {name}, sizeof {name});")
        return f"w->{name}"

    def _dtype(self, ctype: CType) -> Any:
        """On a 32-bit core, a long or a pointer is one word. A matrix is two, with its stride."""
        return self._real if ctype == REAL else (np.int32, 2) if ctype == MATRIX else np.int32
