"""Compilation of the kernels, and its on-disk cache.

Left to itself, numba optimises and emits every function once for each caller above it, which
multiplies the compile time by the depth of the calls. Here all kernels are lowered into the one
library of their entry point, which is optimised, emitted and cached once.

numba's own cache notices edits to the entry point's file only, so ours is keyed on all kernels'
source. It also reads a folder that it cannot write, as in an image that was built with the cache.
"""

import gc
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numba
from llvmlite import binding
from numba.core import caching, cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.extending import lower_builtin

from ...errors import BackendUnavailable
from .single import in_single_precision

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = Path(__file__).parents[1]
# No "nnan" or "ninf": the certificate relies on NaN failing every comparison.
_FAST_MATH = {"contract", "nsz"}
# LLVM would inline every kernel that has one caller, and then optimise it again at every level.
# For a kernel with more instructions than this, that only lengthens the compilation.
_LONGEST_INLINED = 200
_SIGNATURE = (numba.intp, numba.intp)
# Kernels have no closures, exceptions or reference counts, so they need only these passes.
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
    """numba's compiler pipeline, cut down for a kernel."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() in _PASSES]
        return [pipeline]


class _Library(JITCodeLibrary):
    """Takes the modules of all kernels as they are, and optimises them in one pass at the end."""

    def __init__(self, codegen: Any, is_single: bool) -> None:
        super().__init__(codegen, "ddminmax")
        self.enable_object_caching()
        self.is_single = is_single
        self.kernels: dict[Any, Any] = {}  # by function and argument types
        self._modules: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        # The loops name their own lanes and most run a few times, so LLVM's unrolled and vectorised
        # versions of them would cost more in dispatch than they save.
        for function in module.functions:
            function.attributes.add("optsize")
            size = sum(len(block.instructions) for block in function.blocks)
            if size > _LONGEST_INLINED and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        module.data_layout = self._final_module.data_layout
        text = cgutils.normalize_ir_text(str(module))
        parsed = binding.parse_assembly(in_single_precision(text) if self.is_single else text)
        self._modules.append(parsed)

    def finalize(self) -> None:
        modules = self._modules
        while len(modules) > 1:  # in pairs, as linking takes time in proportion to the target
            modules.append(modules.pop(0))
            modules[-1].link_in(modules.pop(0))
        self._final_module.link_in(modules.pop())
        super().finalize()

    def _optimize_final_module(self) -> None:
        for kernel in self.kernels.values():  # so that no unused copy of an inlined one is emitted
            self._final_module.get_function(kernel.fndesc.mangled_name).linkage = "internal"
        passes = self.codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # by numba's version
        manager.run(self._final_module, *builder)


class _Unit(compiler.Compiler):
    """The pipeline of an entry point, which compiles into the library that its kernels share."""

    library: ClassVar[_Library]

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unit.library, *rest)


def _lowered(function: Callable[..., Any], arguments: tuple[Any, ...], inlined: bool) -> Any:
    """Compile a kernel into the shared library, once for each list of argument types."""
    key = function, tuple(types.unliteral(argument) for argument in arguments)
    if key not in _Unit.library.kernels:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        # The flags are part of a kernel's symbol, which keeps the two precisions apart.
        relaxed = set() if _Unit.library.is_single else _FAST_MATH
        flags.error_model, flags.fastmath = "numpy", FastMathOptions(relaxed)
        flags.forceinline, flags.no_rewrites = inlined, True
        contexts = cpu_target.typing_context, cpu_target.target_context
        _Unit.library.kernels[key] = compiler.compile_extra(
            *contexts, *key, None, flags, {}, library=_Unit.library, pipeline_class=_Kernel
        )
    return _Unit.library.kernels[key]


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
    """Make a kernel that is always inlined, so that its lanes stay in registers."""
    return _register(function, inlined=True)


@global_compiler_lock
@cache
def compiled(
    function: Callable[[int, int], int], single: bool = False
) -> Callable[[int, int], int]:
    """Compile an entry point, or load it from the cache. With ``single``, it computes as its C
    translation does in float32, provided that its records hold only float32 values."""
    if numba.config.DISABLE_JIT:
        raise BackendUnavailable("the kernels run only when compiled; unset NUMBA_DISABLE_JIT")
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.rglob("*.py")))
    digest = hashlib.sha256(sources).hexdigest()[:12]
    function.__qualname__ = f"{function.__name__}{'_single' * single}_{digest}"  # names the files
    for store in _caches(function):
        if result := _load(store):
            return result.entry_point
        if _is_writable(store):
            result = _compile(function, single, "later runs load it at once")
            with suppress(OSError):  # the disk is full
                store.save_overload(_SIGNATURE, result)
            return result.entry_point
    outlook = "no folder can keep it for later runs, so set NUMBA_CACHE_DIR to a writable one"
    return _compile(function, single, outlook).entry_point


def _compile(function: Callable[[int, int], int], single: bool, outlook: str) -> Any:
    print(f"ddminmax: compiling the solver; {outlook}", file=sys.stderr)
    _Unit.library = _Library(cpu_target.target_context.codegen(), single)
    options = {"no_cfunc_wrapper": True, "pipeline_class": _Unit}
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    typing, collects = cpu_target.typing_context, gc.isenabled()
    gc.disable()  # nearly all that numba allocates stays alive, so collecting only costs time
    typing.resolve_function_type = _remembering(typing.resolve_function_type)
    try:
        _on_a_long_stack(lambda: dispatcher.compile(_SIGNATURE))
    finally:
        del typing.resolve_function_type
        if collects:
            gc.enable()
    return dispatcher.overloads[_SIGNATURE]


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Cache type resolution: numba searches all of NumPy's signatures anew for each ``+``."""
    known = cache(lambda function, arguments, named: resolve(function, arguments, dict(named)))
    return lambda function, arguments, named: known(
        function, tuple(arguments), tuple(dict(named).items())
    )


