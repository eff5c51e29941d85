"""`Results.team` returns the players that a run through the environment would have trained."""

import pickle
import warnings

import numpy as np
import pytest

import agents
import dag_env
from agents.rules import RULES, Rule, kernel
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR, RELAY, TEAMS, Spy, actions_played

CLIQUE = {
    "a": {"actions": 3},
    "b": {"actions": 2, "observes": ["a"]},
    "c": {"actions": 4, "observes": ["a", "b"]},
    "d": {"actions": 2},
}
TABLE = np.random.default_rng(0).random((3, 2, 4))
GAME = Game(CLIQUE, [Term(["a", "b", "c"], TABLE, noise="bernoulli"), Term(["d"], [0.2, 0.7])])


def trained_by_hand(name, game, rounds, seed):
    team = agents.make_team(name, game, seed)
    agents.play(dag_env.env(game, rounds), team, seed)
    return team


def assert_same_future(game, team, expected, rounds=60):
    played = actions_played(game, team, rounds, seed=99)
    np.testing.assert_array_equal(played, actions_played(game, expected, rounds, seed=99))


@pytest.mark.parametrize("rounds", [7, 150], ids=["in an opening", "later"])
@pytest.mark.parametrize("name", TEAMS)
def test_a_built_in_team_goes_on_as_if_trained_in_the_environment(name, rounds, tmp_path):
    results = agents.compare(GAME, [name], rounds, 2, workers=1)
    assert results[name].engine == "compiled"
    team, expected = results.team(name, 1), trained_by_hand(name, GAME, rounds, 1)
    assert list(team) == list(GAME.players)
    np.testing.assert_array_equal(team["c"].strategy([2, 1]), expected["c"].strategy([2, 1]))
    agents.save_team(team, tmp_path / "team.npz")
    assert_same_future(GAME, team, pickle.loads(pickle.dumps(expected)))
    assert_same_future(GAME, agents.load_team(tmp_path / "team.npz"), expected)


@pytest.mark.parametrize("workers", [6, 45], ids=["hashed", "beyond 64 bits"])
def test_hashed_contexts_are_moved_too(workers):
    game = dag_env.load_game("taxation", workers=workers)
    team = agents.compare(game, ["exp3"], 60, 1, workers=1, rewards_only=True).team("exp3")
    expected = trained_by_hand("exp3", game, 60, 0)
    for name in game.players:
        ours, theirs = (own[name]._policy.bandit.states for own in (team, expected))
        np.testing.assert_equal(ours, theirs)
    assert_same_future(game, team, expected, rounds=5)


@pytest.mark.parametrize("name", ["certified-tsallis-inf", "optimistic-tsallis-inf"])
def test_a_tree_player_keeps_its_evidence_of_a_deviation(name):
    found = []
    for rounds in (5, 20, 80):
        team = agents.compare(GAME, [name], rounds, 1, workers=1).team(name)
        expected = trained_by_hand(name, GAME, rounds, 0)
        ours, theirs = (
            [own[p]._policy.bandit.state(())[0, 0] for p in "abc"] for own in (team, expected)
        )
        assert ours == theirs
        found += ours
    assert np.count_nonzero(found) >= 2


@kernel
def _choose_at_random(state, policy, work, parameters, keys, turn, action):
    for lane in range(len(action)):
        action[lane] = int(agents.rules.uniform(keys[0, lane], turn) * len(policy))
        for arm in range(len(policy)):
            policy[arm, lane] = (state[arm, lane] + 1) / (state[-1, lane] + len(policy))


@kernel
def _count(state, policy, parameters, action, reward):
    for lane in range(len(action)):
        state[action[lane], lane] += 1
        state[-1, lane] += 1


def test_a_registered_rule_is_replayed():
    kernels = {"choose": _choose_at_random, "learn": _count}
    agents.rules.register_rule(Rule(name="counting", summary="", scalars=1, per_arm=1, **kernels))
    try:
        results = agents.compare("climbing", ["counting"], 47, 3, workers=1)
    finally:
        del RULES["counting"]
    counts = results["counting"].action_counts["leader"][2, -1]
    np.testing.assert_allclose(results.team("counting", 2)["leader"].strategy(), (counts + 1) / 50)


def test_python_rewards_loaded_results_and_sweeps(tmp_path):
    game = Game(PAIR, lambda t, actions, rng: rng.random() * actions["follower"] / 2)
    team = agents.compare(game, ["ucb"], 30, 2, workers=1, out=tmp_path / "python").team("ucb", 1)
    assert_same_future(game, team, trained_by_hand("ucb", game, 30, 1))
    with pytest.raises(UsageError, match="Python"):
        agents.load_results(tmp_path / "python").team("ucb")

    folder = tmp_path / "sweep"
    swept = agents.sweep(GAME, {"team.c": [0.1, 3]}, ["ucb"], 90, 2, workers=1, out=folder)
    for point, results in [*swept.points, *agents.load_sweep(folder).points]:
        expected = trained_by_hand(f"ucb:c={point['team.c']}", GAME, 90, 0)
        assert_same_future(GAME, results.team("ucb"), expected)


