"""Expressions in C that keep numba's types and its rounding of quotients."""

import ast
import builtins
import inspect
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from ..spelling import member
from .kinds import (
    BOOL,
    ENTRIES,
    INT,
    NUMBERS,
    REAL,
    Kind,
    Path,
    Untranslatable,
    Value,
    common,
    kinds_of,
)

# The precedence of C's operators, from the tightest. Those from BITS on are always bracketed inside
# each other, since compilers warn when they are mixed.
UNARY, PRODUCT, SUM, BITS, COMPARISON, LOGIC, CHOICE = range(1, 8)
OPERATORS = {ast.Add: ("+", SUM), ast.Sub: ("-", SUM), ast.Mult: ("*", PRODUCT)}
OPERATORS |= {ast.Div: ("/", PRODUCT), ast.LShift: ("<<", BITS), ast.RShift: (">>", BITS)}
OPERATORS |= {ast.BitAnd: ("&", BITS), ast.BitOr: ("|", BITS), ast.BitXor: ("^", BITS)}
_RELATIONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# The functions of Python's `math` that C has under the same name.
LIBM = ("sqrt", "pow", "exp", "expm1", "log", "log1p", "log2", "log10", "hypot", "copysign", "fabs")
_NONE: frozenset[Any] = frozenset()


def bracketed(value: Value, loosest: int) -> str:
    return value.code if value.binding <= loosest else f"({value.code})"


def made_of(operands: list[Value], code: str, kind: Kind, binding: int = 0) -> Value:
    """Return a value that inherits what its operands point into, read and write.

    Except around ``&&``, ``||`` and ``?:``, C evaluates operands in any order. So none of them may
    change what another one touches.
    """
    paths = reads = writes = _NONE
    for v in operands:
        if binding < LOGIC and (v.writes & (reads | writes) or v.reads & writes):
            raise Untranslatable(f"`{code}` depends on the order of its calls; name their results")
        paths, reads, writes = paths | v.paths, reads | v.reads, writes | v.writes
    return Value(code, kind, binding, _NONE if kind in NUMBERS else paths, reads, writes)


def applied(name: str, operands: list[Value], kind: Kind) -> Value:
    return made_of(operands, f"{name}({', '.join(v.code for v in operands)})", kind)


def part(whole: Value, place: int) -> Value:
    """Return an item of a tuple, as `Program.pack` lays it out."""
    return made_of([whole], f"{bracketed(whole, 0)}.at{place}", whole.kind.parts[place])


