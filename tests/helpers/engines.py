"""Comparing what two engines play."""

import numpy as np

import agents
from agents.engine.compiled import Block
from agents.engine.recording import Horizon
from agents.engine.rollouts import RolloutEngine
from agents.teams.catalogue import plan_team
from agents.teams.structure import Structure
from tests.helpers import actions_played


def block(game, name, seeds):
    plan = plan_team(name, {}, Structure.of(game))
    return Block(plan, game, seeds, Horizon(np.array([10**6])))


def assert_same_actions(game, name, rounds, seeds=range(11)):
    running, history = block(game, name, seeds), []
    for played in range(rounds):
        running.play(played + 1)
        history.append(running.actions.copy())
    for lane in (0, -1):  # in a whole vector, and in the scalar tail
        team = agents.make_team(name, game, seeds[lane])
        through_env = actions_played(game, team, rounds, seeds[lane], observation="actions")
        np.testing.assert_array_equal(np.array(history)[..., lane], through_env)


def assert_same(first, second, except_for=()):
    ignored = dict.fromkeys(["label", "engine", *except_for])
    np.testing.assert_equal(*(vars(team) | ignored for team in (first, second)))


def assert_same_play(first, second):
    """Compare two teams, of which one has no `strategy` and so no greedy policy."""
    assert_same(first, second, except_for=["test_return", "greedy"])


def trained_learner(build, game, seeds, rounds):
    """Return the `TeamLearner` that `build(game, seeds)` makes, after it has played."""
    engine, horizon = RolloutEngine(build, "actions"), Horizon(np.array([rounds]))
    players = engine.train(game, seeds[0], seeds, horizon).players
    return players[game.players[0]].learner
