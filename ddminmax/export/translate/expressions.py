"""Expressions in C that keep numba's types, rounding of quotients and order of evaluation."""

import ast
import builtins
import inspect
import math
from collections.abc import Callable
from typing import Any, Protocol

from ..spelling import member, number
from .kinds import (
    BOOL,
    INT,
    MATRIX,
    NUMBERS,
    REAL,
    Kind,
    Path,
    Routine,
    Sizes,
    Untranslatable,
    Value,
    common,
    fields_of,
)
from .source import names

# The precedence of C's operators, from the tightest. Those from BITS on are always bracketed inside
# each other, since compilers warn when they are mixed.
UNARY, PRODUCT, SUM, BITS, COMPARISON, LOGIC, CHOICE = range(1, 8)
OPERATORS = {
    ast.Add: ("+", SUM),
    ast.Sub: ("-", SUM),
    ast.Mult: ("*", PRODUCT),
    ast.Div: ("/", PRODUCT),
    ast.LShift: ("<<", BITS),
    ast.RShift: (">>", BITS),
    ast.BitAnd: ("&", BITS),
    ast.BitOr: ("|", BITS),
    ast.BitXor: ("^", BITS),
}
_RELATIONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_REAL_FUNCTIONS = "sqrt exp expm1 log log1p log2 log10 sin cos tan tanh atan2 hypot fabs copysign"
MATH = {getattr(math, name): (name, REAL) for name in _REAL_FUNCTIONS.split()} | {
    math.isfinite: ("is_finite", BOOL),
    math.isnan: ("is_nan", BOOL),
    math.floor: ("(long)floor", INT),
    math.ceil: ("(long)ceil", INT),
}
# The functions of <math.h> that a translation may call.
LIBM = frozenset([*_REAL_FUNCTIONS.split(), "floor", "ceil", "pow"])


def bracketed(value: Value, loosest: int) -> str:
    return value.code if value.binding <= loosest else f"({value.code})"


def made_of(operands: list[Value], code: str, kind: Kind, binding: int = 0) -> Value:
    """Return a value that inherits what its operands read, write and point into."""
    paths = frozenset() if kind in NUMBERS else frozenset().union(*(v.paths for v in operands))
    reads, writes = any(v.reads for v in operands), any(v.writes for v in operands)
    return Value(code, kind, binding, paths, reads, writes)


def part(whole: Value, place: int) -> Value:
    """Return an item of a tuple, as `Program.pack` lays it out."""
    return made_of([whole], f"{bracketed(whole, 0)}.at{place}", whole.kind.parts[place])


class Surroundings(Protocol):
    """What a kernel needs from the file that it is written into."""

    implied: set[str]
    sizes: Sizes

    def routine(self, function: Callable[..., Any], given: tuple[Kind, ...]) -> Routine: ...
    def constant(self, name: str, value: object, module: str) -> Value: ...
    def pack(self, *parts: Value) -> Value: ...


