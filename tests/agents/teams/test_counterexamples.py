"""The counterexamples and the lower bound of docs/theory/."""

import numpy as np
import pytest
from scipy.integrate import quad

import agents
import dag_env
from dag_env import Game, Term


def final_regret(game, team, rounds, seeds=8):
    return agents.compare(game, [team], rounds, seeds)[team].regret[:, -1].mean()


def test_the_papers_team_has_linear_regret_on_a_wide_needle():
    rounds, safe = 2500, 0.5
    actions = int(np.ceil(24 * np.sqrt(rounds)))
    game = dag_env.load_game("needle", actions=actions, safe=safe, noise="none")
    bound = (1 - safe) * rounds * (1 - (4 * np.sqrt(2 * rounds) + 1) / (safe * actions))
    assert final_regret(game, "tsallis-inf", rounds) >= bound >= rounds / 4


def test_synchronized_ucb_can_have_linear_regret_on_two_cliques():
    players = {"a": {"actions": 2}, "c": {"actions": 2}}
    players |= {"b": {"actions": 2, "observes": ["a"]}, "d": {"actions": 2, "observes": ["c"]}}
    game = Game(players, [Term(list(pair), [[1, 0], [0, 0.5]]) for pair in ("ab", "cd")])
    centralized = final_regret(game, "centralized-ucb", 100_000)
    assert final_regret(game, "synchronized-ucb", 100_000) > 5 * (centralized + 64)


def test_the_certified_team_breaks_the_weighted_bound_on_many_cliques():
    names = [f"p{number}" for number in range(32)]
    game = Game({name: {"actions": 2} for name in names}, [Term([n], [0, 1]) for n in names])
    regret = final_regret(game, "certified-tsallis-inf", 10_000)
    assert 2 * agents.bounds.stated_bound(game, 10_000) < regret
    assert regret < agents.bounds.proved_bound(game, 10_000)


@pytest.mark.parametrize("rounds", [1, 4, 100, 10**4, 10**6])
def test_the_lower_bounds_two_games_have_a_high_affinity(rounds):
    def root_density(z):
        return 2 * np.cos(2 * np.pi * z)

    shift = 1 / (4 * np.pi * np.sqrt(rounds))
    affinity, _ = quad(lambda z: root_density(z) * root_density(z - shift), shift - 0.25, 0.25)
    assert affinity >= 1 - 2 * np.pi**2 * shift**2
    assert affinity**rounds >= 7 / 8
