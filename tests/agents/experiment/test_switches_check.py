"""A run that meets none of its switches is refused, and one that misses some is told so."""

import warnings

import pytest

import agents
from dag_env import UsageError, list_games, load_game
from dag_env.games.modifiers import has_tables


def warned(run, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(*arguments, ["random"], 100, 1, workers=1, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("name", "parameters", "text"),
    [
        ("seven-player", {}, "misses 4 of the 4 switches"),
        ("climbing", {"swing": 0.5}, "misses 4 of the 4"),
        ("climbing", {"jam": 0.5}, "misses 4 of the 4"),
        ("permutation", {"period": 10}, "change nothing"),
        ("permutation", {"period": 10, "swing": 0.5}, "change nothing"),
    ],
)
def test_idle_switches_are_refused(name, parameters, text):
    with pytest.raises(UsageError, match=text):
        warned(agents.compare, load_game(name, switches=4, **parameters))


def test_a_run_that_misses_some_switches_gets_one_warning():
    (message,) = warned(agents.compare, load_game("climbing", switches=4, period=25))
    assert (
        "misses 1 of the 4 switches of 'climbing'. To meet them all, play at least 101" in message
    )


@pytest.mark.parametrize(
    "name", [name for name in list_games() if name != "permutation" and has_tables(load_game(name))]
)
@pytest.mark.parametrize("parameters", [{}, {"swing": 0.5}, {"switches": 3, "period": 33}])
def test_other_changes_get_none(name, parameters):
    assert warned(agents.compare, load_game(name, **parameters)) == []


def test_a_sweep_warns_once():
    grid = {"switches": [0, 1, 2], "period": [10, 60, 70]}
    assert len(warned(agents.sweep, ["climbing", "penalty"], grid)) == 1
