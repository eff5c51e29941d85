"""The bandit teams' greedy actions, against their strategies and against what they have played."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from scipy.stats import chisquare

import agents
import dag_env
from agents.rules import RULES
from dag_env import Game, Term
from tests.helpers import TEAMS, Spy
from tests.helpers.engines import block

RNG = np.random.default_rng(0)
PLAYERS = {
    "a": {"actions": 3},
    "b": {"actions": 2, "observes": ["a"]},
    "c": {"actions": 4, "observes": ["a", "b"]},
}
CLIQUE = Game(PLAYERS, [Term(["a", "b", "c"], RNG.random((3, 2, 4)))])
FIRST, SECOND = RNG.random((3, 2)), RNG.random((2, 4))
CHAIN = Game(PLAYERS, [Term(["a", "b"], FIRST), Term(["b", "c"], SECOND)])
WINS = RNG.integers(0, 2, (3, 2, 4)) * 1.0
COINS = Game(PLAYERS, [Term(["a", "b", "c"], WINS)])


def contexts(game, player):
    return list(itertools.product(*map(range, game.graph.sizes(game.graph.parents[player]))))


def seen_by(game, player, lanes=1):
    return np.array([contexts(game, player)] * lanes, np.int64)


def table(game, team, player):
    return team[player]._greedy(seen_by(game, player))[0].tolist()


def strategy(game, team, player, context):
    return team[player].strategy(dict(zip(game.graph.parents[player], context, strict=False)))


def assert_most_probable(game, team, player):
    for action, context in zip(table(game, team, player), contexts(game, player), strict=True):
        probabilities = strategy(game, team, player, context)
        assert probabilities[action] == pytest.approx(probabilities.max())


def trained(game, name, rounds, seed=0):
    team = agents.make_team(name, game, seed)
    agents.play(dag_env.env(game, rounds), team, seed)
    return team


def history(running, rounds):
    """Play a block, and return its actions as (rounds, nodes, lanes)."""
    return np.array(
        [running.play(played + 1) or running.actions.copy() for played in range(rounds)]
    )


@pytest.mark.parametrize(
    ("game", "name"),
    [(CLIQUE, name) for name in TEAMS]
    + [(dag_env.load_game("tiny-hanabi"), name) for name in ("exp3", "centralized-ucb")],
)
def test_the_engines_agree_and_asking_changes_nothing(game, name):
    seeds, rounds = [4, 5, 6], 90
    asked, unasked = block(game, name, seeds), block(game, name, seeds)
    for played in range(rounds):
        for player in game.players if played % 7 == 0 else ():
            asked.greedy(player, seen_by(game, player, 3))
        asked.play(played + 1)
        unasked.play(played + 1)
        np.testing.assert_array_equal(asked.actions, unasked.actions)

    single, batched = trained(game, name, rounds, 5), agents.make_team(name, game, seeds=seeds)
    agents.play(dag_env.batch(game, seeds=seeds, max_cycles=rounds), batched)
    before = pickle.dumps((single, batched))
    for player in game.players:
        seen = seen_by(game, player, 3)
        wanted = unasked.greedy(player, seen)
        np.testing.assert_array_equal(asked.greedy(player, seen), wanted)
        np.testing.assert_array_equal(batched[player]._greedy(seen), wanted, strict=True)
        assert table(game, single, player) == wanted[1].tolist()
    assert pickle.dumps((single, batched)) == before


@pytest.mark.parametrize("name", ["tsallis-inf", "tsallis-inf-rv", "exp3", "exp3s", "mine"])
def test_a_contexts_greedy_action_is_its_most_probable(name, monkeypatch):
    monkeypatch.setitem(RULES, "mine", dataclasses.replace(RULES["ucb"], name="mine"))
    team = trained(CLIQUE, name, 100)
    for player in CLIQUE.players:
        assert_most_probable(CLIQUE, team, player)


@pytest.mark.parametrize("name", TEAMS)
def test_a_team_that_has_learned_nothing_favours_no_joint_action(name):
    running = block(CLIQUE, name, range(64))
    for player, count in CLIQUE.graph.action_counts.items():
        found = running.greedy(player, seen_by(CLIQUE, player, 64))[:, 0]
        assert chisquare(np.bincount(found, minlength=count)).pvalue > 1e-4


def test_a_users_sampled_rule_takes_the_action_that_it_draws_most(monkeypatch):
    monkeypatch.setitem(RULES, "mine", dataclasses.replace(RULES["thompson"], name="mine"))
    for seed in range(10):
        team = trained(CLIQUE, "mine", 30, seed)
        probabilities = team["a"].strategy()
        assert probabilities[table(CLIQUE, team, "a")[0]] > probabilities.max() - 0.15


@pytest.mark.parametrize("name", ["centralized", "synchronized-exp3", "factored-tsallis-inf"])
@pytest.mark.parametrize("seed", range(5))
def test_members_play_their_parts_of_the_most_probable_joint_action(name, seed):
    team = trained(CHAIN, name, 100, seed)

    def probability(joint):
        return np.prod([strategy(CHAIN, team, p, joint)[joint[i]] for i, p in enumerate("abc")])

    (joint,) = itertools.product(*(set(table(CHAIN, team, player)) for player in "abc"))
    assert probability(joint) == pytest.approx(max(map(probability, np.ndindex(3, 2, 4))))


@pytest.mark.parametrize("name", ["certified-tsallis-inf", "optimistic-tsallis-inf"])
def test_a_trees_members_take_their_most_probable_actions_in_turn(name):
    for seed in range(5):
        team, path = trained(CLIQUE, name, 100, seed), []
        for player in CLIQUE.players:
            path.append(int(strategy(CLIQUE, team, player, path).argmax()))
            assert set(table(CLIQUE, team, player)) == {path[-1]}


def test_a_player_that_has_fallen_back_is_greedy_in_its_fallback():
    team = agents.make_team("synchronized", CLIQUE) | {"a": Spy(1)}
    with pytest.warns(UserWarning, match="does not follow"):
        agents.play(dag_env.env(CLIQUE, 300), team, 0)
    assert_most_probable(CLIQUE, team, "c")
    assert len(set(table(CLIQUE, team, "c"))) > 1


@pytest.mark.parametrize("rounds", [2, 9, 200])
@pytest.mark.parametrize(
    ("name", "discount", "prior"), [("ucb", 1, 0), ("thompson", 1, 1), ("discounted-ucb", 0.999, 0)]
)
def test_ucb_and_thompson_take_the_played_arm_with_the_best_mean(name, discount, prior, rounds):
    running = block(COINS, name, range(8))
    played = history(running, rounds)
    for seat, player in enumerate(COINS.players):
        found = running.greedy(player, seen_by(COINS, player, 8))
        for lane, (number, context) in itertools.product(
            range(8), enumerate(contexts(COINS, player))
        ):
            joints = played[(played[:, :seat, lane] == context).all(axis=1), :, lane]
            weights, rewards = discount ** np.arange(len(joints))[::-1], WINS[tuple(joints.T)]
            estimates = {
                arm: ((weights * rewards)[own].sum() + prior) / (weights[own].sum() + 2 * prior)
                for arm in range(4)
                if (own := joints[:, seat] == arm).any()
            } or dict.fromkeys(range(4), 0)
            best = [
                arm for arm, mean in estimates.items() if mean > max(estimates.values()) - 1e-12
            ]
            assert found[lane, number] in best


@pytest.mark.parametrize("name", ["factored-thompson", "factored-thompson-restart"])
def test_factored_thompson_is_greedy_at_the_optimum_before_it_stops_exploring(name):
    running = block(CHAIN, name, range(64))
    best = np.array(np.unravel_index((FIRST[:, :, None] + SECOND).argmax(), (3, 2, 4)))

    def optimal_seeds(rounds):
        running.play(rounds)
        greedy = [running.greedy(player, seen_by(CHAIN, player, 64))[:, 0] for player in "abc"]
        running.play(rounds + 1)
        return [(own == best[:, None]).all(axis=0).sum() for own in (greedy, running.actions)]

    greedy, played = optimal_seeds(15)
    assert greedy > played + 10
    assert optimal_seeds(150)[0] == 64


@pytest.mark.parametrize("count", [12, 70])  # the codes of 70 parents overflow an integer
def test_hashed_contexts_are_found_and_unmet_ones_are_blank(count):
    parents = {f"p{i}": {"actions": 2} for i in range(count)}
    players = parents | {"last": {"actions": 3, "observes": list(parents)}}
    running = block(Game(players, [Term(["last"], [0.1, 0.2, 0.9])]), "ucb", range(3))
    played = history(running, 2).transpose(2, 0, 1)  # in which no context comes twice
    assert played[..., -1].any()
    np.testing.assert_array_equal(running.greedy("last", played[..., :-1]), played[..., -1])
    unmet = np.roll(played[..., :-1], 1, axis=0)
    blank = block(Game(players, [Term(["last"], [0.1, 0.2, 0.9])]), "ucb", range(3))
    np.testing.assert_array_equal(running.greedy("last", unmet), blank.greedy("last", unmet))


def test_a_player_ignores_a_parent_that_its_new_seat_adds():
    follower = PLAYERS | {"c": {"actions": 4, "observes": ["b"]}}
    game = Game(follower, [Term(["b", "c"], np.eye(2, 4, 1))])
    found = trained(game, "ucb", 100)["c"]._greedy(seen_by(CLIQUE, "c"), ("a", "b"))
    assert found.tolist() == [[1, 2] * 3]


def test_trained_players_each_get_their_own_hashed_contexts():
    parents = {f"p{i}": {"actions": 2} for i in range(70)}
    watchers = {name: {"actions": 3, "observes": list(parents)} for name in ("x", "y")}
    game = Game(parents | watchers, [Term(["x", "y"], np.eye(3))])
    replayed = agents.compare(game, ["exp3"], 20, 1).team("exp3")
    played = trained(game, "exp3", 20)
    for name in watchers:
        np.testing.assert_equal(*(own[name]._policy.bandit.states for own in (replayed, played)))
