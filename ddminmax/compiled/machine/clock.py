"""What compiled code needs from CPython to keep a time limit: its clock, and its global lock.

A step releases the global interpreter lock (GIL) so that other threads can run, unless it has a
time limit. Beside a busy thread, getting the lock back takes 5 ms, the default switch interval.
"""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types

from .jit import inline
from .memory import emit_call, primitive

# CPython's portable clock, in nanoseconds. From 3.13 it writes through a pointer.
_BY_POINTER = sys.version_info >= (3, 13)
_CLOCK = "PyTime_PerfCounterRaw" if _BY_POINTER else "_PyTime_GetPerfCounter"
_WORD = ir.IntType(64)

for _name in (_CLOCK, "PyEval_SaveThread", "PyEval_RestoreThread"):
    _address = ctypes.cast(ctypes.pythonapi[_name], ctypes.c_void_p).value
    binding.add_symbol(f"ddminmax_{_name}", _address)


@primitive(types.float64())
def now(builder: Any) -> Any:
    """``time.perf_counter()``."""
    if _BY_POINTER:
        slot = cgutils.alloca_once(builder, _WORD)
        emit_call(builder, f"ddminmax_{_CLOCK}", ir.IntType(32), slot)
        ticks = builder.load(slot)
    else:
        ticks = emit_call(builder, f"ddminmax_{_CLOCK}", _WORD)
    return builder.fmul(builder.sitofp(ticks, ir.DoubleType()), ir.DoubleType()(1e-9))


@primitive(types.int64())
def _save_thread(builder: Any) -> Any:
    return emit_call(builder, "ddminmax_PyEval_SaveThread", _WORD)


@primitive(types.none(types.int64))
def _restore_thread(builder: Any, thread: Any) -> None:
    emit_call(builder, "ddminmax_PyEval_RestoreThread", ir.VoidType(), thread)


@inline
def release(time_limit: float) -> int:
    """Release the lock if there is no time limit. Return the thread's state, or zero if kept."""
    return 0 if time_limit > 0.0 else _save_thread()


@inline
def regain(thread: int, result: int) -> int:
    """Take the lock back after `release`, and pass on the result of the work in between."""
    if thread != 0:
        _restore_thread(thread)
    return result
