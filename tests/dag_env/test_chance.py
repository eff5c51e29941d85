"""Chance nodes: how they are given, checked, stored and drawn."""

import copy
import io
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agents
import dag_env
from dag_env import Game, Graph, Term, UsageError, load_game
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers.games import clinic

GUESSER = {"p": {"actions": 2, "observes": ["sign"]}}
FILE = """
[players.p]
actions = 2
observes = ["señal"]

[chance.weather]
values = ["rain", "sun", "snow"]
probabilities = [0.333, 0.333, 0.333]

[chance.señal]
values = 2
given = ["weather"]
probabilities = [[0.9, 0.1], [0.2, 0.8], [0, 1]]

[[rewards]]
players = ["weather", "p"]
means = [[1, 0], [0, 1], [0, 1]]
"""


def guessing(**sign):
    chance = {
        "weather": {"values": ["rain", "sun"], "probabilities": [0.3, 0.7]},
        "sign": {"values": ["grey", "blue"], "given": ["weather"]} | sign,
    }
    return Game(GUESSER, Term(["weather", "p"], np.eye(2)), chance=chance)


def rounds_of(game, seeds, rounds, act=lambda player, seen: seen % 2):
    """Return every node's values, of shape (rounds, seeds), in a batch."""
    env, played = dag_env.batch(game, seeds, rounds, observation="context"), []
    env.reset()
    while env.agents:
        for player in env.possible_agents:
            env.step(act(player, env.observe(player)))
        played.append(env.last_actions.copy())
    return dict(zip(env.game.graph.positions, np.swapaxes(played, 0, 1), strict=True))


def test_nature_moves_as_soon_as_it_can_and_is_no_player():
    graph = clinic().graph
    assert graph.nodes == ("season", "illness", "test", "doctor", "reaction", "nurse", "outcome")
    assert graph.players == tuple(graph.action_counts) == ("doctor", "nurse")
    assert graph.chance_nodes == ("season", "illness", "test", "reaction", "outcome")
    assert graph.public_nodes == ("season",)
    assert graph.parents["reaction"] == ("illness", "doctor")
    assert (graph.joint_actions(["reaction", "nurse"]), graph.labels("season")) == (
        9,
        ("dry", "wet"),
    )
    assert dag_env.env(clinic()).possible_agents == ["doctor", "nurse"]
    with pytest.raises(UsageError, match="Unknown player 'season'"):
        agents.play(dag_env.env(clinic()), {"doctor": 0, "nurse": 0, "season": 0})
    env = dag_env.env(clinic())
    env.reset()
    with pytest.raises(UsageError, match="Unknown player 'test'"):
        env.observe("test")


def test_the_draws_follow_the_probabilities():
    graph, values = clinic().graph, rounds_of(clinic(), 100, 300)
    for node in graph.chance_nodes:
        given, table = graph.distribution(node)
        counts = np.zeros(table.shape)
        np.add.at(counts, tuple(values[name] for name in [*given, node]), 1)
        expected = counts.sum(axis=-1, keepdims=True) * table
        assert not counts[expected == 0].any()
        assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 0.001


@pytest.mark.parametrize("count", [1, 2, 5, 8, 13])
def test_any_number_of_values_is_drawn_by_the_inverse_distribution(count):
    weights = np.arange(1, count + 1) / (count * (count + 1) / 2)
    chance = {"die": {"values": count, "probabilities": weights}}
    game = Game({"p": {"actions": 2}}, Term(["p"], [0, 1]), chance=chance)
    counts = np.bincount(rounds_of(game, 100, 100)["die"].ravel())
    np.testing.assert_allclose(counts / 10_000, weights, atol=0.015)


def test_a_draw_depends_only_on_the_seed_the_name_and_the_round():
    first = rounds_of(clinic(), [3, 4], 50)
    other = rounds_of(load_game(clinic(), observes="all"), [4], 50, lambda _, seen: 0 * seen)
    assert (first["test"][:, 1] == other["test"][:, 0]).all()
    assert (first["test"][:, 1] != first["test"][:, 0]).any()