class Expressions:
    """The expressions of one kernel. It notes which arrays they touch."""

    def __init__(self, program: Surroundings, function: Callable[..., Any]) -> None:
        self.program, self.function = program, function
        self.variables: dict[str, Value] = {}
        self.arguments: tuple[Kind, ...] = ()
        self.spills: list[str] = []  # the declarations of the temporaries of `_in_order`
        self.bypassed: set[str] = set()  # records of which a field was replaced by a constant
        self.used: set[Path] = set()
        self.written: set[Path] = set()
        self.writes = False

    def value(self, node: ast.expr) -> Value:
        method = getattr(self, f"_on_{type(node).__name__.lower()}", None)
        if method is None:
            raise Untranslatable(f"`{ast.unparse(node)}` is a kind of expression that C lacks")
        return method(node)

    def condition(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return _joined([self.condition(v) for v in node.values], isinstance(node.op, ast.And))
        value = self._number(node)
        if value.kind == BOOL or (value.kind == INT and not value.binding):
            return value._replace(kind=BOOL)
        return made_of([value], f"{bracketed(value, SUM)} != 0", BOOL, COMPARISON)

    def outside(self, node: ast.expr) -> Any:
        """Return what a name of the module stands for, or None for anything else."""
        if isinstance(node, ast.Name) and node.id not in self.function.__code__.co_varnames:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute) and inspect.ismodule(owner := self.outside(node.value)):
            return getattr(owner, node.attr)
        return None

    def _number(self, node: ast.expr) -> Value:
        value = self.value(node)
        if value.kind not in NUMBERS:
            raise Untranslatable(f"`{ast.unparse(node)}` is not a number")
        return value

    def _in_order(self, operands: list[Value], build: Callable[..., Value]) -> Value:
        """C evaluates operands in any order. If one has side effects, force it with commas."""
        touching = [place for place, v in enumerate(operands) if v.reads or v.writes]
        if len(touching) < 2 or not any(v.writes for v in operands):
            return build(*operands)
        steps, operands = [], list(operands)
        for place in touching[:-1]:
            name, operand = f"earlier_{len(self.spills) + 1}", operands[place]
            self.spills.append(operand.kind.declare(name))
            steps.append(f"{name} = {operand.code}")
            operands[place] = operand._replace(code=name, binding=0)
        result = build(*operands)
        return result._replace(code=f"({', '.join(steps)}, {result.code})", binding=0)

    def _on_constant(self, node: ast.Constant) -> Value:
        return literal(node.value)

    def _on_name(self, node: ast.Name) -> Value:
        if node.id in self.variables:
            return self.variables[node.id]
        if (constant := self.outside(node)) is None:
            raise Untranslatable(f"`{node.id}` is read above its first assignment")
        return self.program.constant(node.id, constant, self.function.__module__)

    def _on_attribute(self, node: ast.Attribute) -> Value:
        if (constant := self.outside(node)) is not None:
            return self.program.constant(node.attr, constant, self.function.__module__)
        owner = self.value(node.value)
        kind = fields_of(owner.kind.record).get(node.attr) if owner.kind.record else None
        if kind is None:
            raise Untranslatable(f"`{ast.unparse(node)}` is not a field of a record")
        field = made_of([owner], f"{bracketed(owner, 0)}->{member(node.attr)}", kind)
        if kind in NUMBERS:
            return self._fixed_size(owner, node) or field._replace(reads=True)
        paths = frozenset((*path, node.attr) for path in owner.paths)
        self.used |= paths
        return field._replace(paths=paths)

    def _fixed_size(self, owner: Value, node: ast.Attribute) -> Value | None:
        """Return a constant in place of a field, if it is the same wherever the owner may point."""
        ways = [(self.arguments[path[0]].record, (*path[1:], node.attr)) for path in owner.paths]
        sizes = {self.program.sizes.get(way) for way in ways}  # type: ignore[arg-type]
        if len(sizes) != 1 or (size := sizes.pop()) is None or owner.writes:
            return None
        if isinstance(node.ctx, ast.Store):
            raise Untranslatable(f"`{ast.unparse(node)}` is a fixed size, and cannot be changed")
        assert owner.kind.record is not None
        self.bypassed |= names([node.value])
        name = f"{owner.kind.record.__name__}_{node.attr}".upper()
        return self.program.constant(name, size, self.function.__module__)

    def _on_subscript(self, node: ast.Subscript) -> Value:
        array = self.value(node.value)
        if array.kind.parts:
            if not isinstance(node.slice, ast.Constant):
                raise Untranslatable(f"`{ast.unparse(node)}` must index its tuple by a literal")
            return part(array, ast.literal_eval(node.slice))
        places = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        indices, kind = [self.value(place) for place in places], array.kind.item
        if kind is None or len(indices) != 1 + (array.kind == MATRIX):
            raise Untranslatable(f"`{ast.unparse(node)}` is not one entry of an array")
        if any(index.kind not in (INT, BOOL) for index in indices):
            raise Untranslatable(f"`{ast.unparse(node)}` has an index that is not an int")
        if isinstance(node.ctx, ast.Store):
            self.written |= array.paths

        def build(array: Value, *at: Value) -> Value:
            inside = ", ".join(index.code for index in at)
            code = f"AT({array.code}, {inside})" if at[1:] else f"{bracketed(array, 0)}[{inside}]"
            entry = made_of([array, *at], code, kind)
            return entry._replace(reads=entry.reads or kind in NUMBERS)

        return self._in_order([array, *indices], build)

    def _on_tuple(self, node: ast.Tuple) -> Value:
        return self._in_order([self.value(item) for item in node.elts], self.program.pack)

    def _on_unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            operand = self.condition(node.operand)
            return made_of([operand], f"!{bracketed(operand, 0)}", BOOL, UNARY)
        operand = self._number(node.operand)
        if isinstance(node.op, ast.Invert) and operand.kind != INT:
            raise Untranslatable("`~` needs an int; use `not`")
        sign = {ast.USub: "-", ast.UAdd: "+", ast.Invert: "~"}[type(node.op)]
        return made_of([operand], sign + bracketed(operand, 0), common(operand.kind, INT), UNARY)

    def _on_binop(self, node: ast.BinOp) -> Value:
        operands = [self._number(node.left), self._number(node.right)]
        return self._in_order(operands, lambda a, b: _arithmetic(node.op, a, b))

    def _on_boolop(self, node: ast.BoolOp) -> Value:
        """As a value, ``a or b`` is one of its operands."""
        *firsts, result = operands = [self._number(operand) for operand in node.values]
        if all(operand.kind == BOOL for operand in operands):
            return self.condition(node)
        for first in reversed(firsts):
            test = made_of([first], f"{bracketed(_repeatable(first), SUM)} != 0", BOOL, COMPARISON)
            options = (result, first) if isinstance(node.op, ast.And) else (first, result)
            result = _choice(test, *options)
        return result

    def _on_compare(self, node: ast.Compare) -> Value:
        left = self._number(node.left)
        tests: list[Value] = []
        for relation, right in zip(node.ops, node.comparators, strict=True):
            if tests:
                _repeatable(left)
            if isinstance(relation, ast.In | ast.NotIn) and isinstance(right, ast.Tuple):
                wanted = isinstance(relation, ast.In)
                sign, left = "==" if wanted else "!=", _repeatable(left)
                each = [self._relation(left, sign, self._number(item)) for item in right.elts]
                tests.append(_joined(each, not wanted))
            elif type(relation) in _RELATIONS:
                left, before = self._number(right), left
                tests.append(self._relation(before, _RELATIONS[type(relation)], left))
            else:
                raise Untranslatable(f"`{ast.unparse(node)}` is a comparison that C lacks")
        return _joined(tests, True)

    def _relation(self, left: Value, sign: str, right: Value) -> Value:
        def build(a: Value, b: Value) -> Value:
            first = bracketed(a, 0 if a.kind == BOOL else SUM)
            return made_of([a, b], f"{first} {sign} {bracketed(b, SUM)}", BOOL, COMPARISON)

        return self._in_order([left, right], build)

    def _on_ifexp(self, node: ast.IfExp) -> Value:
        return _choice(self.condition(node.test), self.value(node.body), self.value(node.orelse))

    def _on_call(self, node: ast.Call) -> Value:
        callee = self.outside(node.func)
        if node.keywords or not callable(callee):
            raise Untranslatable(f"`{ast.unparse(node)}` must name a function, without keywords")
        if callee in (abs, min, max, int, float) or callee in MATH:
            operands = [self._number(argument) for argument in node.args]
            return self._in_order(operands, lambda *given: _built_in(callee, list(given)))
        operands = [self.value(argument) for argument in node.args]
        return self._in_order(operands, lambda *given: self._call(callee, list(given)))

    def _call(self, callee: Callable[..., Any], given: list[Value]) -> Value:
        routine = self.program.routine(callee, tuple(value.kind for value in given))

        def ours(paths: frozenset[Path]) -> frozenset[Path]:
            return frozenset(
                (*start, *path[1:]) for path in paths for start in given[path[0]].paths
            )

        self.used |= ours(routine.used)
        self.written |= ours(routine.written)
        self.writes |= routine.writes
        call = made_of(given, f"{routine.name}({', '.join(v.code for v in given)})", routine.result)
        reads, writes = call.reads or routine.reads, call.writes or routine.writes
        return call._replace(paths=ours(routine.returned), reads=reads, writes=writes)


