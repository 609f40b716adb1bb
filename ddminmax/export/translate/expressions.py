"""C types, and the translation of expressions together with the memory that they touch.

An expression keeps numba's types, and Python's rounding of quotients.
"""

import ast
import builtins
import inspect
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from ...compiled.machine.memory import Indices, Matrix, Struct, Vector
from ..spelling import member


class Untranslatable(NotImplementedError):
    """A kernel uses Python that has no translation to C."""


class CType(NamedTuple):
    """The C type of a kernel's variable or of a record's field."""

    spelling: str
    item: Any = None  # the type of the entries, if this is an array or a list of records
    record: Any = None  # the Python class, if this is a pointer to a record
    parts: tuple[Any, ...] = ()  # the types of the items, if this is a tuple

    def declare(self, name: str) -> str:
        return self.spelling + name if self.spelling.endswith("*") else f"{self.spelling} {name}"


VOID, BOOL, INT, REAL = CType("void"), CType("bool"), CType("long"), CType("rig_real")
VECTOR, INDICES = CType("rig_real *", REAL), CType("long *", INT)
MATRIX, LANES = CType("rig_matrix", REAL), CType("lanes")
NUMBERS = (BOOL, INT, REAL)  # each converts to the later ones
_HINTS = {bool: BOOL, int: INT, float: REAL, Vector: VECTOR, Indices: INDICES, Matrix: MATRIX}

# The precedence of C's operators, from the tightest. Those from BITS on are always bracketed inside
# each other, since compilers warn when they are mixed.
UNARY, PRODUCT, SUM, BITS, COMPARISON, LOGIC, CHOICE = range(1, 8)
_OPERATORS = {ast.Add: ("+", SUM), ast.Sub: ("-", SUM), ast.Mult: ("*", PRODUCT)}
_OPERATORS |= {ast.Div: ("/", PRODUCT), ast.LShift: ("<<", BITS), ast.RShift: (">>", BITS)}
_OPERATORS |= {ast.BitAnd: ("&", BITS), ast.BitOr: ("|", BITS), ast.BitXor: ("^", BITS)}
_RELATIONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# The functions of Python's `math` that C has under the same name and with the same result.
_LIBM = ("sqrt", "pow", "exp", "expm1", "log", "log1p", "log2", "log10", "hypot", "copysign")

# An access path names memory as a kernel sees it: the position of an argument, then the fields that
# lead on from there. It has no indices, so it stands for all records of a list, and a final ENTRY
# stands for all entries of an array.
Paths = frozenset[tuple[Any, ...]]
ENTRY = "[]"


class Value(NamedTuple):
    """An expression in C."""

    code: str
    type: CType
    precedence: int = 0  # of its outermost operator; zero if it has none
    points_to: Paths = frozenset()  # the records or arrays that it may point into
    reads: Paths = frozenset()  # what its evaluation depends on
    writes: Paths = frozenset()  # what its evaluation changes

    def bracketed(self, loosest: int = 0) -> str:
        """Return the code as an operand, in brackets if its operator binds more loosely."""
        return self.code if self.precedence <= loosest else f"({self.code})"


def compound(operands: list[Value], code: str, ctype: CType, precedence: int = 0) -> Value:
    """Return a value that inherits what its operands point into, read and write.

    Except around ``&&``, ``||`` and ``?:``, C evaluates operands in any order. So none of them may
    change what another one touches.
    """
    points_to = reads = writes = Paths()
    for v in operands:
        clashes = _may_alias(v.writes, reads | writes) or _may_alias(writes, v.reads)
        if clashes and precedence < LOGIC:
            raise Untranslatable(f"`{code}` depends on the order of its calls; name their results")
        points_to, reads, writes = points_to | v.points_to, reads | v.reads, writes | v.writes
    return Value(code, ctype, precedence, Paths() if ctype in NUMBERS else points_to, reads, writes)


def _may_alias(written: Paths, touched: Paths) -> bool:
    """Two paths may lead to the same number if they end in the same field, or both in an array."""
    return any(one[-1] == other[-1] for one in written for other in touched)


def wider(first: CType, second: CType) -> CType:
    """Return the type that holds values of both."""
    if first == second:
        return first
    if first in NUMBERS and second in NUMBERS:
        return max(first, second, key=NUMBERS.index)
    raise Untranslatable(f"one value is both `{first.spelling}` and `{second.spelling}`")


def _type_of(hint: Any) -> CType | None:
    """Return the type that an annotation names, if it names just one."""
    if get_origin(hint) is list and (item := _type_of(get_args(hint)[0])):
        return CType(item.spelling + "*", item)
    if isinstance(hint, type) and issubclass(hint, Struct):
        return CType(f"rig_{hint.__name__} *", record=hint)
    return _HINTS.get(hint)


