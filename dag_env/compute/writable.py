"""Keeping the arrays of an unpickled object writable, as kernels need them to be."""

from typing import Any

import numpy as np


class OwnsArrays:
    """A mixin that copies an object's arrays when it is unpickled.

    joblib and Ray pass arrays to their workers as read-only shared memory.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_copy_arrays(state))


def _copy_arrays(value: Any) -> Any:
    """Copy an array, or the arrays inside a dict."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if type(value) is dict:
        return {key: _copy_arrays(item) for key, item in value.items()}
    return value
