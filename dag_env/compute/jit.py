"""The `kernel` decorator: how this project compiles a function with Numba.

Kernels work on a *block* of seeds at once. Each seed has one column of a kernel's arrays, called a
*lane*. The innermost loops run over the lanes, so they compile to vector (SIMD) instructions.
Kernels do not use `fastmath`, so a lane's result is bit for bit the same in a block of any size.

The disk cache, the request for wide vectors, the private compiler options and the compiler lock
rely on Numba's internals. Each is skipped if those have changed, which affects no result.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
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


with contextlib.suppress(ImportError, AttributeError):
    from numba.core.compiler_lock import global_compiler_lock

    lock_during_fork(global_compiler_lock)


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
        >>> @kernel
        ... def double(values):
        ...     for lane in range(len(values)):
        ...         values[lane] *= 2
        >>> values = np.array([1.0, 2.0])
        >>> double(values)
        >>> values
        array([2., 4.])
    """
    if IS_INTERPRETED:
        return _Interpreted(function)
    dispatcher = numba.njit(**_options())(function)
    dispatcher.decorator = kernel  # so that a copy of it is compiled in the same way
    if not is_library_code(function):
        return dispatcher
    with contextlib.suppress(Exception):  # no folder is writable, or Numba's internals have changed
        from dag_env.compute.cache import SafeCache

        dispatcher._cache = SafeCache(function, _source_digest(function))
    return dispatcher


@functools.cache
def _options() -> dict[str, Any]:
    """Return the options of `numba.njit`, without the private ones that this Numba lacks."""
    private_options: dict[str, Any] = {"forceinline": True, "_nrt": False}
    with contextlib.suppress(Exception):
        from dag_env.compute.vector_width import WideCompiler

        private_options["pipeline_class"] = WideCompiler
    accepted = {name: value for name, value in private_options.items() if _is_accepted(name, value)}
    return {"nogil": True, "error_model": "numpy", **accepted}


def _is_accepted(option: str, value: Any) -> bool:
    """Return whether Numba knows an option. Numba itself would only fail later, on compiling."""
    try:
        from numba.core.compiler import Flags

        dispatcher = numba.njit(**{option: value})(lambda: None)
        dispatcher.targetdescr.options.parse_as_flags(Flags(), dispatcher.targetoptions)
    except Exception:
        return False
    return True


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


def _source_digest(function: Callable[..., Any]) -> Callable[[], str]:
    """Return a function that hashes all that a kernel's compiled code can depend on.

    Numba freezes global variables when it compiles, so they are read then. Files are read now, in
    case they are edited while this process runs.
    """
    files = [function.__code__.co_filename, __file__, Path(__file__).with_name("vector_width.py")]
    fixed = [numba.__version__, *_options(), *(_file_digest(str(file)) for file in files)]

    def digest() -> str:
        parts = [*fixed, *_frozen_parts(function.__globals__, visited=set())]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    return digest


def _frozen_parts(value: Any, visited: set[int]) -> Iterator[Any]:
    """Yield the constants, and the source of the kernels, that code can reach through a value."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield [list(_frozen_parts(item, visited)) for item in value]
    elif type(value).__module__.startswith("numba.") and is_library_code(value):
        yield value.__name__, _file_digest(value.__wrapped__.__code__.co_filename)
        yield from _frozen_parts(value.__wrapped__.__globals__, visited)
    elif isinstance(value, ModuleType) and value.__name__.partition(".")[0] in _PACKAGES:
        yield from _frozen_parts(vars(value), visited)
    elif isinstance(value, dict) and "__name__" in value and id(value) not in visited:
        visited.add(id(value))  # a module's global variables
        for name in sorted(name for name in value if not name.startswith("__")):
            yield name, list(_frozen_parts(value[name], visited))


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # installed without its source
        return ""


def lane_zeros(rows: int, lanes: int, dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros of shape (rows, lanes), aligned to 64 bytes so that vector loads are fast."""
    padded: NDArray[Any] = np.zeros(rows * lanes + 8, dtype)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * lanes].reshape(rows, lanes)
