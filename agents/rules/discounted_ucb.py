"""Discounted UCB: each arm once, then the highest mean + 2 sqrt(xi ln n / pulls).

The rule is from Garivier and Moulines (2011), https://arxiv.org/abs/0805.3415. In an arm's mean
and pulls, the round that is s of this learner's rounds old has the weight discount**s, and n is
the sum of all arms' pulls. Ties are broken at random.

The defaults need no horizon: `python -m benchmarks.forgetting` chose them, on random changing games
of 8 and 27 joint actions. The paper's bound needs xi > 1/2, which explores far more. The arms must
be far fewer than 1 / (1 - discount), or each is forgotten before its next turn.
"""

import math

import numpy as np

from agents.rules.base import Rule, draw, favour_least
from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Ints, Keys, kernel

_TOTAL, _PULLS = range(2)  # the arms' pulls are followed by their means
_NEGLIGIBLE = 1e-100  # less counts as 0, or it would decay to a subnormal number, which is slow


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
    pulls, means, spread, xi = state[_PULLS:], state[_PULLS + arms :], work[0], parameters[1]
    for lane in range(lanes):
        spread[lane] = 4.0 * xi * log(max(state[_TOTAL, lane], 1.0))
    for arm in range(arms):
        for lane in range(lanes):
            count = pulls[arm, lane]
            index = means[arm, lane] + math.sqrt(spread[lane] / count)
            policy[arm, lane] = -index if count > 0.0 else -math.inf
    favour_least(policy, work)
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    arms, lanes = policy.shape
    pulls, means, discount = state[_PULLS:], state[_PULLS + arms :], parameters[0]
    for arm in range(arms):
        for lane in range(lanes):
            pulls[arm, lane] = _flushed(discount * pulls[arm, lane])
    for lane in range(lanes):
        arm = action[lane]
        state[_TOTAL, lane] = discount * state[_TOTAL, lane] + 1.0
        pulls[arm, lane] += 1.0
        mean = means[arm, lane]
        means[arm, lane] = _flushed(mean + (reward[lane] - mean) / pulls[arm, lane])


@kernel
def _flushed(value: float) -> float:
    return value if value > _NEGLIGIBLE else 0.0


def means(state: Floats) -> Floats:
    """Return each arm's discounted mean reward, or -1 if no play of it is remembered."""
    pulls, estimates = state[_PULLS:].reshape(2, -1, state.shape[1])
    return np.where(pulls > 0, estimates, -1.0)


RULE = Rule(
    name="discounted-ucb",
    summary="Discounted UCB, for rewards that change",
    choose=_choose,
    learn=_learn,
    scalars=1,
    per_arm=2,
    parameters={"discount": 0.999, "xi": 0.03},
    maxima={"discount": 1.0},
)
