"""Naming a user's code, so that stored results are not taken for those of other code."""

import functools
import hashlib
from typing import Any

import numpy as np

from dag_env.user_code.walk import PLAIN, walk


def callable_name(function: Any) -> str:
    """Return a readable name for a function, a partial or a callable object."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def fingerprint(value: Any) -> str:
    """Digest the user's code behind `value`, and the values that it holds or reads.

    Library code counts by its name alone, and files that the code opens do not count. Bytecode
    differs between minor versions of Python.
    """
    digest = hashlib.sha256()
    for part in walk(value):
        if isinstance(part, PLAIN):
            text = repr(part)
        elif isinstance(part, np.ndarray) and part.dtype != object:
            text = f"{part.dtype}{part.shape}{hashlib.sha256(part.tobytes()).hexdigest()}"
        elif isinstance(part, list | tuple):
            text = f"{len(part)} items"
        else:
            text = callable_name(part) if callable(part) else type(part).__name__
        digest.update(text.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:16]
