"""A loop of the user's own has exactly the regret of the joint actions that it played."""

import contextlib
import copy
import functools
import itertools
import multiprocessing
import pickle
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import gymnasium
import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, UsageError
from dag_env.adapters import JointActionEnv, MarlEnv, SingleSeatEnv
from tests.helpers import PAIR, RELAY
from tests.helpers.engines import assert_same_play
from tests.helpers.teams import papers_team


def through_aec(game, team):
    envs = [dag_env.env(game, 7), copy.deepcopy(dag_env.env(game, 3, padded=True))]
    for seed, env in enumerate(itertools.cycle(envs)):
        with contextlib.suppress(Exception):  # a loop's own handlers do not keep it running
            agents.play(env, team, seed)


def through_batch(game, team):
    while True:
        agents.play(dag_env.batch(game, 6, max_cycles=4), team)


def through_vector(game, team, mode=None):
    envs = gymnasium.make_vec("dag_env/JointAction-v0", 3, mode, env=game, max_cycles=5)
    envs.reset()
    while True:
        envs.step(np.tile(list(team.values()), (3, 1)))


def through_gymnasium(game, team):
    seat = game.players[-1]
    views = [
        (SingleSeatEnv(game, seat, team), team[seat]),
        (JointActionEnv(game), [*team.values()]),
    ]
    for env, action in itertools.cycle(views):
        env.reset(seed=0)
        env.step(action)


def through_parallel(game, team):
    for env in itertools.cycle([MarlEnv(game), MarlEnv(game, max_cycles=2)]):
        env.reset()
        while env.agents:
            env.step(dict(zip(env.agents, team.values(), strict=True)))


@pytest.mark.parametrize(
    "game",
    [
        "taxation",
        "alternating",
        Game(PAIR, lambda t, a, rng, history: rng.random() / len([0, *history])),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "loop",
    [
        through_aec,
        through_batch,
        through_vector,
        functools.partial(through_vector, mode="sync"),
        through_gymnasium,
        through_parallel,
    ],
)
def test_fixed_actions_have_the_regret_of_the_same_actions_as_a_team(loop, game):
    game = dag_env.load_game(game)
    team = dict(zip(game.players, [1, 2, 0, 1], strict=False))
    teams = {"loop": agents.online(lambda game, seed: loop(game, team)), "team": team}
    results = agents.compare(game, teams, 101, 2, seed=4)
    assert results["loop"].engine == "online"
    assert_same_play(*results.values())


def test_it_takes_parameters_and_resumes(tmp_path, computed):
    teams = {"loop": functools.partial(agents.online(papers_team), name="exp3"), "team": "exp3"}
    agents.compare("taxation", teams, 200, 2, out=tmp_path)
    computed.clear()
    assert_same_play(*agents.compare("taxation", teams, 200, 3, out=tmp_path, trust=True).values())
    assert sorted(computed) == [("loop", 2), ("team", 2)]


def test_it_runs_in_another_process():
    with ProcessPoolExecutor(1) as pool:
        teams = [agents.online(papers_team), "tsallis-inf"]
        assert_same_play(*agents.compare("taxation", teams, 200, 2, executor=pool).values())


def test_a_padding_action_is_recorded_as_played_and_repeats(tmp_path):
    def train(game, seed):
        team = {"first": 3, "second": 2, "third": 0}
        np.save(tmp_path / "paid", agents.play(dag_env.env(game, 300, padded=True), team).sum())

    first, again = (agents.compare(RELAY, [agents.online(train)], 300, 1)["train"] for _ in "12")
    counts = first.action_counts["first"][0, -1]
    assert counts.min() > 70
    paid = np.load(tmp_path / "paid.npy")
    assert paid == pytest.approx(counts @ [2, 1.3, 2] / 3) == first.reward[0, -1]
    assert_same_play(first, again)


def forked(game, seed):
    child = multiprocessing.get_context("fork").Process(target=dag_env.env(game).reset)
    child.start()
    child.join()
    assert child.exitcode == 1


@pytest.mark.parametrize(
    ("train", "message"),
    [
        (lambda game, seed: agents.play(dag_env.env(game, 4), dict.fromkeys(PAIR, 0)), "4 of 10"),
        (lambda game, seed: pickle.dumps(MarlEnv(game)), "subprocess"),
        (forked, "0 of 10 .* in this process"),
    ],
)
def test_training_that_ends_early_or_leaves_the_process_is_refused(train, message):
    with pytest.raises(UsageError, match=message):
        agents.compare("climbing", [agents.online(train)], 10, 1)


@pytest.mark.parametrize(
    ("team", "message"),
    [
        ("mapo", "Did you mean 'mappo'"),
        ("ppo:rate=1", "Unknown ppo parameter 'rate'"),
        ("vdn:n_envs=2.5", "whole number"),
        ("vdn:every=33", "multiple of n_envs"),
        ("vdn:Every=1k", "multiple of n_envs"),
        ("dqn:explore=1.000", "ambiguous"),
        ("ppo:lr=0.1,LR=0.2", "set twice"),
        ("qmix", r'pip install "\.\[benchmarl\]"'),
        ("dqn", r'pip install "\.\[sb3\]"'),
    ],
)
def test_a_learners_mistakes_are_named(team, message, monkeypatch):
    for module in ("benchmarl", "stable_baselines3"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UsageError, match=message):
        agents.compare("climbing", [team], 10_000, 1)
    assert team not in agents.list_teams()


def test_a_size_that_would_take_weeks_is_warned_of_before_it_begins():
    pytest.importorskip("benchmarl")
    advice = r"mappo will take roughly \d+ days.*--rounds 20000"
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises(UserWarning, match=advice),
    ):
        agents.compare("taxation", ["mappo"], 10**7, workers=2, rewards_only=True)
