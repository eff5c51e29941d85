"""Noticing that a user's code keeps state where all seeds share it."""

import contextlib
import io
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from dag_env.user_code import pickling

_MAX_OBJECTS, _MAX_NUMBERS = 100_000, 10**7  # looking further would take longer than a short run


def watch_all(code: Any) -> Callable[[], bool]:
    """Return a function that says whether anything that `code` refers to has changed since."""

    def snapshot() -> bytes | None:
        with contextlib.suppress(*pickling.REFUSALS):
            return pickling.dumps(code)
        return None

    snapshot()  # pickling leaves a mark on a class the first time
    before = snapshot()
    return lambda: snapshot() != before


def watch_weights(code: Any) -> Callable[[], bool]:
    """Like `watch_all`, for arrays of floats and tensors alone: what learners keep, unlike logs."""
    finder = _Finder(io.BytesIO())
    with contextlib.suppress(Exception):  # pickling can raise anything; what was found is watched
        finder.dump(code)
    weights = list(finder.weights.values())
    before = list(map(_stamp, weights))
    return lambda: list(map(_stamp, weights)) != before


def _stamp(weights: Any) -> int:
    if isinstance(weights, np.ndarray):
        return zlib.crc32(weights.tobytes())
    with contextlib.suppress(*pickling.REFUSALS):  # torch counts the writes to most tensors
        return weights._version
    return -1


class _Finder(pickling.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.weights: dict[int, Any] = {}
        self._seen = 0

    def persistent_id(self, value: Any) -> int | None:
        self._seen += 1
        if self._seen > _MAX_OBJECTS:
            raise pickle.PicklingError
        is_array = isinstance(value, np.ndarray)
        if not is_array and not hasattr(type(value), "is_leaf"):
            return None
        if not is_array or (value.dtype.kind == "f" and value.size <= _MAX_NUMBERS):
            self.weights[id(value)] = value
        return id(value)
