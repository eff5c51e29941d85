"""`UsageError`, and the input checks and message helpers that several modules share.

In the checks, `what` is how the error message refers to the value, such as "The seed".
"""

import difflib
import itertools
import math
import numbers
import operator
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np


class UsageError(ValueError):
    """Raised for invalid input. The message names the cause and the fix.

    It is a `ValueError`, so `except ValueError` catches it too.
    """


def unknown_name_error(kind: str, name: object, known: Iterable[str]) -> UsageError:
    """Return the error for a name that is not among `known`, suggesting the nearest match."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    options = f"Choose from: {list_text(choices, most=24)}." if choices else "There are none."
    return UsageError(f"Unknown {kind} {name!r}.{hint} {options}")


def list_text(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas. Any beyond the first `most` are only counted."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def count_text(count: int) -> str:
    """Format a count that may be too large for a float, such as 2**1000 joint actions."""
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_finite(number: Any) -> bool:
    """Return whether a number fits in a float, with room to spare. It is False for NaN."""
    if isinstance(number, int):  # float() raises for a huge one
        return abs(number) < 1e300
    return abs(float(number)) < 1e300


def whole_number(what: str, value: Any, least: int = 0, most: int = 2**62) -> int:
    """Return `value` as an int from `least` to `most`. A whole float, such as 1e6, is accepted."""
    if isinstance(value, np.generic):
        value = value.item()
    if not _is_number(value) or value % 1 != 0 or value < least:
        raise UsageError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise UsageError(f"{what} is {value!r}, above the limit of {most:,}. Use a smaller one.")
    return int(value)


def real_number(what: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float between `least` and `most`."""
    if not _is_number(value) or not _is_finite(value):
        raise UsageError(f"{what} must be a finite number, not {value!r}.")
    if not least <= float(value) <= most:
        raise UsageError(f"{what} must lie in [{least:g}, {most:g}], not {value!r}.")
    return float(value)


def check_length(what: str, values: Any, most: int) -> None:
    """Refuse a collection of more than `most` items, without reading them.

    Call it before `as_numpy` or `list`, which would fill memory with `range(10**9)`.
    """
    try:
        is_too_long = operator.length_hint(values) > most
    except OverflowError:  # len() cannot count that far
        is_too_long = True
    if is_too_long:
        raise UsageError(
            f"The number of {what} is above the limit of {most:,}. Give at most that many."
        )


def limited_list(what: str, values: Iterable[Any], most: int) -> list[Any]:
    """Return `values` as a list, or refuse more than `most`, even from an endless iterator."""
    check_length(what, values, most)
    items = list(itertools.islice(values, most + 1))
    check_length(what, items, most)
    return items


def checked_reward(what: str, value: Any) -> float:
    """Return `value` as a float in [0, 1], the range that the learners and bounds assume."""
    if isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise UsageError(f"{what} is masked. Give a number in [0, 1], and 0 for a missing reward.")
    try:
        if 0.0 <= value <= 1.0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{what} must be a number in [0, 1], not {value!r}. Rescale it to that range.")


def checked_name(what: str, value: object) -> str:
    """Return a name that is safe to print: text, not blank, without control characters."""
    if not isinstance(value, str) or not value.strip():
        raise UsageError(f"{what} must be text that is not blank, not {value!r}.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in value):
        hint = r" To read a file with tabs, use sep='\t'." if "\t" in value else ""
        raise UsageError(f"{what} {value!r} holds a control character. Remove it.{hint}")
    return value


def missing_extra(user: str, library: str, extra: str) -> str:
    """Return a message saying that the feature `user` needs `library`, and how to install it."""
    return (
        f"{user} needs {library}, which is dag-bandit[{extra}]. In the dag-bandit checkout, run: "
        f'pip install ".[{extra}]"'
    )
