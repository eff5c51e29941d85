"""Deep copies that include the state held by functions.

Each seed needs its own copy of a user's team or reward function, or what one seed learns leaks
into the next. `copy.deepcopy` is not enough: it returns functions unchanged, so copies share
whatever a closure or a default argument holds. It also detaches NumPy views from their base
arrays, and fails on an object that holds an open file or a lock.

So the copy is made by pickling and unpickling, since cloudpickle can rebuild closures. Objects
that must stay shared, or that define `__deepcopy__`, bypass the pickle as persistent ids.
"""

import copy
import io
import itertools
import pickle
import random
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dag_env.compute.jit import is_kernel
from dag_env.user_code import pickling
from dag_env.user_code.origin import is_users_module

_CONSTANTS = (str, bytes, int, float, bool, type(None))
_CONTAINERS = (tuple, list, dict, set, frozenset)
_PLAIN = (*_CONSTANTS, *_CONTAINERS, CellType)
_LARGE = 200  # items, from which a reader's data is shared and not copied
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_GLOBAL_GENERATORS = (np.random.get_state.__self__, random.getstate.__self__)  # type: ignore[attr-defined]


def isolated(value: Any, *, closures: bool = True) -> Any:
    """Return a deep copy of `value` that shares no closure variables or defaults with it.

    Classes, modules and global variables stay shared, as does anything that cannot be copied, such
    as an open file.

    Args:
        value: Any object.
        closures: If False, share functions instead of copying them, as `copy.deepcopy` does.
    """
    copier = _Copier(value, closures)
    return _Loader(copier.buffer.getvalue(), _copied_parts(copier, {})).load()


class PrivateFunction:
    """Calls an `isolated` copy of a user's function. A deep copy of this has a copy of its own."""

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


def isolated_with_reader(value: Any, reader: Any) -> tuple[Any, Any]:
    """Return `isolated(value)`, and a version of `reader` that reads that copy in place of `value`.

    The reader may reach the value through global variables too, but not through a module. Its own
    arrays and large containers are not copied. If it cannot be copied at all, it is returned as it
    is.
    """
    copier = _Copier(value, closures=True)
    memo: dict[int, Any] = {}
    parts = _copied_parts(copier, memo)
    copier.copies_globals = True
    try:
        copier.dump(reader)
        for key, part in copier.excluded.items():  # the reader's own views of the value's arrays
            if type(part) is np.ndarray and (key in memo or id(part.base) in memo):
                parts.setdefault(key, _copy_or_share(part, memo))
        loader = _Loader(copier.buffer.getvalue(), copier.excluded | parts)
        return loader.load(), loader.load()
    except pickling.PICKLING_ERRORS:
        return isolated(value), reader


def holds_generator(value: Any) -> bool:
    """Return whether copying `value` would also copy a random generator."""
    return _Copier(value, closures=True).has_generator


def _copied_parts(copier: "_Copier", memo: dict[int, Any]) -> dict[int, Any]:
    return {key: _copy_or_share(part, memo) for key, part in copier.excluded.items()}


def _copy_or_share(part: Any, memo: dict[int, Any]) -> Any:
    """Deep-copy an object that bypassed the pickle if it supports that, and otherwise share it."""
    base = part.base if type(part) is np.ndarray and not part.dtype.hasobject else None
    if type(base) is np.ndarray and base.flags.owndata and base.flags.forc and part.size:
        # The copy of a view is the same view into the copy of its base array.
        offset = part.ctypes.data - base.ctypes.data
        return np.ndarray(part.shape, part.dtype, copy.deepcopy(base, memo), offset, part.strides)
    if not _has_deepcopy(part):
        return part
    try:
        return copy.deepcopy(part, memo)
    except pickling.PICKLING_ERRORS:  # such as a non-leaf tensor in an autograd graph
        return part


def _has_deepcopy(value: Any) -> bool:
    return hasattr(type(value), "__deepcopy__")


def _may_hold_state(function: FunctionType) -> bool:
    """Return whether a function has a closure, attributes or a possibly mutable default."""
    if function.__closure__ or vars(function):
        return True
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return not all(isinstance(default, _CONSTANTS) for default in defaults)


class _Loader(pickle.Unpickler):
    """Unpickles a `_Copier`'s output, and puts back the objects that it excluded.

    This is a subclass because Python 3.13.0 does not allow assigning `persistent_load`.
    """

    def __init__(self, content: bytes, parts: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._parts = parts

    def persistent_load(self, key: int) -> Any:
        return self._parts[key]


class _Copier(pickling.Pickler):
    """Pickles a value, except for objects that stay shared or that define `__deepcopy__`.

    Attributes:
        buffer: The pickle.
        excluded: The objects that were not pickled, by id.
        has_generator: Whether a random generator was pickled.
        copies_globals: Whether a further `dump` also copies the global variables of functions.
    """

    def __init__(self, value: Any, closures: bool) -> None:
        self.buffer = io.BytesIO()
        super().__init__(self.buffer)
        self.excluded: dict[int, Any] = {}
        self.has_generator = False
        self.copies_globals = False
        self._closures = closures
        self._in_value: set[int] = set()  # the ids of the first value's parts
        self.dump(value)

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _CONSTANTS:
            return None
        if not self.copies_globals:
            self._in_value.add(id(value))
        if id(value) not in self.excluded and self._is_pickled(value):
            is_torch = (type(value).__module__, type(value).__name__) == ("torch._C", "Generator")
            self.has_generator |= is_torch or isinstance(value, _GENERATORS)
            return None
        self.excluded[id(value)] = value
        return id(value)

    def reducer_override(self, value: Any) -> Any:
        """Reduce as usual, but let a copied function keep the original's global variables."""
        reduction = super().reducer_override(value)
        is_rebuilt = isinstance(value, FunctionType) and reduction is not NotImplemented
        if is_rebuilt and not self.copies_globals:
            make, (code, _, *arguments), (attributes, slots), *rest = reduction
            shared = self.excluded[id(value.__globals__)] = value.__globals__
            state = attributes, slots | {"__globals__": {}}
            return make, (code, shared, *arguments), state, *rest
        return reduction

    def _is_readers_data(self, value: Any) -> bool:
        """Return whether `value` is a large container that shows no link to the first value."""
        queue = [value]  # it grows during the loop, up to the limit
        for item in queue:
            if id(item) in self._in_value:
                return False
            if isinstance(item, _CONTAINERS):
                if item is value and len(item) >= _LARGE:
                    return True
                parts = item.values() if isinstance(item, dict) else item
                queue += itertools.islice(parts, _LARGE - len(queue))
            elif not isinstance(item, (*_CONSTANTS, np.ndarray, np.generic)):
                return False
        return len(queue) == _LARGE

    def _is_pickled(self, value: Any) -> bool:
        """Return whether `value` is copied through the pickle, and not excluded from it."""
        if self.copies_globals and self._is_readers_data(value):
            return False
        if type(value) in _PLAIN:
            return True
        if isinstance(value, FunctionType):
            holds_state = self.copies_globals or (self._closures and _may_hold_state(value))
            return holds_state and is_users_module(value.__module__)
        if isinstance(value, type | ModuleType | CodeType) or is_kernel(value):
            return False
        if _has_deepcopy(value) or any(value is shared for shared in _GLOBAL_GENERATORS):
            return False
        try:
            # A reduction that is a string names a global object, which has no copies.
            is_name = type(value) not in self.dispatch_table and isinstance(
                value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str
            )
        except pickling.PICKLING_ERRORS:
            return False
        return not is_name and not isinstance(value, io.TextIOWrapper)
