"""``time.perf_counter`` for compiled code, without the GIL."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types

from .memory import primitive

# CPython's portable clock, in nanoseconds. From 3.13 it writes through a pointer.
_BY_POINTER = sys.version_info >= (3, 13)
_SOURCE = "PyTime_PerfCounterRaw" if _BY_POINTER else "_PyTime_GetPerfCounter"
_SYMBOL = "ddminmax_clock"

binding.add_symbol(_SYMBOL, ctypes.cast(ctypes.pythonapi[_SOURCE], ctypes.c_void_p).value)


@primitive(types.float64())
def now(builder: Any) -> Any:
    """Seconds since an arbitrary moment."""
    ticks = ir.IntType(64)
    if _BY_POINTER:
        signature = ir.FunctionType(ir.IntType(32), [ticks.as_pointer()])
        slot = cgutils.alloca_once(builder, ticks)
        builder.call(cgutils.get_or_insert_function(builder.module, signature, _SYMBOL), [slot])
        value = builder.load(slot)
    else:
        signature = ir.FunctionType(ticks, [])
        value = builder.call(cgutils.get_or_insert_function(builder.module, signature, _SYMBOL), [])
    return builder.fmul(builder.sitofp(value, ir.DoubleType()), ir.DoubleType()(1e-9))
