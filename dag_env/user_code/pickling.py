"""Pickling a user's code by value, so that a copy runs without the original's source or state.

`pickle` stores a function as a name to import. cloudpickle stores the code itself, but by default
only for `__main__` and for nested functions. A worker would then fail to import the user's other
modules, or would miss values that the script assigned in them. `Pickler` extends cloudpickle:

- All the user's source modules are pickled by value.
- What was one object stays one: a closure variable, a module's namespace, an array and its views.
- The global random generators, which each seed seeds, are not copied.
- Numba kernels are compiled again, with the current values of their global variables.
- The user's `functools` caches are rebuilt, empty.
"""

import contextlib
import functools
import io
import marshal
import operator
import pickle
import pkgutil
import random
import sys
import sysconfig
import threading
from collections.abc import Iterator
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from dag_env.compute.jit import is_kernel, is_library_code, lock_during_fork

PICKLING_ERRORS = (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError)
"""The exceptions that pickling an unsupported object can raise."""

GLOBAL_GENERATORS = {
    id(np.random.get_state.__self__): "numpy.random:get_state.__self__",  # type: ignore[attr-defined]
    id(random.getstate.__self__): "random:getstate.__self__",  # type: ignore[attr-defined]
}
"""How to import the generators behind `np.random` and `random`, by their ids."""

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}  # of any interpreter, not only this one
_IMPORT_SYSTEM = {
    "__builtins__",
    "__loader__",
    "__spec__",
}  # a module's entries that are not its own
_REGISTRY_LOCK = threading.RLock()  # cloudpickle has one list of modules for all threads
lock_during_fork(_REGISTRY_LOCK)


def callable_name(function: Any) -> str:
    """Return a readable name for a function, a partial or a callable object."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def is_users_module(name: str | None) -> bool:
    """Return whether a module is the user's: not standard, installed, or part of this library.

    Python does not record which is which, so this goes by where the module's source file is.
    """
    if name is None or name == "__main__":
        return True
    if name.partition(".")[0] in {"agents", "dag_env", *sys.stdlib_module_names}:
        return False
    if name not in sys.modules:  # it was loaded from a path, or sent to this worker
        return True
    path = getattr(sys.modules[name], "__file__", None) or ""
    is_installed = not _PACKAGE_FOLDERS.isdisjoint(PurePath(path).parts)
    return path.endswith(".py") and not (is_installed or path.startswith(_LIBRARY_FOLDERS))


def dumps(value: Any, *, classes: bool = True) -> bytes:
    """Pickle `value`, including the code of the user's functions and modules.

    Args:
        value: Any object.
        classes: Whether to pickle the user's classes by value too. Pass False if this process may
            load the result, since loading a class that exists overwrites its methods with copies.
    """
    pickler = Pickler(classes)
    pickler.dump(value)
    return pickler.buffer.getvalue()


class Pickler(cloudpickle.Pickler):
    """A cloudpickle pickler with the extensions that the module's docstring lists.

    Args:
        classes: Whether to pickle the user's classes by value, as well as their functions.

    Attributes:
        buffer: The pickles so far, of which a later one may refer to objects in an earlier one.
        excluded: The objects that a subclass lets bypass the pickle, by their persistent ids.
    """

    def __init__(self, classes: bool = True) -> None:
        self.buffer = io.BytesIO()
        super().__init__(self.buffer)
        self.excluded: dict[int, Any] = {}
        self._by_value = (FunctionType, type) if classes else FunctionType
        self._cells: dict[int, CellType] = {}
        self._modules: dict[int, _Reduced] = {}  # by the id of the original's namespace

    def reducer_override(self, value: Any) -> Any:
        """Return how to rebuild `value`, as `__reduce__` does, or else `NotImplemented`."""
        if id(value) in GLOBAL_GENERATORS:
            return pkgutil.resolve_name, (GLOBAL_GENERATORS[id(value)],)
        if is_kernel(value):
            return _reduce_kernel(value)
        if type(value) is CodeType:  # cloudpickle drops the file's name, which tracebacks need
            return marshal.loads, (
                marshal.dumps(value, 2),
            )  # later ones vary with reference counts
        if type(value) is np.ndarray:
            return reduce_view(value)
        if type(value) is functools.cached_property:  # which holds a lock before Python 3.12
            return type(value), (value.func,), {"attrname": value.attrname}
        if hasattr(type(value), "cache_info") and is_users_module(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters(), value.cache_info()[-1])
        if type(value) is ModuleType and is_users_module(value.__name__):
            own = {name: part for name, part in vars(value).items() if name not in _IMPORT_SYSTEM}
            return operator.getitem, ([self._module(vars(value))], 0), own
        with _pickled_by_value(value.__module__ if isinstance(value, self._by_value) else None):
            reduction = super().reducer_override(value)
        if not isinstance(value, FunctionType) or reduction is NotImplemented:
            return reduction
        # cloudpickle would give each function its own closure variables, and a namespace that is
        # not that of its module's copy.
        make, (code, _, name, defaults, _), *rest = reduction
        namespace = _Reduced(vars, (self._module(value.__globals__),))
        cells = tuple(
            self._cells.setdefault(id(old), CellType()) for old in value.__closure__ or ()
        )
        return make, (code, namespace, name, defaults, cells or None), *rest

    def _module(self, namespace: dict[str, Any]) -> "_Reduced":
        """Return what loads as the one copy of a module. It has only what is later put in it."""
        if id(namespace) not in self._modules:
            keys = ("__name__", "__package__", "__path__", "__file__")
            origin = {key: namespace[key] for key in keys if key in namespace}
            self._modules[id(namespace)] = _Reduced(ModuleType, ("",), origin)
        return self._modules[id(namespace)]


class _Reduced:
    """Stands in a pickle for the object that a reduction builds."""

    def __init__(self, *reduction: Any) -> None:
        self._reduction = reduction

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduction


def reduce_view(array: np.ndarray) -> Any:
    """Reduce a view to the same view of its base array's copy. Leave other arrays to NumPy."""
    base = array.base
    if (
        type(base) is not np.ndarray
        or not base.flags.forc
        or base.dtype.hasobject
        or not array.size
    ):
        return NotImplemented
    offset = array.ctypes.data - base.ctypes.data
    return np.ndarray, (array.shape, array.dtype, base, offset, array.strides)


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
    if value._can_compile:  # False if the kernel was given explicit signatures
        return type(value), (function, value.locals, value.targetoptions)
    return NotImplemented


def _cached(function: Any, parameters: dict[str, Any], entries: int = 0) -> Any:
    """Wrap a function in an empty `lru_cache`. `entries` only tells a used cache's pickle apart."""
    return functools.lru_cache(**parameters)(function)


@contextlib.contextmanager
def _pickled_by_value(name: str | None) -> Iterator[None]:
    """Temporarily register a module for pickling by value, if it is the user's."""
    with _REGISTRY_LOCK:
        is_registered = name == "__main__" or name in cloudpickle.list_registry_pickle_by_value()
        if is_registered or name not in sys.modules or not is_users_module(name):
            yield
            return
        cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
