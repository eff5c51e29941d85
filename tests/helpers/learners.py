"""Building the batched learners' arrays with their default hyperparameters."""

import itertools

import numpy as np

from agents.engine.recording import Horizon
from agents.learners.batched.engine import LearnerEngine
from agents.learners.batched.team import Team
from agents.teams.catalogue import checked_values, find_entry


def hyperparameters(name, **changes):
    return checked_values(name, find_entry(name).parameters, changes)


def engine_of(method, game, **changes):
    name = f"batched-{method}"
    return LearnerEngine(name, hyperparameters(name, **changes), game)


def new_team(method, game, seeds, noise=0.0, **changes):
    """Return an untrained team. `noise` is added to its weights, so that its outputs vary."""
    engine = engine_of(method, game, **changes)
    team = Team.of(engine.team, engine._layout, game.graph, seeds)
    weights = team.state[:, 0]
    weights += noise * np.random.default_rng(0).normal(size=weights.shape) * (team.rates > 0)
    return team


def trained_team(method, game, seeds, rounds, **changes):
    horizon = Horizon(np.array([rounds]))
    return engine_of(method, game, **changes)._play(game, seeds, horizon, lambda _: None)[1]


def every_joint_action(game):
    """Return all joint actions, in the shape (players, joint actions)."""
    return np.array(list(itertools.product(*map(range, game.graph.sizes(game.players))))).T.copy()


def inputs_of(graph, seen, actions):
    """Return a network's inputs, (rounds, inputs), given actions of shape (players, rounds)."""
    blocks = [np.eye(graph.sizes([name])[0])[actions[graph.position(name)]] for name in seen]
    return np.hstack([np.ones((actions.shape[1], 1)), *blocks])


def outputs_of(layers, inputs):
    """An ordinary network, in NumPy or torch."""
    first, second, bias = layers
    return (inputs @ first).clip(0, None) @ second.T + bias
