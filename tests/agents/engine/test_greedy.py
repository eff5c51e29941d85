"""Test return, greedy tables and cross-play, against play and enumeration."""

import collections
import itertools
import pickle
import shutil

import loky
import numpy as np
import pytest

import agents
import dag_env
from agents.analysis.learned import why_missing
from dag_env import Game, Term, UsageError
from tests.helpers import DATA, PAIR
from tests.helpers.games import clinic

pytestmark = pytest.mark.usefixtures("computed")


class Counting:
    """Plays a random action, and says that its favourite is the one that has earned most."""

    def __init__(self, actions, seed):
        self.rng = np.random.default_rng(seed)
        self.totals = collections.defaultdict(lambda: 1 + self.rng.random(actions))

    def act(self, context):
        self.last = int(context), self.rng.integers(len(self.totals[int(context)]))
        return self.last[1]

    def update(self, reward):
        self.totals[self.last[0]][self.last[1]] += reward


class Telling(Counting):
    def strategy(self, context):
        np.random.random()  # noqa: NPY002
        return self.totals[int(context)] / self.totals[int(context)].sum()


def team_of(kind):
    return lambda game, seed: {p: kind(n, seed) for p, n in game.graph.action_counts.items()}


class Cycling(agents.TeamLearner):
    """After each rollout, every seed prefers its next action."""

    every = 5

    def __init__(self, game, seeds):
        self.sizes, self.turns = game.graph.action_counts, np.array(seeds)[:, None]

    def act(self, player, observations):
        return 0 * observations

    def learn(self, rollout):
        self.turns = self.turns + 1

    def strategy(self, player, observations):
        return np.eye(self.sizes[player])[(self.turns + observations) % self.sizes[player]]


@pytest.mark.parametrize("game", [clinic(), dag_env.load_game("seven-player")], ids=str)
def test_the_test_return_is_the_value_of_the_most_probable_actions(game):
    teams = {
        "own": team_of(Telling),
        "learner": Cycling,
        "ppo": "batched-mappo",
        "q": "batched-vdn",
    }
    results = agents.compare(game, teams, 400, 3, observation="context", workers=1)
    for label, team in results.items():
        trained = results.team(label, 2)
        tables = {p: agents.policy_table(game, trained, p).to_numpy().argmax(1) for p in trained}
        if label != "own":  # whose unseen contexts are drawn at random
            np.testing.assert_equal({p: own[2] for p, own in team.greedy.items()}, tables)
        assert team.test_return.shape == team.reward.shape
        value = game.value({player: own[2] for player, own in team.greedy.items()})
        assert team.test_return[2, -1] == pytest.approx(value)


def test_every_checkpoint_has_its_own_policy():
    game = dag_env.load_game("tiny-hanabi")
    results = agents.compare(game, [Cycling], 40, 2)
    for index, played in enumerate(results.checkpoints):
        shift = 1 + played // 5
        policy = {"player_1": (shift + np.arange(2)) % 3, "player_2": (shift + np.arange(6)) % 3}
        assert results["Cycling"].test_return[1, index] == pytest.approx(game.value(policy))


def test_recording_changes_no_action_though_strategy_has_side_effects():
    teams = {"silent": team_of(Counting), "telling": team_of(Telling)}
    silent, telling = agents.compare(clinic(), teams, 200, 2, observation="context").values()
    np.testing.assert_array_equal(silent.reward, telling.reward)
    assert (silent.test_return, silent.greedy) == (None, None)
    assert telling.test_return is not None


@pytest.mark.parametrize(
    "game",
    [
        dag_env.load_game("taxation"),
        dag_env.load_game("climbing", switches=3, period=4, noise="none"),
        dag_env.load_game("climbing", jam=0.5, memory=3, noise="none"),
        Game(
            PAIR, lambda t, a, rng: a["leader"] / (t + 2), means=lambda t, a: a["leader"] / (t + 2)
        ),
    ],
    ids=["taxation", "switches", "jam", "function"],
)
def test_on_a_changing_game_it_is_what_the_next_round_would_pay(game):
    results = agents.compare(game, [Cycling], 20, 2)
    for index, played in enumerate(results.checkpoints):
        env = dag_env.env(game, 30, observation="context")
        agents.play(env, dict.fromkeys(game.players, 0), seed=1, rounds=played)
        greedy = {
            p: lambda c, n=n, k=played: (1 + k // 5 + c) % n
            for p, n in game.graph.action_counts.items()
        }
        (paid,) = agents.play(env, greedy, rounds=1, reset=False)
        assert results["Cycling"].test_return[1, index] == pytest.approx(paid)


def test_batched_players_and_constants_have_one_too():
    class Follower:
        def act(self, contexts):
            return 0 * contexts

        def update(self, rewards):
            pass

        def strategy(self, contexts):
            return np.eye(3)[2 - contexts]

    team = agents.batched(lambda game, seeds: {"leader": 1, "follower": Follower()})
    run = agents.compare("climbing", {"own": team}, 5, 2)["own"]
    assert run.greedy["follower"].tolist() == [[2, 1, 0]] * 2
    np.testing.assert_allclose(run.test_return, 37 / 41)


def test_the_tables_survive_workers_resuming_merging_and_pickling(tmp_path):
    def run(seeds, **options):
        return agents.compare("tiny-hanabi", [Cycling, "batched-iql"], 100, seeds, **options)

    whole = run(4)
    run(1, out=tmp_path / "a")
    run(2, out=tmp_path / "a", trust=True)
    with loky.ProcessPoolExecutor(1) as executor:
        run(2, seed=2, out=tmp_path / "b", executor=executor)
    agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)
    loaded = pickle.loads(pickle.dumps(agents.load_results(tmp_path / "all")))
    for label, team in whole.items():
        np.testing.assert_equal(loaded[label].greedy, team.greedy)
        np.testing.assert_equal(loaded[label].test_return, team.test_return)
        fixed = loaded.team(label, seed=3, greedy=True)
        shown = agents.policy_table(loaded.game, fixed, "player_2").to_numpy()
        np.testing.assert_equal(shown, np.eye(3)[team.greedy["player_2"][3]])
        earned = agents.play(dag_env.env("tiny-hanabi", 3000), fixed, 0).mean()
        assert earned == pytest.approx(team.test_return[3, -1], abs=0.03)


