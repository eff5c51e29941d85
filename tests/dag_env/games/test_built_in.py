import itertools

import numpy as np
import pytest

import agents
import dag_env
from dag_env import UsageError, load_game
from dag_env.games import BUILT_IN, parameter_names
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers import DATA


def payoffs(name, **parameters):
    env = dag_env.env(name, 1, noise="none", **parameters)
    sizes = env.game.graph.sizes(env.game.players)
    joints = (dict(zip(env.game.players, j, strict=True)) for j in np.ndindex(sizes))
    return np.reshape([agents.play(env, joint) for joint in joints], sizes)


def test_payoffs_from_the_literature():
    assert payoffs("climbing") * 41 - 30 == pytest.approx(
        np.array([[11, -30, 0], [-30, 7, 6], [0, 0, 5]])
    )
    assert payoffs("penalty", k=-5) * 15 - 5 == pytest.approx(
        np.array([[10, 0, -5], [0, 2, 0], [-5, 0, 10]])
    )
    assert payoffs("0101-chain", players=2).tolist() == [[0.75, 1], [0.25, 0.9]]


@pytest.mark.parametrize("players", [2, 5, 1000])
def test_the_chains_optimum_alternates(players):
    actions, total = load_game("0101-chain", players=players).best_joint_action(10)
    assert list(actions.values()) == [index % 2 for index in range(players)]
    assert total == pytest.approx(10)


def test_alternating_phases_grow_and_keep_the_gap():
    env = dag_env.env("alternating", 5000, noise="none", gap=0.25)
    best, other = (agents.play(env, {"leader": a, "follower": 2}) for a in (2, 0))
    assert set(best) == {1, 0.25}
    assert set(best - other) == {0.25}
    lengths = [len(list(run)) for _, run in itertools.groupby(best)][8:-1]
    assert np.divide(lengths[1:], lengths[:-1]) == pytest.approx(1.6, abs=0.02)


def test_the_seven_player_game_is_the_papers():
    game = load_game("seven-player")
    edges = {(a[-1], b[-1]) for a, b in game.graph.to_networkx().edges}
    assert edges == {tuple(edge) for edge in ["12", "15", "16", "23", "24", "34", "56", "67"]}
    assert ["".join(p[-1] for p in c.players) for c in game.cliques] == ["234", "15", "6", "7"]


def test_random_dags_are_seeded_and_within_the_model():
    records = [game_to_record(load_game("random-dag", players=9, seed=s)) for s in (0, 0, 1, 2, 3)]
    assert records[0] == records[1] != records[2]
    assert all(game_from_record(record).cliques for record in records)


@pytest.mark.parametrize("name", ["needle", "late-bloomer"])
def test_built_in_traps_equal_their_files(name):
    assert game_to_record(load_game(name)) == game_to_record(load_game(DATA / f"games/{name}.toml"))


@pytest.mark.parametrize("name", dag_env.list_games())
def test_a_record_holds_the_whole_game(name):
    game = load_game(name)
    rebuilt = game_from_record(game_to_record(game))
    assert game_to_record(rebuilt) == game_to_record(game)
    first, second = (
        agents.play(dag_env.env(g, 50), agents.make_team("random", g), 0) for g in (game, rebuilt)
    )
    assert first.tolist() == second.tolist()


def test_mistakes_are_named():
    with pytest.raises(UsageError, match="Did you mean 'taxation'"):
        load_game("taxaton")
    with pytest.raises(UsageError, match=r"nowhere\.toml: Cannot read"):
        load_game("nowhere.toml")
    with pytest.raises(UsageError, match="Only a built-in"):
        load_game(DATA / "games/needle.toml", actions=3)
    with pytest.raises(UsageError, match="above the limit"):
        load_game("stackelberg", leader_actions=10**5, follower_actions=10**5)


@pytest.mark.parametrize("name", BUILT_IN)
def test_help_names_every_parameter_of_a_game(name):
    listed = ", ".join(f"`{key}`" for key in parameter_names(name))
    assert f"- `{name}`: {listed}" in " ".join(dag_env.load_game.__doc__.split())
    for key in parameter_names(name):
        assert f" {key}: " in BUILT_IN[name].__doc__
