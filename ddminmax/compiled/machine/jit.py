"""Compilation of the kernels, and its on-disk cache.

Left to itself, numba optimises and emits every function once for each caller above it, which
multiplies the compile time by the depth of the calls. Here all kernels are lowered into the one
library of their entry point, which is optimised, emitted and cached once.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numba
from llvmlite import binding
from numba.core import compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.extending import lower_builtin

from ...errors import BackendUnavailable
from .single import in_single_precision

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": the certificate relies on NaN failing every comparison.
_FAST_MATH = {"contract", "nsz"}
_SIGNATURE = (numba.intp, numba.intp)


class _Unit(compiler.Compiler):
    """The pipeline of an entry point. numba starts it only when the cache has nothing."""

    library: ClassVar[Any] = None
    kernels: ClassVar[dict[Any, Any]] = {}
    is_single: ClassVar[bool] = False

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        print("ddminmax: compiling the solver; later runs load it at once", file=sys.stderr)
        _Unit.library, _Unit.kernels = target.codegen().create_library("ddminmax"), {}
        _Unit.library.enable_object_caching()
        _Unit.is_single = isinstance(self, _SingleUnit)
        if _Unit.is_single:
            _round_to_single(_Unit.library)
        _keep_loops_plain(_Unit.library)
        super().__init__(typing, target, _Unit.library, *rest)


class _SingleUnit(_Unit):
    """The same, in float32 arithmetic."""


def _round_to_single(library: Any) -> None:
    def add_rounded(module: Any) -> None:
        library.add_llvm_module(binding.parse_assembly(in_single_precision(str(module))))

    library.add_ir_module = add_rounded


def _keep_loops_plain(library: Any) -> None:
    """Mark all functions "optsize". The loops name their own lanes and most run a few times, so
    LLVM's unrolled and vectorised versions of them cost more in dispatch than they save."""
    add_module = library.add_ir_module

    def add_marked(module: Any) -> None:
        for function in module.functions:
            function.attributes.add("optsize")
        add_module(module)

    library.add_ir_module = add_marked


def _lowered(function: Callable[..., Any], arguments: tuple[Any, ...], inlined: bool) -> Any:
    key = function, tuple(types.unliteral(argument) for argument in arguments)
    if key not in _Unit.kernels:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        # The flags are part of a kernel's symbol, which keeps the two precisions apart.
        relaxed = set() if _Unit.is_single else _FAST_MATH
        flags.error_model, flags.fastmath = "numpy", FastMathOptions(relaxed)
        flags.forceinline, flags.no_rewrites = inlined, True
        contexts = cpu_target.typing_context, cpu_target.target_context
        _Unit.kernels[key] = compiler.compile_extra(
            *contexts, *key, None, flags, {}, library=_Unit.library
        )
    return _Unit.kernels[key]


def _register(function: Function, inlined: bool) -> Function:
    class Template(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return _lowered(function, arguments, inlined).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        description = _lowered(function, signature.args, inlined).fndesc
        # Kernels raise nothing, so their status is not checked.
        return context.call_internal_no_propagate(builder, description, signature, arguments)[1]

    templates.infer_global(function, types.Function(Template))
    return function


def kernel(function: Function) -> Function:
    """Make a function callable from compiled code, with positional arguments."""
    return _register(function, inlined=False)


def inline(function: Function) -> Function:
    """Make a kernel that melts into its caller, so that its lanes stay in registers."""
    return _register(function, inlined=True)


@global_compiler_lock
@cache
def compiled(
    function: Callable[[int, int], int], single: bool = False
) -> Callable[[int, int], int]:
    """Compile an entry point, or load it from the cache. It runs without the GIL. With
    ``single``, it computes as its translation in float32 does, if its records hold such numbers."""
    if numba.config.DISABLE_JIT:
        raise BackendUnavailable("the kernels run only when compiled; unset NUMBA_DISABLE_JIT")
    # numba names cache files after the function, and notices edits to that one file only.
    function.__qualname__ = f"{function.__name__}{'_single' * single}_{source_digest()}"
    pipeline = _SingleUnit if single else _Unit
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": pipeline}
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(error_model="numpy", **options)(function).compile(_SIGNATURE)
    _load_quickly(dispatcher)
    with suppress(OSError):  # the cache's disk is full; the dispatcher keeps what it compiled
        dispatcher.compile(_SIGNATURE)
    dispatcher._cache.disable()
    return dispatcher.compile(_SIGNATURE)


def _load_quickly(dispatcher: Any) -> None:
    """Before reading its cache, numba imports all its implementations of NumPy, which takes a third
    of our start-up. The kernels use none of them."""
    context = cpu_target.target_context
    rtsys.initialize(context)
    try:
        result = dispatcher._cache._load_overload(_SIGNATURE, context)
    except Exception:  # a damaged pickle can raise anything
        _discard(dispatcher)
        return
    if result is not None:
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        dispatcher.add_overload(result)


def _discard(dispatcher: Any) -> None:
    """Empty a damaged cache, so that the next compilation replaces it."""
    try:
        dispatcher._cache.flush()
    except OSError:
        dispatcher._cache.disable()


def source_digest(folder: Path = Path(__file__).parents[1]) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