@pytest.mark.parametrize("observation", ["one-hot", "actions", "context", "padded"])
def test_both_environments_agree_and_show_a_player_only_its_parents(observation):
    options = {"padded": True} if observation == "padded" else {"observation": observation}
    single, batch = (
        dag_env.env(clinic(), 200, **options),
        dag_env.batch(clinic(), [5], 200, **options),
    )
    single.reset(seed=5)
    batch.reset()
    graph, shown = single.game.graph, {}
    for turn in range(400):
        for player in graph.players:  # out of turn too
            seen = single.observe(player)
            assert single.observation_space(player).contains(seen)
            ours, theirs = (
                each["observation"] if options.get("padded") else each
                for each in (seen, batch.observe(player))
            )
            np.testing.assert_array_equal(ours, theirs[0])
            parents = batch.actions[list(map(graph.position, graph.parents[player])), 0]
            np.testing.assert_array_equal(shown.setdefault((player, *parents), ours), ours)
        np.testing.assert_array_equal(single.state(), batch.state()[0])
        assert single.state_space.contains(single.state())
        single.step(turn % 3 % 2)
        batch.step([turn % 3 % 2])
        assert turn % 2 == 0 or single.rewards["nurse"] == batch.reward[0]


def test_the_state_shows_hidden_nodes():
    env = dag_env.env(clinic())
    env.reset(seed=0)
    assert env.state()[10:12].sum() == 1  # illness, after the blocks of two players and the season
    assert env.observe("doctor")[10:12].sum() == 0


def test_a_reward_function_sees_the_values_and_its_error_changes_nothing():
    def reward(round_number, actions, rng):
        return actions["outcome"] if actions["nurse"] else 2

    env = dag_env.batch(clinic(reward=reward), 4)
    env.reset()
    env.step([0] * 4)
    before = env.state()
    with pytest.raises(UsageError, match="must be a number"):
        env.step([0] * 4)
    np.testing.assert_array_equal(env.state(), before)
    env.step([1] * 4)
    assert env.reward.tolist() == env.last_actions[-1].tolist()


def test_a_copy_in_mid_round_goes_on_alike():
    env = dag_env.env(clinic(), 30)
    env.reset(seed=1)
    env.step(1)
    rewards = []
    for own in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env):
        own.step(2)
        rewards.append(agents.play(own, {"doctor": 0, "nurse": 1}, reset=False).tolist())
    assert rewards[0] == rewards[1] == rewards[2]


def test_a_game_survives_every_stored_form():
    game, file = clinic(), io.BytesIO()
    nx.write_graphml(game.graph.to_networkx(), file)
    file.seek(0)
    record = game_to_record(game)
    assert game_to_record(game_from_record(record)) == record
    assert Game(nx.read_graphml(file), game.reward).graph == game.graph
    assert Graph(game.graph.to_dict()) == pickle.loads(pickle.dumps(game)).graph == game.graph


def test_a_file_with_typed_thirds(tmp_path):
    (tmp_path / "game.toml").write_text(FILE, encoding="utf-8")
    graph = load_game(tmp_path / "game.toml").graph
    np.testing.assert_allclose(graph.distribution("weather")[1], 1 / 3, rtol=1e-15)
    assert Graph(graph.to_dict()) == graph
    assert graph.parents["p"] == ("señal",)


def test_a_networkx_graph_takes_its_chance_nodes_from_either_place():
    table = [[0.9, 0.1], [0.2, 0.8]]
    expected = guessing(probabilities=table)
    digraph = nx.DiGraph([("weather", "sign"), ("sign", "p")])
    digraph.nodes["p"]["actions"] = 2
    digraph.nodes["weather"].update(values=["rain", "sun"], probabilities=[0.3, 0.7])
    chance = {"sign": {"values": ["grey", "blue"], "probabilities": table}}
    assert Game(digraph, expected.reward, chance=chance).graph == expected.graph
    digraph.add_node("q", actions=2)
    digraph.add_edge("q", "sign")
    with pytest.raises(UsageError, match="`given` must list just those"):
        Game(digraph, Term(["p"], [0, 1]), chance=chance)


def test_a_labelled_table_is_matched_by_its_labels():
    table = pd.DataFrame([[0.8, 0.2], [0.1, 0.9]], ["sun", "rain"], ["blue", "grey"])
    found = guessing(probabilities=table).graph
    assert found == guessing(probabilities=[[0.9, 0.1], [0.2, 0.8]]).graph
    with pytest.raises(UsageError, match="labels to Game"):
        Graph(found.to_dict() | {"sign": found.to_dict()["sign"] | {"probabilities": table}})


