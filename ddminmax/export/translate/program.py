"""Some kernels and all that they call, as one C file in which callees come first."""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...compiled import machine
from ..spelling import comment, folded, identifier, member, number
from ..templates import template
from .expressions import LIBM, UNARY, made_of
from .kinds import (
    BOOL,
    ENTRIES,
    INT,
    LANES,
    MATRIX,
    NUMBERS,
    REAL,
    VECTOR,
    VOID,
    Kind,
    Real,
    Routine,
    Untranslatable,
    Value,
    common,
    kinds_of,
)
from .statements import Body

# Functions of <math.h> and <string.h> that a kernel might be named after, among them the extensions
# of glibc, newlib and avr-libc.
_LIBRARY = """
    acos asin atan cbrt ceil cos cosh erf exp2 fdim finite floor fma fmax fmin fmod gamma index
    infinity j0 j1 nan nextafter remainder rint round significand sin sinh square tan trunc y0 y1
"""
_RESULTS = {kind.c: kind for kind in (VOID, BOOL, INT, REAL, VECTOR, MATRIX, LANES)}
# The class of a kernel's argument, and the fields that lead from it to a number.
Route = tuple[Any, tuple[str, ...]]


class Program:
    """Kernels are translated once for each list of argument types, as numba compiles them.

    Args:
        prefix: Of the export's public names, which those of the kernels must avoid.
        fixed: The numbers that never change in one design. They become constants, so that the
            compiler can unroll loops and drop branches. With them, the kernels in
            templates/products.c take the place of those with the same names.

    Attributes:
        routes: To all the numbers that the kernels read.
    """

    def __init__(
        self, prefix: str, real: Real = np.float64, fixed: Mapping[Route, Any] | None = None
    ) -> None:
        self._prefix, self._real, self._fixed = f"{prefix.lower()}_", real, fixed or {}
        self.routes: set[Route] = set()
        self.suffix = "f" * (real is np.float32)  # a single double makes a whole expression double
        self._range = float(np.finfo(real).smallest_subnormal), float(np.finfo(real).max)
        self._products = template("products.c").replace("@f@", self.suffix) if fixed else ""
        self._primitives = _functions_in(template("machine.c"))
        # Names that the C may use although the Python does not, so no variable may take them.
        self.implied = {"AT", "FIXED", "lanes", *LIBM}
        macros = re.findall(r"#define (\w+)", template("machine.c") + self._products)
        self._taken = {*self.implied, *self._primitives, *macros, *_LIBRARY.split()}
        self._routines: dict[Any, Routine | None] = {}
        self._constants: dict[tuple[str, str], Value] = {}
        self._declarations: dict[str, None] = {}
        self._functions: list[str] = []
        self.prototypes: list[str] = []

    def enter(self, function: Callable[..., Any], name: str) -> Routine:
        """Translate a kernel, by its annotations, and let other files call it by this name."""
        arguments = {member(word): kind for word, kind in kinds_of(function).items()}
        routine = self.routine(function, tuple(arguments.values()))
        declared = ", ".join(kind.declare(word) for word, kind in arguments.items())
        head = routine.call.kind.declare(f"{name}({declared})")
        call = "return " * (routine.call.kind != VOID) + routine.call.code
        self._functions.append(f"{head}\n{{\n    {call}({', '.join(arguments)});\n}}")
        self.prototypes.append(f"{head};")
        return routine

    def text(self) -> str:
        return "\n\n".join([self._products, "\n".join(self._declarations), *self._functions])

    def routine(self, function: Any, given: tuple[Kind, ...], name: str = "") -> Routine:
        """Return the translation of a function that a kernel calls by this name."""
        if not inspect.isfunction(function):
            raise Untranslatable(f"{function!r} is not a kernel, and has no translation")
        if function.__module__.startswith(machine.__name__) and "<locals>" in function.__qualname__:
            return self._primitive("lanes_fma" if name == "fma" else name)
        # Numbers are widened to their annotations, so that fewer copies of a kernel are needed.
        hints = map(kinds_of(function).get, function.__code__.co_varnames)
        kinds = tuple(
            common(kind, hint) if kind in NUMBERS and hint and hint in NUMBERS else kind
            for kind, hint in zip(given, hints, strict=False)
        )
        if (function, kinds) not in self._routines:
            self._routines[function, kinds] = None
            self._routines[function, kinds] = self._translate(function, kinds)
        if (routine := self._routines[function, kinds]) is None:
            raise Untranslatable(f"{function.__name__} is recursive")
        return routine

    def literal(self, value: object) -> Value:
        if isinstance(value, bool):
            return Value(str(value).lower(), BOOL)
        if isinstance(value, float):
            if 0 < abs(value) < np.inf and not self._range[0] <= abs(value) <= self._range[1]:
                raise Untranslatable(f"the constant {value} is beyond the range of float32")
            code, kind = number(self._real(value)), REAL
        elif isinstance(value, int) and abs(value) < 2**31:
            code, kind = number(value), INT
        else:
            raise Untranslatable(f"{value!r} is not a float, a bool or an int of 32 bits")
        return Value(code, kind, UNARY * code.startswith("-"))

    def constant(self, name: str, value: object, user: Callable[..., Any]) -> Value:
        """Return a module's constant, under its own name unless another has that."""
        if name.islower():  # such as `inf`
            return self.literal(value)
        if (name, repr(value)) not in self._constants:
            known, spelt = self.literal(value), self._claim(name, user)
            self._declarations[f"static const {known.kind.declare(spelt)} = {known.code};"] = None
            self._constants[name, repr(value)] = Value(spelt, known.kind)
        return self._constants[name, repr(value)]

    def fixed(self, field: Value, routes: list[Route]) -> Value | None:
        """Return a constant in place of a field, if it is the same one by all these routes."""
        self.routes.update(routes)
        values = {self._fixed.get(route) for route in routes}
        if len(values) != 1 or None in values or field.writes:
            return None
        return Value(f"FIXED({field.code}, {self.literal(*values).code})", field.kind)

    def pack(self, parts: list[Value]) -> Value:
        """Return a tuple, which in C is a struct."""
        kinds = tuple(part.kind for part in parts)
        kind = Kind(f"{'_'.join(kind.word for kind in kinds)}_tuple", parts=kinds)
        if len(set(kinds)) == 1:
            kind = Kind(f"{kinds[0].word}_x{len(kinds)}_tuple", parts=kinds)
        members = " ".join(each.declare(f"at{place};") for place, each in enumerate(kinds))
        self._declarations[f"typedef struct {{ {members} }} {kind.c};"] = None
        return made_of(parts, f"({kind.c}){{{', '.join(part.code for part in parts)}}}", kind)

    def _claim(self, name: str, user: Callable[..., Any]) -> str:
        """Return a new name at file scope. If this one is taken, the user's module goes first."""
        if (name := identifier(name)) in self._taken:
            name = f"{user.__module__.rpartition('.')[2]}_{name}"
        name = identifier(name + "_" * name.lower().startswith(self._prefix), self._taken)
        self._taken.add(name)
        return name

    def _primitive(self, name: str) -> Routine:
        """Look up a function of templates/machine.c. There, one without a result writes to its
        first argument, and one that returns a pointer returns one into its first argument."""
        if name not in self._primitives:
            raise Untranslatable(f"the primitive `{name}` is not in export/templates/machine.c")
        call, first = Value(name, _RESULTS[self._primitives[name]]), frozenset([(0,)])
        if call.kind == VOID:
            return Routine(call._replace(reads=ENTRIES, writes=ENTRIES), written=first)
        if call.kind.item:
            return Routine(call._replace(paths=first))
        return Routine(call._replace(reads=ENTRIES))

    def _translate(self, function: Callable[..., Any], kinds: tuple[Kind, ...]) -> Routine:
        body = Body(self, function, kinds)
        name, result = self._claim(function.__name__, function), body.result
        variables = [body.variables[word] for word in body.arguments]
        arguments = ", ".join(variable.kind.declare(variable.code) for variable in variables)
        storage = "INLINE" if "inline" in map(ast.unparse, body.tree.decorator_list) else "static"
        head = folded(f"{storage} {result.kind.declare(name)}({arguments or 'void'})")
        said = comment(text.replace("``", "`")) if (text := inspect.getdoc(function)) else []
        lines = [*said, *head, "{", *body.lines, "}"]
        if name in _functions_in(self._products):
            lines = ["#ifndef STRAIGHT", *lines, "#endif"]
        self._functions.append("\n".join(lines))
        call = Value(name, result.kind, 0, result.paths, body.reads, body.writes)
        return Routine(call, body.used, body.written)


def _functions_in(code: str) -> dict[str, str]:
    """Return the type of each function's result, by its name."""
    found = re.findall(r"^(?:INLINE|static) (.*?) ?(\w+)\(", code, re.MULTILINE)
    return {name: result for result, name in found}
