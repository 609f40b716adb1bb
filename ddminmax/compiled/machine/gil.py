"""Python's global lock, which a step gives up only if it has no time limit.

Beside a busy thread, getting it back takes the interpreter's switch interval, 5 ms by default.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types

from .jit import inline
from .memory import primitive

_WORD = ir.IntType(64)

for _name in ("PyEval_SaveThread", "PyEval_RestoreThread"):
    binding.add_symbol(
        f"ddminmax_{_name}", ctypes.cast(ctypes.pythonapi[_name], ctypes.c_void_p).value
    )


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [_WORD] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"ddminmax_{name}")
    return builder.call(function, arguments)


@primitive(types.int64())
def _save(builder: Any) -> Any:
    return _call(builder, "PyEval_SaveThread", _WORD)


@primitive(types.int64(types.int64))
def _restore(builder: Any, thread: Any) -> Any:
    _call(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    return thread


@inline
def release(time_limit: float) -> int:
    """Return what `regain` needs."""
    return 0 if time_limit > 0.0 else _save()


@inline
def regain(thread: int, result: int) -> int:
    """Pass on the result of the work in between."""
    if thread != 0:
        _restore(thread)
    return result