def test_cross_play_values_every_pairing():
    game = dag_env.load_game("sensors")
    results = agents.compare(game, ["batched-ippo", "batched-iql"], 300, 3)
    first, second = (team.greedy for team in results.values())
    seats = ["player_1", "player_3"]
    table = results.cross_play(*results, seats=seats)
    for i, j in itertools.product(range(3), repeat=2):
        policy = {p: first[p][i] if p in seats else second[p][j] for p in game.players}
        assert table[i, j] == pytest.approx(game.value(policy))
    own = results.cross_play("batched-iql")
    np.testing.assert_allclose(own.diagonal(), results["batched-iql"].test_return[:, -1])
    with pytest.raises(UsageError, match="Unknown player 'truth'"):
        results.cross_play("batched-iql", seats=["truth"])


def test_what_is_missing_says_why():
    class Unrelated(Counting):
        def strategy(self):
            return "bold"

    own = agents.compare("climbing", {"own": team_of(Unrelated)}, 5, 1, observation="context")
    with pytest.raises(UsageError, match="needs a strategy method"):
        own.team("own", greedy=True)
    changing = agents.compare("taxation", [Cycling], 5, 1)
    with pytest.raises(UsageError, match="Cross-play needs tables"):
        changing.cross_play("Cycling")
    large = agents.compare(dag_env.load_game("taxation", workers=12), [Cycling], 5, 1)
    assert large["Cycling"].test_return is not None
    with pytest.raises(UsageError, match="at most 100,000"):
        large.team("Cycling", greedy=True)
    unknown = agents.compare(Game(PAIR, lambda *_: 0.5), [Cycling], 5, 1)
    assert unknown["Cycling"].test_return is None
    assert "no means=" in why_missing(unknown, "Cycling", "test return")
    assert unknown.team("Cycling", greedy=True)
    attacked = Game(PAIR, Term(["leader"], [0] * 3), adversary=lambda *_: [[0.5] * 3])
    assert "adversary" in why_missing(
        agents.compare(attacked, [Cycling], 5, 1), "Cycling", "test return"
    )


def test_an_old_folder_that_is_extended_has_none_until_it_runs_afresh(tmp_path):
    out = shutil.copytree(DATA / "results-v3-revisions", tmp_path / "old")
    extended = agents.compare("seven-player", ["ucb"], 200, 3, out=out)
    assert extended["ucb"].test_return is None
    with pytest.raises(UsageError, match="--fresh"):
        extended.cross_play("ucb")
    assert agents.compare("seven-player", ["ucb"], 200, 3, out=out, fresh=True)["ucb"].greedy


@pytest.mark.parametrize("name", ["dqn", "ippo"])
def test_another_librarys_learner_has_one(name):
    pytest.importorskip("stable_baselines3" if name == "dqn" else "benchmarl")
    results = agents.compare("signaling", [name], 128, 1)
    greedy = {player: own[0] for player, own in results[name].greedy.items()}
    assert results[name].test_return[0, -1] == pytest.approx(results.game.value(greedy))


def test_one_seeds_broken_strategy_leaves_the_other_seeds_players_whole():
    class PartlyBroken(agents.TeamLearner):
        def __init__(self, game, seeds):
            self.rows = np.array([[0, 1, 0] if seed else [np.nan] * 3 for seed in seeds])

        def act(self, player, observations):
            return np.full(observations.shape, len(self.rows))  # so a replay needs both seeds

        def learn(self, rollout):
            pass

        def strategy(self, player, observations):
            return self.rows[:, None].repeat(observations.shape[1], axis=1)

    results = agents.compare("climbing", [PartlyBroken], 20, 2)
    assert results.team("PartlyBroken", seed=1)["follower"].act([0]) == 1
    with pytest.raises(UsageError, match=r"strategy returned \[nan"):
        results.team("PartlyBroken", seed=0)["follower"].act([0])


def test_ties_give_a_team_without_preferences_the_value_of_random_play():
    class Undecided(agents.TeamLearner):
        def act(self, player, observations):
            return np.zeros_like(observations)

        def learn(self, rollout):
            pass

        def strategy(self, player, observations):
            return np.full((*observations.shape, 3), 1 / 3)

    game = dag_env.load_game("climbing")  # whose first joint action is the best
    uniform = game.value({"leader": [[1 / 3] * 3], "follower": [[1 / 3] * 3] * 3})
    for team in agents.compare(game, ["random", Undecided], 64, 400, workers=1).values():
        assert team.test_return[:, -1].mean() == pytest.approx(uniform, abs=0.06)


@pytest.mark.parametrize("name", ["batched-mappo", "batched-qmix"])
def test_a_deep_learners_test_return_is_the_value_of_its_most_probable_actions(name):
    game = dag_env.load_game("seven-player")
    results = agents.compare(game, [name], 200, 3, workers=1)
    for seed in range(3):
        team = results.team(name, seed)
        policy = {p: agents.policy_table(game, team, p).to_numpy().argmax(1) for p in team}
        assert results[name].test_return[seed, -1] == pytest.approx(game.value(policy))
