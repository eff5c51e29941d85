"""A game with every kind of chance node, and what its AEC environment draws."""

import numpy as np

import dag_env
from dag_env import Game, Term


def private_game(terms, weather=(0.4, 0.6)):
    """The weather is public, the secret and the channel are private, and nobody sees the luck."""
    players = {
        "sender": {"actions": 3, "observes": ["weather", "secret"]},
        "receiver": {"actions": 2, "observes": ["weather", "channel"]},
    }
    chance = {
        "weather": {"values": 2, "probabilities": weather},
        "secret": {"values": 2},
        "channel": {"values": 3, "given": ["sender"], "probabilities": 0.1 + 0.7 * np.eye(3)},
        "luck": {"values": 5, "given": ["receiver"], "probabilities": 0.1 + np.eye(2, 5) / 2},
    }
    return Game(players, terms, chance=chance)


TERMS = [
    Term(["secret", "receiver"], np.eye(2), weight=4, noise="bernoulli"),
    Term(["weather", "luck"], np.arange(10).reshape(2, 5) / 9),
]
GAME = private_game(TERMS)
BEST = GAME.best_policy().actions
SHOWN = [  # the nodes that have moved before each turn, and at the end
    {"weather", "secret"},
    {"weather", "secret", "sender", "channel"},
    set(GAME.graph.nodes),
]


def decoded(vector):
    """Return every node that a one-hot observation or state of the game shows, with its value."""
    shown, start = {}, 0
    for node in GAME.graph.positions:
        count = len(GAME.graph.labels(node))
        ((value,),) = np.nonzero(np.asarray(vector)[start : start + count + 1])
        start += count + 1
        if value < count:
            shown[node] = int(value)
    return shown


def reply(player, seen):
    """A policy that uses all of each player's parents."""
    if player == "sender":
        return seen["secret"] + seen["weather"]
    return (seen["channel"] + seen["weather"]) % 2


def reference(seed, rounds, policy=reply):
    """Return each round's values of all nodes, and its reward, from the AEC environment."""
    env, played = dag_env.env(GAME, rounds), []
    env.reset(seed=seed)
    for _ in range(rounds):
        for player in GAME.players:
            env.step(policy(player, decoded(env.observe(player))))
        values = dict(zip(GAME.graph.positions, env.last_actions, strict=True))
        played.append((values, env.rewards["sender"]))
    return played


def best_reply(player, seen):
    """The best policy, as a function like `reply`."""
    parents = GAME.graph.parents[player]
    context = np.ravel_multi_index([seen[name] for name in parents], GAME.graph.sizes(parents))
    return int(BEST[player][context])
