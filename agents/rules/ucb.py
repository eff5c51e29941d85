"""UCB1: each arm once, then the highest mean + c * sqrt(2 ln n / pulls).

The rule is from Auer, Cesa-Bianchi and Fischer (2002), https://doi.org/10.1023/A:1013689704352.
Ties are broken at random. Otherwise independent players would all explore in the same order.
"""

import math

import numpy as np

from agents.rules.base import Rule, count_visit, draw, favour_least
from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Ints, Keys, kernel

_VISITS, _PULLS = range(2)  # the arms' pulls are followed by their total rewards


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
    arms, lanes = policy.shape
    pulls, rewards, spread, c = state[_PULLS:], state[_PULLS + arms :], work[0], parameters[0]
    for lane in range(lanes):
        spread[lane] = 2.0 * log(max(state[_VISITS, lane], 1.0))
    for arm in range(arms):
        for lane in range(lanes):
            count = pulls[arm, lane]
            index = (rewards[arm, lane] + c * math.sqrt(spread[lane] * count)) / count
            policy[arm, lane] = -index if count > 0.0 else -math.inf
    favour_least(policy, work)
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    count_visit(state[_VISITS])
    for lane in range(len(action)):
        state[_PULLS + action[lane], lane] += 1.0
        state[_PULLS + len(policy) + action[lane], lane] += reward[lane]


def means(state: Floats) -> Floats:
    """Return each arm's mean reward, or -1 if it has not been played."""
    pulls, rewards = state[_PULLS:].reshape(2, -1, state.shape[1])
    return np.where(pulls > 0, rewards / np.maximum(pulls, 1), -1.0)


RULE = Rule(
    name="ucb",
    summary="UCB1, which plays the highest upper confidence bound",
    choose=_choose,
    learn=_learn,
    scalars=1,
    per_arm=2,
    parameters={"c": 1.0},
)