def literal(constant: object) -> Value:
    if isinstance(constant, bool):
        return Value(str(constant).lower(), BOOL)
    if isinstance(constant, float) or (isinstance(constant, int) and abs(constant) < 2**31):
        code = number(constant)
        return Value(code, REAL if isinstance(constant, float) else INT, UNARY * (code[0] == "-"))
    raise Untranslatable(f"{constant!r} is not a float, a bool or an int of 32 bits")


def _repeatable(value: Value) -> Value:
    if value.writes:
        raise Untranslatable(f"`{value.code}` would run twice; give its result a name")
    return value


def _joined(tests: list[Value], every: bool) -> Value:
    if len(tests) == 1:
        return tests[0]
    code = (" && " if every else " || ").join(bracketed(test, COMPARISON) for test in tests)
    return made_of(tests, code, BOOL, LOGIC)


def _choice(test: Value, yes: Value, no: Value) -> Value:
    code = f"{bracketed(test, LOGIC)} ? {bracketed(yes, LOGIC)} : {bracketed(no, LOGIC)}"
    return made_of([test, yes, no], code, common(yes.kind, no.kind), CHOICE)


def _as_real(value: Value) -> Value:
    if value.kind == REAL:
        return value
    return made_of([value], f"(rig_real){bracketed(value, 0)}", REAL, UNARY)


