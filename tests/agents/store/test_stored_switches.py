"""A results folder of version 2, whose game has Gaussian noise and very many switches."""

import numpy as np

import agents
import dag_env
from tests.helpers import DATA, PAIR


def noisy_game():
    means = np.arange(9).reshape(3, 3)
    term = dag_env.Term(["leader", "follower"], means, range=(0, 10), noise="gaussian", sd=2)
    return dag_env.load_game(dag_env.Game(PAIR, [term]), switches=1001, period=2)


def test_it_holds_the_same_game_and_curves_as_a_new_run():
    stored = agents.load_results(DATA / "results-v2-switches")
    new = agents.compare(noisy_game(), ["exp3s"], 40, 2, checkpoints=4)
    for quantity in ("regret", "dynamic-regret", "reward"):
        assert stored.rows(quantity) == new.rows(quantity)
    assert np.array_equal(stored.game.reward.change_rounds(), np.arange(3, 2004, 2))
