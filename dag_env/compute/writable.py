"""Keeping the arrays of an unpickled object writable, as kernels need them to be."""

from typing import Any

import numpy as np


class OwnsArrays:
    """A mixin that copies an object's arrays when it is unpickled.

    joblib and Ray pass arrays to their workers as read-only shared memory.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = (
                np.array(value, order="C") if isinstance(value, np.ndarray) else value
            )
