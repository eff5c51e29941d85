"""Reading a game from a TOML file. docs/reference/formats.md describes the format."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from dag_env.errors import UsageError, unknown_name_error, whole_number
from dag_env.game import Game
from dag_env.rewards.term import Term

FORMAT_VERSION = 1
MAX_FILE_BYTES = 10_000_000

# `[players.NAME]`, in three groups. TOML needs quotes around a name that is not plain ASCII.
_UNQUOTED_NAME = re.compile(
    r"""^([ \t]*\[[ \t]*(?:players|chance)\.)"""
    r"""(?![A-Za-z0-9_-]+[ \t]*\])([^\s\]\["'.\\]+)([ \t]*\])""",
    re.M,
)


class _Section(BaseModel):
    """A section of the file. Pydantic checks its form, and `Game` later checks the values."""

    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, section: Any) -> Any:
        for key in section if isinstance(section, dict) else ():
            if key not in cls.model_fields:
                raise unknown_name_error("key", key, cls.model_fields)
        return section


class _Change(_Section):
    round: Any
    means: Any


class _Term(_Section):
    players: Any
    means: Any
    weight: Any = 1.0
    noise: str = "none"
    sd: Any = None
    range: Any = (0.0, 1.0)
    changes: list[_Change] = []


class _File(_Section):
    version: int = FORMAT_VERSION
    name: str | None = None
    players: dict[str, Any]
    chance: dict[str, Any] = {}
    rewards: list[_Term]


def read_game(path: Path) -> Game:
    """Read a game file. An error names the file, the key and the fix."""
    try:
        content = _validated(_parsed(_read_text(path)))
        terms = [_build_term(number, term) for number, term in enumerate(content.rewards, start=1)]
        return Game(content.players, terms, chance=content.chance, name=content.name or path.stem)
    except (ValueError, RecursionError) as error:  # or Python's limits on digits and on nesting
        message = f"{path}: {error}"
    if path.suffix.lower() != ".toml":
        message += (
            "\nA game file is TOML. Read a table or a graph in Python, as with pandas.read_csv or "
            "networkx.read_graphml, and give it to dag_env.Game. docs/games.md shows both ways."
        )
    raise UsageError(message)


def _read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with Unix line ends and normalized to NFC."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read the game file ({error.strerror}). Check its path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(
            f"The file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Build a game of "
            "this size in Python, from NumPy arrays."
        )
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"Line {line} is not valid {error.encoding.upper()}: the file's encoding is probably a "
            "legacy code page, such as Windows-1252. Save it as UTF-8."
        ) from None
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_UNQUOTED_NAME.sub(r'\1"\2"\3', text))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f'Not valid TOML: {error}. Write key = value, with plain spaces, straight "quotes", a '
            "point in decimals, and commas between list items."
        ) from None


def _validated(data: dict[str, Any]) -> _File:
    """Check the file's version and keys, and give the first problem in the file's own terms."""
    if whole_number("version", data.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise UsageError(
            f"version is {data['version']!r}, and this release reads version {FORMAT_VERSION}. "
            "Correct it, or upgrade dag-bandit."
        )
    try:
        return _File.model_validate(data)
    except ValidationError as error:
        problem = error.errors()[0]
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]]
    key = "".join(parts).removeprefix(".") or "At the top level"
    if problem["type"] == "value_error":
        raise UsageError(f"{key}: {problem['ctx']['error']}")
    raise UsageError(
        f"{key}: {problem['msg']}. A file needs a [players.NAME] section for each player, and a "
        "[[rewards]] section, in double brackets, for each term. See docs/reference/formats.md."
    )


def _build_term(number: int, term: _Term) -> Term:
    """Convert the file's `number`-th `[[rewards]]` section, counting from 1."""
    changes = {}
    for index, change in enumerate(term.changes, start=1):
        key = f"rewards[{number}].changes[{index}].round"
        if whole_number(key, change.round, 1) in changes:
            raise UsageError(f"{key}: another change has round {change.round}. Keep one of them.")
        changes[change.round] = change.means
    return Term(**{**dict(term), "changes": changes})
