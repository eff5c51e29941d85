"""Every team stays sound when a seat is given to someone else."""

import warnings

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term
from tests.helpers import MIRRORING, TEAMS, TWO_BY_TWO, actions_played
from tests.helpers.games import THREE
from tests.helpers.references import by_bracketing


def stranger(kind, game, seat):
    return 1 if kind == "constant" else agents.make_team(kind, game, seed=7)[seat]


@pytest.mark.parametrize("name", TEAMS)
def test_every_team_copes_with_a_stranger_in_any_seat(name):
    for seat in THREE.players:
        for kind in ("constant", "random", "exp3"):
            team = agents.make_team(name, THREE) | {seat: stranger(kind, THREE, seat)}
            with warnings.catch_warnings(record=True) as noted:
                warnings.simplefilter("always")
                agents.play(dag_env.env(THREE, 1500, observation="actions"), team, seed=0)
            later = len(THREE.players) - 1 - THREE.graph.position(seat)
            most = min(later, 1) if name.startswith("factored") else later * (name in MIRRORING)
            assert len({str(w.message) for w in noted}) == len(noted) <= most
            for own in set(THREE.players) - {seat}:
                for context in np.ndindex(THREE.graph.sizes(THREE.graph.parents[own])):
                    assert team[own].strategy(context).sum() == pytest.approx(1)


@pytest.mark.parametrize("leader", ["random", "ucb"])
@pytest.mark.parametrize("name", MIRRORING)
def test_a_follower_warns_once_and_learns_as_the_papers_player(name, leader, tmp_path):
    team = agents.make_team(name, TWO_BY_TWO) | {"leader": stranger(leader, TWO_BY_TWO, "leader")}
    env = dag_env.env(TWO_BY_TWO, 10_000, observation="actions")
    turns, losses, visits = agents.collect(env, team, seed=0), np.zeros((2, 2)), np.zeros(2)
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("always")
        for player, (context,), action, reward in turns:
            if player == "follower" and noted:
                visits[context] += 1
                expected = by_bracketing(losses[context], visits[context])
                losses[context, action] += (1 - reward) / expected[action]
                if visits.sum() == 200:
                    break
        for context in (0, 1):
            expected = by_bracketing(losses[context], visits[context] + 1)
            assert team["follower"].strategy([context]) == pytest.approx(expected, abs=1e-9)
        agents.save_team(team, tmp_path / "team")
        twins = [agents.load_team(tmp_path / "team"), team]
        np.testing.assert_array_equal(*(actions_played(TWO_BY_TWO, twin, 300) for twin in twins))
    assert visits.sum() == 200
    assert ["as the paper's player" in str(warning.message) for warning in noted] == [True]


def test_the_papers_player_sees_the_parents_outside_the_clique_too():
    players = {
        "a": {"actions": 2},
        "b": {"actions": 2},
        "c": {"actions": 2, "observes": ["a", "b"]},
    }
    game = Game(players, [Term(["b", "c"], [[0.5, 0.3], [0.3, 0.6]], noise="bernoulli")])
    team = agents.make_team("optimistic-tsallis-inf", game) | {"a": 0}
    team["b"] = stranger("random", game, "b")
    with pytest.warns(UserWarning, match="before 'c'"):
        agents.play(dag_env.env(game, 10_000), team, seed=0)
    assert team["c"].strategy([0, 1])[1] > 0.9
    assert team["c"].strategy([1, 1]) == pytest.approx([0.5, 0.5])
