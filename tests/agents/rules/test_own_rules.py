"""A user's rule that follows a schedule, and names that would hide one of their teams."""

import dataclasses

import pytest

import agents
import dag_env
from agents.rules import RULES, Rule, kernel, register_rule


@pytest.fixture(autouse=True)
def unregistered_afterwards():
    known = set(RULES)
    yield
    for name in set(RULES) - known:
        del RULES[name]


@kernel
def choose(state, policy, work, parameters, keys, turn, action):
    arm = 1 if turn > 5 else 0
    policy[:] = 0
    policy[arm] = 1
    action[:] = arm


@kernel
def learn(state, policy, parameters, action, reward):
    pass


RULE = Rule(name="late", summary="", choose=choose, learn=learn, scalars=0, per_arm=1)


@pytest.mark.parametrize("name", ["late", "independent-late"])
@pytest.mark.parametrize(("rounds", "strategy"), [(4, [1, 0, 0]), (5, [0, 1, 0])])
def test_the_strategy_is_that_of_the_next_turn(name, rounds, strategy):
    register_rule(RULE)
    team = agents.make_team(name, "climbing", seed=0)
    agents.play(dag_env.env("climbing", rounds), team, seed=0)
    assert team["leader"].strategy().tolist() == strategy


@pytest.mark.parametrize("names", [("late", "independent-late"), ("independent-late", "late")])
def test_no_rule_takes_the_name_of_anothers_team(names):
    first, second = (dataclasses.replace(RULE, name=name) for name in names)
    register_rule(first)
    with pytest.raises(dag_env.UsageError, match=r"'independent-late'.* already"):
        register_rule(second)