class Expressions:
    """The expressions of one kernel of a `Program`. It notes which fields they touch."""

    def __init__(self, program: Any, function: Callable[..., Any], kinds: tuple[Kind, ...]) -> None:
        self.program, self.function, self.kinds = program, function, kinds
        self.variables: dict[str, Value] = {}
        self.used: frozenset[Path] = _NONE  # these two as in a `Routine`,
        self.written: frozenset[Path] = _NONE
        self.reads = self.writes = _NONE  # and these as in a `Value`

    def value(self, node: ast.expr) -> Value:
        found = self._value(node)
        self.reads, self.writes = self.reads | found.reads, self.writes | found.writes
        return found

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name) if name in self.variables:
                return self.variables[name]
            case ast.Constant(constant):
                return self.program.literal(constant)
            case ast.Name(name) | ast.Attribute(_, name) if self.outside(node) is not None:
                return self.program.constant(name, self.outside(node), self.function)
            case ast.Name(name):
                raise Untranslatable(f"`{name}` is read above its first assignment")
            case ast.Attribute(owner, name, context):
                return self._field(self.value(owner), name, isinstance(context, ast.Store))
            case ast.Subscript(array, index, context):
                return self._entry(self.value(array), index, isinstance(context, ast.Store))
            case ast.Tuple(items):
                return self.program.pack([self.value(item) for item in items])
            case ast.UnaryOp(ast.Not(), operand):
                inner = self.condition(operand)
                return made_of([inner], f"!{bracketed(inner, 0)}", BOOL, UNARY)
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.value(operand)
                return made_of([inner], f"-{bracketed(inner, 0)}", common(inner.kind, INT), UNARY)
            case ast.BinOp(left, operator, right):
                return self._arithmetic(operator, self.value(left), self.value(right))
            case ast.BoolOp():
                return self._either(node)
            case ast.Compare(left, [ast.In() | ast.NotIn() as relation], [ast.Tuple(items)]):
                is_in = isinstance(relation, ast.In)
                tests = [self._relation(left, "==" if is_in else "!=", item) for item in items]
                return _joined(tests, not is_in, repeats=True)
            case ast.Compare(left, relations, rights) if {*map(type, relations)} <= {*_RELATIONS}:
                signs = [_RELATIONS[type(relation)] for relation in relations]
                tests = list(map(self._relation, [left, *rights], signs, rights))
                return _joined(tests, True, repeats=True)
            case ast.IfExp(test, body, orelse):
                three = [self.condition(test), self.value(body), self.value(orelse)]
                code = "{} ? {} : {}".format(*(bracketed(v, LOGIC) for v in three))
                return made_of(three, code, common(three[1].kind, three[2].kind), CHOICE)
            case ast.Call(callee, arguments, []) if self.outside(callee):
                return self._call(callee, [self.value(argument) for argument in arguments])
        raise Untranslatable(f"`{ast.unparse(node)}` is a kind of expression that C lacks")

    def condition(self, node: ast.expr) -> Value:
        """Return a value of which only the truth matters."""
        if isinstance(node, ast.BoolOp):
            return _joined([self.condition(v) for v in node.values], isinstance(node.op, ast.And))
        if (value := self.value(node)).kind == BOOL or not value.binding:
            return value
        return made_of([value], f"{bracketed(value, SUM)} != 0", BOOL, COMPARISON)

    def outside(self, node: ast.expr) -> Any:
        """Return what a name of the module stands for, or None for anything else."""
        if isinstance(node, ast.Name) and node.id not in self.function.__code__.co_varnames:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute) and inspect.ismodule(owner := self.outside(node.value)):
            return getattr(owner, node.attr)
        return None

    def _field(self, owner: Value, name: str, is_stored: bool) -> Value:
        kind = kinds_of(owner.kind.record)[name]
        field = made_of([owner], f"{bracketed(owner, 0)}->{member(name)}", kind)
        paths: frozenset[Path] = frozenset((*path, name) for path in owner.paths)
        if is_stored:
            if kind not in NUMBERS:
                raise Untranslatable("kernels may change numbers and arrays, but no pointer")
            self.written, self.writes = self.written | paths, self.writes | {name}
            return field
        routes = [(self.kinds[path[0]].record, path[1:]) for path in paths]
        if kind in NUMBERS and (constant := self.program.fixed(field, routes)):
            return constant
        self.used |= paths
        if kind in NUMBERS:
            return field._replace(reads=field.reads | {name})
        return field._replace(paths=paths)

    def _entry(self, array: Value, index: ast.expr, is_stored: bool) -> Value:
        if array.kind.parts and ast.unparse(index).isdigit():
            return part(array, int(ast.unparse(index)))
        if not (kind := array.kind.item):
            raise Untranslatable(f"`{array.code}` is a tuple, and needs a literal as its index")
        if isinstance(index, ast.Tuple):
            entry = applied("AT", [array, *map(self.value, index.elts)], kind)
        else:
            place = self.value(index)
            entry = made_of([array, place], f"{bracketed(array, 0)}[{place.code}]", kind)
        if is_stored:
            self.written, self.writes = self.written | array.paths, self.writes | ENTRIES
        return entry if is_stored or kind.record else entry._replace(reads=entry.reads | ENTRIES)

    def _either(self, node: ast.BoolOp) -> Value:
        """As a value, ``a or b`` is one of its operands, and so need not be a bool."""
        if all(self.value(operand).kind == BOOL for operand in node.values):
            return self.condition(node)
        first, *others = node.values
        if self.value(first).writes:
            raise Untranslatable(f"`{ast.unparse(first)}` would run twice; name its result")
        rest = ast.BoolOp(node.op, others) if others[1:] else others[0]
        options = (rest, first) if isinstance(node.op, ast.And) else (first, rest)
        return self.value(ast.IfExp(first, *options))

    def _relation(self, left: ast.expr, sign: str, right: ast.expr) -> Value:
        a, b = self.value(left), self.value(right)
        first = bracketed(a, 0 if a.kind == BOOL else SUM)
        return made_of([a, b], f"{first} {sign} {bracketed(b, SUM)}", BOOL, COMPARISON)

    def _arithmetic(self, operator: ast.operator, a: Value, b: Value) -> Value:
        kind = common(common(a.kind, b.kind), INT)
        match operator:
            case ast.Pow() if b.code == "2":
                return applied(f"{kind.word}_square", [a], kind)
            case ast.Pow() if b == self.program.literal(0.5):
                return applied(f"sqrt{self.program.suffix}", [a], REAL)
            case ast.Pow() if kind == REAL:
                return applied(f"pow{self.program.suffix}", [a, b], REAL)
            case ast.FloorDiv() | ast.Mod() if kind == INT:
                name = "floor_mod" if isinstance(operator, ast.Mod) else "floor_div"
                return applied(name, [a, b], INT)
            case ast.BitAnd() | ast.BitOr() if a.kind == b.kind == BOOL and not b.writes:
                return _joined([a, b], isinstance(operator, ast.BitAnd))
            case ast.Div() if kind == INT:
                a, kind = _cast(a, REAL), REAL
        if type(operator) not in OPERATORS:
            raise Untranslatable(f"{type(operator).__name__} has no translation for a {kind.word}")
        sign, binding = OPERATORS[type(operator)]
        left, right = (UNARY, UNARY) if binding == BITS else (binding, binding - 1)
        return made_of([a, b], f"{bracketed(a, left)} {sign} {bracketed(b, right)}", kind, binding)

    def _call(self, node: ast.expr, given: list[Value]) -> Value:
        callee, name = self.outside(node), ast.unparse(node).rpartition(".")[2]
        if callee in (min, max):
            kind = reduce(common, [value.kind for value in given], INT)
            return reduce(lambda a, b: applied(f"{kind.word}_{name}", [a, b], kind), given)
        if callee in (int, float):
            return _cast(given[0], INT if callee is int else REAL)
        if callee is abs and given[0].kind != REAL:
            return applied("long_abs", given, INT)
        if callee is abs or callee is getattr(math, name, None):
            return self._from_libm("fabs" if callee is abs else name, given)
        call, used, written = self.program.routine(callee, tuple(v.kind for v in given), name)

        def ours(paths: frozenset[Path]) -> frozenset[Path]:
            return frozenset((*start, *rest) for k, *rest in paths for start in given[k].paths)

        self.used, self.written = self.used | ours(used), self.written | ours(written)
        value = applied(call.code, given, call.kind)
        reads, writes = value.reads | call.reads, value.writes | call.writes
        return value._replace(paths=ours(call.paths), reads=reads, writes=writes)

    def _from_libm(self, name: str, given: list[Value]) -> Value:
        if name in ("isnan", "isfinite"):  # C's are macros, whose true need not be 1
            return applied(name.replace("is", "is_"), given, BOOL)
        if name not in (*LIBM, "floor", "ceil"):
            raise Untranslatable(f"math.{name} has no translation")
        value = applied(name + self.program.suffix, given, REAL)
        return value if name in LIBM else _cast(value, INT)


def _joined(tests: list[Value], every: bool, repeats: bool = False) -> Value:
    """``repeats`` says that the tests share an operand, which Python evaluates only once."""
    if len(tests) == 1:
        return tests[0]
    code = (" && " if every else " || ").join(bracketed(test, COMPARISON) for test in tests)
    if repeats and any(test.writes for test in tests):
        raise Untranslatable(f"`{code}` may run a call twice; name its result")
    return made_of(tests, code, BOOL, LOGIC)


def _cast(value: Value, kind: Kind) -> Value:
    return made_of([value], f"({kind.c}){bracketed(value, 0)}", kind, UNARY)
