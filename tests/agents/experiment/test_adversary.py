"""Games whose tables an adaptive adversary chooses, from the environment up to stored results."""

import copy
import functools
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import agents
import dag_env
from dag_env import Game, Term, UsageError, load_game
from tests.helpers import DATA, PAIR, actions_played, joint_actions, mean_reward, table_games

TERMS = [
    Term(["leader", "follower"], np.zeros((3, 3)), range=(-5, 5), noise="bernoulli", weight=2),
    Term(["follower"], np.zeros(3), noise="gaussian", sd=0.2),
]
STILL = {"leader": 1, "follower": 2}
LOG = []


class Jammer:
    """Lowers the payoff of each joint action with how often it has been played."""

    def __init__(self, strength=1.0):
        self.strength, self.counts = strength, np.zeros((3, 3))

    def __call__(self, round_number, previous, rng):
        if previous:
            self.counts[previous["leader"], previous["follower"]] += 1
        return [5 - 10 * self.strength * self.counts / round_number, rng.random(3)]


def jammed(strength=1.0):
    return Game(PAIR, TERMS, adversary=Jammer(strength), name="jammed")


def run(game, teams=("exp3",), seeds=3, **options):
    return agents.compare(game, teams, 30, seeds, **{"workers": 1} | options)


@settings(max_examples=15)
@given(table_games(most_players=4))
def test_regret_matches_brute_force(drawn):
    plain, terms = drawn
    terms = [Term(term.players, term.means, weight=term.weight, noise=term.noise) for term in terms]

    def tables(round_number, previous):
        rng = np.random.default_rng([round_number, *(previous or {}).values()])
        return [rng.random(term.means.shape) for term in terms]

    game = Game(plain.graph, terms, adversary=lambda t, previous, rng: tables(t, previous))
    results = run(game, seeds=2)
    for seed in range(2):
        actions = actions_played(game, agents.make_team("exp3", game, seed), 30, seed)
        played = [dict(zip(game.players, joint, strict=True)) for joint in actions.tolist()]
        earned, constant = [], []
        for t, joint in enumerate(played, start=1):
            chosen = zip(terms, tables(t, played[t - 2] if t > 1 else None), strict=True)
            met = [Term(term.players, means, weight=term.weight) for term, means in chosen]
            earned.append(mean_reward(met, t, joint))
            constant.append([mean_reward(met, t, other) for other in joint_actions(game)])
        regret = np.cumsum(constant, axis=0).max(axis=1) - np.cumsum(earned)
        assert results["exp3"].regret[seed] == pytest.approx(regret[results.checkpoints - 1])


def test_an_oblivious_adversary_is_the_game_of_its_tables():
    """So its tables get the terms' ranges, weights and noise."""
    rng = np.random.default_rng(0)
    tables = [[rng.uniform(-5, 5, (3, 3)), rng.random(3)] for _ in range(30)]
    terms = [
        Term(**vars(term) | {"changes": {t + 1: own[index] for t, own in enumerate(tables)}})
        for index, term in enumerate(TERMS)
    ]
    fixed = run(Game(PAIR, terms), engine="environment")["exp3"]
    chosen = run(Game(PAIR, TERMS, adversary=lambda t, previous, rng: tables[t - 1]))["exp3"]
    assert np.array_equal(chosen.reward, fixed.reward)
    assert chosen.regret == pytest.approx(fixed.regret)


def test_fifty_players_have_exact_regret():
    ring = load_game("network", players=50)

    def spite(round_number, previous, rng):
        """Pays an edge only if both its players change their actions."""
        last = previous or dict.fromkeys(ring.players, 0)
        edges = (scope.players for scope in ring.reward.scopes)
        return [np.outer(*(np.eye(2)[1 - last[name]] for name in edge)) for edge in edges]

    game = Game(ring.graph, ring.reward, adversary=spite)
    results = run(game, {"still": dict.fromkeys(ring.players, 0)}, seeds=1)
    assert results["still"].regret[0] == pytest.approx(results.checkpoints)