def _types_of(annotated: Any) -> dict[str, CType]:
    """Return the types of a record's fields, or of a kernel's arguments."""
    hints = get_type_hints(annotated, include_extras=True)
    return {name: found for name in hints if name != "return" and (found := _type_of(hints[name]))}


types_of: Callable[[Any], dict[str, CType]] = cache(_types_of)


class Expressions:
    """Translates the expressions of one kernel, and collects the fields that they touch.

    Args:
        program: The `Program`, which translates the kernels that this one calls.
        types: Those of the kernel's arguments.
    """

    def __init__(self, program: Any, function: Any, types: tuple[CType, ...]) -> None:
        self.program, self.function, self.types = program, function, types
        self.variables: dict[str, Value] = {}  # the arguments, and those assigned so far
        self.reads = self.writes = Paths()

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name) if name in self.variables:
                return self.variables[name]
            case ast.Constant(constant):
                return self.program.literal(constant)
            case ast.Name(name) | ast.Attribute(_, name) if self.global_value(node) is not None:
                number = self.program.literal(self.global_value(node))
                return number._replace(code=f"{number.code} /* {name} */")
            case ast.Attribute() | ast.Subscript():
                return self._load(self.location(node))
            case ast.Tuple(items):
                return self.program.pack([self.value(item) for item in items])
            case ast.UnaryOp(ast.Not(), operand):
                inner = self.condition(operand)
                return compound([inner], f"!{inner.bracketed()}", BOOL, UNARY)
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.value(operand)
                return compound([inner], f"-{inner.bracketed()}", wider(inner.type, INT), UNARY)
            case ast.BinOp(left, operator, right):
                return self._arithmetic(operator, self.value(left), self.value(right))
            # On other types, Python's `a or b` is one of the operands, where C's is 0 or 1.
            case ast.BoolOp(_, operands) if all(self.value(v).type == BOOL for v in operands):
                return self.condition(node)
            case ast.Compare(left, relations, rights) if {*map(type, relations)} <= {*_RELATIONS}:
                # A chain repeats its inner operands, which must therefore change nothing.
                if any(self.value(inner).writes for inner in rights[:-1]):
                    raise Untranslatable(f"`{ast.unparse(node)}` would run a call twice")
                return _joined(list(map(self._relation, [left, *rights], relations, rights)), "&&")
            case ast.IfExp(test, body, orelse):
                three = [self.condition(test), self.value(body), self.value(orelse)]
                code = "{} ? {} : {}".format(*(v.bracketed(LOGIC) for v in three))
                return compound(three, code, wider(three[1].type, three[2].type), CHOICE)
            case ast.Call(callee, arguments, []) if self.global_value(callee):
                return self._call(callee, [self.value(argument) for argument in arguments])
        raise Untranslatable(f"C lacks `{ast.unparse(node)}`, or it has not been assigned yet")

    def condition(self, node: ast.expr) -> Value:
        """Return a value of which only the truth matters."""
        if isinstance(node, ast.BoolOp):
            sign = "&&" if isinstance(node.op, ast.And) else "||"
            return _joined([self.condition(operand) for operand in node.values], sign)
        if (value := self.value(node)).type == BOOL or not value.precedence:
            return value
        return compound([value], f"{value.bracketed(SUM)} != 0", BOOL, COMPARISON)

    def global_value(self, node: ast.expr) -> Any:
        """Return what a name of the kernel's module stands for, or None for anything else."""
        if isinstance(node, ast.Name) and node.id not in self.function.__code__.co_varnames:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, None))
        if isinstance(node, ast.Attribute) and inspect.ismodule(self.global_value(node.value)):
            return getattr(self.global_value(node.value), node.attr)
        return None

    def location(self, node: Any) -> Value:
        """Return a field or an item without reading it. Its ``points_to`` is where it is stored."""
        owner = self.value(node.value)
        if isinstance(node, ast.Attribute):
            code = f"{owner.bracketed()}->{member(node.attr)}"
            found = compound([owner], code, types_of(owner.type.record)[node.attr])
            return found._replace(points_to=Paths((*path, node.attr) for path in owner.points_to))
        if owner.type.parts:
            return item_of(owner, ast.literal_eval(node.slice))
        if isinstance(node.slice, ast.Tuple):
            found = _applied("AT", [owner, *map(self.value, node.slice.elts)], REAL)
        else:
            index = self.value(node.slice)
            found = compound([owner, index], f"{owner.bracketed()}[{index.code}]", owner.type.item)
        if found.type.record:
            return found
        return found._replace(points_to=Paths((*path, ENTRY) for path in owner.points_to))

    def _load(self, location: Value) -> Value:
        """Read a location, unless it is a field that has one and the same value in this design."""
        paths, ctype = location.points_to, location.type
        known = {self.program.fixed.get((self.types[path[0]].record, path[1:])) for path in paths}
        if len(known) == 1 and None not in known and not location.writes:
            return Value(f"FIXED({location.code}, {self.program.literal(*known).code})", ctype)
        self.reads |= paths
        return compound([location._replace(reads=location.reads | paths)], location.code, ctype)

    def _relation(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Value:
        a, sign, b = self.value(left), _RELATIONS[type(relation)], self.value(right)
        first = a.bracketed(0 if a.type == BOOL else SUM)  # compilers warn of `!a == b`
        return compound([a, b], f"{first} {sign} {b.bracketed(SUM)}", BOOL, COMPARISON)

    def _arithmetic(self, operator: ast.operator, a: Value, b: Value) -> Value:
        ctype = wider(wider(a.type, b.type), INT)
        match operator:
            case ast.Pow() if b.code == "2":
                return _helper("square", [a])
            case ast.Pow() if b == self.program.literal(0.5):  # as pow takes 3 kB of flash
                return _applied(f"sqrt{self.program.suffix}", [a], REAL)
            case ast.Pow() if ctype == REAL:
                return _applied(f"pow{self.program.suffix}", [a, b], REAL)
            case ast.FloorDiv() if ctype == INT:
                return _applied("floor_div", [a, b], INT)
            case ast.Mod() if ctype == INT:
                return _applied("floor_mod", [a, b], INT)
            case ast.BitAnd() | ast.BitOr() if a.type == b.type == BOOL and not b.writes:
                return _joined([a, b], "&&" if isinstance(operator, ast.BitAnd) else "||")
            case ast.Div() if ctype == INT:
                a, ctype = _cast(a, REAL), REAL
        if type(operator) not in _OPERATORS:
            raise Untranslatable(f"C lacks {type(operator).__name__} for a {ctype.spelling}")
        sign, level = _OPERATORS[type(operator)]
        left, right = (UNARY, UNARY) if level == BITS else (level, level - 1)
        return compound([a, b], f"{a.bracketed(left)} {sign} {b.bracketed(right)}", ctype, level)

    def _call(self, node: ast.expr, given: list[Value]) -> Value:
        callee, suffix = self.global_value(node), self.program.suffix
        name = ast.unparse(node).rpartition(".")[2]
        if callee in (min, max):
            return reduce(lambda a, b: _helper(name, [a, b]), given)
        if callee in (int, float):
            return _cast(given[0], INT if callee is int else REAL)
        if callee is abs and given[0].type == REAL:
            return _applied(f"fabs{suffix}", given, REAL)
        if callee is abs:
            return _helper(name, given)
        if callee in (math.isnan, math.isfinite):  # C's are macros, whose true need not be 1
            return _applied(name.replace("is", "is_"), given, BOOL)
        if callee in (math.floor, math.ceil):
            return _cast(_applied(name + suffix, given, REAL), INT)
        if name in _LIBM and callee is getattr(math, name):
            return _applied(name + suffix, given, REAL)

        def in_caller(paths: Paths) -> Paths:
            """Start the callee's paths from what its arguments point to here."""
            return Paths((*start, *rest) for k, *rest in paths for start in given[k].points_to)

        routine = self.program.routine(callee, tuple(v.type for v in given), name)
        call = _applied(routine.code, given, routine.type)
        reads = call.reads | in_caller(routine.reads)
        writes = call.writes | in_caller(routine.writes)
        self.reads, self.writes = self.reads | reads, self.writes | writes
        return call._replace(points_to=in_caller(routine.points_to), reads=reads, writes=writes)


def item_of(whole: Value, index: int) -> Value:
    """Return an item of a tuple, as `Program.pack` lays it out."""
    return compound([whole], f"{whole.bracketed()}.at{index}", whole.type.parts[index])


def _applied(function: str, operands: list[Value], ctype: CType) -> Value:
    return compound(operands, f"{function}({', '.join(v.code for v in operands)})", ctype)


def _helper(name: str, operands: list[Value]) -> Value:
    """Call a function of templates/machine.c that has one version for reals and one for longs."""
    is_real = any(v.type == REAL for v in operands)
    return _applied(f"{'real' if is_real else 'long'}_{name}", operands, REAL if is_real else INT)


def _joined(tests: list[Value], sign: str) -> Value:
    if len(tests) == 1:
        return tests[0]
    return compound(tests, f" {sign} ".join(v.bracketed(COMPARISON) for v in tests), BOOL, LOGIC)


def _cast(value: Value, ctype: CType) -> Value:
    return compound([value], f"({ctype.spelling}){value.bracketed()}", ctype, UNARY)
