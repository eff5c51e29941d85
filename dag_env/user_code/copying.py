"""Deep copies that include the state held by functions, for the episodes of an environment.

`copy.deepcopy` is not enough: it returns functions unchanged, so copies share whatever a closure
or a default argument holds. It also detaches NumPy views from their base arrays, and fails on an
object that holds an open file or a lock.

So the copy is made by pickling and unpickling, since cloudpickle can rebuild closures. Objects
that must stay shared, or that define `__deepcopy__`, bypass the pickle as persistent ids.
"""

import copy
import io
import pickle
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dag_env.compute.jit import is_kernel
from dag_env.user_code import pickling

CONSTANTS = (str, bytes, int, float, bool, type(None))
_PLAIN = (tuple, list, dict, set, frozenset, CellType, np.ndarray)


def isolated(value: Any, *, closures: bool = True) -> Any:
    """Return a deep copy of `value` that shares no closure variables or defaults with it.

    Classes, modules and global variables stay shared, as does anything that cannot be copied, such
    as an open file.

    Args:
        value: Any object.
        closures: If False, share functions instead of copying them, as `copy.deepcopy` does.
    """
    copier, memo = _Copier(value, closures), {}  # type: ignore[var-annotated]
    parts = {key: deep_copy_or_share(part, memo) for key, part in copier.excluded.items()}
    return _Loader(copier.buffer.getvalue(), parts).load()


def parts_of(value: Any) -> list[Any]:
    """Return the objects that `isolated` would copy, other than numbers and text."""
    copier = _Copier(value, closures=True)
    return copier.pickled + [part for part in copier.excluded.values() if _has_deepcopy(part)]


class PrivateFunction:
    """Calls an episode's copy of a user's function. A deep copy of this has a copy of its own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the function."""
        return self.function(*arguments, **keywords)

    def __deepcopy__(self, memo: dict[int, Any]) -> "PrivateFunction":
        return PrivateFunction(isolated(self.function))

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.function)
        except pickling.PICKLING_ERRORS:  # `pickle` cannot find a function's copy by its name
            return _load_private, (pickling.dumps(self.function, classes=False),)
        return PrivateFunction, (self.function,)


def _load_private(content: bytes) -> PrivateFunction:
    return PrivateFunction(pickle.loads(content))


def deep_copy_or_share(part: Any, memo: dict[int, Any]) -> Any:
    """Deep-copy an object that bypassed a pickle if it supports that, and otherwise share it."""
    try:
        return copy.deepcopy(part, memo) if _has_deepcopy(part) else part
    except pickling.PICKLING_ERRORS:  # such as a non-leaf tensor in an autograd graph
        return part


def _has_deepcopy(value: Any) -> bool:
    return hasattr(type(value), "__deepcopy__")


def _may_hold_state(function: FunctionType) -> bool:
    """Return whether a function has a closure, attributes or a possibly mutable default."""
    if function.__closure__ or vars(function):
        return True
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return not all(isinstance(default, CONSTANTS) for default in defaults)


class _Loader(pickle.Unpickler):
    """Unpickles a `_Copier`'s output, and puts back the objects that it excluded."""

    def __init__(self, content: bytes, parts: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._parts = parts

    def persistent_load(self, key: int) -> Any:
        return self._parts[key]


class _Copier(pickling.Pickler):
    """Pickles a value, except for objects that stay shared or that define `__deepcopy__`.

    Attributes:
        pickled: The objects that the pickle holds.
    """

    def __init__(self, value: Any, closures: bool) -> None:
        super().__init__()
        self.pickled: list[Any] = []
        self._closures = closures
        self.dump(value)

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in CONSTANTS:
            return None
        if id(value) not in self.excluded and self._is_pickled(value):
            self.pickled.append(value)
            return None
        self.excluded[id(value)] = value
        return id(value)

    def reducer_override(self, value: Any) -> Any:
        """Reduce as usual, but let a copied function keep the original's global variables."""
        reduction = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduction is not NotImplemented:
            make, (code, _, *arguments), (attributes, slots), *rest = reduction
            shared = self.excluded[id(value.__globals__)] = value.__globals__
            state = attributes, slots | {"__globals__": {}}
            return make, (code, shared, *arguments), state, *rest
        return reduction

    def _is_pickled(self, value: Any) -> bool:
        """Return whether `value` is copied through the pickle, and not excluded from it."""
        if type(value) in _PLAIN or type(value) is pickle.PickleBuffer:
            return True
        if isinstance(value, FunctionType):
            holds_state = self._closures and _may_hold_state(value)
            return holds_state and pickling.is_users_module(value.__module__)
        if isinstance(value, type | ModuleType | CodeType) or is_kernel(value):
            return False
        if callable(value) and type(value).__module__.startswith("jax"):  # it would compile again
            return False
        if _has_deepcopy(value) or id(value) in pickling.GLOBAL_GENERATORS:
            return False
        try:
            # A reduction that is a string names a global object, which has no copies.
            is_name = type(value) not in self.dispatch_table and isinstance(
                value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str
            )
        except pickling.PICKLING_ERRORS:
            return False
        return not is_name and not isinstance(value, io.TextIOWrapper)
