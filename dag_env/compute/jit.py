"""The `kernel` decorator: how this project compiles a function with Numba.

Kernels work on a *block* of seeds. The last axis of their arrays is the seed, called a lane, and
their innermost loops run over it, which is what compiles to vector instructions. They use no
`fastmath`, so a lane's result is the same to the bit in a block of any width.
"""

import contextlib
import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted
from numpy.typing import NDArray

from dag_env.compute.cache import SafeCache
from dag_env.compute.widths import WideCompiler

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]
Kernel: TypeAlias = Any  # a Numba dispatcher

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)


def hold_over_forks(lock: Any) -> None:
    """Fork only with the lock: a child would wait for ever for a thread that it does not have."""
    if hasattr(os, "register_at_fork"):
        release = {"after_in_parent": lock.release, "after_in_child": lock.release}
        os.register_at_fork(before=lock.acquire, **release)


hold_over_forks(global_compiler_lock)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile `function` on first use. With `NUMBA_DISABLE_JIT=1` it runs as Python instead.

    A kernel releases the GIL and cannot allocate arrays: without Numba's reference counting,
    taking a slice in a hot loop costs nothing.

    Only this library's kernels are cached on disk. Numba freezes a kernel's globals and helpers
    into it, and would not notice that a user had changed them.
    """
    if IS_INTERPRETED:
        return _Interpreted(function)
    compiled = numba.njit(
        nogil=True, error_model="numpy", forceinline=True, _nrt=False, pipeline_class=WideCompiler
    )
    if not is_ours(function):
        return _marked(compiled(function))
    # Numba's cache notices edits to the function's own file alone. It names its entries after
    # __qualname__, so a digest of the callees' files there makes it notice those too.
    function.__qualname__ += "_" + _callee_digest(function)
    dispatcher = _marked(compiled(function))
    with contextlib.suppress(RuntimeError):  # no folder is writable, or there is no source file
        dispatcher._cache = SafeCache(function)
    return dispatcher


def is_kernel(value: object) -> bool:
    """Say whether `value` is a kernel, or another function that Numba compiles."""
    return is_jitted(value) or isinstance(value, _Interpreted)


def is_ours(value: object) -> bool:
    """Say whether a function or class is defined in this library."""
    return str(getattr(value, "__module__", "")).partition(".")[0] in ("agents", "dag_env")


def _marked(dispatcher: Kernel) -> Kernel:
    dispatcher.decorator = kernel  # with which a copy of it is made
    return dispatcher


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


def _callee_digest(function: Callable[..., Any]) -> str:
    """Digest the files that say how to compile, and those of the kernels that a module imports."""
    parts = {_file_digest(__file__), _file_digest(inspect.getfile(WideCompiler))}
    for value in list(function.__globals__.values()):
        if is_jitted(value) and value.py_func.__module__ != function.__module__:
            callee = value.py_func
            parts.add(callee.__qualname__ + _file_digest(callee.__code__.co_filename))
    return hashlib.sha256("".join(sorted(parts)).encode()).hexdigest()[:8]


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # installed without its source
        return ""


def lane_zeros(rows: int, lanes: int, dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros of shape (rows, lanes) that start on a cache line, for whole-vector loads."""
    padded: NDArray[Any] = np.zeros(rows * lanes + 8, dtype)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * lanes].reshape(rows, lanes)
