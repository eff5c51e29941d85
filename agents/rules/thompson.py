"""Thompson sampling with uniform Beta priors.

A reward r counts as a success with probability r (Agrawal and Goyal 2012,
https://arxiv.org/abs/1111.1797), which extends the rule from Bernoulli rewards to any in [0, 1].
"""

import math

import numpy as np

from agents.rules.base import Rule, draw, favour_least
from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import polar_attempt, random_bits, uniform

_THRESHOLD, _SUCCESSES = range(2)  # the arms' successes are followed by their failures


@kernel
def gamma(shape: float, key: np.uint64) -> float:
    """Draw from Gamma(shape >= 1) by Marsaglia and Tsang's method, using up the stream `key`."""
    mode = shape - 1.0 / 3.0
    index = 0
    while True:
        index += 3
        normal = polar_attempt(key, index)
        if math.isnan(normal):
            continue
        base = 1.0 + normal / math.sqrt(9.0 * mode)
        cube, square, chance = base * base * base, normal * normal, uniform(key, index + 2)
        if base > 0.0 and (
            chance < 1.0 - 0.0331 * square * square
            or log(chance) < 0.5 * square + mode * (1.0 - cube + log(cube))
        ):
            return mode * cube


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
    successes, failures = state[_SUCCESSES:], state[_SUCCESSES + arms :]
    for lane in range(lanes):
        key = random_bits(keys[0, lane], turn)  # a stream for this turn's many numbers
        state[_THRESHOLD, lane] = uniform(key, 2 * arms)
        for arm in range(arms):
            good = gamma(successes[arm, lane] + 1.0, random_bits(key, 2 * arm))
            bad = gamma(failures[arm, lane] + 1.0, random_bits(key, 2 * arm + 1))
            policy[arm, lane] = bad / (good + bad)  # a loss, drawn from the Beta posterior
    favour_least(policy, work)
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    for lane in range(len(action)):
        failed = reward[lane] < state[_THRESHOLD, lane]
        state[_SUCCESSES + failed * len(policy) + action[lane], lane] += 1.0


def means(state: Floats) -> Floats:
    """Return each arm's posterior mean, or -1 if it has not been played."""
    successes, failures = state[_SUCCESSES:].reshape(2, -1, state.shape[1])
    pulls = successes + failures
    return np.where(pulls > 0, (successes + 1) / (pulls + 2), -1.0)


RULE = Rule(
    name="thompson",
    summary="Thompson sampling, for rewards that do not change",
    choose=_choose,
    learn=_learn,
    scalars=1,
    per_arm=2,
    sampled=True,
    carried=1,
)
