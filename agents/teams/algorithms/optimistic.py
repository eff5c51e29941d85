"""Optimistic Tsallis-INF: the certified team's relative, with a smaller bonus and no proof.

docs/theory/certified.md states the formulas, and docs/teams.md has the measurements.
"""

import math
from collections.abc import Mapping, Sequence

from agents.rules.base import Rule
from agents.rules.tsallis_inf import solve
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
    losses, weight_sums, roots = state, state[nodes:], state[2 * nodes :]
    rho, scratch = policy[nodes:], policy[2 * nodes :]
    for context in range(begin_round(policy, parameters)):
        child, arms, optimism = children(parameters, context)
        for lane in range(lanes):
            this_round = (1.0 + 4.0 * optimism * optimism) / rho[context, lane]
            work[0, lane] = weight_sums[context, lane] + this_round
        adjusted = losses[child : child + arms]
        if optimism > 0.0:
            for arm in range(arms):
                for lane in range(lanes):
                    bonus = optimism * math.sqrt(weight_sums[child + arm, lane])
                    scratch[arm, lane] = adjusted[arm, lane] - bonus
            adjusted = scratch[:arms]
        solve(adjusted, roots[context], policy[child : child + arms], work)
        set_reach_probabilities(policy, context, child, arms)
    draw_joint_action(policy, work, parameters, keys, turn, action)


RULE = Rule(
    name="optimistic-tsallis-inf",
    summary="Tsallis-INF with a bonus for what later players have yet to learn",
    choose=_choose,
    learn=learn,
    scalars=0,
    per_arm=0,
    parameters={"k": 2.0},
)


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return a tree for each clique. A bonus has the weight k sqrt(later joint actions - 1)."""

    def weights(sizes: Sequence[int]) -> list[float]:
        later = (math.prod(sizes[level + 1 :]) for level in range(len(sizes)))
        return [parameters["k"] * math.sqrt(count - 1.0) for count in later]

    return trees(rule, structure, weights)
