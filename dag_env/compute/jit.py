"""The `kernel` decorator: how this project compiles a function with Numba.

Kernels work on a *block* of seeds. The last axis of their arrays is the seed, called a lane, and
their innermost loops run over it, which is what compiles to vector instructions. They use no
`fastmath`, so a lane's result is the same to the bit in a block of any width.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Keys: TypeAlias = NDArray[np.uint64]
Kernel: TypeAlias = Any  # a Numba dispatcher


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile `function` on first use, and cache it on disk where that is possible.

    A kernel releases the GIL and cannot allocate arrays: without Numba's reference counting,
    taking a slice in a hot loop costs nothing.
    """
    # Numba's cache notices edits to the function's own file alone. It names its entries after
    # __qualname__, so a digest of the callees' files there makes it notice those too.
    function.__qualname__ += "_" + _callee_digest(function)
    compiled = numba.njit(nogil=True, error_model="numpy", forceinline=True, _nrt=False)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable, or there is no source file
        compiled.enable_caching()
    return compiled


def _callee_digest(function: Callable[..., Any]) -> str:
    """Digest this file and those of the kernels that `function`'s module has imported."""
    parts = {_file_digest(__file__)}
    for value in list(function.__globals__.values()):
        if is_jitted(value) and value.py_func.__module__ != function.__module__:
            callee = value.py_func
            parts.add(callee.__qualname__ + _file_digest(callee.__code__.co_filename))
    return hashlib.sha256("".join(sorted(parts)).encode()).hexdigest()[:8]


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # defined in a notebook or at a prompt
        return ""


def lane_zeros(rows: int, lanes: int, dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros of shape (rows, lanes) that start on a cache line, for whole-vector loads."""
    padded: NDArray[Any] = np.zeros(rows * lanes + 8, dtype)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + rows * lanes].reshape(rows, lanes)
