import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import dag_env
from agents.settings import parse_count, parse_grid, parse_settings, split_teams
from agents.teams.catalogue import split_label
from dag_env import UsageError
from dag_env.games import BUILT_IN, integer_parameters, parameter_names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("workers=2,eta=0.5", {"workers": 2, "eta": 0.5}),
        ("incomes=5,10,15, rates=[0,0.5],", {"incomes": (5, 10, 15), "rates": [0, 0.5]}),
        ("incomes=50,100,150,eta=1.000", {"incomes": (50, 100, 150), "eta": 1}),
        ("incomes=[100,200]", {"incomes": [100, 200]}),
        ("rates=0.1,0.05", {"rates": (0.1, 0.05)}),
        ("change=1.1k", {"change": 1100}),
        ("change=9007199254740993", {"change": 2**53 + 1}),
        ("flag=false", {"flag": False}),
        ("change=10k", {"change": 10_000}),
        ("note='a,b=1,000'", {"note": "a,b=1,000"}),
    ],
)
def test_settings_as_people_type_them(text, expected):
    assert parse_settings([text], ["change"]) == expected


@pytest.mark.parametrize(
    "text",
    [
        "incomes=5,000",
        "incomes=[1,000, 2,000]",
        "brackets=14,500",
        "incomes=12,500,25,750",
        "change=10.000",
        "change=10,000",
    ],
)
def test_a_separator_that_could_be_either_is_refused(text):
    with pytest.raises(UsageError, match=r"ambiguous.*thousands separator"):
        parse_settings([text], ["change"])


def test_a_sweep_is_a_list_unless_it_has_separators():
    assert parse_grid(["k=100,200,team.c=1,[2,3]"]) == {"k": [100, 200], "team.c": [1, [2, 3]]}
    with pytest.raises(UsageError, match="ambiguous"):
        parse_grid(["change=1,000,2,000"], ["change"])


PIECES = st.text(max_size=2) | st.sampled_from(
    [
        *"0129.,=:[](){}'-_ejk ",
        "nan",
        "None",
        "True",
        "0x" + "f" * 4000,
        "9" * 5000,
        "[" * 500,
        "-" * 5000,
    ]
)
TEXTS = st.lists(PIECES, max_size=6).map("".join)
KEYS = [(game, key) for game in BUILT_IN for key in parameter_names(game)]


@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@given(TEXTS, st.sampled_from(KEYS))
def test_any_option_gives_a_value_or_a_usage_error(text, setting):
    game, key = setting
    with contextlib.suppress(UsageError):
        assert isinstance(parse_count(text), int)
    with contextlib.suppress(UsageError):
        assert all(parse_grid([f"{key}={text}"]).values())
    with contextlib.suppress(UsageError):
        parameters = parse_settings([f"{key}={text}"], integer_parameters(game))
        assert dag_env.load_game(game, **parameters).name == game
    for team in split_teams([text, f"ucb:c={text}"]):
        with contextlib.suppress(UsageError):
            assert len(agents.make_team(team, "climbing")) == 2


def test_a_label_in_a_key_keeps_its_spelling():
    grid = parse_grid(["My-Team.n-steps=1k,2k,my_module:team.lr=1,2"], {"my_team.n_steps"})
    assert grid == {"My-Team.n_steps": [1000, 2000], "my_module:team.lr": [1, 2]}
    grid = parse_grid(["ppo:lr=1.5e-3,hidden=8.epochs=1,2,ucb.c=3", "a:b.x=1,ucb.y=2"])
    assert list(grid) == ["ppo:lr=1.5e-3,hidden=8.epochs", "ucb.c", "a:b.x", "ucb.y"]
    assert list(grid.values()) == [[1, 2], [3], [1], [2]]


def test_max_cells_is_a_count():
    assert split_label("factored-thompson:max_cells=1k")[1] == {"max_cells": 1000}
