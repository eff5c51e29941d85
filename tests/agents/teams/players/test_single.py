import copy
import itertools
import math
import pickle
from collections import defaultdict

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR, TEAMS, Spy, actions_played
from tests.helpers.games import clique
from tests.helpers.references import by_bracketing


def test_algorithm_1_keeps_a_learner_for_each_context_seen():
    game = dag_env.load_game("taxation")
    player, rng = agents.make_team("tsallis-inf", game)["worker_2"], np.random.default_rng(0)
    losses, visits = defaultdict(lambda: np.zeros(3)), defaultdict(int)
    for _ in range(200):
        context = (int(rng.integers(4)), int(rng.integers(2)))
        visits[context] += 1
        expected = by_bracketing(losses[context], visits[context])
        assert player.strategy(context) == pytest.approx(expected, abs=1e-9)
        arm = player.act(np.array(context))
        player.update(reward := rng.random())
        losses[context][arm] += (1 - reward) / expected[arm]
    assert player.strategy([8, 2]) == pytest.approx([1 / 3] * 3)
    assert player._policy.bandit.states.keys() == visits.keys()


@pytest.mark.parametrize("sizes", [(3,), (2, 4), (2, 3, 2), (2, 2, 1, 2)])
def test_the_optimistic_team_follows_its_recipe(sizes):
    game, k = clique(*sizes), 1.25
    team = agents.make_team("optimistic-tsallis-inf", game, k=k)
    losses, exposure, rng = defaultdict(float), defaultdict(float), np.random.default_rng(1)
    for _ in range(60):
        rho = {(): 1.0}
        for index, player in enumerate(team.values()):
            after = math.prod(sizes[index + 1 :]) - 1
            for c in np.ndindex(sizes[:index]):
                nodes = [(*c, a) for a in range(sizes[index])]
                adjusted = [losses[n] - k * math.sqrt(after * exposure[n]) for n in nodes]
                p = by_bracketing(adjusted, exposure[c] + 1 / rho[c] + 4 * k**2 * after / rho[c])
                assert player.strategy(c) == pytest.approx(p, abs=1e-7)
                rho |= dict(zip(nodes, rho[c] * p, strict=True))
        path, reward = (), rng.random()
        for player in team.values():
            path += (player.act(path),)
            player.update(reward)
            losses[path] += (1 - reward) / rho[path]
        for node in rho:
            exposure[node] += 1 / rho[node]


@pytest.mark.parametrize("name", [team for team in TEAMS if not team.startswith("centralized")])
@pytest.mark.parametrize("game", ["taxation", "seven-player", "0101-chain"])
def test_a_player_rebuilt_from_its_own_experience_acts_as_it_did(game, name):
    turns = list(agents.collect(dag_env.env(game, 150), agents.make_team(name, game, 4), 9))
    for seat in dag_env.load_game(game).players:
        alone = agents.make_team(name, game, 4)[seat]
        for _, observation, action, reward in (turn for turn in turns if turn.player == seat):
            assert alone.act(observation) == action
            alone.update(reward)


@pytest.mark.parametrize("name", TEAMS)
def test_a_team_holds_no_payoffs_and_reads_every_encoding(name):
    assert b"dag_env.rewards" not in pickle.dumps(agents.make_team(name, "taxation"))
    plays = [
        actions_played("taxation", agents.make_team(name, "taxation"), 40, **mode).tolist()
        for mode in ({}, {"observation": "actions"}, {"observation": "context"}, {"padded": True})
    ]
    assert plays[0] == plays[1] == plays[2] == plays[3]


@pytest.mark.parametrize("name", TEAMS)
def test_looking_at_a_strategy_changes_nothing(name):
    def watched(player):
        def act(observation):
            assert player.strategy(observation).sum() == pytest.approx(1)
            return type(player).act(player, observation)

        player.act = act
        return player

    plain, team = (agents.make_team(name, "climbing") for _ in range(2))
    team = {seat: watched(player) for seat, player in team.items()}
    assert (actions_played("climbing", plain, 8) == actions_played("climbing", team, 8)).all()


@pytest.mark.filterwarnings("ignore:A player before")
@pytest.mark.parametrize("seat", ["leader", "follower"])
@pytest.mark.parametrize("name", ["tsallis-inf", "centralized", "optimistic-tsallis-inf"])
def test_a_users_player_mixes_with_ours(name, seat):
    game = Game(PAIR, [Term(["leader", "follower"], np.eye(3))])
    team = agents.make_team(name, game) | {seat: (spy := Spy(2))}
    rewards = agents.play(dag_env.env(game, 1500), team, seed=0)
    assert spy.rewards == rewards.tolist()
    assert rewards[-300:].mean() > 0.85


