"""Digests of the arguments that a team's definition cannot show, such as arrays and objects.

Separate jobs must get the same digest for the same value, so it is made from the value's content.
A pickle would not do: it also depends on memory layout and on the order of a set. A function or a
class counts by its name alone.
"""

import functools
import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from agents import files
from agents.store.manifest import OBJECT_MARK, PATH_MARK
from dag_env import Game
from dag_env.games.serialization import game_to_record
from dag_env.inputs import as_numpy
from dag_env.user_code.pickling import PICKLING_ERRORS

_WIDEST_TYPES = {"b": np.int64, "i": np.int64, "u": np.int64, "f": np.float64}


def argument_digest(value: Any) -> str:
    """Return a digest of a value. It begins with `OBJECT_MARK` unless the value is plain data.

    >>> argument_digest({"b": np.eye(2), "a": 1}) == argument_digest({"a": 1, "b": np.eye(2)})
    True
    """
    if isinstance(value, os.PathLike):
        return PATH_MARK + files.digest(str(value))
    digests: dict[int, tuple[Any, str]] = {}  # by id, with each value so that its id is not reused
    objects = []

    def digest(item: Any) -> str:
        if id(item) not in digests:
            digests[id(item)] = item, "cycle"
            digests[id(item)] = item, files.digest(content(item))
        return digests[id(item)][1]

    def content(item: Any) -> Any:
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, complex):
            return [item.real, item.imag]
        if isinstance(item, bytes):
            return [hashlib.sha256(item).hexdigest()]
        if isinstance(item, Mapping):
            return {digest(key): digest(each) for key, each in item.items()}
        if isinstance(item, Set):
            return sorted(map(digest, item))
        if isinstance(item, list | tuple):
            return list(map(digest, item))
        if callable(item) and hasattr(item, "__name__") and not inspect.ismethod(item):
            return [item.__name__]
        if hasattr(item, "__array__"):
            return digest(_array_parts(item))
        objects.append(item)
        return digest(_object_parts(item))

    try:
        found = digest(value)
    except Exception:  # it is too deeply nested, or its own methods fail
        return OBJECT_MARK + type(value).__name__
    return OBJECT_MARK + found if objects else found


def _array_parts(value: Any) -> list[Any]:
    """Return the shape and entries of an array or a tensor, and a pandas table's labels."""
    array = np.asarray(as_numpy(value))
    widest = _WIDEST_TYPES.get(array.dtype.kind)
    entries = array.astype(widest).tobytes() if widest else array.tolist()
    return [array.shape, entries, [list(labels) for labels in getattr(value, "axes", ())]]


def _object_parts(value: Any) -> list[Any]:
    """Return what pickling would save of an object, without the values that it has only cached."""
    if isinstance(value, Game):
        return [game_to_record(value)]
    try:
        parts = list(value.__reduce_ex__(4))
    except PICKLING_ERRORS:  # such as an open file or a lock
        return [type(value)]
    if parts[2:] and isinstance(parts[2], dict):
        parts[2] = {
            name: each
            for name, each in parts[2].items()
            if not isinstance(getattr(type(value), name, None), functools.cached_property)
        }
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