def test_every_engine_and_graph_gives_the_same_regret():
    def train(game, seed):
        agents.play(dag_env.env(game, game.rounds), STILL)

    teams = {
        "alone": STILL,
        "batched": agents.batched(lambda game, seeds: STILL),
        "online": agents.online(train),
    }
    results = run(jammed(), teams)
    regret = results["alone"].regret
    assert len(set(regret[:, -1])) == 3
    assert np.array_equal(results["batched"].regret, regret)
    assert np.array_equal(results["online"].regret, regret)
    reordered = load_game(jammed(), observes={"leader": ["follower"]})
    assert run(reordered, {"alone": STILL})["alone"].regret == pytest.approx(regret)
    with ProcessPoolExecutor(1) as executor:
        remote = run(jammed(), {"alone": STILL}, executor=executor)
    assert np.array_equal(remote["alone"].regret, regret)


def test_regret_survives_resuming_merging_and_loading(tmp_path):
    whole = run(jammed(), seeds=4)["exp3"].regret
    assert run(jammed(), seeds=1, out=tmp_path / "a", rewards_only=True)["exp3"].regret is None
    assert np.array_equal(
        run(jammed(), seeds=2, out=tmp_path / "a", trust=True)["exp3"].regret, whole[:2]
    )
    assert not (tmp_path / "a" / "set-aside").exists()
    run(jammed(), seeds=2, seed=2, out=tmp_path / "b")
    agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)
    loaded = agents.load_results(tmp_path / "all")
    assert np.array_equal(loaded["exp3"].regret, whole)
    assert (loaded.best_actions, loaded["exp3"].dynamic_regret) == (None, None)
    with pytest.raises(UsageError, match="adversary chooses"):
        loaded.ranking(quantity="dynamic-regret")

    edited = run(jammed(0.5), seeds=2, out=tmp_path / "a")
    assert np.array_equal(edited["exp3"].regret, run(jammed(0.5), seeds=2)["exp3"].regret)
    assert np.array_equal(
        agents.load_results(tmp_path / "a" / "set-aside" / "1")["exp3"].regret, whole[:2]
    )


def test_a_sweep_has_each_points_regret(tmp_path):
    agents.sweep(jammed, {"strength": [0.5, 1]}, ["exp3"], 30, 3, workers=1, out=tmp_path)
    for point, results in agents.load_sweep(tmp_path).points:
        assert np.array_equal(results["exp3"].regret, run(jammed(**point))["exp3"].regret)


def test_each_episode_and_each_copy_of_an_environment_has_its_own_state():
    env = dag_env.env(jammed(), 6)
    whole = agents.play(env, STILL, seed=0).tolist(), env.readings()
    start = agents.play(env, STILL, seed=0, rounds=3).tolist()
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert (start + agents.play(twin, STILL, reset=False).tolist(), twin.readings()) == whole


def test_state_is_copied_for_each_seed_and_a_generator_is_refused():
    def play(adversary):
        return run(Game(PAIR, Term(["leader"], [0] * 3), adversary=adversary), {"still": STILL})

    def fading(calls, round_number, previous, rng):
        calls.append(round_number)
        return [[1, 1 / len(calls), 0]]

    calls, own = [], np.random.default_rng(0)
    regret = play(lambda *arguments: fading(calls, *arguments))["still"].regret[:, -1]
    assert regret == pytest.approx([30 - sum(1 / np.arange(1, 31))] * 3)
    logged = play(lambda *arguments: fading(LOG, *arguments))["still"].regret[:, -1]
    assert logged.tolist() == regret.tolist()
    with pytest.raises(UsageError, match="holds a random generator"):
        play(lambda round_number, previous, rng: [own.random(3)])


def test_a_failed_round_leaves_a_batch_as_it_was():
    failures = [2]  # of the calls in round 2

    def flaky(fails, round_number, previous, rng):
        table = rng.random(3) * (previous is None or previous["leader"] == 0)
        return [table + fails(round_number)]

    class Fails:
        def __deepcopy__(self, memo):
            return self

        def __call__(self, round_number):
            failures[0] -= round_number == 2
            return 9 * (failures[0] == 0 and round_number == 2)

    def outcome(fails):
        game = Game(PAIR, Term(["leader"], [0] * 3), adversary=functools.partial(flaky, fails))
        env = dag_env.batch(game, 2, 3)
        env.reset()
        for actions in ([0, 0], [0, 0], [1, 1]):
            env.step(actions)
        if isinstance(fails, Fails):
            with pytest.raises(UsageError, match="Copy 1: The adversary, in round 2"):
                env.step([0, 0])
        env.step([0, 0])
        return env.reward.tolist(), env.readings()["best_total"].tolist()

    assert outcome(Fails()) == outcome(lambda round_number: 0)


