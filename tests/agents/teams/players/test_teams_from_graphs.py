"""A team that is made from a graph, and is told its parents' actions by name."""

import multiprocessing
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import agents
import dag_env
from dag_env import Graph, ObservationReader, UsageError
from tests.helpers import TEAMS, actions_played, table_games

LABELLED = {
    "a": {"actions": ["north", "south"]},
    "b": {"actions": [1, 6, 11]},
    "c": {"actions": 2, "observes": ["b", "a"]},
}


def scopes_of(game):
    return [list(reversed(scope.players)) for scope in game.reward.scopes]


def simulated(game, name, rounds):
    """Return a run's actions, by round and player, and its rewards."""
    team = agents.make_team(name, game, seed=3)
    turns = list(agents.collect(dag_env.env(game, rounds), team, 0))
    actions = np.reshape([turn.action for turn in turns], (rounds, -1)).tolist()
    rewards = [turn.reward for turn in turns[:: len(game.players)]]
    return [dict(zip(game.players, joint, strict=True)) for joint in actions], rewards


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEAMS)
def test_a_graph_with_scopes_and_labels_repeats_a_simulated_run(name):
    game = dag_env.load_game("seven-player")
    expected, rewards = simulated(game, name, 120)
    graph = game.graph.to_networkx()
    nx.set_node_attributes(graph, ["off", "on"], "actions")
    team = agents.make_team(name, graph, seed=3, scopes=scopes_of(game))
    for number, (joint, reward) in enumerate(zip(expected, rewards, strict=True)):
        for seat, player in team.items():
            parents = reversed(game.graph.parents[seat])
            seen = {p: ["off", "on"][joint[p]] if number % 2 else joint[p] for p in parents}
            assert player.act(seen) == joint[seat]
        for player in team.values():
            player.update(reward)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(table_games())
def test_scopes_tell_a_team_all_that_a_game_does(drawn):
    game, terms = drawn
    for name in ("hierarchical-ucb", "certified-tsallis-inf", "factored-thompson"):
        own = agents.make_team(name, game.graph, scopes=[term.players for term in terms])
        expected = actions_played(game, agents.make_team(name, game), 80)
        np.testing.assert_array_equal(actions_played(game, own, 80), expected)


def test_by_default_one_term_has_all_players():
    game = dag_env.load_game("climbing")
    own, expected = (agents.make_team("factored-thompson", g) for g in (game.graph.to_dict(), game))
    np.testing.assert_array_equal(*(actions_played(game, team, 150) for team in (own, expected)))


def test_a_digraphs_own_nodes_and_edges_serve_as_names_and_scopes():
    graph = nx.path_graph(3, nx.DiGraph)
    nx.set_node_attributes(graph, 2, "actions")
    for scopes in (graph.edges, {frozenset(("2", "1")), frozenset(("1", "0"))}):
        player = agents.make_team("ucb", graph, scopes=scopes)["1"]
        assert player._plan.structure.scopes == (("0", "1"), ("1", "2"))
    action = player.act({0: 1})
    player.update(1.0)
    assert player.strategy({"0": 1})[action] == 0 < player.strategy({0: 0})[action]


@pytest.mark.parametrize(
    ("game", "scopes", "message"),
    [
        (LABELLED, ["a", "b"], "'a' is empty, or is not a list"),
        (LABELLED, [], "scopes must list"),
        (LABELLED, [["a"], []], "scopes must list"),
        (LABELLED, 2, "scopes must list"),
        (LABELLED, [["a", "d"]], "Unknown player 'd'"),
        ("climbing", [["leader"]], "A game has its own scopes"),
        (nx.path_graph(2), None, "undirected"),
    ],
)
def test_mistakes_in_a_structure_are_named(game, scopes, message):
    with pytest.raises(UsageError, match=message):
        agents.make_team("ucb", game, scopes=scopes)


def test_text_is_a_label_and_an_integer_is_a_number():
    reader = ObservationReader(Graph(LABELLED))
    assert reader.read("c", {"b": "1", "a": "south", "c": None}) == {"a": 1, "b": 0}
    assert reader.read("c", {"b": np.int8(1), "a": np.array(0)}) == {"a": 0, "b": 1}
    assert reader.read("a", {}) == {}


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"a": 0}, "no action of b. Give that of each of its parents: a, b"),
        ({"a": "North", "b": 0}, "'North' is not an action of 'a'.*'north', 'south'"),
        ({"a": 0, "b": 6}, "from 0 to 2, or its label as text: '1', '6', '11'"),
        *(({"a": bad, "b": 0}, "not an action of 'a'") for bad in (-1, 0.5, None, [0], np.nan)),
    ],
)
def test_mistakes_in_the_parents_actions_are_named(seen, message):
    with pytest.raises(UsageError, match=message):
        agents.make_team("ucb", LABELLED)["c"].act(seen)


@pytest.mark.parametrize("name", [name for name in TEAMS if name.startswith("factored")])
def test_a_player_that_only_checks_its_parents_refuses_a_wrong_action_too(name):
    player = agents.make_team(name, LABELLED)["c"]
    with pytest.raises(UsageError, match="6 is not an action of 'b'"):
        player.act({"a": 0, "b": 6})
    assert {player.act({}), player.act(None)} <= {0, 1}  # it needs no observation


def test_a_parent_may_have_the_name_of_a_padded_observations_key():
    players = {"observation": {"actions": 2}, "b": {"actions": 2, "observes": ["observation"]}}
    reader = ObservationReader(Graph(players))
    padded = {"observation": np.array([0, 1, 0, 0, 0, 1, 0, 1]), "action_mask": np.ones(2)}
    assert reader.read("b", padded) == reader.read("b", {"observation": 1}) == {"observation": 1}


def serve(seat, players, scopes, names, connection):
    """Be one player of each team in turn, knowing only the graph and the scopes."""
    for name in names:
        player = agents.make_team(name, players, seed=3, scopes=scopes)[seat]
        while (parents := connection.recv()) is not None:
            connection.send(player.act(parents))
            player.update(connection.recv())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork server")
def test_twelve_processes_repeat_a_simulated_run():
    game, names = dag_env.load_game("network", players=12), ["tsallis-inf", "factored-thompson"]
    runs = [simulated(game, name, 150) for name in names]
    context, pipes, processes = multiprocessing.get_context("forkserver"), {}, []
    context.set_forkserver_preload([__name__, "agents.teams.players.single"])  # import only once
    for seat in game.players:
        pipes[seat], theirs = context.Pipe()
        arguments = seat, game.graph.to_dict(), scopes_of(game), names, theirs
        processes.append(context.Process(target=serve, args=arguments, daemon=True))
        processes[-1].start()
        theirs.close()
    for expected, rewards in runs:
        for joint, reward in zip(expected, rewards, strict=True):
            for seat, pipe in pipes.items():
                pipe.send({parent: joint[parent] for parent in game.graph.parents[seat]})
                assert pipe.recv() == joint[seat]
            for pipe in pipes.values():
                pipe.send(reward)
        for pipe in pipes.values():
            pipe.send(None)
    for process in processes:
        process.join()
