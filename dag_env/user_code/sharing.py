"""Detecting that a user's code changes state that all seeds share.

A factory that reuses a global table or network carries learning from one seed to the next, so the
seeds are not independent. To warn about this, everything that the code refers to is hashed before
and after a run.

Comparing two pickles would not do. Pickling fails on a single unsupported object, takes too long
on large data, and includes harmless caches that libraries fill on first use. So this module walks
the objects that pickling would visit, within a fixed budget, and skips those cases.
"""

import functools
import hashlib
import io
import itertools
import pickle
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from dag_env.compute.jit import is_kernel
from dag_env.user_code import pickling

# Limits on the walk, which would otherwise take longer than a short run.
_MAX_OBJECTS = 100_000
_MAX_ITEMS = 20_000  # per container, so that one data set cannot use up the whole budget
_MAX_NUMBERS = 10**7  # per array; a larger one is sampled at even steps

_CONSTANTS = (str, bytes, int, float, complex, bool, type(None))
# Entries that Python and libraries add to classes, modules and objects as they are first used.
_BOOKKEEPING = {
    "__annotations__",
    "__loader__",
    "__networkx_cache__",
    "__slotnames__",
    "__spec__",
    "__warningregistry__",
    "_cloudpickle_submodules",
}


def watch_for_changes(code: Any, ignored: tuple[type, ...] = ()) -> Callable[[], bool]:
    """Take a snapshot of everything that `code` refers to, in order to detect changes later.

    The snapshot covers what pickling would: global variables, closures, defaults, and the
    attributes of objects and of the user's classes and modules. It skips objects that cannot be
    pickled, files, compiled functions, and the contents of `functools` caches.

    Args:
        code: A function, or any other object.
        ignored: Types whose instances change only in ways that cannot affect a result.

    Returns:
        A function that returns whether anything has changed since the snapshot.

    Example:
        >>> table = {}
        >>> has_changed = watch_for_changes([table])
        >>> table["seen"] = 1
        >>> has_changed()
        True
    """
    before = _fingerprint(code, ignored)
    return lambda: _fingerprint(code, ignored) != before


def _fingerprint(root: Any, ignored: tuple[type, ...]) -> bytes:
    """Hash the objects nearest to `root`, breadth first."""
    pickler = pickling.Pickler(io.BytesIO())
    digest = hashlib.sha256()
    queue = [root]  # it grows during the loop, and keeps temporary objects' ids from being reused
    visited = set()
    for value in queue:
        if type(value) in _CONSTANTS:
            digest.update(pickle.dumps(value))
        elif id(value) not in visited and not issubclass(type(value), ignored):
            visited.add(id(value))
            try:
                parts = list(itertools.islice(_parts(value, pickler), _MAX_ITEMS))
            except Exception:  # an object that refuses to be pickled can raise anything
                parts = []
            queue += parts[: _MAX_OBJECTS - len(queue)]
    return digest.digest()


def _parts(value: Any, pickler: pickling.Pickler) -> Iterable[Any]:
    """Return the values that make up an object's state."""
    if type(value) in (list, tuple, set, frozenset, deque):
        return itertools.chain([len(value)], value)
    if type(value) is dict:
        return _entries(value)
    is_compiled = is_kernel(value) or type(value).__module__.startswith("numba.")
    if is_compiled or isinstance(value, CodeType | io.IOBase | np.memmap):
        return []
    if isinstance(value, np.ndarray):
        array = np.asarray(value)
        step = 1 + value.size // _MAX_NUMBERS
        sample = array.ravel() if step == 1 else array.flat[::step]
        return sample if value.dtype.hasobject else [zlib.crc32(sample.tobytes())]
    if isinstance(value, np.generic):
        return [value.tobytes()]
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        sample = value.detach().flatten()[:: 1 + value.numel() // _MAX_NUMBERS]
        return [zlib.crc32(sample.cpu().contiguous().view(torch.uint8).numpy())]
    if torch and isinstance(value, torch.nn.Module):
        # Skip other attributes: even a frozen network stores its mode and its last distribution.
        containers = (dict, list, deque, np.ndarray, torch.Tensor)
        held = [part for part in vars(value).values() if isinstance(part, containers)]
        return [type(value), *held]
    return _pickled_parts(value, pickler)


def _entries(mapping: dict[Any, Any]) -> Iterator[Any]:
    """Yield a dict's keys and values, except for bookkeeping entries."""
    if len(mapping) > _MAX_ITEMS // 2:
        yield len(mapping)  # the only sign of growth beyond the limit
    for key, item in mapping.items():
        if not (isinstance(key, str) and key in _BOOKKEEPING):
            yield from (key, item)


def _pickled_parts(value: Any, pickler: pickling.Pickler) -> Iterator[Any]:
    """Yield the arguments, state and items of an object's `__reduce__` value."""
    reduction = pickler.reducer_override(value)
    if reduction is NotImplemented:
        if isinstance(value, type | FunctionType):  # library code, which is pickled by name
            return
        reducer = pickler.dispatch_table.get(type(value))
        reduction = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduction, str):
        return
    _, arguments, state, items, pairs = (*reduction, None, None, None)[:5]
    if type(state) is dict:
        kind = type(value)
        state = {key: part for key, part in state.items() if not _is_cached(kind, key)} or None
    yield from (arguments, state)
    yield from items or ()
    yield from itertools.chain.from_iterable(pairs or ())


def _is_cached(kind: type, attribute: Any) -> bool:
    """Return whether an attribute of this class is a `functools.cached_property`."""
    return isinstance(getattr(kind, str(attribute), None), functools.cached_property)
