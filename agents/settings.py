"""Parsing the numbers, lists and `key=value` settings of the command line and of team names."""

import ast
import contextlib
import json
import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from dag_env.errors import UsageError
from dag_env.inputs import normalized_name

_SUFFIX_EXPONENTS = {"k": "e3", "m": "e6"}
# A comma that looks like a thousands separator: it comes before a group with a leading zero, as in
# 5,000, or short and long groups alternate, as in 1,500,2,250.
_THOUSANDS_COMMA = re.compile(r"(?<![\w.])(\d+,0\d\d(?!\d)|\d\d?,\d{3}(?=, ?\d\d?,\d{3}(?!\d)))")
# The start of a setting. Its key may begin with a team's label, as in my_module:my_team.lr.
_SETTING_START = re.compile(r"\s*([\w.]+:\w+\.)?[\w.-]+\s*=")
# A label that has parameters of its own, before the name of a swept one: ppo:hidden=8.lr=0.1.
_LABEL_WITH_PARAMETERS = re.compile(r"\s*[\w.-]+(:\w+)?:[\w-]+=.*?\.(?=[A-Za-z_][\w-]*\s*=)")


def parse_count(text: str) -> int:
    """Parse a whole number, which may have underscores, an exponent, or the suffix `k` or `M`.

    >>> [parse_count(text) for text in ("1e6", "1_000", "100k", "1.5M")]
    [1000000, 1000, 100000, 1500000]
    """
    plain = text.strip().lower()
    if re.fullmatch(r"\d{1,3}([.,]\d{3})+", plain):
        raise UsageError(
            f"{text!r} is ambiguous: it may or may not have a thousands separator. Write the "
            f"number without one, as in {re.sub('[.,]', '', plain)}."
        )
    plain = re.sub(r"(?<=\d)[km]$", lambda suffix: _SUFFIX_EXPONENTS[suffix[0]], plain)
    with contextlib.suppress(ValueError):
        if re.fullmatch(r"[\d_]{1,30}", plain):
            return int(plain)  # a float would round a long seed
        number = float(plain)
        if number.is_integer() and abs(number) <= 2**53:
            return int(number)
    raise UsageError(f"{text!r} is not a whole number. Write it as 1000000, 1_000_000, 1e6 or 1M.")


def parse_value(text: str, is_count: bool = False) -> Any:
    """Parse a number, list or mapping in JSON or Python syntax. Anything else is returned as text.

    With `is_count`, text that begins with a digit is parsed by `parse_count`.

    >>> parse_value("1_000"), parse_value("[0.1, 0.5]"), parse_value("none")
    (1000, [0.1, 0.5], 'none')
    """
    text = text.strip()
    if is_count and text[:1].isdigit():
        return parse_count(text)
    _refuse_thousands_comma(text, is_list=False)
    for parse in (json.loads, ast.literal_eval):
        try:
            with warnings.catch_warnings(action="ignore"):  # such as invalid escape sequences
                value = parse(text)
            repr(value)  # which fails for a number of thousands of digits, and so would a message
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError, OverflowError):
            continue
        return value
    return text


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes.

    >>> split_list("1,[2,3],'4,5'")
    ['1', '[2,3]', "'4,5'"]
    """
    items = [""]
    depth = 0
    # Each part is a whole quoted string or a single character.
    for part in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.S):
        if part in ("[", "(", "{"):
            depth += 1
        elif part in ("]", ")", "}"):
            depth -= 1
        if part == "," and depth == 0:
            items.append("")
        else:
            items[-1] += part
    return items


def split_teams(texts: Iterable[str]) -> list[str]:
    """Split comma-separated lists of teams, keeping each team's parameters with it.

    After a team that has parameters, a `key=value` item or a number belongs to that team.

    >>> split_teams(["exp3,ucb:c=2,", "ppo:lr=0.1,hidden=8,random"])
    ['exp3', 'ucb:c=2', 'ppo:lr=0.1,hidden=8', 'random']
    """
    teams: list[str] = []
    for text in texts:
        items = [item.strip() for item in split_list(text) if item.strip()]
        for index, item in enumerate(items):
            follows_parameter = index > 0 and "=" in teams[-1]
            if follows_parameter and re.fullmatch(r"[\w-]+\s*=.*|[-+.\d]+", item, re.S):
                teams[-1] += f",{item}"
            else:
                teams.append(item)
    return teams


def split_settings(texts: Iterable[str]) -> dict[str, str]:
    """Split `key=value` settings into unparsed values by key. One text may hold several.

    In a parameter's name, `-` becomes `_`. The label in `LABEL.KEY` stays as it is.

    >>> split_settings(["workers=2,incomes=5,10", "factored-thompson.max-cells=1"])
    {'workers': '2', 'incomes': '5,10', 'factored-thompson.max_cells': '1'}
    """
    found: dict[str, str] = {}
    for text in texts:
        settings: list[str] = []
        long_label = _LABEL_WITH_PARAMETERS.match(text)
        prefix = long_label[0] if long_label else ""
        for item in split_list(text.removeprefix(prefix)):
            if settings and not _SETTING_START.match(item):
                settings[-1] += f",{item}"
            else:
                settings.append(item)
        for setting in settings:
            key, _, value = (part.strip() for part in setting.partition("="))
            if not key or not value.strip(","):
                raise UsageError(f"Cannot read {setting!r}. Write key=value, as in workers=5.")
            label, dot, name = key.rpartition(".")
            key = prefix.lstrip() + label + dot + name.replace("-", "_")
            prefix = ""  # it belongs to the text's first setting
            if key in found:
                raise UsageError(f"{key} is set twice. Keep one of them.")
            found[key] = value.removesuffix(",")
    return found


def parse_settings(texts: Iterable[str], counts: Collection[str] = ()) -> dict[str, Any]:
    """Parse `key=value` settings into values by key. The keys in `counts` take whole numbers."""
    return {k: parse_value(text, _is_among(k, counts)) for k, text in split_settings(texts).items()}


def parse_grid(texts: Iterable[str], counts: Collection[str] = ()) -> dict[str, list[Any]]:
    """Parse `key=a,b,c` settings into lists by key. The keys in `counts` take whole numbers."""
    grid = {}
    for key, text in split_settings(texts).items():
        _refuse_thousands_comma(text, is_list=True)
        grid[key] = [parse_value(item, _is_among(key, counts)) for item in split_list(text)]
    return grid


def _is_among(key: str, keys: Collection[str]) -> bool:
    return normalized_name(key) in map(normalized_name, keys)


def _refuse_thousands_comma(text: str, is_list: bool) -> None:
    """Refuse a comma that may be a thousands separator, since it would be read as making a list."""
    if text.startswith(("'", '"')):
        return
    found = _THOUSANDS_COMMA.search(text)
    if not found and not is_list:  # where one value is expected, 1,500 is ambiguous too
        found = re.fullmatch(r"-?[1-9]\d?\d?,\d{3}", text)
    if found:
        raise UsageError(
            f"{found[0]!r} is ambiguous: its comma may be a thousands separator, or separate the "
            f"items of a list. Write one number as {found[0].replace(',', '')}, and a list as "
            "[5, 10]."
        )