def test_tables_may_be_labelled_or_single_precision():
    players = {"site": {"actions": ["north", "south"]}}
    table = pd.Series(np.float32([0.3, 0.1]), ["south", "north"])
    game = Game(players, Term(["site"], [0, 0], range=(0, 0.3)), adversary=lambda *_: [table])
    assert agents.play(dag_env.env(game, 1), {"site": 1}).tolist() == [1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([np.zeros((3, 3)), np.zeros(2)], r"rewards\[2\].means has 2 entries"),
        ([np.full((3, 3), 6), np.zeros(3)], r"rewards\[1\].means\[0\]\[0\] is 6.0, outside \[-5"),
        ([np.zeros((3, 3)), np.array([0, np.nan, 0])], r"rewards\[2\].means\[1\] is nan"),
        (np.zeros((3, 3)), "returned 3 items.*one table for each term"),
        (None, "returned NoneType"),
    ],
)
def test_a_bad_table_is_refused_with_its_round_and_term(tables, message):
    def adversary(round_number, previous, rng):
        return tables if round_number == 7 else [term.means for term in TERMS]

    with pytest.raises(UsageError, match=f"in round 7: .*{message}"):
        run(Game(PAIR, TERMS, adversary=adversary))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Game(PAIR, TERMS, adversary=lambda t, rng: []), r"takes \(t, rng\)"),
        (lambda: Game(PAIR, TERMS, adversary="jammer"), "not a str"),
        (lambda: Game(PAIR, lambda t, a, rng: 0, adversary=Jammer()), "list of dag_env.Term"),
        (
            lambda: Game(PAIR, load_game("alternating").reward, adversary=Jammer()),
            r"rewards\[1\] has changes",
        ),
        (lambda: jammed().best_joint_action(10), "each episode has its own"),
        (lambda: load_game(jammed(), switches=1), "switches changes tables"),
        (lambda: run(jammed(), engine="compiled"), "compiled"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(UsageError, match=message):
        attempt()


def test_rewards_can_be_compared_where_the_search_is_too_wide():
    names = [f"p{i}" for i in range(6)]
    terms = [Term([a, b], np.eye(20)) for a in names for b in names if a < b]
    players = {name: {"actions": 20} for name in names}
    game = Game(players, terms, adversary=lambda *_: [term.means for term in terms])
    team = {"still": dict.fromkeys(names, 0)}
    with pytest.raises(UsageError, match=r"too widely.*--rewards-only"):
        run(game, team)
    assert run(game, team, rewards_only=True)["still"].reward[0, -1] == pytest.approx(30)


def test_runs_against_different_adversaries_do_not_merge(tmp_path):
    for seed, strength in enumerate([1.0, 0.5]):
        run(jammed(strength), seeds=1, seed=seed, out=tmp_path / str(seed))
    with pytest.raises(UsageError, match="--trust"):
        agents.merge([tmp_path / "0", tmp_path / "1"], tmp_path / "all")


def test_a_masked_entry_is_no_payoff():
    table = np.ma.array([0.1, 0.9, 0.5], mask=[0, 1, 0])
    with pytest.raises(UsageError, match=r"round 1: .*means\[1\]"):
        run(Game(PAIR, TERMS[1:], adversary=lambda *_: [table]))
    with pytest.raises(UsageError, match=r"means\[1\]"):
        Game(PAIR, [Term(["follower"], table)])


def test_a_folder_of_version_2_opens_and_resumes(tmp_path):
    shutil.copytree(DATA / "results-v2-adversary", tmp_path, dirs_exist_ok=True)
    stored = agents.load_results(tmp_path)["exp3"].regret
    assert np.array_equal(run(jammed(), out=tmp_path, trust=True)["exp3"].regret[:2], stored)
    assert not (tmp_path / "set-aside").exists()
