"""Pickling a user's code by value, so that workers can run it without having its source files.

`pickle` stores a function as a name to import. cloudpickle stores the code itself, but by default
only for `__main__` and for nested functions. A worker would then fail to import the user's other
modules, or would miss values that the script assigned in them. `Pickler` extends cloudpickle:

- All the user's source modules are pickled by value.
- Numba kernels are compiled again, with the current values of their global variables.
- The user's `functools.lru_cache` functions are rebuilt, with empty caches.
- Functions that share a closure variable still share it after loading.
"""

import contextlib
import functools
import io
import pickle
import pkgutil
import sys
import threading
from collections.abc import Iterator
from types import CellType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from dag_env.compute.jit import is_kernel, is_library_code, lock_during_fork
from dag_env.user_code.origin import is_users_module

PICKLING_ERRORS = (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError)
"""The exceptions that pickling an unsupported object can raise."""

_REGISTRY_LOCK = threading.RLock()  # cloudpickle has one list of modules for all threads
lock_during_fork(_REGISTRY_LOCK)


def dumps(value: Any, *, classes: bool = True) -> bytes:
    """Pickle `value`, including the code of the user's functions and modules.

    Args:
        value: Any object.
        classes: Whether to pickle the user's classes by value too. Pass False if this process may
            load the result, since loading a class that exists overwrites its methods with copies.
    """
    buffer = io.BytesIO()
    Pickler(buffer, classes).dump(value)
    return buffer.getvalue()


class Pickler(cloudpickle.Pickler):
    """A cloudpickle pickler with the extensions that the module's docstring lists.

    Args:
        file: Where to write the pickle.
        classes: Whether to pickle the user's classes by value, as well as their functions.
    """

    def __init__(self, file: io.BytesIO, classes: bool = True) -> None:
        super().__init__(file)
        self._by_value = (FunctionType, type) if classes else FunctionType
        self._cells: dict[int, CellType] = {}

    def reducer_override(self, value: Any) -> Any:
        """Return how to rebuild `value`, as `__reduce__` does, or else `NotImplemented`."""
        if is_kernel(value):
            return _reduce_kernel(value)
        if hasattr(type(value), "cache_info") and is_users_module(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is ModuleType:
            with _pickled_by_value(value.__name__):
                return self.dispatch_table[ModuleType](value)
        with _pickled_by_value(value.__module__ if isinstance(value, self._by_value) else None):
            reduction = super().reducer_override(value)
        is_rebuilt = isinstance(value, FunctionType) and reduction is not NotImplemented
        if is_rebuilt and value.__closure__:
            # cloudpickle would give each function its own copy of a shared closure variable.
            make, (*arguments, _), *rest = reduction
            cells = tuple(self._cells.setdefault(id(old), CellType()) for old in value.__closure__)
            return make, (*arguments, cells), *rest
        return reduction


def _reduce_kernel(value: Any) -> Any:
    """Reduce a Numba kernel so that a user's kernel is compiled again after loading.

    Numba's own reduction reuses a kernel that the loading process has already compiled, with
    outdated values of its global variables. This library's kernels are imported by name.
    """
    function = value.py_func
    if is_library_code(function):
        return pkgutil.resolve_name, (f"{function.__module__}:{function.__name__}",)
    if hasattr(value, "decorator"):
        return value.decorator, (function,)
    with contextlib.suppress(AttributeError):  # private attributes: fall back to Numba's reduction
        if value._can_compile:  # False if the kernel was given explicit signatures
            return type(value), (function, value.locals, value.targetoptions)
    return NotImplemented


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Wrap a function in a new, empty `lru_cache`."""
    return functools.lru_cache(**parameters)(function)


@contextlib.contextmanager
def _pickled_by_value(name: str | None) -> Iterator[None]:
    """Temporarily register a module for pickling by value, if it is a user's source file."""
    module = sys.modules.get(name or "")
    is_source = str(getattr(module, "__file__", "")).endswith(".py")
    with _REGISTRY_LOCK:
        is_registered = name == "__main__" or name in cloudpickle.list_registry_pickle_by_value()
        if is_registered or not is_source or not is_users_module(name):
            yield
            return
        cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(module)
