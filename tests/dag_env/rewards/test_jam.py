"""The compiled jammer, against the same jammer written as a Python adversary."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import dag_env
from dag_env import Game, Term, UsageError, load_game
from dag_env.adapters import JointActionEnv
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers import PAIR, RELAY, table_games

NOISY = Game(
    PAIR,
    [
        Term(["follower", "leader"], np.arange(9).reshape(3, 3), range=(0, 8), weight=2),
        Term(["leader"], [0.9, 0.1, 0.6], noise="gaussian", sd=0.3, changes={9: [0, 1, 0.5]}),
        Term(["follower"], [0.3, 0.8, 0.5], noise="bernoulli"),
    ],
)
STILL = {"leader": 0, "follower": 0}


class Jammer:
    """The definition in `load_game`'s docstring, word for word."""

    def __init__(self, terms, jam, memory):
        self.terms, self.jam, self.memory = terms, jam, memory
        self.shares = [np.zeros(np.shape(term.means)) for term in terms]

    def __call__(self, round_number, previous, rng):
        tables = []
        for term, shares in zip(self.terms, self.shares, strict=True):
            if previous:
                played = np.zeros(shares.shape)
                played[tuple(previous[name] for name in term.players)] = 1
                shares += (played - shares) / self.memory
            started = [start for start in term.changes if start <= round_number]
            means = term.changes[max(started)] if started else term.means
            tables.append(means * (1 - self.jam * shares))
        return tables


def in_python(game, jam, memory):
    terms = game.reward.terms()
    steady = [Term(**vars(term) | {"changes": {}}) for term in terms]
    return Game(game.graph, steady, adversary=Jammer(terms, jam, memory))


def run(game, rounds=60, seeds=3, team="exp3", **options):
    return agents.compare(game, [team], rounds, seeds, workers=1, **options)[team]


def assert_same(first, second):
    for curve in ("reward", "regret"):
        assert np.array_equal(getattr(first, curve), getattr(second, curve)), curve


@settings(max_examples=15)
@given(table_games(), st.sampled_from([0.3, 1]), st.sampled_from([1, 2.5, 20]))
def test_any_game_of_tables_matches_the_python_jammer_to_the_bit(drawn, jam, memory):
    game, _ = drawn
    assert_same(run(load_game(game, jam=jam, memory=memory)), run(in_python(game, jam, memory)))


@pytest.mark.parametrize("memory", [1, 2, 50])
@pytest.mark.parametrize("others", [{}, {"switches": 3, "period": 100, "swing": 0.3}])
def test_every_kind_of_noise_matches_the_python_jammer(others, memory):
    jammed = load_game(NOISY, jam=0.8, memory=memory, **others)
    reference = in_python(load_game(NOISY, **others), 0.8, memory)
    assert_same(run(jammed, 500, team="ucb"), run(reference, 500, team="ucb"))


def test_a_constant_team_has_the_closed_form():
    game = Game(PAIR, Term(["leader"], [0.8, 0.5, 0]))
    env = dag_env.env(game, 30, jam=0.5, memory=4)
    expected = 0.8 * (1 - 0.5 * (1 - 0.75 ** np.arange(30)))
    assert agents.play(env, STILL) == pytest.approx(expected)
    assert env.readings()["best_total"] == pytest.approx(15)


def test_a_seed_is_the_same_in_any_block_engine_and_environment():
    game = load_game(NOISY, jam=0.8, memory=7)
    block = run(game, seeds=19)
    assert_same(run(game, seeds=19, engine="environment"), block)
    assert np.array_equal(run(game, seeds=1, seed=17).regret[0], block.regret[17])
    batch = dag_env.batch(game, 19, 60)
    rewards = agents.play(batch, agents.make_team("exp3", game, seeds=19))
    assert rewards.sum(axis=1) == pytest.approx(block.reward[:, -1])
    assert np.array_equal(batch.readings()["best_total"], block.readings["best_total"][:, -1])
    adapter = JointActionEnv(load_game("climbing", noise="none", jam=0.5))
    for _ in range(2):
        adapter.reset(seed=0)
        action = np.zeros(adapter.action_space.shape, int)[()]
        assert [adapter.step(action)[1] for _ in range(2)] == [1, 0.5]


