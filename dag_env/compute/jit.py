"""The `kernel` decorator: how this project compiles a function with Numba.

Kernels work on a *block* of seeds at once. Each seed has one column of a kernel's arrays, called a
*lane*. The innermost loops run over the lanes, so they compile to vector (SIMD) instructions.
Kernels do not use `fastmath`, so a lane's result is bit for bit the same in a block of any size.

The request for wide vectors, the option `_nrt` and the compiler lock are internals of Numba, and
the cache relies on how Numba names its files. So pyproject.toml bounds Numba's version.
"""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]  # the keys of random streams
Kernel: TypeAlias = Any  # a Numba dispatcher

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)
_PACKAGES = ("agents", "dag_env")


def lock_during_fork(lock: Any) -> None:
    """Acquire `lock` before every fork, and release it afterwards in both processes.

    Otherwise a child could inherit the lock while another thread holds it. That thread does not
    exist in the child, which would deadlock.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


lock_during_fork(global_compiler_lock)


class _WideCompiler(Compiler):
    """Numba's compiler, extended to ask LLVM for 512-bit vectors in a kernel and its wrappers.

    On Intel processors with AVX-512, LLVM prefers 256-bit vectors, which costs the engine a third
    of its speed. Numba's own setting for this applies to the whole process, so each kernel gets an
    LLVM function attribute instead. Other processors ignore it, and it changes no result.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        add = library.add_ir_module
        library.add_ir_module = lambda module: add(_widened(module))
        self.state.library = library
        return super().compile_extra(function)


def _widened(module: Any) -> Any:
    """Ask for wide vectors in every function that an LLVM module defines."""
    for function in module.functions:
        if not function.is_declaration:  # llvmlite's own add() rejects key=value attributes
            set.add(function.attributes, '"prefer-vector-width"="512"')
    return module


_compile = functools.partial(
    numba.njit,
    nogil=True,
    error_model="numpy",
    forceinline=True,
    _nrt=False,
    pipeline_class=_WideCompiler,
)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a function with Numba, on its first call. Use it as a decorator.

    A kernel releases the GIL, and checks no array bounds. It cannot allocate arrays, because
    Numba's reference counting is turned off so that slicing in a hot loop is free. With the
    environment variable `NUMBA_DISABLE_JIT=1` it runs as plain Python instead: slowly, but with
    bounds checks and a debugger.

    Only this library's kernels are cached on disk. Numba freezes a kernel's globals and helper
    functions into the compiled code, and would not notice that a user had changed them.

    Args:
        function: A function in the subset of Python that `numba.njit` compiles.

    Returns:
        The compiled function, which Python code and other kernels can call. Its `py_func`
        attribute is the original.

    Example:
        ::

            @kernel
            def double(values):
                for lane in range(len(values)):
                    values[lane] *= 2
    """
    if IS_INTERPRETED:
        return _Interpreted(function)
    dispatcher = _cached(function) if is_library_code(function) else _compile(function)
    dispatcher.decorator = kernel  # so that a copy of it is compiled in the same way
    return dispatcher


def _cached(function: Callable[..., Any]) -> Kernel:
    """Compile one of this library's kernels, with Numba's disk cache.

    Numba watches only the kernel's own file, and would miss a change to a kernel or a constant that
    it imports. But it names the cache's files after the function, so that name gets a digest.
    """
    function.__qualname__ = f"{function.__name__}_{_source_digest(function.__module__)}"
    try:
        return _compile(function, cache=True)
    except RuntimeError as error:
        raise RuntimeError(
            "dag-bandit has no folder in which to keep its compiled code. Set the environment "
            "variable NUMBA_CACHE_DIR to a folder that you can write to."
        ) from error


@functools.cache
def _source_digest(name: str) -> str:
    """Hash the source of a module, and of all this library's modules that it imports, in turn."""
    module = sys.modules[name]
    source = Path(str(module.__file__)).read_text("utf-8")
    if not hasattr(module, "__path__"):  # a package's imports may lead back to this module
        imported = re.findall(r"^from ([\w.]+) import", source, re.MULTILINE)
        imported += [own.__name__ for own in vars(module).values() if isinstance(own, ModuleType)]
        ours = sorted({other for other in imported if other.partition(".")[0] in _PACKAGES})
        source += "".join(map(_source_digest, ours))
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def with_kernels(loop: Kernel, signatures: Mapping[Kernel, Any], *arguments: Any) -> Kernel:
    """Bind some kernels to the first parameters of another, as function pointers.

    Each then compiles once, and Numba can cache the loop, which it cannot do for a function that
    is passed as a value.

    Args:
        loop: A kernel that calls its first arguments.
        signatures: The kernels to pass, in order, each with its Numba signature.
        *arguments: Examples of the loop's other arguments. Every call must have the same types.

    Returns:
        A function of those other arguments.
    """
    if IS_INTERPRETED:
        return functools.partial(loop, *signatures)
    # Given a kernel itself, Numba looks up its address in every call, which takes 30 µs. But only
    # then can the kernel raise an error, as a user's may.
    pointers = []
    for function, signature in signatures.items():
        address = numba.types.CompileResultWAP(function.get_compile_result(signature))
        pointers.append(address if is_library_code(function.py_func) else function)
    kinds = *map(numba.types.FunctionType, signatures.values()), *map(numba.typeof, arguments)
    return functools.partial(loop.compile(kinds), *pointers)


def is_kernel(value: object) -> bool:
    """Return whether `value` is a kernel, or another function that Numba compiles."""
    return is_jitted(value) or isinstance(value, _Interpreted)


def is_library_code(value: object) -> bool:
    """Return whether a function or class is defined in this library."""
    return str(getattr(value, "__module__", "")).partition(".")[0] in _PACKAGES


class _Interpreted:
    """A kernel that runs as Python, for a debugger. As in compiled code, arithmetic never warns."""

    decorator = staticmethod(kernel)

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.py_func(*arguments)

    def compile(self, signature: Any) -> "_Interpreted":
        return self


def lane_zeros(rows: int, lanes: int, dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros of shape (rows, lanes), aligned to 64 bytes so that vector loads are fast."""
    padded: NDArray[Any] = np.zeros(rows * lanes + 8, dtype)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * lanes].reshape(rows, lanes)
