"""Reading a game from a TOML file. docs/reference/formats.md describes the format."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from dag_env.errors import UsageError, unknown_name_error, whole_number
from dag_env.game import Game
from dag_env.graph import MAX_PLAYERS
from dag_env.inputs import check_size
from dag_env.rewards.term import Term

FORMAT_VERSION = 1
MAX_FILE_BYTES = 10_000_000

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT_OR_STRING = (  # matches one even if it is unfinished
    r"#[^\n]*"
    r'|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
# Matches `[players.NAME]` in three groups, and skips over comments and strings.
_PLAYER_HEADER = re.compile(
    rf"""^([ \t]*+\[[ \t]*+players\.)([^\s\]\["'.\\]+)([ \t]*+\])|{_COMMENT_OR_STRING}""", re.M
)
_MAX_KEY_PARTS = 64  # the parser's time grows with the square of their number

_TABLE_ADVICE = "A table has no players: {} it, then build Game(players, [Term(names, table)])"
_GRAPH_ADVICE = "A graph has no rewards: {} it, then build Game(graph, terms)"
_ADVICE_BY_SUFFIX = {
    **dict.fromkeys([".csv", ".tsv"], _TABLE_ADVICE.format("pandas.read_csv")),
    **dict.fromkeys([".xlsx", ".xls"], _TABLE_ADVICE.format("pandas.read_excel")),
    **dict.fromkeys([".npy", ".npz"], _TABLE_ADVICE.format("numpy.load")),
    **{
        f".{kind}": _GRAPH_ADVICE.format(f"networkx.read_{kind}")
        for kind in ("graphml", "gexf", "gml")
    },
    **dict.fromkeys([".dot", ".gv"], _GRAPH_ADVICE.format("networkx.nx_pydot.read_dot")),
    **dict.fromkeys(
        [".nfg", ".efg"],
        "Gambit's games pay each player its own payoff, and ours pay one for all: read it with "
        "pygambit, choose that one table, then build Game(players, [Term(names, table)])",
    ),
}


class _Section(BaseModel):
    """A section of the file. Pydantic checks its keys, and `Game` later checks the values."""

    model_config = ConfigDict(extra="forbid", strict=True)


class _Player(_Section):
    actions: Any
    observes: Any = ()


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
    players: dict[str, _Player]
    rewards: list[_Term]


def read_game(path: Path) -> Game:
    """Read a game file. An error names the file, the key and the fix."""
    try:
        content = _validate_keys(_parse_toml(_read_text(path)))
        players = {name: dict(player) for name, player in content.players.items()}
        terms = [_build_term(number, term) for number, term in enumerate(content.rewards, start=1)]
        return Game(players, terms, name=content.name or path.stem)
    except UsageError as error:
        if advice := _ADVICE_BY_SUFFIX.get(path.suffix.lower()):
            raise UsageError(
                f"{path} is a {path.suffix} file, and a game file is TOML. {advice} in Python. "
                "docs/games.md shows both ways."
            ) from None
        raise UsageError(f"{path}: {error}") from None


def _read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with Unix line ends and normalized to NFC."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise UsageError(f"Cannot read the game file ({cause}). Check its path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(
            f"The file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Build a game of "
            "this size in Python, from NumPy arrays."
        )
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8"
    )
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"Line {line} is not valid {encoding.upper()}: the file's encoding is probably a "
            "legacy code page, such as Windows-1252. Save it as UTF-8."
        ) from None
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")))


def _parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, after refusing input that would take the parser very long."""
    players = sum(bool(found[1]) for found in _PLAYER_HEADER.finditer(text))
    text = _PLAYER_HEADER.sub(_quote_player_name, text)
    whole_number("The number of players", players, most=MAX_PLAYERS)  # before the slow part
    if re.search(rf"(?:\.[^.=,\n]*+){{{_MAX_KEY_PARTS}}}", re.sub(_COMMENT_OR_STRING, "", text)):
        raise UsageError("A key is dotted too deeply. The longest is players.NAME.actions.")
    try:
        data = tomllib.loads(text)
        check_size(data)
        return data
    except UsageError:
        raise
    except RecursionError:
        raise UsageError("A list is nested too deeply. Nest one list per player.") from None
    except ValueError as error:
        if not isinstance(error, tomllib.TOMLDecodeError):  # Python will not read such an integer
            raise UsageError("A number has thousands of digits. Write a smaller one.") from None
        location = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(location[1]) - 1].strip()[:80] if location else ""
        excerpt = f", in {line!r}" if line else ""
        raise UsageError(
            f"Not valid TOML: {error}{excerpt}. Write key = value, with "
            'plain spaces, straight "quotes", a point in decimals, and commas between list items.'
        ) from None


def _quote_player_name(match: re.Match[str]) -> str:
    """Quote the name in `[players.NAME]`, which TOML requires if the name is not ASCII."""
    if not match[1]:  # a comment or a string
        return match[0]
    return f'{match[1]}"{match[2]}"{match[3]}'


def _validate_keys(data: dict[str, Any]) -> _File:
    """Check the file's version and keys, and explain the first problem in the file's own terms."""
    if whole_number("version", data.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise UsageError(
            f"version is {data['version']!r}, and this release reads version {FORMAT_VERSION}. "
            "Correct it, or upgrade dag-bandit."
        )
    try:
        return _File.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location = problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if not key.isprintable():
        key = repr(key)
    if problem["type"] == "extra_forbidden":
        known = _section_of(location).model_fields
        raise UsageError(f"{key}: {unknown_name_error('key', location[-1], known)}")
    if problem["type"] == "missing":
        raise UsageError(f"{key} is missing. Add it.")
    fixes = {
        "list_type": "Begin each of its entries with a header in double brackets, as [[rewards]].",
        "dict_type": "Begin each player with a header, as [players.NAME].",
        "model_type": "Write it as a section with a header, as [players.NAME] or [[rewards]].",
    }
    raise UsageError(
        f"{key} has the wrong form. {fixes.get(problem['type'], problem['msg'] + '.')}"
    )


def _section_of(location: tuple[int | str, ...]) -> type[_Section]:
    """Return the kind of section that holds a key, given its path, such as ("rewards", 0, "x")."""
    if len(location) == 1:
        return _File
    if location[0] == "players":
        return _Player
    return _Term if len(location) == 3 else _Change


def _build_term(number: int, term: _Term) -> Term:
    """Convert the file's `number`-th `[[rewards]]` section, counting from 1."""
    changes = {}
    for index, change in enumerate(term.changes, start=1):
        key = f"rewards[{number}].changes[{index}].round"
        if whole_number(key, change.round, 1) in changes:
            raise UsageError(f"{key}: another change has round {change.round}. Keep one of them.")
        changes[change.round] = change.means
    return Term(**{**dict(term), "changes": changes})
