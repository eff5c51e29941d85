"""Tsallis-INF (Zimmert and Seldin 2021, https://arxiv.org/abs/1807.07623).

This is the bandit rule of the paper's Algorithm 1, and `solve` is its Algorithm 2. How players run
it for each context is `contextual` in `agents/teams/algorithms/forms.py`.
"""

import math

from agents.rules.base import Rule, add_weighted_loss, column_minimum, count_visit, draw
from dag_env.compute.jit import Floats, Ints, Keys, kernel

VISITS, ROOT, LOSSES = range(3)

_TOLERANCE = 1e-12  # on the sum of the probabilities
MAX_STEPS = 50  # rounding can keep a sum of very many arms just outside the tolerance


@kernel
def solve(losses: Floats, root: Floats, policy: Floats, work: Floats) -> None:
    """Algorithm 2: set `policy[j] = n / (losses[j] - x)**2`, with the x that makes the sum 1.

    `work[0]` holds n on entry. The unknown is `root = (min(losses) - x) / sqrt(n)`, which lies in
    [1, sqrt(arms)] and moves little between visits, so its last value is the first guess.

    The steps are Newton's on `sum(policy)**-0.5`. That function is concave and increasing in the
    root, so they converge from any start, which the paper's printed steps do not. A lane that has
    converged stays put, and so is unaffected by the others in its block.
    """
    arms, lanes = policy.shape
    scale, least, total, slope = work[0], work[1], work[2], work[3]
    column_minimum(losses, least)
    for lane in range(lanes):
        scale[lane] = 1.0 / math.sqrt(scale[lane])
        root[lane] = max(root[lane], 1.0)

    for _ in range(MAX_STEPS):
        for lane in range(lanes):
            total[lane] = slope[lane] = 0.0
        for arm in range(arms):
            for lane in range(lanes):
                inverse = 1.0 / ((losses[arm, lane] - least[lane]) * scale[lane] + root[lane])
                probability = inverse * inverse
                policy[arm, lane] = probability
                total[lane] += probability
                slope[lane] += probability * inverse

        if has_converged(total):
            return
        for lane in range(lanes):
            root[lane] = max(root[lane] + newton_step(total[lane], slope[lane]), 1.0)


@kernel
def has_converged(total: Floats) -> bool:
    """Say whether the probabilities sum to 1 in every lane."""
    pending = 0
    for lane in range(len(total)):
        pending += abs(total[lane] - 1.0) > _TOLERANCE
    return pending == 0


@kernel
def newton_step(total: float, slope: float) -> float:
    """Return Newton's step on `total**-0.5`, where `total` has the derivative `-2 slope`."""
    step = total * (math.sqrt(total) - 1.0) / slope
    return step if abs(total - 1.0) > _TOLERANCE else 0.0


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
    for lane in range(len(action)):
        work[0, lane] = state[VISITS, lane] + 1.0
    solve(state[LOSSES:], state[ROOT], policy, work)
    draw(policy, work, keys, turn, action)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    count_visit(state[VISITS])
    add_weighted_loss(state[LOSSES:], policy, action, reward)


RULE = Rule(
    name="tsallis-inf",
    summary="The paper's Algorithms 1 and 2",
    choose=_choose,
    learn=_learn,
    scalars=2,
    per_arm=1,
)