def _on_a_long_stack(work: Callable[[], Any]) -> None:
    """Run ``work`` under one huge stack frame. CPython keeps frames in blocks of 16 kB, and frees a
    block whenever a call returns from it, which takes a fifth of the time of numba's recursion. For
    a huge frame it allocates a block of twice the size, whose rest holds all deeper frames."""

    def call() -> None:
        work()

    call.__code__ = call.__code__.replace(co_stacksize=2**17)
    call()


def _caches(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield a cache in each folder that may hold the function, whether it is writable or not."""
    for locator in (*caching.CacheImpl._locator_classes, _TemporaryLocator):
        unchecked = type("Locator", (locator,), {"ensure_cache_path": lambda _: None})
        storage = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
        with suppress(RuntimeError, OSError):  # this kind of folder does not apply
            yield type("Cache", (caching.FunctionCache,), {"_impl_class": storage})(function)


def _is_writable(store: Any) -> bool:
    try:
        os.makedirs(store.cache_path, exist_ok=True)
        tempfile.TemporaryFile(dir=store.cache_path).close()
    except OSError:
        return False
    return True


class _TemporaryLocator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The last resort. Code that is loaded from it runs, so only this user may write there."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno
        user = getattr(os, "getuid", int)()  # on Windows, the folder is the user's own already
        self._folder = Path(tempfile.gettempdir(), f"ddminmax-{user}")
        self._folder.mkdir(0o700, exist_ok=True)
        status = self._folder.lstat()
        if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022):
            raise PermissionError(self._folder)

    def get_cache_path(self) -> str:
        return str(self._folder / self.get_suitable_cache_subpath(self._py_file))


def _load(store: Any) -> Any:
    """Return the cached code, or None. numba's public loader first imports all its versions of
    NumPy's functions, which would take a third of our start-up. The kernels use none of them."""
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
