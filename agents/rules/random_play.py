"""Uniformly random play, which learns nothing."""

from agents.rules.base import Rule, draw
from dag_env.compute.jit import Floats, Ints, Keys, kernel


@kernel
def _choose(
    state: Floats,
    policy: Floats,
    work: Floats,
    parameters: Floats,
    keys: Keys,
    turn: int,
    action: Ints,
) -> None:
    policy[:] = 1.0 / len(policy)
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    pass


RULE = Rule(
    name="random",
    summary="Uniformly random play",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
)
