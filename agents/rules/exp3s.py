"""Exp3.S: Exp3 with weight sharing, so that an arm that has become the best can recover.

The rule is from Auer, Cesa-Bianchi, Freund and Schapire (2002), section 8,
https://doi.org/10.1137/S0097539701398375. With K arms, whose weights w sum to W, it plays arm j
with the probability p_j = (1 - gamma) w_j / W + gamma / K. The arm played then multiplies its
weight by exp(gamma reward / (K p_j)), and every arm gains e alpha W / K.

Each update also divides the weights by W, which changes no probability and prevents overflow.
The defaults need no horizon: `python -m benchmarks.forgetting` chose them, on random changing games
of 8 and 27 joint actions. The arms must be far fewer than gamma / alpha, or sharing undoes what
is learned.
"""

import math

from agents.rules.base import Rule, draw
from dag_env.compute.arithmetic import exp
from dag_env.compute.jit import Floats, Ints, Keys, kernel

_TOTAL, _SCALE, _WEIGHTS = range(3)  # W is 0 until the first reward; 1 / W is scratch space
_LEAST_SHARE = 1e-100  # without any, a weight would decay to a subnormal number, which is slow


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
    weights, slope, floor, gamma = state[_WEIGHTS:], work[0], work[1], parameters[0]
    for lane in range(lanes):
        total = state[_TOTAL, lane]
        slope[lane] = (1.0 - gamma) / total if total > 0.0 else 0.0
        floor[lane] = (gamma if total > 0.0 else 1.0) / arms
    for arm in range(arms):
        for lane in range(lanes):
            policy[arm, lane] = slope[lane] * weights[arm, lane] + floor[lane]
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    arms, lanes = policy.shape
    total, scale, weights = state[_TOTAL], state[_SCALE], state[_WEIGHTS:]
    rate, share = parameters[0] / arms, max(math.e * parameters[1] / arms, _LEAST_SHARE)
    for lane in range(lanes):
        if total[lane] == 0.0:
            weights[:, lane] = 1.0
            total[lane] = arms
        weights[action[lane], lane] *= exp(rate * reward[lane] / policy[action[lane], lane])
        scale[lane], total[lane] = 1.0 / total[lane], 0.0
    for arm in range(arms):
        for lane in range(lanes):
            weights[arm, lane] = weights[arm, lane] * scale[lane] + share
            total[lane] += weights[arm, lane]


RULE = Rule(
    name="exp3s",
    summary="Exp3.S, for rewards that change",
    choose=_choose,
    learn=_learn,
    scalars=2,
    per_arm=1,
    parameters={"gamma": 0.1, "alpha": 1e-5},
    maxima={"gamma": 1.0, "alpha": 1.0},
)
