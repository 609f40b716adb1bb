"""Some kernels and all that they call, as one C file in which callees come first."""

import ast
import inspect
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, get_type_hints

from ...compiled import machine
from ...compiled.dense import dot
from ...compiled.horizon.tube import triangular_norm
from ...compiled.horizon.vectors import add_scaled
from ..spelling import INDENT, comment, folded, identifier, member
from ..templates import template
from .expressions import LIBM, Expressions, literal, made_of
from .kinds import (
    BOOL,
    INDICES,
    INT,
    LANES,
    MATRIX,
    NUMBERS,
    REAL,
    VECTOR,
    VOID,
    Kind,
    Routine,
    Sizes,
    Untranslatable,
    Value,
    common,
    kind_of,
    tuple_of,
)
from .statements import Body

# Functions of <math.h> and <string.h> that a kernel might be named after, among them the extensions
# of glibc, newlib and avr-libc.
_LIBRARY = """
    acos asin atan cbrt cosh erf exp2 fdim finite fma fmax fmin fmod gamma index infinity j0 j1 nan
    nextafter remainder rint round significand sinh square trunc y0 y1
"""
# Kernels that have a faster version for microcontrollers in templates/products.c.
_PRODUCTS = (dot, add_scaled, triangular_norm)
_SIMPLE = {kind.c: kind for kind in (VOID, BOOL, INT, REAL, VECTOR, INDICES, MATRIX, LANES)}


