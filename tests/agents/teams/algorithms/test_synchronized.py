import math

import numpy as np
import pytest
from scipy import stats

import agents
import dag_env
from tests.helpers import MIRRORING, TEAMS, actions_played
from tests.helpers.games import clique

NAMES = [name for name in MIRRORING if name.startswith("synchronized")]


def test_every_rule_has_the_form():
    assert [f"synchronized-{rule}" for rule in agents.rules.RULES if rule in TEAMS] == NAMES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_seats_from_teams_with_different_seeds_coordinate(name):
    game = clique(1, 3, 2, 2)
    mixed = {p: agents.make_team(name, game, seed)[p] for seed, p in enumerate(game.players, 10)}
    ours = actions_played(game, mixed, 600)
    speakers = actions_played(game, agents.make_team(name, game, 11), 600)
    opening = math.ceil(64 / math.log2(3))
    assert (ours[:opening, 2:] != speakers[:opening, 2:]).any()
    np.testing.assert_array_equal(ours[opening:], speakers[opening:])


def test_nobody_learns_in_the_opening():
    game = clique(4, 2)
    team, env = agents.make_team("synchronized-exp3", game), dag_env.env(game)
    agents.play(env, team, seed=0, rounds=32)
    assert team["p0"].strategy().tolist() == [0.25] * 4
    agents.play(env, team, reset=False, rounds=10)
    assert team["p0"].strategy().std() > 0.01


def test_a_clique_with_one_choice_needs_no_opening():
    game = clique(1, 5, 1)
    plays = (
        actions_played(game, agents.make_team(f"{form}-exp3", game), 99)
        for form in ("synchronized", "independent")
    )
    np.testing.assert_array_equal(*plays)


@pytest.mark.parametrize("rule", ["tsallis-inf", "thompson"])
@pytest.mark.parametrize("game", ["taxation", "stackelberg", "climbing", "penalty", "needle"])
def test_it_costs_the_centralized_team_and_the_opening(game, rule):
    game = dag_env.load_game(game)
    opening, rounds = math.ceil(64 / math.log2(game.graph.sizes(game.players)[0])), 2000
    together = agents.compare(game, [f"synchronized-{rule}"], opening + rounds, 64)
    parts = [
        agents.compare(game, {"part": team}, length, 64, seed=100)["part"].regret[:, -1]
        for team, length in [("random", opening), (f"centralized-{rule}", rounds)]
    ]
    (ours,) = together.values()
    assert stats.ttest_ind(ours.regret[:, -1], sum(parts), equal_var=False).pvalue > 0.001
