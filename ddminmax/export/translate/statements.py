"""The body of one kernel, line for line and with its comments."""

import ast
import inspect
from collections.abc import Callable, Iterator
from typing import Any

from ..spelling import INDENT, folded, identifier
from .expressions import OPERATORS, SUM, Expressions, bracketed, made_of, part
from .kinds import BOOL, INT, NUMBERS, VOID, Kind, Untranslatable, Value, common
from .source import definition, names, with_comments


class Body(Expressions):
    """A kernel's statements in C.

    A variable has the kind that holds all its values, and may point wherever one of them does. So
    the body is translated again until no assignment adds to either.
    """

    def __init__(self, program: Any, function: Callable[..., Any], kinds: tuple[Kind, ...]) -> None:
        super().__init__(program, function, kinds)
        self.tree, self.result = definition(function), Value("", VOID)
        self._block = self.tree.body[bool(ast.get_docstring(self.tree)) :]
        self._names = [name for node in self._block for name in names(node)]
        self._loaded = {name.id for name in self._names if isinstance(name.ctx, ast.Load)}
        self._loops: list[Any] = [n for n in ast.walk(self.tree) if isinstance(n, ast.For)]
        own, self._spelling = function.__code__.co_varnames, dict[str, str]()
        taken = {*program.implied, *(identifier(name) for name in self._loaded - set(own))}
        for name in own:
            self._spelling[name] = identifier(name, [*taken, *self._spelling.values()])
        for place, (name, kind) in enumerate(zip(own, kinds, strict=False)):
            paths = frozenset() if kind in NUMBERS else frozenset([(place,)])
            self.variables[name] = Value(self._spelling[name], kind, paths=paths)
        self.arguments, self._has_grown = dict(self.variables), True
        while self._has_grown:
            self._translate()

    def _translate(self) -> None:
        self._has_grown, self._temporaries, self._declared = False, 0, set(self.arguments)
        has_docstring = self._block != self.tree.body
        self._line = self.tree.body[0].end_lineno if has_docstring else self.tree.lineno
        unused = [self._spelling[name] for name in self.arguments if name not in self._loaded]
        self._early = [f"(void){name};" for name in unused]
        body = self._statements(self._block, 1)
        self.lines = [INDENT + line for line in self._early] + body

    def _statements(self, block: list[ast.stmt], depth: int) -> list[str]:
        lines = []
        for node in block:
            # A statement gets the comments since the last one, up to the end of its first clause.
            head = node.body[0].lineno - 1 if hasattr(node, "body") else node.end_lineno or 0
            first, self._line = self._line + 1, max(self._line, head)
            code, self._block_end = list[str](), block[-1].end_lineno or 0
            try:
                for piece in self._statement(node):
                    if isinstance(piece, str):
                        code += folded(INDENT * depth + piece)
                    else:
                        code += self._statements(piece, depth + 1)
            except Untranslatable as error:
                file = inspect.getfile(self.function)
                error.add_note(f"in {self.tree.name}, {file}:{node.lineno}")
                raise
            lines += with_comments(code, self.function, first, head)
        return lines

    def _statement(self, node: ast.stmt) -> Iterator[str | list[ast.stmt]]:
        """Yield lines of C, and between them the blocks that the statement holds."""
        match node:
            case ast.Break() | ast.Continue():
                yield f"{ast.unparse(node)};"
            case ast.Expr(call):
                value = self.value(call)
                yield f"{'(void)' * (value.kind != VOID)}{value.code};"
            case ast.Return(None):
                yield "return;"
            case ast.Return(ast.expr() as result):
                value = self.value(result)
                self.result = value if self.result.kind == VOID else _union(self.result, value)
                yield f"return {value.code};"
            case ast.If():
                yield from self._branches(node, "if")
            case ast.While(test, body, []):
                yield from (f"while ({self.condition(test).code}) {{", body, "}")
            case ast.For(ast.Name() as target, ast.Call(callee, bounds), body, []) if (
                self.outside(callee) is range
            ):
                yield from self._loop(target, bounds, body)
            case ast.AugAssign(target, operator, change):
                yield from self._update(target, operator, change)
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
                raise Untranslatable(f"this {type(node).__name__} is a statement that C lacks")

    def _branches(self, node: ast.If, opening: str) -> Iterator[str | list[ast.stmt]]:
        yield from (f"{opening} ({self.condition(node.test).code}) {{", node.body)
        match node.orelse:
            case [ast.If() as later]:
                yield from self._branches(later, "} else if")
            case block:
                yield from ("} else {", block, "}") if block else ["}"]

    def _loop(
        self, target: ast.Name, bounds: list[ast.expr], body: list[ast.stmt]
    ) -> Iterator[str | list[ast.stmt]]:
        """Python reads the bounds once, and the variable has no effect on the count and outlives
        the loop. Where the kernel could tell the difference, the C loop runs on copies."""
        first, last, *stride = bounds if bounds[1:] else [ast.Constant(0), *bounds]
        start, end = self.value(first), self.value(last)
        step = self.value(stride[0]).code if stride else "1"
        if not (step.lstrip("-").isdigit() or (self.outside(stride[0]) or 0) > 0):
            raise Untranslatable("the step of a range must be a literal, or a positive constant")
        name, is_counter = self._variable(target.id, Value("", INT)).code, self._counts(target.id)
        counter = name if is_counter else f"{name}_next"
        setup, limit = f"long {counter} = {start.code}", bracketed(end, SUM)
        if end.reads or end.writes or _ids([last]) & _ids([target, *body], ast.Store):
            setup, limit = f"{setup}, {name}_end = {end.code}", f"{name}_end"
        advance = {"1": "++", "-1": "--"}.get(step, f" += {step}")
        relation = ">" if step.startswith("-") else "<"
        if step not in ("1", "-1") and limit.startswith("FIXED"):
            yield "UNROLL  /* so that the size of each block is a constant too */"
        yield f"for ({setup}; {counter} {relation} {limit}; {counter}{advance}) {{"
        if not is_counter:
            self._block_end = 0  # so that the variable is declared at the top
            yield from (INDENT + line for line in self._store(target, Value(counter, INT)))
        yield from (body, "}")

    def _counts(self, name: str) -> bool:
        """Whether a variable occurs only as the counter of loops that do not assign to it."""
        inside = set()
        for loop in self._loops:
            if loop.target.id == name and name not in _ids(loop.body, ast.Store):
                inside |= {loop.target, *(use for node in loop.body for use in names(node))}
        return name not in self.arguments and all(n in inside for n in self._names if n.id == name)

    def _update(self, target: ast.expr, operator: ast.operator, change: ast.expr) -> Iterator[str]:
        current = ast.parse(ast.unparse(target), mode="eval").body
        if self.value(current).writes:
            raise Untranslatable(f"`{ast.unparse(target)}` would run twice; name its index")
        result = self.value(ast.BinOp(current, operator, change))
        if type(operator) in OPERATORS and (place := self._place(target, result)).kind != BOOL:
            yield f"{place.code} {OPERATORS[type(operator)][0]}= {self.value(change).code};"
        else:
            yield from self._store(target, result)

    def _parallel(self, targets: list[ast.expr], sources: list[ast.expr]) -> Iterator[str]:
        """``a, b = c, d`` needs temporaries if storing one value could change a later one."""
        values = [self.value(source) for source in sources]
        if any(
            target.id in _ids(sources[k:])
            if isinstance(target, ast.Name)
            else any(value.reads or value.writes for value in values[k:])
            for k, target in enumerate(targets, 1)
        ):
            for k, value in enumerate(values):
                line, values[k] = self._temporary(value)
                yield line
        for target, value in zip(targets, values, strict=True):
            yield from self._store(target, value)

    def _temporary(self, value: Value) -> tuple[str, Value]:
        """Return a declaration, and the variable that it declares."""
        self._temporaries += 1
        variable = Value(f"value_{self._temporaries}", value.kind, paths=value.paths)
        return f"{value.kind.declare(variable.code)} = {value.code};", variable

    def _store(self, target: ast.expr, value: Value) -> Iterator[str]:
        if isinstance(target, ast.Tuple):
            line, whole = self._temporary(value)
            yield line
            for k, item in enumerate(target.elts):
                yield from self._store(item, part(whole, k))
        elif isinstance(target, ast.Name) and target.id not in self._loaded:
            yield f"(void){bracketed(value, 0)};"
        else:
            place = self._place(target, value)
            left = self._declaring(target.id) if isinstance(target, ast.Name) else place.code
            yield made_of([place, value], f"{left} = {value.code};", VOID).code

    def _declaring(self, name: str) -> str:
        """Return a variable as the left side of an assignment. Its first assignment declares it,
        unless it is also used after that block. Then the top of the function does."""
        code, kind, *_ = self.variables[name]
        if name not in self._declared:
            self._declared.add(name)
            if all(use.lineno <= self._block_end for use in self._names if use.id == name):
                return kind.declare(code)
            is_struct = kind not in NUMBERS and not kind.c.endswith("*")
            self._early.append(f"{kind.declare(code)} = {'{0}' if is_struct else 0};")
        return code

    def _place(self, target: ast.expr, value: Value) -> Value:
        """Return where this value is to be stored."""
        is_variable = isinstance(target, ast.Name)
        return self._variable(ast.unparse(target), value) if is_variable else self.value(target)

    def _variable(self, name: str, value: Value) -> Value:
        """Return the variable, with a kind that can hold this value too."""
        new = Value(self._spelling[name], value.kind, paths=value.paths)
        old = self.variables.setdefault(name, new)
        self.variables[name] = _union(old, value)
        self._has_grown |= self.variables[name] != old
        return self.variables[name]


def _union(old: Value, new: Value) -> Value:
    return old._replace(kind=common(old.kind, new.kind), paths=old.paths | new.paths)


def _ids(nodes: list[Any], context: Any = ast.expr_context) -> set[str]:
    return {name.id for node in nodes for name in names(node, context)}
