"""A `TeamLearner` plays as it would round by round, and each player sees only its parents."""

import functools
import pickle
import re
import tracemalloc

import loky
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
import dag_env
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR, table_games
from tests.helpers.engines import assert_same, trained_learner


class Averages(agents.TeamLearner):
    """Explores at random, and else plays each context's best action so far."""

    def __init__(self, game, seeds, every=7, epsilon=0.3):
        graph, self.every, self.epsilon = game.graph, every, epsilon
        self.rows = np.arange(len(seeds))[:, None]
        self.streams = {name: dag_env.Streams(seeds, name) for name in game.players}
        self.sums = {
            name: np.zeros((2, len(seeds), graph.joint_actions(graph.parents[name]), count))
            for name, count in graph.action_counts.items()
        }

    def greedy(self, player, observations):
        rewards, visits = self.sums[player][:, self.rows, observations]
        return (rewards / (visits + 1e-9)).argmax(axis=2)

    def act(self, player, observations):
        streams, count = self.streams[player], self.sums[player].shape[-1]
        explores = streams.random(self.every) < self.epsilon
        at_random = streams.integers(count, size=self.every)
        return np.where(explores, at_random, self.greedy(player, observations))

    def learn(self, rollout):
        for player, (rewards, visits) in self.sums.items():
            cells = self.rows, rollout.observations[player], rollout.actions[player]
            np.add.at(rewards, cells, rollout.rewards)
            np.add.at(visits, cells, 1)


class Greedy(Averages):
    def strategy(self, player, observations):
        return np.eye(self.sums[player].shape[-1])[self.greedy(player, observations)]


class RoundByRound:
    """The same method as `Averages`, as one player of one seed."""

    def __init__(self, game, name, seed, every):
        self.count, self.every = game.graph.action_counts[name], every
        contexts = game.graph.joint_actions(game.graph.parents[name])
        self.rewards, self.visits = np.zeros((2, contexts, self.count))
        self.streams, self.waiting = dag_env.Streams([seed], name), []

    def act(self, context):
        if not self.waiting:
            self.explores = self.streams.random(self.every)[0] < 0.3
            self.at_random = self.streams.integers(self.count, size=self.every)[0]
        best = (self.rewards[context] / (self.visits[context] + 1e-9)).argmax()
        turn = len(self.waiting)
        self.cell = context, self.at_random[turn] if self.explores[turn] else best
        return self.cell[1]

    def update(self, reward):
        self.waiting.append((self.cell, reward))
        if len(self.waiting) == self.every:
            for cell, paid in self.waiting:
                self.rewards[cell] += paid
                self.visits[cell] += 1
            self.waiting = []


def assert_plays_round_by_round(game, every, rounds):
    def seats(game, seed):
        return {name: RoundByRound(game, name, seed, every) for name in game.players}

    teams = {"rollouts": functools.partial(Averages, every=every), "rounds": seats}
    results = agents.compare(game, teams, rounds, 3, seed=5, observation="context", workers=1)
    assert results["rollouts"].engine == "rollout"
    assert_same(*results.values())


def jammer(round_number, previous, rng):
    means = rng.random((3, 3))
    if previous:
        means[previous["leader"]] = 0
    return [means]


def habit(round_number, actions, rng, history):
    return rng.random() * (0.5 if history and history[-1] == actions else 1)


@pytest.mark.parametrize(
    "game",
    [
        "taxation",
        dag_env.load_game("climbing", switches=3, period=2),
        Game(PAIR, [Term(list(PAIR), np.zeros((3, 3)), noise="bernoulli")], adversary=jammer),
        Game(PAIR, habit),
    ],
    ids=["taxation", "switches", "adversary", "function"],
)
@pytest.mark.parametrize(("every", "rounds"), [(1, 20), (7, 100), (10, 100), (64, 9)])
def test_it_equals_play_round_by_round(game, every, rounds):
    assert_plays_round_by_round(game, every, rounds)


@given(table_games(), st.integers(1, 9))
def test_it_does_on_any_game_of_tables(drawn, every):
    assert_plays_round_by_round(drawn[0], every, 40)


