"""The translation of statements, of whole kernels with all that they call, and of records."""

import ast
import inspect
import linecache
import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from ...compiled import machine
from ..spelling import INDENT, Real, comment, harmless, identifier, member, numeral, wrapped
from ..templates import render
from . import expressions as c
from .expressions import INT, NUMBERS, VOID, CType, Paths, Untranslatable, Value, types_of

_RESULTS = {each.spelling: each for each in (VOID, *NUMBERS, c.VECTOR, c.MATRIX, c.LANES)}


class Program:
    """Some kernels as C. Each is translated once for each list of argument types, as in numba.

    Args:
        fixed: The fields that never change in one design, with their values. Each is named by the
            class of a kernel's argument and the fields that lead on from it. They become constants,
            so that the compiler can unroll loops and drop branches.
    """

    def __init__(self, real: Real = np.float64, fixed: Mapping[Any, Any] | None = None) -> None:
        self._real, self.fixed = real, fixed or {}
        self.suffix = "f" * (real is np.float32)  # of the functions of <math.h>
        self.prototypes: list[str] = []  # of the kernels that other files may call
        self._routines: dict[Any, Value | None] = {}
        self._names: dict[Any, str] = {}  # of the kernels and tuples, by what each stands for
        self._tuples: dict[str, str] = {}  # the definition of each tuple's type, by its name
        self._functions: list[str] = []

    def enter(self, function: Any, name: str) -> Value:
        """Translate a kernel, by its annotations, and let other files call it by this name."""
        arguments = {member(word): ctype for word, ctype in types_of(function).items()}
        routine = self.routine(function, tuple(arguments.values()))
        declared = ", ".join(ctype.declare(word) for word, ctype in arguments.items())
        head = routine.type.declare(f"{name}({declared})")
        call = "return " * (routine.type != VOID) + routine.code
        self._functions.append(f"{head}\n{{\n    {call}({', '.join(arguments)});\n}}")
        self.prototypes.append(f"{head};")
        return routine

    def text(self) -> str:
        """Return the tuples' types, and then each kernel after those it calls."""
        return "\n\n".join(["\n".join(self._tuples.values()), *self._functions])

    def routine(self, function: Any, given: tuple[CType, ...], name: str = "") -> Value:
        """Return a function's name in C, with its result and its effects on its arguments."""
        if not inspect.isfunction(function):
            raise Untranslatable(f"{function!r} is not a kernel, and has no translation")
        if function.__module__.startswith(machine.__name__) and "<locals>" in function.__qualname__:
            return _primitive("lanes_fma" if name == "fma" else name, given)
        if len(given) != function.__code__.co_argcount:
            raise Untranslatable(f"C has no default arguments: give all of {function.__name__}'s")
        # Numbers are widened to their annotations, so that fewer copies of a kernel are needed.
        types = tuple(
            c.wider(ctype, types_of(function).get(word, ctype)) if ctype in NUMBERS else ctype
            for ctype, word in zip(given, function.__code__.co_varnames, strict=False)
        )
        if (function, types) not in self._routines:
            self._routines[function, types] = None  # while its body is being translated
            body = _Body(self, function, types)
            name = self._name(function.__name__, (function, types))
            self._functions.append(body.definition(name))
            effects = body.result.points_to, body.reads, body.writes
            self._routines[function, types] = Value(name, body.result.type, 0, *effects)
        if (routine := self._routines[function, types]) is None:
            raise Untranslatable(f"{function.__name__} is recursive")
        return routine

    def literal(self, value: object) -> Value:
        """Return a number. A real is in the export's precision, as a single double would make a
        whole expression double."""
        if isinstance(value, bool):
            return Value(str(value).lower(), c.BOOL)
        if isinstance(value, float):
            least, most = np.finfo(self._real).smallest_subnormal, np.finfo(self._real).max
            if 0 < abs(value) < float(least) or float(most) < abs(value) < np.inf:
                raise Untranslatable(f"the constant {value} is beyond the range of float32")
            code, ctype = numeral(self._real(value)), c.REAL
        elif isinstance(value, int) and abs(value) < 2**31:
            code, ctype = numeral(value), INT
        else:
            raise Untranslatable(f"{value!r} is not a float, a bool or an int of 32 bits")
        return Value(code, ctype, c.UNARY * code.startswith("-"))

    def pack(self, items: list[Value]) -> Value:
        """Return a tuple, which in C is a struct."""
        types = tuple(item.type for item in items)
        name = self._name("tuple", types)
        members = " ".join(each.declare(f"at{index};") for index, each in enumerate(types))
        self._tuples[name] = f"typedef struct {{ {members} }} {name};"
        code = f"({name}){{{', '.join(item.code for item in items)}}}"
        return c.compound(items, code, CType(name, parts=types))

    def _name(self, word: str, meaning: Any) -> str:
        """Return a name at file scope. It ends in an underscore, which keeps it apart from those of
        the C library and of the export's interface. Further meanings of one word are numbered."""
        if meaning not in self._names:
            names = (member(f"{word.lstrip('_')}{k if k > 1 else ''}") for k in count(1))
            self._names[meaning] = next(name for name in names if name not in self._names.values())
        return self._names[meaning]