def test_hierarchical_ucb_widens_by_the_joint_actions_after_a_player():
    game = clique(2, 3, 4)
    team = agents.make_team("hierarchical-ucb", game, c=0.5)
    twins = {
        seat: agents.make_team("ucb", game, c=0.5 * math.sqrt(after))[seat]
        for seat, after in zip(game.players, (12, 4, 1), strict=True)
    }
    assert (actions_played(game, team, 300) == actions_played(game, twins, 300)).all()


@pytest.mark.parametrize("name", ["tsallis-inf", "centralized", "optimistic-tsallis-inf"])
def test_a_bad_update_or_observation_is_refused_and_changes_nothing(name):
    player = agents.make_team(name, "climbing")["follower"]
    with pytest.raises(UsageError, match=r"without act\(\)"):
        player.update(0.5)
    player.act([1])
    before = pickle.dumps(player)
    for reward in (np.nan, 1.01, -1, None):
        with pytest.raises(UsageError, match=r"in \[0, 1\]"):
            player.update(reward)
    for observation in () if name == "centralized" else ([3], [0.5], [0, 0, 0, 1] * 2, [1] * 5):
        with pytest.raises(UsageError, match="observation"):
            player.act(observation)
    assert pickle.dumps(player) == before
    player.update(0.5)
    with pytest.raises(UsageError, match=r"without act\(\)"):
        player.update(0.5)


@pytest.mark.parametrize(
    ("name", "game", "message"),
    [
        ("tsalis-inf", "climbing", "Did you mean 'tsallis-inf'"),
        ("ucb:k=1", "climbing", "Unknown ucb parameter 'k'.*Choose from: c"),
        ("ucb:c=-1", "climbing", "must lie in"),
        ("exp3s:gamma=5", "climbing", r"gamma must lie in \[0, 1\]"),
        ("independent-discounted-ucb:discount=1.1", "climbing", r"must lie in \[0, 1\]"),
        ("centralized", dag_env.load_game("0101-chain", players=99), "too large to centralize"),
        (
            "optimistic-tsallis-inf",
            dag_env.load_game("taxation", workers=20),
            "clique is too large",
        ),
    ],
)
def test_mistakes_are_named(name, game, message):
    with pytest.raises(UsageError, match=message):
        agents.make_team(name, game)


def test_collect_credits_every_turn_with_its_own_round():
    game = Game(PAIR, lambda round_number, actions, rng: round_number / 10)
    turns = list(
        agents.collect(dag_env.env(game, 3, observation="actions"), {"leader": 2, "follower": 1})
    )
    expected = itertools.product([0.1, 0.2, 0.3], [("leader", [0], 2), ("follower", [2], 1)])
    assert [(r, (p, o.tolist(), a)) for p, o, a, r in turns] == list(expected)


def test_play_can_pause_and_checks_the_team():
    env, team = dag_env.env("taxation", 30), agents.make_team("exp3", "taxation")
    whole = agents.play(env, copy.deepcopy(team), seed=1)
    parts = [agents.play(env, team, seed=1, rounds=10), agents.play(env, team, reset=False)]
    assert np.concatenate(parts).tolist() == whole.tolist()
    assert not env.agents
    with pytest.raises(UsageError, match="nobody for worker_1"):
        agents.play(env, {"planner": 0})
    with pytest.raises(UsageError, match="cannot play as 'planner'"):
        agents.play(env, team | {"planner": Spy})


@pytest.mark.parametrize(
    ("seeds", "reward"),
    [
        (None, np.ma.masked),
        (None, np.ma.array(0.5, mask=True)),
        (None, np.ma.array([0.5], mask=[True])),
        (2, np.ma.array([0.5, 1.0], mask=[False, True])),
    ],
)
def test_a_masked_reward_is_refused_and_the_round_still_waits(seeds, reward):
    player = agents.make_team("exp3", "climbing", seeds=seeds)["leader"]
    player.act(None)
    with pytest.raises(UsageError, match="is masked"):
        player.update(reward)
    player.update(np.ma.array([0.5, 1.0], mask=False) if seeds else 0.5)


def test_a_parameter_with_two_values_is_refused():
    with pytest.raises(UsageError, match=r"c is 0\.5 in the team's name, and 2 as a keyword"):
        agents.make_team("ucb:c=0.5", "climbing", c=2)
    with pytest.raises(UsageError, match="set twice"):
        agents.make_team("ucb:C=0.5", "climbing", c=2)