class Program:
    """Kernels are translated once for each list of argument types, as numba compiles them.

    Args:
        prefix: Of the export's public names, which those of the kernels must avoid.
        sizes: Fields that become constants, so that the compiler can unroll and drop code. With
            them, the faster versions of `_PRODUCTS` are added too.
    """

    def __init__(self, prefix: str, sizes: Sizes | None = None) -> None:
        self._prefix, self.sizes = f"{prefix.lower()}_", sizes or {}
        found = re.findall(r"^INLINE (.*?) ?(\w+)\(", template("machine.c"), re.MULTILINE)
        self._primitives = {name: result for result, name in found}
        # Names that the C may use although the Python does not, so no variable may take them.
        self.implied = {"AT", "lanes", "fabs", "pow", "sqrt"}
        self._taken = {*self.implied, *self._primitives, *LIBM, *_LIBRARY.split()}
        self._taken |= {"straight_dot", "any_dot", "STRAIGHT", "UNROLL", "SCALAR", "SIZE"}
        self._routines: dict[Any, Routine | None] = {}
        self._constants: dict[tuple[str, str], Value] = {}
        self._declarations: dict[str, None] = {}
        self._functions: list[str] = []
        self.prototypes: list[str] = []

    def enter(self, function: Callable[..., Any], name: str) -> Routine:
        """Translate a kernel, by its annotations, and let other files call it by this name."""
        hints = get_type_hints(function, include_extras=True)
        arguments = {key: kind_of(hints[key]) for key in inspect.signature(function).parameters}
        kinds = tuple(kind for kind in arguments.values() if kind)
        routine = self.routine(function, kinds)
        words = [member(key) for key in arguments]
        head = routine.result.declare(f"{name}({', '.join(map(Kind.declare, kinds, words))})")
        call = f"{'return ' * (routine.result != VOID)}{routine.name}({', '.join(words)});"
        self._functions.append(f"{head}\n{{\n    {call}\n}}")
        self.prototypes.append(f"{head};")
        return routine

    def text(self) -> str:
        products = [template("products.c").rstrip()] if self.sizes else []
        return "\n\n".join([*products, "\n".join(self._declarations), *self._functions])

    def routine(self, function: Callable[..., Any], given: tuple[Kind, ...]) -> Routine:
        if not inspect.isfunction(function):
            raise Untranslatable(f"{function!r} is not a kernel, and has no translation")
        if function.__module__.startswith(machine.__name__) and "<locals>" in function.__qualname__:
            return self._primitive(function)
        key = function, _parameters(function, given)
        if key not in self._routines:
            self._routines[key] = None
            self._routines[key] = self._translate(*key)
        if (routine := self._routines[key]) is None:
            raise Untranslatable(f"{function.__name__} is recursive")
        return routine

    def constant(self, name: str, value: object, module: str) -> Value:
        """Return a module's constant, under its own name unless another has that."""
        if (name, repr(value)) not in self._constants:
            known = literal(value)
            if name.islower():  # such as `inf`
                return known
            spelt = self._claim(name, module.rpartition(".")[2].upper())
            self._declarations[f"static const {known.kind.declare(spelt)} = {known.code};"] = None
            self._constants[name, repr(value)] = Value(spelt, known.kind)
        return self._constants[name, repr(value)]

    def pack(self, *parts: Value) -> Value:
        """Return a tuple, which in C is a struct."""
        kind, items = tuple_of(tuple(p.kind for p in parts)), ", ".join(p.code for p in parts)
        members = " ".join(k.declare(f"at{place};") for place, k in enumerate(kind.parts))
        self._declarations[f"typedef struct {{ {members} }} {kind.c};"] = None
        return made_of(list(parts), f"({kind.c}){{{items}}}", kind)

    def _claim(self, name: str, qualifier: str) -> str:
        """Return a new name at file scope. If this one is taken, ``qualifier`` goes first."""
        name = identifier(name)
        if name in self._taken:
            name = f"{qualifier}_{name}"
        name = identifier(name + "_" * name.lower().startswith(self._prefix), self._taken)
        self._taken.add(name)
        return name

    def _primitive(self, function: Callable[..., Any]) -> Routine:
        """Look up a function of templates/machine.c. There, one without a result writes to its
        first argument, and one that returns a pointer returns one into its first argument."""
        name = _name_in_machine(function)
        name = "lanes_fma" if name == "fma" else name
        if name not in self._primitives:
            raise Untranslatable(
                f"the primitive `{name}` is missing from export/templates/machine.c"
            )
        result, first = _SIMPLE[self._primitives[name]], frozenset([(0,)])
        if result == VOID:
            return Routine(name, result, reads=True, writes=True, written=first)
        if result.item:
            return Routine(name, result, reads=False, writes=False, returned=first)
        return Routine(name, result, reads=True, writes=False)

    def _translate(self, function: Callable[..., Any], kinds: tuple[Kind, ...]) -> Routine:
        found = Expressions(self, function)
        body = Body(found, kinds)
        name = self._claim(function.__name__, function.__module__.rpartition(".")[2])
        variables = [found.variables[argument] for argument in body.arguments]
        arguments = ", ".join(v.kind.declare(v.code) for v in variables) or "void"
        storage = "INLINE" if "inline" in map(ast.unparse, body.tree.decorator_list) else "static"
        head = folded(f"{storage} {body.result.kind.declare(name)}({arguments})")
        said = comment(text.replace("``", "`")) if (text := inspect.getdoc(function)) else []
        lines = [*said, *head, "{", *self._unrolled(body, storage), "}"]
        if self.sizes and function in _PRODUCTS:
            lines = ["#ifndef STRAIGHT", *lines, "#endif"]
        self._functions.append("\n".join(lines))
        reads = any(kind not in NUMBERS for kind in kinds)
        effects = frozenset(found.used), frozenset(found.written), body.result.paths
        return Routine(name, body.result.kind, reads, found.writes, *effects)

    def _unrolled(self, body: Body, storage: str) -> list[str]:
        """Unroll an inline kernel that is one loop up to `size`, where that is a small constant."""
        is_one_loop = [type(statement) for statement in body.block] == [ast.For]
        if not (self.sizes and storage == "INLINE" and is_one_loop and "size" in body.arguments):
            return body.lines
        loop = [INDENT + line for line in body.lines]
        short = [f"{INDENT}if (IS_SHORT(size)) {{", f"{INDENT * 2}UNROLL", *loop]
        return [*short, f"{INDENT}}} else {{", *loop, f"{INDENT}}}"]


def _parameters(function: Callable[..., Any], given: tuple[Kind, ...]) -> tuple[Kind, ...]:
    """Numbers are widened to their annotations, so that fewer copies of a kernel are needed."""
    arguments = inspect.signature(function).parameters.values()
    if len(arguments) != len(given):
        raise Untranslatable(f"{function.__name__} takes {len(arguments)} arguments")
    wanted = [kind_of(argument.annotation) for argument in arguments]
    return tuple(
        common(kind, hint) if hint and kind in NUMBERS and hint in NUMBERS else kind
        for kind, hint in zip(given, wanted, strict=True)
    )


@cache
def _name_in_machine(function: Callable[..., Any]) -> str:
    modules = [
        vars(m) for path, m in list(sys.modules.items()) if path.startswith(machine.__name__)
    ]
    return next(name for members in modules for name in members if members[name] is function)