class _Body(c.Expressions):
    """The statements of one kernel.

    A variable has the type that holds all its values, and may point wherever one of them does. So
    the body is translated again until no assignment widens either.
    """

    def __init__(self, program: Program, function: Any, types: tuple[CType, ...]) -> None:
        super().__init__(program, function, types)
        self._file, self.result = inspect.getfile(function), Value("", VOID)
        self._tree = _definitions(self._file)[function.__name__]
        self._arguments = function.__code__.co_varnames[: len(types)]
        self._loaded = _ids([self._tree], ast.Load)
        for position, (name, ctype) in enumerate(zip(self._arguments, types, strict=True)):
            paths = Paths() if ctype in NUMBERS else Paths([(position,)])
            self.variables[name] = Value(identifier(name), ctype, points_to=paths)
        has_docstring = bool(ast.get_docstring(self._tree))
        self._has_widened = True
        while self._has_widened:
            self._has_widened, self._serials = False, count(1)  # which number the C's own variables
            self._line = self._tree.body[0].end_lineno if has_docstring else self._tree.lineno
            self._lines = list(self._block(self._tree.body[has_docstring:]))

    def definition(self, name: str) -> str:
        """Return the whole function, with its variables declared at the top."""
        declared = {word: v.type.declare(v.code) for word, v in self.variables.items()}
        arguments = ", ".join(declared.pop(word) for word in self._arguments) or "void"
        storage = "INLINE" if "inline" in map(ast.unparse, self._tree.decorator_list) else "static"
        docstring = (ast.get_docstring(self._tree) or "").replace("``", "`")
        lines = [
            comment(docstring.split("\n\n")) if docstring else "",
            f"{storage} {self.result.type.declare(name)}({arguments})",
            "{",
            # The compiler cannot always see that a variable is assigned first, and would warn.
            *(f"{INDENT}{declaration} = {{0}};" for declaration in declared.values()),
            *self._lines,
            "}",
        ]
        if name in _functions_in("products.c"):  # which then takes the place of this translation
            lines = ["#ifndef STRAIGHT", *lines, "#endif"]
        return "\n".join(wrapped(line) for line in lines if line)

    def _block(self, block: list[ast.stmt]) -> Iterator[str]:
        for node in block:
            # A statement gets the comments since the last one, up to the end of its first clause.
            last = node.body[0].lineno - 1 if hasattr(node, "body") else node.end_lineno or 0
            first, self._line = self._line + 1, max(self._line, last)
            try:
                code = list(self._statement(node))
            except Untranslatable as error:
                error.add_note(f"in {self._tree.name}, {self._file}:{node.lineno}")
                raise
            source = linecache.getlines(self._file)[first - 1 : last]
            yield from (INDENT + line for line in _commented(code, source))

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Break() | ast.Continue() | ast.Return(None):
                yield f"{ast.unparse(node)};"
            case ast.Expr(call):
                yield f"{self.value(call).code};"
            case ast.Return(ast.expr() as result):
                value = self.value(result)
                earlier = Value("", value.type) if self.result.type == VOID else self.result
                self.result = _widened(earlier, value)
                yield f"return {value.code};"
            case ast.If(test, body, orelse):
                yield from (f"if ({self.condition(test).code}) {{", *self._block(body))
                if len(orelse) == 1 and isinstance(orelse[0], ast.If):
                    opening, *rest = self._statement(orelse[0])
                    yield from (f"}} else {opening}", *rest)
                else:
                    yield from ("} else {", *self._block(orelse), "}") if orelse else ["}"]
            case ast.While(test, body, []):
                yield from (f"while ({self.condition(test).code}) {{", *self._block(body), "}")
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), body, []):
                yield from self._loop(name, bounds, body)
            case ast.AugAssign(target, operator, change):
                yield from self._store(target, self.value(ast.BinOp(target, operator, change)))
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(sources)):
                yield from self._parallel(targets, sources)
            case ast.Assign(targets, source):
                value = self.value(source)
                if len(targets) > 1 and not isinstance(source, ast.Constant):
                    line, value = self._temporary(value)
                    yield line
                for each in targets:
                    yield from self._store(each, value)
            case _:
                raise Untranslatable(f"C lacks this {type(node).__name__} statement")

    def _loop(self, name: str, bounds: list[ast.expr], body: list[ast.stmt]) -> Iterator[str]:
        """Python evaluates a range once, and assigns each of its items to the loop's variable. So
        the C keeps the counter and its end in variables of its own, which the body cannot reach."""
        first, last, *stride = bounds if bounds[1:] else [ast.Constant(0), *bounds]
        start, end = self.value(first).code, self.value(last).code
        step = self.value(stride[0]).code if stride else "1"
        if not (step.lstrip("-").isdigit() or self.global_value(stride[0])):
            raise Untranslatable("the step of a range must be a literal or a constant")
        if step not in ("1", "-1") and end.startswith("FIXED"):
            yield "UNROLL  /* so that the size of each block is a constant too */"
        serial, sign = next(self._serials), ">" if step.startswith("-") else "<"
        at, to = member(f"at{serial}"), member(f"end{serial}")
        yield f"for (long {at} = {start}, {to} = {end}; {at} {sign} {to}; {at} += {step}) {{"
        yield from (INDENT + line for line in self._store(ast.Name(name), Value(at, INT)))
        yield from (*self._block(body), "}")

    def _parallel(self, targets: list[ast.expr], sources: list[ast.expr]) -> Iterator[str]:
        """``a, b = c, d`` needs temporaries, unless it assigns only to variables not read here."""
        values: Any = [self.value(source) for source in sources]
        are_variables = all(isinstance(target, ast.Name) for target in targets)
        if not are_variables or _ids(targets) & _ids(sources):
            declarations, values = zip(*map(self._temporary, values), strict=True)
            yield from declarations
        for target, value in zip(targets, values, strict=True):
            yield from self._store(target, value)

    def _temporary(self, value: Value) -> tuple[str, Value]:
        """Return a declaration, and the variable that it declares."""
        name = member(f"value{next(self._serials)}")
        variable = Value(name, value.type, points_to=value.points_to)
        return f"{value.type.declare(name)} = {value.code};", variable

    def _store(self, target: ast.expr, value: Value) -> Iterator[str]:
        match target:
            case ast.Tuple(items):
                line, whole = self._temporary(value)
                yield line
                for index, item in enumerate(items):
                    yield from self._store(item, c.item_of(whole, index))
            case ast.Name(name) if name not in self._loaded:  # C would warn of an unused variable
                yield f"(void){value.bracketed()};"
            case ast.Name(name):
                new = Value(identifier(name), value.type, points_to=value.points_to)
                old = self.variables.setdefault(name, new)
                self.variables[name] = _widened(old, new)
                self._has_widened |= self.variables[name] != old
                yield f"{new.code} = {value.code};"
            case _:
                location = self.location(target)
                if location.type not in NUMBERS:
                    raise Untranslatable("kernels may change numbers and arrays, but no pointer")
                self.writes |= location.points_to
                yield c.compound([location, value], f"{location.code} = {value.code};", VOID).code