def _applied(name: str, operands: list[Value], kind: Kind) -> Value:
    code = f"{name}({', '.join(operand.code for operand in operands)})"
    return made_of(operands, code, kind, UNARY * name.startswith("("))


def _arithmetic(operator: ast.operator, a: Value, b: Value) -> Value:
    kind = common(common(a.kind, b.kind), INT)
    if isinstance(operator, ast.Pow):
        if b.code == "2":
            return _applied(f"{kind.word}_square", [a], kind)
        if kind == REAL:
            return _applied("sqrt", [a], REAL) if b.code == "0.5" else _applied("pow", [a, b], REAL)
        return _applied("long_power", [a, b], INT)
    if isinstance(operator, ast.FloorDiv | ast.Mod) and kind == INT:
        return _applied("floor_mod" if isinstance(operator, ast.Mod) else "floor_div", [a, b], INT)
    sign, binding = OPERATORS.get(type(operator), ("", BITS))
    if not sign or (binding == BITS and kind == REAL):
        raise Untranslatable(f"{type(operator).__name__} has no translation for floats")
    if sign in "&|" and a.kind == b.kind == BOOL and not b.writes:
        return _joined([a, b], sign == "&")
    if sign == "/" and kind == INT:
        a, kind = _as_real(a), REAL
    left, right = (UNARY, UNARY) if binding == BITS else (binding, binding - 1)
    return made_of([a, b], f"{bracketed(a, left)} {sign} {bracketed(b, right)}", kind, binding)


def _built_in(callee: Any, operands: list[Value]) -> Value:
    result = operands[0]
    if callee in MATH:
        name, kind = MATH[callee]
        return _applied(name, operands, kind)
    if callee is float:
        return _as_real(result)
    if callee is int:
        return made_of(operands, f"(long){bracketed(result, 0)}", INT, UNARY)
    if callee is abs:
        return _applied("fabs" if result.kind == REAL else "long_abs", operands, result.kind)
    for operand in operands[1:]:
        kind = common(common(result.kind, operand.kind), INT)
        result = _applied(f"{kind.word}_{callee.__name__}", [result, operand], kind)
    return result