@pytest.mark.parametrize("encoding", ["context", "actions", "one-hot"])
def test_a_player_sees_what_the_environment_shows_it_and_nothing_else(encoding):
    game, calls, rollouts = dag_env.load_game("seven-player"), [], []

    class Watcher(agents.TeamLearner):
        observation, every = encoding, 4

        def act(self, player, observations):
            calls.append((player, observations.shape[:2]))
            assert observations.base is None or observations.base.size == observations.size
            count = game.graph.action_counts[player]
            return np.random.default_rng(len(calls)).integers(count, size=(2, 4))

        def learn(self, rollout):
            rollouts.append(rollout)

    trained_learner(Watcher, game, [0, 1], 10)
    assert calls == [(player, (2, 4)) for player in game.players] * 3
    assert len(rollouts) == 2  # the partial one is not learned
    env = dag_env.batch(game, [0, 1], observation=encoding)
    env.reset()
    for rollout in rollouts:
        for index in range(4):
            for player in game.players:
                seen = rollout.observations[player][:, index]
                np.testing.assert_array_equal(seen, env.observe(player), strict=True)
                env.step(rollout.actions[player][:, index])
            np.testing.assert_array_equal(rollout.rewards[:, index], env.reward)


def test_changing_a_rollout_changes_nothing_that_was_played():
    class Vandal(Averages):
        def learn(self, rollout):
            super().learn(rollout)
            for array in [*rollout.actions.values(), rollout.rewards]:
                array[:] = 0

    assert_same(*agents.compare("climbing", [Averages, Vandal], 50, 2, workers=1).values())


def returning(value):
    class Fixed(agents.TeamLearner):
        every = 3

        def act(self, player, observations):
            return np.zeros((2, 3), int) if player == "leader" else value

        def learn(self, rollout):
            pass

    return Fixed


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        (np.zeros((3, 2), int), "the shape (3, 2)"),
        (np.zeros((2, 3, 1), int), "the shape (2, 3, 1)"),
        (np.zeros(3, int), "the shape (3,)"),
        (None, "a NoneType"),
        ([[0, 0, 0], [0]], "a list"),
        (np.zeros((2, 3)), "values of the type float64"),
        (np.ones((2, 3), bool), "values of the type bool"),
        ([[0, 1, 2], [0, 3, 0]], "the action 3"),
        ([[0, -1, 2], [0, 1, 0]], "the action -1"),
    ],
)
def test_wrong_actions_are_refused_with_the_player_and_the_shape(value, problem):
    message = re.escape(f"Fixed.act returned {problem} for 'follower'") + r".*0 to 2.*\(2, 3\)"
    with pytest.raises(UsageError, match=message):
        agents.compare("climbing", [returning(value)], 5, 2, workers=1)


@pytest.mark.parametrize("method", ["act", "learn"])
def test_a_missing_method_is_refused_before_play(method):
    partial = type("Partial", (Averages,), {method: getattr(agents.TeamLearner, method)})
    with pytest.raises(UsageError, match=rf"Partial has no {method}.*'leader'.*\(2, 7\)"):
        agents.compare("climbing", [partial], 1, 2, workers=1)


def test_other_mistakes_are_named():
    with pytest.raises(UsageError, match=r"Averages\.every must be a whole number"):
        agents.compare("climbing", [functools.partial(Averages, every=0)], 5, 2, workers=1)
    hidden = agents.batched(lambda game, seeds: Averages(game, seeds))
    with pytest.raises(UsageError, match="TeamLearner as its class"):
        agents.compare("climbing", [hidden], 5, 2, workers=1)


class LikeAModule(Averages):
    def __call__(self, *inputs, **options):
        """Take any arguments, as a torch module does."""


@pytest.mark.parametrize("learner", [Averages, LikeAModule])
def test_an_instance_is_refused_with_the_class_to_give(learner):
    instance = learner(dag_env.load_game("climbing"), [0])
    advice = f"Give the class {learner.__name__}, not an instance"
    for teams in (instance, [instance]):
        with pytest.raises(UsageError, match=advice):
            agents.compare("climbing", teams, 5, 1)
    with pytest.raises(UsageError, match=advice):
        agents.sweep("climbing", {}, {"own": instance}, 5, 1, tune={"own.every": [1, 2]})