def struct_of(record: Any) -> str:
    """Return the definition of a record class in C."""
    fields = [f"{INDENT}{ctype.declare(member(word))};" for word, ctype in types_of(record).items()]
    return "\n".join([f"struct rig_{record.__name__} {{", *fields, "};"])


def _primitive(name: str, given: tuple[CType, ...]) -> Value:
    """Look up a function of templates/machine.c. There, one that returns a pointer points into its
    first argument. One without a result writes to that argument, and any other may read it."""
    if name not in _functions_in("machine.c"):
        raise Untranslatable(f"the primitive `{name}` is not in export/templates/machine.c")
    result = _RESULTS[_functions_in("machine.c")[name]]
    if result.item:
        return Value(name, result, points_to=Paths([(0,)]))
    entries = Paths([(0, c.ENTRY)] if given else [])
    return Value(name, result, reads=entries, writes=entries if result == VOID else Paths())


@cache
def _functions_in(template: str) -> dict[str, str]:
    """Return the type of the result of each function in a template, by the function's name."""
    code = render(template, program=Program())
    found = re.findall(r"^(?:INLINE|static) (.*?) ?(\w+)\(", code, re.MULTILINE)
    return {name: result for result, name in found}


def _widened(old: Value, new: Value) -> Value:
    return old._replace(type=c.wider(old.type, new.type), points_to=old.points_to | new.points_to)


def _ids(nodes: list[Any], context: Any = ast.expr_context) -> set[str]:
    """Return the names that occur in these trees: all, or those that are loaded or stored."""
    names = (inner for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, context)}


@cache
def _definitions(file: str) -> dict[str, Any]:
    """Return the syntax tree of each function in a file, by its name."""
    tree = ast.parse("".join(linecache.getlines(file)))
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


def _commented(code: list[str], source: list[str]) -> list[str]:
    """Add the comments in these lines of Python, above the code or beside it."""
    above, beside = [], ""
    for line in source:
        before, _, text = line.rstrip().partition("# ")
        if text and not text.startswith(("type:", "noqa")):
            if before.strip():
                beside += f"  /* {harmless(text)} */"
            else:
                above.append(f"/* {harmless(text)} */")
    return [*above, code[0] + beside, *code[1:]]
