import codecs
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dag_env import UsageError, load_game
from dag_env.games.serialization import game_to_record

TEXT = """name = "café"
[players."追随者"]
actions = ["да", "нет"]
observes = ["señor"]

[players.señor]
actions = 2

[[rewards]]
players = ["señor", "追随者"]
means = [[0, 0.5], [0.25, 1]]

[[rewards.changes]]
round = 5
means = [[1, 0], [0, 0]]
"""


def load(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_game(str(path))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.encode("utf-32-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "version = 1\n" + unicodedata.normalize("NFD", TEXT),
    ],
    ids=range(9),
)
def test_the_same_game_however_it_was_saved(tmp_path, content):
    game = load(tmp_path, content)
    assert game.best_joint_action(4) == ({"señor": 1, "追随者": 1}, 4)
    assert game_to_record(game) == game_to_record(load(tmp_path, TEXT))


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    with pytest.raises(UsageError, match=r"Line 1 .*code page.*Save it as UTF-8"):
        load(tmp_path, TEXT.encode("cp1252", errors="replace"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("observes", "obsreves", r"players.追随者: .*Did you mean 'observes'"),
        ("means = [[0,", "mean = [[0,", r"rewards\[1\]: .*Did you mean 'means'"),
        ("round =", "rond =", r"rewards\[1\].changes\[1\]: .*Did you mean 'round'"),
        ("name =", "nmae =", "Did you mean 'name'"),
        ("[0.25, 1]", "[0.25]", r"rewards\[1\].means\[1\] has 1 entries.*'追随者'"),
        ("[[1, 0], [0, 0]]", "[1, 0]", r"changes\[1\].means\[0\] is 1, but should be a list of 2"),
        ("0.25", "25", r"means\[1\]\[0\] is 25.0, outside \[0, 1\]"),
        ("0.25", "nan", r"means\[1\]\[0\] must be a finite number"),
        ("actions = 2", 'actions = 2\nobserves = ["追随者"]', "cycle"),
        ("actions = 2", "", "players.señor.actions is missing"),
        ("actions = 2", "actions = true", "whole number"),
        ("[[rewards]]", "[rewards]", "double brackets"),
        ('"café"', "“café”", "Not valid TOML.*line 1"),
        ("name =", "version = 2\nname =", "upgrade"),
        ("round = 5", "round = 5\nmeans = 0\n[[rewards.changes]]\nround = 5", "another change"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=rf"mine\.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new, 1))


def test_limits(tmp_path):
    with pytest.raises(UsageError, match="limit of 10 MB"):
        load(tmp_path, TEXT + "#" * 10**7)
    with pytest.raises(UsageError, match="number of players is 10001"):
        load(tmp_path, TEXT + "".join(f"[players.p{i}]\nactions = 2\n" for i in range(9_999)))
    with pytest.raises(UsageError, match="limit of 10,000,000"):
        load(tmp_path, TEXT.replace("= 2", "= 50000").replace('["да", "нет"]', "50000"))
    with pytest.raises(UsageError, match=r"recursion|Not valid TOML"):
        load(tmp_path, "means = " + "[" * 50_000)


def test_a_header_inside_a_string_is_left_alone(tmp_path):
    for quotes in ('"""', "'''"):
        named = TEXT.replace('"café"', f"{quotes}\n[players.x]{quotes}  # it's [players.y]")
        assert load(tmp_path, named).name == "[players.x]"


@pytest.mark.parametrize(
    "line",
    [
        "name" + ".a" * 3000 + " = 1",
        "version = " + "9" * 5000,
        "version = 0x" + "f" * 5000,
        "version = " + "[" * 300 + "]" * 300,
    ],
    ids=range(4),
)
def test_monstrous_text_is_refused(tmp_path, line):
    with pytest.raises(UsageError, match=r"mine\.toml: "):
        load(tmp_path, f"{line}\n{TEXT}")


PIECES = st.text(max_size=3) | st.sampled_from(
    [
        *"[]{}=.,\"'#\n",
        '"""',
        "nan",
        "-inf",
        "true",
        "1e400",
        "-1",
        "9" * 400,
        "1979-05-27",
        "[[rewards]]",
    ]
)
VALUES = st.recursive(
    st.sampled_from(
        [
            "0",
            "2",
            "0.5",
            "-1",
            "nan",
            "inf",
            "1e308",
            "true",
            '"señor"',
            '""',
            "07:32:00",
            "9" * 30,
        ]
    ),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{round = {item}}}")
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.data())
def test_any_text_gives_a_game_or_a_usage_error(tmp_path_factory, data):
    lines = TEXT.replace(
        "[[rewards]]", "[[rewards]]\nweight = 1\nrange = [0, 1]\nnoise = 'none'"
    ).split("\n")
    for _ in range(data.draw(st.integers(1, 2))):
        place = data.draw(st.integers(0, len(lines) - 1))
        line, cut = lines[place], data.draw(st.integers(0, 30))
        edits = [
            VALUES.map(lambda value, line=line: f"{line.partition('=')[0]}= {value}"),
            PIECES.map(lambda shard, line=line, cut=cut: line[:cut] + shard + line[cut:]),
        ]
        lines[place] = data.draw(st.one_of(edits))
    try:
        assert (
            load(tmp_path_factory.getbasetemp(), "\n".join(lines)).best_joint_action(9).total <= 9
        )
    except UsageError as error:
        assert "mine.toml: " in str(error)  # noqa: PT017
