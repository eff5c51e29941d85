"""Certified Tsallis-INF: the paper's algorithm with an exploration bonus, and a proved bound.

A player adds to each action a bonus as large as the regret that the later players of its clique
may still have there. docs/theory/certified.md states the algorithm, and proves its bound.
"""

import math
from collections.abc import Mapping, Sequence

from agents.bounds import certified_constants
from agents.rules.base import Rule, column_minimum
from agents.rules.tsallis_inf import MAX_STEPS, has_converged, newton_step, solve
from agents.teams.algorithms.tree import (
    BLOCKS,
    begin_round,
    children,
    draw_joint_action,
    learn,
    set_reach_probabilities,
    trees,
)
from agents.teams.plan import BanditSpec
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats, Ints, Keys, kernel

_NEGLIGIBLE = 1e-100  # a weight whose square could underflow


@kernel
def solve_with_bonus(
    losses: Floats,
    weight_sums: Floats,
    weight: float,
    root: Floats,
    policy: Floats,
    work: Floats,
    gaps: Floats,
    bonuses: Floats,
) -> None:
    """Find the strategy that is Tsallis-INF on the losses minus a bonus that depends on it.

    `work[0]` holds n on entry, and `work[1]` this round's w. With `u = policy**-0.5`, each arm
    solves `u + sqrt(b**2 + e u**2) = y`, in units of sqrt(n): b is its bonus so far,
    `e = weight**2 w / n`, and `y - b` is its gap plus the unknown `root`. `gaps` and `bonuses` are
    scratch space.

    As in `solve`, `sum(policy)**-0.5` is concave and increasing in the root, so Newton's method
    converges from any root at which no probability exceeds 1.
    """
    arms, lanes = policy.shape
    scale, extra, total, slope, least, lowest = work[0], work[1], work[2], work[3], work[4], work[5]
    column_minimum(losses, least)  # taken off first, so that large losses cost no precision
    for lane in range(lanes):
        scale[lane] = 1.0 / math.sqrt(scale[lane])
        extra[lane] *= weight * weight * scale[lane] * scale[lane]
    for arm in range(arms):
        for lane in range(lanes):
            bonuses[arm, lane] = weight * math.sqrt(weight_sums[arm, lane]) * scale[lane]
        for lane in range(lanes):
            gaps[arm, lane] = (losses[arm, lane] - least[lane]) * scale[lane] - bonuses[arm, lane]
    column_minimum(gaps[:arms], least)
    lowest[:] = 0.0
    for arm in range(arms):
        for lane in range(lanes):
            gaps[arm, lane] -= least[lane]
        for lane in range(lanes):
            bonus = bonuses[arm, lane]
            certain = 1.0 + extra[lane] / (math.sqrt(bonus * bonus + extra[lane]) + bonus)  # u = 1
            lowest[lane] = max(lowest[lane], certain - gaps[arm, lane])
    for lane in range(lanes):
        root[lane] = max(root[lane], lowest[lane])

    for _ in range(MAX_STEPS):
        for lane in range(lanes):
            total[lane] = slope[lane] = 0.0
        for arm in range(arms):
            for lane in range(lanes):
                bonus, above = bonuses[arm, lane], gaps[arm, lane] + root[lane]
                y, q = above + bonus, above * (above + 2.0 * bonus)
                radical = math.sqrt(extra[lane] * q + bonus * bonus)
                inverse = 1.0 / (q * radical)
                share = (y + radical) * radical * inverse  # 1 / u
                policy[arm, lane] = share * share
                total[lane] += share * share
                slope[lane] += share * share * (bonus * bonus + y * radical) * inverse
        if has_converged(total):
            return
        for lane in range(lanes):
            root[lane] = max(root[lane] + newton_step(total[lane], slope[lane]), lowest[lane])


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
    nodes, lanes = len(state) // BLOCKS, len(action)
    weight_sums, roots = state[nodes:], state[2 * nodes :]
    rho, scratch = policy[nodes:], policy[2 * nodes :]
    for context in range(begin_round(policy, parameters)):
        child, arms, weight = children(parameters, context)
        for lane in range(lanes):
            work[1, lane] = 1.0 / rho[context, lane]
        for lane in range(lanes):
            work[0, lane] = weight_sums[context, lane] + work[1, lane]
        losses, own = state[child : child + arms], policy[child : child + arms]
        root = roots[context]
        if weight > _NEGLIGIBLE:
            # The children's rho is free until `set_reach_probabilities` writes it.
            solve_with_bonus(
                losses, weight_sums[child:], weight, root, own, work, scratch, rho[child:]
            )
        else:
            solve(losses, root, own, work)
        set_reach_probabilities(policy, context, child, arms)
    draw_joint_action(policy, work, parameters, keys, turn, action)


RULE = Rule(
    name="certified-tsallis-inf",
    summary="Tsallis-INF with an exploration bonus, and a proved regret bound",
    choose=_choose,
    learn=learn,
    scalars=0,
    per_arm=0,
    parameters={"scale": 1.0},
)


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return a tree for each clique. A bonus is weighted by the later players' regret bound."""

    def weights(sizes: Sequence[int]) -> list[float]:
        return [parameters["scale"] * constant for constant in certified_constants(sizes)[1:]]

    return trees(rule, structure, weights)
