"""The body of one kernel, line for line and with its comments."""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..spelling import INDENT, WIDTH, comment, folded, identifier
from .expressions import OPERATORS, SUM, Expressions, bracketed, part
from .kinds import BOOL, INT, NUMBERS, VOID, Kind, Untranslatable, Value, common
from .source import declarations, definition, names, pairs


class Body:
    """A kernel's statements in C. Types are inferred by a fixed-point iteration: the body is
    translated again until the variables' kinds, and the arrays that they may point into, settle.

    A variable that may never be read is cast to ``void``, so that compilers do not warn of it.
    """

    def __init__(self, expressions: Expressions, kinds: tuple[Kind, ...]) -> None:
        self._expressions, self._variables = expressions, expressions.variables
        expressions.arguments = kinds
        self.tree, self._comments = definition(expressions.function)
        self.block = self.tree.body[bool(ast.get_docstring(self.tree)) :]
        self.arguments = [argument.arg for argument in self.tree.args.args]
        self._own = sorted(names(self.block, ast.Store) - set(self.arguments))
        self._spelling = self._spell_variables()
        self._declared = {name: declarations(self.block, name) for name in self._own}
        for place, (name, kind) in enumerate(zip(self.arguments, kinds, strict=True)):
            paths = frozenset() if kind in NUMBERS else frozenset([(place,)])
            self._variables[name] = Value(self._spelling[name], kind, paths=paths)
        self.result = Value("", VOID)
        before = None
        while before != (known := (dict(self._variables), set(expressions.bypassed))):
            before = known
            self._translate()

    def _spell_variables(self) -> dict[str, str]:
        own = [*self.arguments, *self._own]
        taken = {identifier(name) for name in names(self.block) - set(own)}
        taken |= self._expressions.program.implied
        spelling: dict[str, str] = {}
        for name in own:
            spelling[name] = identifier(name, [*taken, *spelling.values()])
        return spelling

    def _translate(self) -> None:
        self.lines: list[str] = []
        self._depth, self._temporaries, self._line = 1, 0, self.tree.body[0].lineno - 1
        self._expressions.spills.clear()
        self._statements(self.block)
        body, self.lines, read = self.lines, [], names(self.block, ast.Load)
        read -= self._expressions.bypassed
        early = [name for name in self._own if self._declared[name] is None]
        for variable in (self._variables[name] for name in early):
            self._emit(f"{variable.kind.declare(variable.code)} = {variable.kind.zero};")
        for spill in self._expressions.spills:
            self._emit(f"{spill};")
        for name in (*self.arguments, *early):
            if name not in read:
                self._emit(f"(void){self._spelling[name]};")
        self.lines += body

    def _emit(self, line: str) -> None:
        self.lines += folded(INDENT * self._depth + line)

    @contextmanager
    def _braces(self, opening: str) -> Iterator[None]:
        self._emit(f"{opening} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self._emit("}")

    def _statements(self, block: list[ast.stmt]) -> None:
        for node in block:
            last = node.body[0].lineno - 1 if hasattr(node, "body") else node.end_lineno or 0
            said = [
                self._comments[n] for n in range(self._line + 1, last + 1) if n in self._comments
            ]
            self._line, first = max(self._line, last), len(self.lines)
            self._statement(node)
            if said := [text for text in said if not text.startswith(("type:", "noqa"))]:
                self._annotate(first, " ".join(said))

    def _annotate(self, place: int, text: str) -> None:
        """Put a comment beside this line if it fits, and else above it."""
        lines = comment(text, INDENT * self._depth)
        beside = "".join(self.lines[place : place + 1]) + "  " + lines[0].strip()
        if len(lines) == 1 and len(beside) <= WIDTH and place < len(self.lines):
            self.lines[place] = beside
        else:
            self.lines[place:place] = lines

    def _statement(self, node: ast.stmt) -> None:
        method: Callable[[Any], None] | None
        try:
            if isinstance(node, ast.Break | ast.Continue):
                self._emit(f"{ast.unparse(node)};")
            elif method := getattr(self, f"_on_{type(node).__name__.lower()}", None):
                method(node)
            elif not isinstance(node, ast.Pass):
                raise Untranslatable(f"a statement of the kind {type(node).__name__} has no C")
        except Untranslatable as error:
            file = inspect.getfile(self._expressions.function)
            error.add_note(f"in {self.tree.name}, {file}:{node.lineno}")
            raise

    def _on_expr(self, node: ast.Expr) -> None:
        value = self._expressions.value(node.value)
        self._emit(f"{value.code};" if value.kind == VOID else f"(void){bracketed(value, 0)};")

    def _on_return(self, node: ast.Return) -> None:
        if node.value is None:
            self._emit("return;")
            return
        value = self._expressions.value(node.value)
        kind = value.kind if self.result.kind == VOID else common(self.result.kind, value.kind)
        self.result = Value("", kind, paths=self.result.paths | value.paths)
        self._emit(f"return {value.code};")

    def _on_if(self, node: ast.If, opening: str = "if") -> None:
        with self._braces(f"{opening} ({self._expressions.condition(node.test).code})"):
            self._statements(node.body)
        if node.orelse:
            self.lines.pop()
            if len(node.orelse) == 1 and isinstance(node.orelse[0], ast.If):
                self._on_if(node.orelse[0], "} else if")
            else:
                with self._braces("} else"):
                    self._statements(node.orelse)

    def _on_while(self, node: ast.While) -> None:
        if node.orelse:
            raise Untranslatable("a loop cannot have an `else`")
        with self._braces(f"while ({self._expressions.condition(node.test).code})"):
            self._statements(node.body)

    def _on_for(self, node: ast.For) -> None:
        """Python reads the bounds once, and assigning to the variable does not affect the count.
        Where the body could tell the difference, the C loop runs on copies."""
        call, target = node.iter, node.target
        if not isinstance(call, ast.Call) or self._expressions.outside(call.func) is not range:
            raise Untranslatable("`for` must run over a range")
        if node.orelse or not isinstance(target, ast.Name):
            raise Untranslatable("`for` must have one variable, and no `else`")
        bounds = call.args if call.args[1:] else [ast.Constant(0), *call.args]
        start, end, step = map(self._expressions.value, [*bounds, ast.Constant(1)][:3])
        changed = names([target, *node.body], ast.Store)
        name = self._widen(target.id, Value("", INT)).code
        is_counter = self._declares(node, target.id) and target.id not in names(
            node.body, ast.Store
        )
        counter = name if is_counter and self._variables[target.id].kind == INT else f"{name}_next"
        setup, fixed = [f"long {counter} = {start.code}"], []
        for word, value, tree in (("end", end, bounds[1:2]), ("step", step, bounds[2:])):
            if value.reads or value.writes or names(tree) & changed:
                setup.append(f"{name}_{word} = {value.code}")
                value = Value(f"{name}_{word}", INT)
            fixed.append(bracketed(value, SUM))
        with self._braces(f"for ({', '.join(setup)}; {_counting(counter, *fixed)})"):
            if counter != name:
                self._store(node, target, Value(counter, INT))
            self._statements(node.body)

    def _on_augassign(self, node: ast.AugAssign) -> None:
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        result = self._expressions.value(ast.BinOp(current, node.op, node.value))
        change, place = self._expressions.value(node.value), self._place(node.target, result)
        if place.writes:
            raise Untranslatable(f"`{place.code}` would run twice; give its index a name")
        if (
            type(node.op) in OPERATORS
            and place.kind != BOOL
            and not (change.writes and place.reads)
        ):
            self._emit(f"{place.code} {OPERATORS[type(node.op)][0]}= {change.code};")
        else:
            self._store(node, node.target, result)

    def _on_assign(self, node: ast.Assign) -> None:
        if len(node.targets) > 1:
            value = self._expressions.value(node.value)
            if not isinstance(node.value, ast.Constant):
                value = self._temporary(value)
            for target in node.targets:
                self._store(node, target, value)
            return
        targets, sources = zip(*pairs(node.targets[0], node.value), strict=True)
        if not self._interfere(targets, sources):
            for target, source in zip(targets, sources, strict=True):
                self._store(node, target, self._expressions.value(source))
            return
        values = [self._temporary(self._expressions.value(source)) for source in sources]
        for target, value in zip(targets, values, strict=True):
            self._store(node, target, value)

    def _interfere(self, targets: tuple[ast.expr, ...], sources: tuple[ast.expr, ...]) -> bool:
        """Whether storing one value of ``a, b = c, d`` could change a later one."""
        for place, target in enumerate(targets[:-1], 1):
            if names([target], ast.Store) & names(sources[place:]):
                return True
            later = map(self._expressions.value, sources[place:])
            if not isinstance(target, ast.Name) and any(v.reads or v.writes for v in later):
                return True
        return False

    def _temporary(self, value: Value) -> Value:
        self._temporaries += 1
        name = f"value_{self._temporaries}"
        self._emit(f"{value.kind.declare(name)} = {value.code};")
        return Value(name, value.kind, paths=value.paths)

    def _store(self, node: ast.stmt, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            if len(target.elts) != len(value.kind.parts):
                raise Untranslatable(f"`{value.code}` is not a tuple of {len(target.elts)}")
            whole = value if value.code.isidentifier() else self._temporary(value)
            for place, item in enumerate(target.elts):
                self._store(node, item, part(whole, place))
        elif isinstance(target, ast.Name):
            variable = self._place(target, value)
            declaration = self._declares(node, target.id)
            left = variable.kind.declare(variable.code) if declaration else variable.code
            self._emit(f"{left} = {value.code};")
            if declaration and (not declaration.is_read or target.id in self._expressions.bypassed):
                self._emit(f"(void){variable.code};")
        else:
            if value.writes and isinstance(target, ast.Subscript):
                value = self._temporary(value)
            self._emit(f"{self._place(target, value).code} = {value.code};")

    def _place(self, target: ast.expr, value: Value) -> Value:
        """Return the left side of an assignment of this value."""
        if isinstance(target, ast.Name):
            return self._widen(target.id, value)
        place, self._expressions.writes = self._expressions.value(target), True
        if place.kind not in NUMBERS:
            raise Untranslatable("kernels may change numbers and array contents, but no pointer")
        return place

    def _widen(self, name: str, value: Value) -> Value:
        """Return the variable, with a kind that can hold this value too."""
        old = self._variables.get(name, value)
        kind, paths = common(old.kind, value.kind), old.paths | value.paths
        self._variables[name] = Value(self._spelling[name], kind, paths=paths)
        return self._variables[name]

    def _declares(self, node: ast.stmt, name: str) -> Any:
        return next((d for d in self._declared.get(name) or () if d.statement is node), None)


def _counting(counter: str, end: str, step: str) -> str:
    """Return the test and the increment of a ``for``."""
    if step.lstrip("-").isdigit():
        test = f"{counter} {'>' if step.startswith('-') else '<'} {end}"
    else:
        test = f"{step} > 0 ? {counter} < {end} : {counter} > {end}"
    return f"{test}; {counter}{ {'1': '++', '-1': '--'}.get(step, f' += {step}') }"
