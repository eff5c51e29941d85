"""Optimistic Tsallis-INF. docs/agents.md states the recipe, and docs/teams.md how it fares.

A clique's play is a tree: a node at depth d is a joint action of its first d players, and the root
is the empty one. Nodes are numbered level by level. A player's strategies depend on the levels
above it alone, so a player object runs these kernels down to its own level on a private tree, while
the engine runs them once on the whole tree.
"""

import itertools
import math
import operator
from collections.abc import Mapping

import numpy as np

from agents.rules import names
from agents.rules.base import Rule, add_weighted_loss, draw
from agents.rules.tsallis_inf import solve
from agents.teams.plan import Learner, check_joint_actions
from agents.teams.structure import Structure
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints, Keys, kernel

# parameters: k, the number of levels in use, then the action count of each player of the clique.
_K, _DEPTH, _SIZES = range(3)
# state has three blocks with a row per node: L, S and the solver's last root.
# policy has three too: the node's probability p given its parent, its rho, and scratch space.
_BLOCKS = 3


@kernel
def strategies(state: Floats, policy: Floats, work: Floats, parameters: Floats) -> None:
    """Compute this round's strategy in every context, and the probability of every node."""
    nodes, lanes = len(state) // _BLOCKS, state.shape[1]
    losses, exposure, roots = state, state[nodes:], state[2 * nodes :]
    rho, scratch = policy[nodes:], policy[2 * nodes :]
    k, sizes = parameters[_K], parameters[_SIZES:]
    later = 1.0  # the joint actions of the players after the current one
    for size in sizes:
        later *= size

    rho[0, :] = 1.0
    first, contexts = 0, 1
    for level in range(int(parameters[_DEPTH])):
        arms = int(sizes[level])
        later /= arms
        optimism = k * math.sqrt(later - 1.0)
        for context in range(first, first + contexts):
            child = first + contexts + (context - first) * arms
            for lane in range(lanes):
                this_round = (1.0 + 4.0 * optimism * optimism) / rho[context, lane]
                work[0, lane] = exposure[context, lane] + this_round
            adjusted, own = losses[child : child + arms], policy[child : child + arms]
            if optimism > 0.0:
                for arm in range(arms):
                    for lane in range(lanes):
                        bonus = optimism * math.sqrt(exposure[child + arm, lane])
                        scratch[arm, lane] = adjusted[arm, lane] - bonus
                adjusted = scratch[:arms]
            solve(adjusted, roots[context], own, work)
            for arm in range(arms):
                for lane in range(lanes):
                    rho[child + arm, lane] = rho[context, lane] * own[arm, lane]
        first, contexts = first + contexts, contexts * arms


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
    """Walk down the tree, each player drawing from its own stream."""
    strategies(state, policy, work, parameters)
    lanes, scratch = len(action), policy[2 * (len(state) // _BLOCKS) :]
    reached = work[1]  # the joint action so far: an index within its level, exact in a float
    reached[:] = 0.0
    first, width = 1, 1
    for level in range(int(parameters[_DEPTH])):
        arms = int(parameters[_SIZES + level])
        for arm in range(arms):
            for lane in range(lanes):
                scratch[arm, lane] = policy[
                    np.uint64(first + int(reached[lane]) * arms + arm), lane
                ]
        draw(scratch[:arms], work, keys[level:], turn, action)
        for lane in range(lanes):
            reached[lane] = reached[lane] * arms + action[lane]
        width *= arms
        first += width
    for lane in range(lanes):
        action[lane] = int(reached[lane])


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    nodes, lanes = len(state) // _BLOCKS, len(action)
    exposure, rho = state[nodes:], policy[nodes:]
    depth, exposed = int(parameters[_DEPTH]), nodes
    width = 1
    for level in range(depth):
        width *= int(parameters[_SIZES + level])
    if depth == len(parameters) - _SIZES:
        exposed -= width  # the clique's last player has no bonus, so nothing reads its S(c, a)
    for node in range(exposed):
        for lane in range(lanes):
            exposure[node, lane] += 1.0 / rho[node, lane]

    first = nodes
    for level in range(depth - 1, -1, -1):  # from the node played up to the root
        first -= width
        add_weighted_loss(state[first:], rho[first:], action, reward)
        arms = int(parameters[_SIZES + level])
        width //= arms
        for lane in range(lanes):
            action[lane] //= arms


RULE = Rule(
    name=names.OPTIMISTIC,
    summary="Tsallis-INF with a bonus for what later players have yet to learn",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
    parameters={"k": 2.0},
)


def learners(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[Learner]:
    """Return one tree for each clique."""
    for clique in structure.cliques:
        check_joint_actions(structure.graph, clique, f"A clique is too large for {rule.name}")
    return [tree(structure.graph, c, len(c), parameters["k"]) for c in structure.cliques]


def tree(graph: Graph, clique: tuple[str, ...], depth: int, k: float) -> Learner:
    """Return the learner for the first `depth` players of a clique."""
    sizes = graph.sizes(clique)
    rows = _BLOCKS * node_count(sizes[:depth])
    return Learner(clique[:depth], (), (k, depth, *sizes), rows, rows)


def node_count(sizes: tuple[int, ...]) -> int:
    """Return the size of the tree over players with these action counts, its root included."""
    return 1 + sum(itertools.accumulate(sizes, operator.mul))
