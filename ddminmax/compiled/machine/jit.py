"""Compilation of the kernels, and its on-disk cache.

Left to itself, numba optimises and emits every function once for each caller above it, which
multiplies the compile time by the depth of the calls. Here all kernels are lowered into the one
library of their entry point, which is optimised, emitted and cached once.
"""

import gc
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
from .cache import caches, is_writable, source_digest
from .single import in_single_precision

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": the certificate relies on NaN failing every comparison.
_FAST_MATH = {"contract", "nsz"}
_SIGNATURE = (numba.intp, numba.intp)
# Kernels have no closures, exceptions or reference counts, so they need only these of its passes.
_PASSES = {
    "translate_bytecode",
    "fixup_args",
    "reconstruct_ssa",
    "nopython_type_inference",
    "strip_phis",
    "native_lowering",
    "nopython_backend",
}


class _Kernel(compiler.Compiler):
    """The pipeline of a kernel."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() in _PASSES]
        return [pipeline]


class _Unit(compiler.Compiler):
    """The pipeline of an entry point."""

    library: ClassVar[Any] = None
    kernels: ClassVar[dict[Any, Any]] = {}
    is_single: ClassVar[bool] = False

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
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
            *contexts, *key, None, flags, {}, library=_Unit.library, pipeline_class=_Kernel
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
    """Compile an entry point, or load it from the cache. With
    ``single``, it computes as its translation in float32 does, if its records hold such numbers."""
    if numba.config.DISABLE_JIT:
        raise BackendUnavailable("the kernels run only when compiled; unset NUMBA_DISABLE_JIT")
    digest = source_digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__}{'_single' * single}_{digest}"  # names the files
    for store in caches(function):
        if result := _load(store):
            return result.entry_point
        if is_writable(store):
            result = _compile(function, single, "later runs load it at once")
            with suppress(OSError):  # the disk is full
                store.save_overload(_SIGNATURE, result)
            return result.entry_point
    outlook = "no folder can keep it for later runs, so set NUMBA_CACHE_DIR to a writable one"
    return _compile(function, single, outlook).entry_point


def _compile(function: Callable[[int, int], int], single: bool, outlook: str) -> Any:
    print(f"ddminmax: compiling the solver; {outlook}", file=sys.stderr)
    options = {"no_cfunc_wrapper": True, "pipeline_class": _SingleUnit if single else _Unit}
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    collects = gc.isenabled()
    gc.disable()  # nearly all that numba allocates stays alive, so the search only costs time
    try:
        dispatcher.compile(_SIGNATURE)
    finally:
        if collects:
            gc.enable()
    return dispatcher.overloads[_SIGNATURE]


def _load(store: Any) -> Any:
    """Before reading its cache, numba imports all its implementations of NumPy, which takes a third
    of our start-up. The kernels use none of them."""
    context = cpu_target.target_context
    rtsys.initialize(context)
    try:
        return store._load_overload(_SIGNATURE, context)
    except OSError:  # the folder cannot be reached
        return None
    except Exception:  # a damaged pickle can raise anything
        with suppress(OSError):
            store.flush()
        return None
