"""Converting users' input to standard forms: arrays, names and paths."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dag_env.errors import UsageError


def as_numpy(value: Any) -> Any:
    """Return a DataFrame, Series, Index or tensor as a NumPy array, and anything else as it is."""
    if hasattr(value, "detach"):  # a tensor, which may be on a GPU or require gradients
        tensor = value.detach().cpu()
        if "bfloat" in str(tensor.dtype):  # NumPy has no such type
            tensor = tensor.float()
        value = tensor.numpy()
    if isinstance(value, np.generic) or not hasattr(value, "__array__"):
        return value
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        value = np.ma.filled(value.astype(np.float64), np.nan)  # np.asarray would uncover these
    array = np.asarray(value)
    return array if array.ndim else array[()]


def is_list(value: Any) -> bool:
    """Return whether `value` is a sequence of any type other than text, or a NumPy array."""
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str | bytes)


def normalized_name(name: str) -> str:
    """Return a name in lower case, with `-` for `_` and no surrounding spaces.

    >>> normalized_name(" Tsallis_INF")
    'tsallis-inf'
    """
    return name.strip().lower().replace("_", "-")


def canonical_name(name: str, known: Iterable[str]) -> str:
    """Return the one known name that differs only in case and in `_` for `-`, or else `name`."""
    names = list(known)
    matches = [other for other in names if normalized_name(other) == normalized_name(name)]
    return matches[0] if len(matches) == 1 else name


def canonical_keys(parameters: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """Return the parameters with each key replaced by its `canonical_name`."""
    names = list(known)
    found = {canonical_name(key, names): value for key, value in parameters.items()}
    if len(found) < len(parameters):
        raise UsageError(f"One of {', '.join(parameters)} is set twice. Keep one spelling.")
    return found


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path with `~` expanded, which a shell does not do in `--out=~/results`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises for an unknown user