def test_a_factory_gives_its_own_objects(tmp_path):
    def spying(game, seed):
        return agents.make_team("exp3", game, seed) | {"follower": Spy(1)}

    results = agents.compare("climbing", [spying], 20, 2, workers=1, out=tmp_path)
    spy = results.team("spying", 1)["follower"]
    assert type(spy) is Spy
    assert sum(spy.rewards) == pytest.approx(results["spying"].reward[1, -1])
    with pytest.raises(UsageError, match="hold no code"):
        agents.load_results(tmp_path).team("spying")
    with pytest.raises(UsageError, match="seeds 0 to 1, and not 2"):
        results.team("spying", 2)


def test_a_player_is_always_shown_the_encoding_that_it_was_trained_on():
    def mirror(game, seed):
        return {"leader": Spy(2), "follower": lambda context: 2 - context}

    results = agents.compare("climbing", [mirror], 5, 1, workers=1, observation="context")
    team = results.team("mirror")
    table = agents.policy_table("climbing", {"follower": team["follower"]}, "follower", samples=1)
    np.testing.assert_array_equal(table, np.eye(3)[::-1])
    assert actions_played("climbing", team, 1).tolist() == [[2, 0]]
    assert team["leader"].player.seen == team["leader"].seen == [0] * 6


def test_a_replay_that_differs_is_refused():
    action = [0]
    teams = {"mine": lambda game, seed: {"leader": action[0], "follower": 0}}
    results = agents.compare("climbing", teams, 5, 1, workers=1)
    action[0] = 1
    with pytest.raises(UsageError, match="differs from its record"):
        results.team("mine")


def test_an_own_training_loop_is_told_how_to_keep_its_model(tmp_path):
    @agents.online
    def loop(game, seed):
        agents.play(dag_env.env(game, 5), {"leader": 0, "follower": 0})

    results = agents.compare("climbing", [loop], 5, 1, workers=1, out=tmp_path)
    for own in (results, agents.load_results(tmp_path)):
        with pytest.raises(UsageError, match=r"finally: model\.save"):
            own.team("loop")


class Matching:
    """A batched player that picks an action in proportion to the reward that it has brought."""

    def __init__(self, seeds, contexts=4, actions=2):
        self.totals = np.ones((len(seeds), contexts, actions))
        self.streams = dag_env.Streams(seeds, "matching")

    def strategy(self, contexts):
        totals = self.totals[np.arange(len(contexts)), contexts]
        return totals / totals.sum(axis=1, keepdims=True)

    def draw(self, probabilities):
        return self.streams.choice(probabilities)

    def act(self, contexts):
        self.played = np.arange(len(contexts)), contexts, self.draw(self.strategy(contexts))
        return self.played[2]

    def update(self, rewards):
        self.totals[self.played] += rewards


class MatchingFromNumpy(Matching):
    def draw(self, probabilities):
        return (np.random.random(len(probabilities)) < probabilities[:, 1]).astype(int)  # noqa: NPY002


@pytest.mark.parametrize("name", ["ucb", "centralized-exp3", "synchronized-thompson"])
def test_a_batched_team_goes_on_as_its_lane_would(name):
    @agents.batched
    def mixed(game, seeds):
        return agents.make_team(name, game, seeds=seeds) | {"third": Matching(seeds)}

    game = dag_env.load_game(RELAY)  # which has no noise and does not change
    team = agents.compare(game, [mixed], 50, 3, workers=1).team("mixed", 2)
    assert isinstance(team["first"], agents.BanditPlayer)
    assert isinstance(team["third"].player, Matching)
    totals = team["third"].totals[0]
    table = agents.policy_table(game, team, "third")
    np.testing.assert_allclose(table, totals / totals.sum(axis=1, keepdims=True))
    with pytest.raises(UsageError, match="same numbers"):
        agents.compare(game, {"again": team}, 5, 2, workers=1)

    expected = agents.play(
        dag_env.batch(game, 3, 90, observation="context"), mixed(game, [0, 1, 2])
    )
    rewards = agents.play(dag_env.env(game, 40, observation="actions"), team)
    np.testing.assert_array_equal(rewards, expected[2, 50:])


def test_a_batched_seed_that_does_not_repeat_alone_is_replayed_in_its_block():
    @agents.batched
    def careless(game, seeds):
        team = agents.make_team("exp3", game, seeds=seeds)
        return team | {"first": 2, "third": MatchingFromNumpy(seeds)}

    results = agents.compare(RELAY, [careless], 40, 131, workers=1)
    for seed, lane in [(5, 5), (130, 2)]:
        team = results.team("careless", seed)
        third = team["third"]
        assert third.lane == lane
        assert (third.totals[lane] - 1).sum() == pytest.approx(results["careless"].reward[seed, -1])
        np.testing.assert_allclose(
            third.strategy([1]), third.totals[lane, 1] / third.totals[lane, 1].sum()
        )
        assert actions_played(RELAY, team, 3)[:, 0].tolist() == [2, 2, 2]


def test_a_batched_player_is_reseeded_if_it_can_be():
    class Reseeding(Matching):
        def reseed(self, seeds):
            self.streams = dag_env.Streams(seeds, "matching")

    factory = agents.batched(
        lambda game, seeds: {"first": 0, "second": 2, "third": Reseeding(seeds)}
    )
    team = agents.compare(RELAY, {"mine": factory}, 5, 2, workers=1).team("mine")
    with warnings.catch_warnings(action="error"):
        again = agents.compare(RELAY, {"again": team}, 50, 4, workers=1)["again"]
    assert len(set(again.reward[:, -1])) > 1