def test_tensors_are_accepted():
    torch = pytest.importorskip("torch")
    results = agents.compare("climbing", [returning(torch.full((2, 3), 2))], 5, 2, workers=1)
    assert results["Fixed"].final_actions.tolist() == [[0, 2], [0, 2]]


def test_workers_resuming_and_merging_give_one_runs_results(tmp_path):
    def run(seeds, seed=0, **options):
        return agents.compare("taxation", [Averages], 60, seeds, seed=seed, **options)["Averages"]

    whole = run(5, workers=1)
    with loky.ProcessPoolExecutor(1) as executor:
        assert_same(run(5, executor=executor), whole)
    run(2, out=tmp_path / "a")
    run(3, seed=2, out=tmp_path / "b")
    assert_same(
        agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)["Averages"],
        whole,
    )
    assert_same(run(5, out=tmp_path / "a", trust=True), whole)
    assert not (tmp_path / "a" / "set-aside").exists()


def test_a_sweep_tunes_its_keywords():
    found = agents.sweep("climbing", {"Averages.epsilon": [0.1, 1]}, [Averages], 2000, 3)
    careful, careless = (results["Averages"].regret[:, -1].mean() for _, results in found.points)
    assert careful < careless


class SharesAGenerator(Averages):
    """A seed of it can be reproduced only in its block."""

    def act(self, player, observations):
        return np.random.randint(3, size=observations.shape)  # noqa: NPY002


@pytest.mark.parametrize("learner", [Averages, SharesAGenerator])
def test_a_trajectory_adds_up_to_the_record(learner):
    results = agents.compare("climbing", {"mine": learner}, 50, 4, workers=1)
    rounds = results.trajectory("mine", seed=2)
    assert rounds["reward"].sum() == results["mine"].reward[2, -1]
    counts = rounds["follower"].value_counts(sort=False).tolist()
    assert counts == results["mine"].action_counts["follower"][2, -1].tolist()


def test_trained_players_follow_the_strategy_and_are_frozen():
    game = dag_env.load_game("climbing", noise="none")
    team = agents.compare(game, [Greedy], 700, 3, workers=1).team("Greedy", seed=1)
    table = agents.policy_table(game, team, "follower")
    assert table.to_numpy().argmax(axis=1).tolist() == [0, 1, 2]  # the best replies
    for encoding in ("one-hot", "context"):
        env = dag_env.env(game, 30, observation=encoding)
        assert len(set(agents.play(env, pickle.loads(pickle.dumps(team))))) == 1
    agents.play(dag_env.env(game, 30), team | {"leader": 0})
    assert agents.policy_table(game, team, "follower").equals(table)


def test_without_a_strategy_they_act_as_the_learner_does_and_differ_by_seed():
    game = dag_env.load_game("climbing", noise="none")
    team = agents.compare(game, [Averages], 700, 3, workers=1).team("Averages", seed=1)
    table = agents.policy_table(game, team, "follower", samples=600).to_numpy()
    np.testing.assert_allclose(table, 0.1 + 0.7 * np.eye(3), atol=0.06)
    again = agents.compare(game, {"frozen": team}, 50, 3, workers=1)["frozen"]
    assert len(set(again.reward[:, -1])) == 3


def test_a_wrong_strategy_is_refused():
    class Flat(Averages):
        def strategy(self, player, observations):
            return np.ones((len(observations), 3)) / 3

    team = agents.compare("climbing", [Flat], 10, 1, workers=1).team("Flat")
    with pytest.raises(UsageError, match=r"the shape \(1, 3\) for 'leader'.*\(1, 1, 3\)"):
        agents.policy_table("climbing", team, "leader")


def test_memory_does_not_grow_with_the_rounds():
    def peak(rounds):
        tracemalloc.start()
        agents.compare("climbing", [functools.partial(Averages, every=100)], rounds, 4, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)
    assert any(peak(10_000) - peak(1000) < 60_000 for _ in range(3))