def test_the_modifiers_may_come_in_any_order():
    steps = [{"jam": 0.6, "memory": 3}, {"switches": 2, "period": 9}, {"swing": 0.2}]
    steps.append({"observes": {"leader": ["follower"]}})
    together = load_game(NOISY, **{key: value for step in steps for key, value in step.items()})
    for order in ([0, 2, 1, 3], [3, 2, 0, 1], [2, 1, 3, 0]):
        game = load_game(NOISY, jam=0.1)  # which the second jammer replaces
        for step in order:
            game = load_game(game, **steps[step])
        assert game_to_record(game) == game_to_record(together)
        assert_same(run(game), run(together))


def test_no_jam_is_the_steady_game():
    steady = game_to_record(load_game(RELAY))
    assert game_to_record(load_game(load_game(RELAY, jam=1), jam=0, memory=5)) == steady


def test_unused_shares_never_become_subnormal():
    env = dag_env.env("climbing", 2000, jam=1, memory=2)
    agents.play(env, {"leader": 1, "follower": 1}, seed=0, rounds=1)
    for _ in range(110):  # the share halves in each round
        agents.play(env, STILL, rounds=10, reset=False)
        state = np.abs(env.episode._arrays.state)
        assert not ((state > 0) & (state < np.finfo(float).tiny)).any()


def test_an_episode_goes_on_from_a_copy_or_a_pickle():
    env = dag_env.env(NOISY, 20, jam=0.8, memory=5)
    whole = agents.play(env, STILL, seed=0).tolist(), env.readings()
    start = agents.play(env, STILL, seed=0, rounds=8).tolist()
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert (start + agents.play(twin, STILL, reset=False).tolist(), twin.readings()) == whole


def test_results_store_resume_and_merge(tmp_path):
    game = load_game(NOISY, jam=0.8, memory=5)
    whole = run(game, seeds=4)
    for seed, seeds, folder in [(0, 1, "a"), (0, 2, "a"), (2, 2, "b")]:
        run(game, seeds=seeds, seed=seed, out=tmp_path / folder)
    merged = agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all")
    assert_same(merged["exp3"], whole)
    assert_same(run(agents.load_results(tmp_path / "all").game, seeds=4), whole)
    with pytest.raises(UsageError, match="jam makes the tables depend on play"):
        merged.ranking(quantity="dynamic-regret")
    with pytest.raises(UsageError, match="memory"):
        run(load_game(NOISY, jam=0.8, memory=6), out=tmp_path / "a")
    record = game_to_record(load_game(game, switches=1001, period=1))
    assert game_to_record(game_from_record(record)) == record


def test_a_sweep_takes_jam_and_memory():
    sweep = agents.sweep(NOISY, {"jam": [0, 0.5], "memory": [1, 9]}, ["exp3"], 60, 3, workers=1)
    for point, results in sweep.points:
        assert_same(results["exp3"], run(load_game(NOISY, **point)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: load_game("climbing", jam=1.5), r"jam must lie in \[0, 1\]"),
        (lambda: load_game("climbing", jam=0.5, memory=0.5), r"memory must lie in \[1,"),
        (lambda: load_game("climbing", memory=10), "Set jam too"),
        (lambda: load_game("taxation", jam=0.5), "jam changes tables"),
        (lambda: load_game(in_python(NOISY, 1, 1), jam=0.5), "jam changes tables"),
        (lambda: load_game("climbing", jam=0.5).best_joint_action(9), "each episode has its own"),
        (
            lambda: Game(PAIR, load_game(NOISY, jam=1).reward, adversary=lambda *_: []),
            "jam is an adversary too",
        ),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(UsageError, match=message):
        attempt()
