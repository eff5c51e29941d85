"""`factored-thompson-restart`. test_factored_thompson.py covers the posterior that it shares."""

import numpy as np
import pytest

import agents
import dag_env
from agents.teams.algorithms.factored_thompson import restart
from dag_env import Game, Term
from tests.helpers.engines import assert_same_actions, block
from tests.helpers.references import model_of

NAME = "factored-thompson-restart"
SURE_OPTION = Game(
    {"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a"]}},
    [Term(["a"], [1, 0]), Term(["a", "b"], [[0, 0], [0.3, 0.7]], noise="bernoulli", weight=2)],
)


def restarts(game, rounds, seeds):
    running = block(game, NAME, range(seeds))
    running.play(rounds)
    return running._team.state[restart.RESTARTS]


def test_the_test_for_change_is_pages_on_numpys_posterior():
    game = dag_env.load_game("climbing")
    _, features = model_of(game)
    team, rng = agents.make_team(NAME, game, seed=1), np.random.default_rng(0)
    state, prior = team["leader"]._policy.bandit.state(())[:, 0], 4 * np.eye(10)
    x, y, noise, up, down, count = np.zeros((0, 10)), np.zeros(0), 0.25, 0.0, 0.0, 0
    for number in range(600):  # each decision lasts one round, and none is a probe
        precision = x.T @ x / noise + prior
        mean = np.linalg.solve(precision, x.T @ y / noise)
        leader = team["leader"].act({})
        phi = features([leader, team["follower"].act({"leader": leader})])
        reward = float(np.float32((0.8 if number < 300 else 0.1) + 0.05 * rng.random()))
        variance = phi @ np.linalg.solve(precision, phi)
        spread = np.sqrt(variance + max(noise, min(len(y) * variance, 0.25)))
        error = np.clip((reward - 0.5 - phi @ mean) / spread, -4, 4)
        up, down = max(0, up + error - 0.5), max(0, down - error - 0.5)
        dimension = 10 - np.trace(prior @ np.linalg.inv(precision))
        noise = (((y - x @ mean) ** 2).sum() + 0.25) / (len(y) - dimension + 1)
        x, y = np.vstack([x, phi]), np.append(y, reward - 0.5)
        if max(up, down) > 20:
            x, y, noise, up, down, count = x[:0], y[:0], 0.25, 0.0, 0.0, count + 1
        for player in team.values():
            player.update(reward)
        found = state[[restart.RESTARTS, restart.UP, restart.DOWN]]
        assert found == pytest.approx([count, up, down], abs=1e-7)
    assert count >= 1


def test_it_restarts_once_for_each_switch():
    game = dag_env.load_game("0101-chain", players=5, switches=3, period=4000)
    assert restarts(game, 16_000, 16).tolist() == [3] * 16


@pytest.mark.parametrize("name", ["climbing", "penalty", "seven-player", "0101-chain", "qtran"])
def test_it_rarely_restarts_on_a_steady_game(name):
    assert (restarts(dag_env.load_game(name), 20_000, 24) > 0).mean() < 0.05


@pytest.mark.parametrize("players", [4, 7])  # with 7, pairs stand in for the table
def test_a_rare_reward_that_it_finds_late_is_no_change(players):
    assert not restarts(dag_env.load_game("permutation", players=players), 3000, 8).any()


def test_an_option_with_little_noise_does_not_trap_it():
    results = agents.compare(SURE_OPTION, [NAME, "factored-thompson"], 30_000, 64, workers=1)
    trapped = [(team.regret[:, -1] > 2000).sum() for team in results.values()]
    assert trapped[0] == 0
    assert trapped[1] >= 5


def test_seeds_that_restart_at_different_times_agree_with_the_players():
    assert_same_actions(dag_env.load_game("climbing", switches=2, period=700), NAME, 1800)


def test_its_actions_after_restarts_never_change():
    game = dag_env.load_game("climbing", switches=3, period=2000)
    counts = agents.compare(game, [NAME], 8000, 2)[NAME].action_counts["leader"][:, -1]
    assert counts.tolist() == [[3931, 2132, 1937], [4031, 1947, 2022]]


def test_it_recovers_from_switches_that_other_teams_do_not():
    game = dag_env.load_game("seven-player", switches=2, period=5000)
    results = agents.compare(game, [NAME, "factored-thompson", "tsallis-inf"], 15_000, 8)
    own, *others = (team.dynamic_regret[:, -1] for team in results.values())
    assert own.max() < np.min(others) / 3
