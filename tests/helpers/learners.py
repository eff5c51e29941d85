"""Building the batched learners with their default hyperparameters, and feeding them rollouts."""

import functools
import itertools

import numpy as np

import agents
from agents.named_teams import METHODS
from agents.parameters import checked_values
from agents.teams.catalogue import find_entry


def builder(name, **changes):
    """Return a function that builds the learner from a game and seeds."""
    name = f"batched-{name}"
    return functools.partial(METHODS[name].build, hyperparameters(name, **changes))


def hyperparameters(name, **changes):
    return checked_values(name, find_entry(name).parameters, changes)


def rollout_of(game, actions, rewards):
    """Return a rollout, given actions of shape (seeds, players, rounds)."""
    by_player = dict(zip(game.players, np.moveaxis(actions, 1, 0), strict=True))
    return agents.Rollout({}, by_player, rewards)


def every_joint_action(game):
    """Return all joint actions as the rounds of one seed, of shape (1, players, rounds)."""
    return np.array(list(itertools.product(*map(range, game.graph.sizes(game.players))))).T[None]


def seen_by(game, player, actions):
    """Return a player's observations, given actions of shape (seeds, players, rounds)."""
    parents = [game.graph.position(parent) for parent in game.graph.parents[player]]
    return (actions[:, parents] if parents else 0 * actions[:, :1]).mT
