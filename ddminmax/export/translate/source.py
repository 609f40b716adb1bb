"""The Python source of kernels and records."""

import ast
import inspect
import linecache
from functools import cache
from typing import Any

from ..spelling import INDENT, WIDTH, comment


@cache
def _definitions(file: str) -> dict[str, Any]:
    tree = ast.parse("".join(linecache.getlines(file)))
    return {getattr(node, "name", ""): node for node in tree.body}


def definition(thing: Any) -> Any:
    """Return the syntax tree of a function or a class."""
    return _definitions(inspect.getfile(thing))[thing.__name__]


@cache
def names(node: ast.AST, context: Any = ast.expr_context) -> list[ast.Name]:
    """Return the names that occur in a tree: all, or those that are loaded or stored."""
    if isinstance(node, ast.Name):
        return [node] if isinstance(node.ctx, context) else []
    return [name for child in ast.iter_child_nodes(node) for name in names(child, context)]


def with_comments(code: list[str], thing: Any, first: int, last: int) -> list[str]:
    """Add the comments on these lines of the source: beside the code if they fit, else above it."""
    source = linecache.getlines(inspect.getfile(thing))[first - 1 : last]
    found = (line.partition("# ")[2].strip() for line in source)
    said = " ".join(text for text in found if text and not text.startswith(("type:", "noqa")))
    if not said or not code:
        return code
    above = comment(said, INDENT * (code[0].index(code[0].lstrip()) // len(INDENT)))
    beside = f"{code[0]}  {above[0].strip()}"
    return [beside, *code[1:]] if len(above) == 1 and len(beside) <= WIDTH else above + code
