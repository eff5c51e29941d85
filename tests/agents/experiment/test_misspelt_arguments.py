"""A slip in naming your own team or game, or one of its parameters, is answered with the fix."""

import functools

import pytest

import agents
from dag_env import UsageError, load_game


def team(game, seed, action=0, token=""):
    return dict.fromkeys(game.players, action)


def game(k=-10):
    return load_game("penalty", k=k)


def test_a_team_without_its_module():
    with pytest.raises(UsageError, match="my_module:Mine"):
        agents.compare("climbing", ["Mine"], 9, 2)


def test_a_parameter_in_a_teams_name():
    with pytest.raises(UsageError, match=r"'acton'.*its parameters are action, token"):
        agents.compare("climbing", [f"{__name__}:team:acton=1"], 9, 2)


@pytest.mark.parametrize("grid", [None, {"team.action": [0, 1]}])
def test_a_keyword_of_a_teams_partial(grid):
    teams = [functools.partial(team, tokn="secret")]
    with pytest.raises(UsageError, match=r"'tokn'.*game, seed, action, token") as raised:
        agents.sweep("climbing", grid, teams, 9, 2) if grid else agents.compare("climbing", teams)
    assert "secret" not in str(raised.value)


def test_a_keyword_of_a_games_partial():
    with pytest.raises(UsageError, match=r"'kk'.*parameters are k\."):
        agents.sweep(functools.partial(game, kk=-1), {"ucb.c": [1]}, ["ucb"], 9, 2)
