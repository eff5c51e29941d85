"""`key=value` text, as typed on the command line and in a team's label."""

import ast
import contextlib
import json
from collections.abc import Iterable
from typing import Any

from dag_env.errors import UsageError


def parse_value(text: str) -> Any:
    """Read a number, list or mapping, as JSON or Python writes it. Anything else is text.

    >>> parse_value("1_000"), parse_value("[0.1, 0.5]"), parse_value("none")
    (1000, [0.1, 0.5], 'none')
    """
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError):
            return parse(text.strip())
    return text.strip()


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets.

    >>> split_list("1,[2,3],4")
    ['1', '[2,3]', '4']
    """
    items, depth = [""], 0
    for character in text:
        depth += (character in "[({") - (character in "])}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def split_settings(settings: Iterable[str]) -> dict[str, str]:
    """Return the text of each setting's value, by key."""
    found = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value:
            raise UsageError(f"Cannot read {setting!r}. Write key=value, as in workers=5.")
        if (key := key.replace("-", "_")) in found:
            raise UsageError(f"{key} is set twice. Keep one of them.")
        found[key] = value
    return found


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Return the value of each setting, by key."""
    return {key: parse_value(text) for key, text in split_settings(settings).items()}
