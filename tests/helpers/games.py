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


def clinic(**changes):
    """A game with a public, a hidden and a private chance node, and two that players influence."""
    players = {
        "doctor": {"actions": 2, "observes": ["season", "test"]},
        "nurse": {"actions": 3, "observes": ["season", "reaction"]},
    }
    chance = {
        "season": {"values": ["dry", "wet"], "probabilities": [0.6, 0.4]},
        "illness": {"values": 2, "given": ["season"], "probabilities": [[0.7, 0.3], [0.2, 0.8]]},
        "test": {"values": 2, "given": ["illness"], "probabilities": [[0.9, 0.1], [0.15, 0.85]]},
        "reaction": {
            "values": 3,
            "given": ["doctor", "illness"],
            "probabilities": [[[0.8, 0.2, 0], [0.1, 0.2, 0.7]], [[0, 0.9, 0.1], [0.8, 0.1, 0.1]]],
        },
        "outcome": {
            "values": 2,
            "given": ["reaction", "nurse"],
            "probabilities": np.stack([0.9 - 0.8 * np.eye(3), 0.1 + 0.8 * np.eye(3)], axis=2),
        },
    }
    terms = [
        Term(["illness", "doctor"], np.eye(2), noise="bernoulli"),
        Term(["outcome"], [0, 1], weight=2),
    ]
    return Game(
        **{"players": players, "reward": terms, "chance": chance, "name": "clinic"} | changes
    )
