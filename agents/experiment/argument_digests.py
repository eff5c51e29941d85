"""Digests of the numbers and arrays that are bound to a team or a reward.

Separate jobs must get the same digest for the same value, so it is made from the value's content.
Stored folders hold these digests, so the way in which they are made must never change.
"""

import contextlib
import hashlib
from typing import Any

import numpy as np

from agents import files
from agents.store.manifest import OBJECT_MARK
from dag_env.inputs import as_numpy

_WIDEST_TYPES = {"b": np.int64, "i": np.int64, "u": np.int64, "f": np.float64}


def argument_digest(value: Any) -> str:
    """Return a digest of a number, an array or a list of those, and else `OBJECT_MARK`.

    >>> argument_digest(np.eye(2)) == argument_digest(np.eye(2, dtype=np.float32))
    True
    """
    with contextlib.suppress(Exception):  # it is too deeply nested, or its own methods fail
        if _is_numeric(value):
            return _digest(value)
    return OBJECT_MARK


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_numeric, value))
    is_array = hasattr(value, "__array__")
    return isinstance(value, int | float) or (is_array and as_numpy(value).dtype.kind in "biuf")


def _digest(item: Any) -> str:
    if isinstance(item, str | int | float):
        return files.digest(item)
    if isinstance(item, bytes):
        return files.digest([hashlib.sha256(item).hexdigest()])
    if isinstance(item, list | tuple):
        return files.digest(list(map(_digest, item)))
    array = np.asarray(as_numpy(item))
    entries = array.astype(_WIDEST_TYPES[array.dtype.kind]).tobytes()
    labels = [list(axis) for axis in getattr(item, "axes", ())]  # of a pandas table
    return files.digest(_digest([array.shape, entries, labels]))