@pytest.mark.parametrize(
    ("sign", "message"),
    [
        (
            {"probabilities": [[1, 0], [0.5, 0.4]]},
            r"sign.probabilities\[1\], for weather=sun,.* 0.9",
        ),
        ({"probabilities": [[1.1, -0.1], [1, 0]]}, r"sign.probabilities\[0\], for weather=rain,"),
        ({"probabilities": [[90, 10], [20, 80]]}, "with the sum 100"),
        ({"probabilities": [[1, 0], [1]]}, r"sign.probabilities\[1\] has 1 entries"),
        ({"probabilities": [0.5, 0.5]}, r"sign.probabilities\[0\] is 0.5, but should be a list"),
        ({"probabilities": [[1, 0], [np.nan, 1]]}, r"sign.probabilities\[1\]"),
        ({"probabilities": [[1, 0], ["1/2", 0.5]]}, r"sign.probabilities\[1\]\[0\]"),
        ({}, "sign.probabilities is missing"),
        ({"probability": [1, 0]}, "Did you mean 'probabilities'"),
        ({"given": ["wether"]}, "chance.sign.given: Unknown parent 'wether'"),
        ({"given": "weather"}, "chance.sign.given must be a list"),
        ({"given": ["p"]}, "cycle"),
        ({"values": 0}, "chance.sign.values"),
    ],
)
def test_a_mistake_names_the_node_and_the_row(sign, message):
    with pytest.raises(UsageError, match=message):
        guessing(**sign)


def test_observes_replaces_only_the_edges_between_players():
    parents = load_game(clinic(), observes="all").graph.parents
    assert parents["nurse"] == ("season", "doctor", "reaction")
    assert load_game(clinic(), observes="none").graph == clinic().graph


@pytest.mark.parametrize(
    "build",
    [
        lambda: load_game(clinic(), switches=1),
        lambda: load_game(clinic(), swing=0.5),
        lambda: load_game(clinic(), jam=0.5),
        lambda: clinic(adversary=lambda *_: []),
        lambda: clinic(reward=lambda *_: 0, means=lambda *_: 0),
    ],
)
def test_what_would_leave_regret_unknown_is_refused(build):
    with pytest.raises(UsageError, match="chance nodes"):
        build()


def test_parents_may_come_as_iterators():
    edges = nx.DiGraph([("coin", "a"), ("a", "b")])
    players = {name: {"actions": 2, "observes": edges.predecessors(name)} for name in "ab"}
    coin = {"coin": {"values": 2, "probabilities": [0.5, 0.5]}}
    assert Game(players, Term(["coin", "b"], np.eye(2)), chance=coin).best_policy().value == 1
    relayed = load_game("signaling", observes={"receiver": iter(["sender"])})
    assert relayed.best_policy().value == pytest.approx(1)


@pytest.mark.parametrize("is_means", [False, True])
def test_probabilities_and_terms_may_not_label_a_count_in_two_orders(is_means):
    term = Term(["weather", "p"], pd.DataFrame(np.eye(2), ["rain", "sun"]))

    def game(prior):
        chance = {"weather": {"values": 2, "probabilities": pd.Series(prior)}}
        reward = (lambda round, actions, rng: 0) if is_means else term
        return Game({"p": {"actions": 2}}, reward, chance=chance, means=term if is_means else None)

    assert game({"rain": 0.3, "sun": 0.7}).value({"p": [0]}) == pytest.approx(0.3)
    with pytest.raises(UsageError, match="earlier table as sun, rain"):
        game({"sun": 0.7, "rain": 0.3})


def test_a_set_gives_no_order_of_axes():
    last = {"values": 2, "given": {"a", "b"}, "probabilities": np.full((2, 2, 2), 0.5)}
    chance = {"a": {"values": 2}, "b": {"values": 2}, "sign": last}
    with pytest.raises(UsageError, match=r"chance\.sign\.given is a set"):
        Game(GUESSER, Term(["p"], [0, 1]), chance=chance)


@pytest.mark.parametrize(
    ("attributes", "parents", "message"),
    [
        ({"values": 2, "probability": [0.1, 0.9]}, [], "probability, and no `probabilities`"),
        ({"actions": 2, "probabilities": [0.1, 0.9]}, [], "`values` in place of `actions`"),
        ({"values": 2}, ["p"], r"chance\.w\.probabilities is missing"),
    ],
)
def test_a_networkx_node_never_loses_its_probabilities(attributes, parents, message):
    graph = nx.DiGraph([(parent, "w") for parent in parents])
    graph.add_nodes_from([("p", {"actions": 2}), ("w", attributes)])
    with pytest.raises(UsageError, match=message):
        Graph(graph)
