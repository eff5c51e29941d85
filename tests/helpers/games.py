"""Games that several test modules use."""

import numpy as np

from dag_env import Game, Term


def many_parents(count, actions=2):
    players = {f"p{i}": {"actions": actions} for i in range(count)}
    players["last"] = {"actions": 3, "observes": list(players)}
    return Game(
        players, [Term([name], np.eye(entry["actions"])[1]) for name, entry in players.items()]
    )


def clique(*sizes):
    names = [f"p{i}" for i in range(len(sizes))]
    players = {n: {"actions": sizes[i], "observes": names[:i]} for i, n in enumerate(names)}
    return Game(players, [Term(names, np.random.default_rng(0).random(sizes), noise="bernoulli")])


THREE = clique(2, 3, 2)
