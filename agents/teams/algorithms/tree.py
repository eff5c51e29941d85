"""A clique's play as a tree, on which the optimistic and the certified team both run.

A node at depth d is a joint action of the clique's first d players, and the root is the empty one.
Nodes are numbered level by level. A player's strategies depend on the levels above it alone, so a
player object runs these kernels down to its own level on a private tree, while the engine runs them
once on the whole tree.

`state` has three blocks with a row per node: the loss estimate L, the sum S of importance weights,
and the solver's last root. `policy` has three too: the probability p of the node given its parent,
the probability rho of reaching it, and scratch space. `parameters` is the number of levels in use,
then for each player of the clique its action count and the weight of its bonus.
The root has no L, so a player object keeps its `cusum` in that row.
"""

import dataclasses
import itertools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from agents.rules.base import Rule, add_weighted_loss, draw
from agents.teams.plan import BanditSpec, Plan, check_joint_actions
from agents.teams.structure import Structure
from dag_env import Graph
from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Ints, Keys, kernel

BLOCKS = 3
_DEPTH, _SIZES, _WEIGHTS = range(3)  # the last two repeat
_LEAST_PROBABILITY = 1e-20  # a context that is less likely than this proves a deviation
_CUSUM_LIMIT = 80.0  # the chance of a false alarm in T rounds is below T e**-80


@kernel
def begin_round(policy: Floats, parameters: Floats) -> int:
    """Start a round at the root, and return the number of nodes at which a player acts."""
    policy[len(policy) // BLOCKS, :] = 1.0
    contexts, width = 0, 1
    for level in range(int(parameters[_DEPTH])):
        contexts += width
        width *= int(parameters[_SIZES + 2 * level])
    return contexts


@kernel
def children(parameters: Floats, context: int) -> tuple[int, int, float]:
    """Return a node's first child, its number of children, and the weight of their bonus."""
    first, width, level = 0, 1, 0
    while context >= first + width:
        first, width, level = first + width, width * int(parameters[_SIZES + 2 * level]), level + 1
    arms = int(parameters[_SIZES + 2 * level])
    return first + width + (context - first) * arms, arms, parameters[_WEIGHTS + 2 * level]


@kernel
def set_reach_probabilities(policy: Floats, context: int, child: int, arms: int) -> None:
    """Give a node's children their rho, once its strategy is known."""
    rho = policy[len(policy) // BLOCKS :]
    for arm in range(arms):
        for lane in range(policy.shape[1]):
            rho[child + arm, lane] = rho[context, lane] * policy[child + arm, lane]


@kernel
def _descend(
    policy: Floats, work: Floats, keys: Keys, turn: int, first: int, arms: int, action: Ints
) -> None:
    """Draw from the level that begins at node `first`. `work[1]` is the path so far, and grows."""
    scratch, reached = policy[2 * (len(policy) // BLOCKS) :], work[1]  # exact in a float
    for arm in range(arms):
        for lane in range(len(action)):
            scratch[arm, lane] = policy[np.uint64(first + int(reached[lane]) * arms + arm), lane]
    draw(scratch[:arms], work, keys, turn, action)
    for lane in range(len(action)):
        reached[lane] = reached[lane] * arms + action[lane]


@kernel
def draw_joint_action(
    policy: Floats, work: Floats, parameters: Floats, keys: Keys, turn: int, action: Ints
) -> None:
    """Write the joint action to `action`, each player drawing from its own stream."""
    work[1, :] = 0.0
    first, width = 1, 1
    for level in range(int(parameters[_DEPTH])):
        arms = int(parameters[_SIZES + 2 * level])
        _descend(policy, work, keys[level:], turn, first, arms, action)
        width *= arms
        first += width
    for lane in range(len(action)):
        action[lane] = int(work[1, lane])


@kernel
def draw_reply(
    cusum: Floats,
    policy: Floats,
    work: Floats,
    keys: Keys,
    turn: int,
    level: Ints,
    action: Ints,
    deviated: Ints,
) -> None:
    """Draw the last player's action alone, given the others' joint action in `action`.

    `level` holds the first node of its contexts, that of its actions, and their count. A lane is
    marked `deviated` if the tree would never have reached its context, or its contexts so far, or
    no longer holds numbers.
    """
    rho, contexts, first, arms = policy[len(policy) // BLOCKS :], level[0], level[1], level[2]
    for lane in range(len(action)):
        work[1, lane] = action[lane]
        is_plausible = (
            rho[contexts + action[lane], lane] >= _LEAST_PROBABILITY and cusum[lane] < _CUSUM_LIMIT
        )
        deviated[lane] |= not (is_plausible and policy[first + action[lane] * arms, lane] >= 0.0)
    _descend(policy, work, keys, turn, first, arms, action)
    for lane in range(len(action)):
        action[lane] = int(work[1, lane])


@kernel
def update_cusum(cusum: Floats, policy: Floats, level: Ints, action: Ints) -> None:
    """Add a round to the test of whether the last player's predecessors have deviated.

    This is Page's CUSUM test, of the team's algorithm against its even mixture with uniform play.
    """
    rho, contexts, first, arms = policy[len(policy) // BLOCKS :], level[0], level[1], level[2]
    for lane in range(len(action)):
        reach = rho[contexts + action[lane] // arms, lane]
        cusum[lane] = _next_cusum(cusum[lane], first - contexts, reach)


@kernel
def _next_cusum(cusum: float, contexts: int, reach: float) -> float:
    """Return the statistic after one of `contexts` contexts, whose probability was `reach`."""
    return max(cusum + log(0.5 + 0.5 / (contexts * reach)), 0.0)


@kernel
def learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    """Add this round to S at every node, and its loss to L along the path played."""
    nodes, lanes = len(state) // BLOCKS, len(action)
    weight_sums, rho = state[nodes:], policy[nodes:]
    depth, summed = int(parameters[_DEPTH]), nodes
    width = 1
    for level in range(depth):
        width *= int(parameters[_SIZES + 2 * level])
    if depth == len(parameters) // 2:
        summed -= width  # the clique's last player has no bonus, so nothing reads its S(c, a)
    for node in range(summed):
        for lane in range(lanes):
            weight_sums[node, lane] += 1.0 / rho[node, lane]

    first = nodes
    for level in range(depth - 1, -1, -1):  # from the node played up to the root
        first -= width
        add_weighted_loss(state[first:], rho[first:], action, reward)
        arms = int(parameters[_SIZES + 2 * level])
        width //= arms
        for lane in range(lanes):
            action[lane] //= arms


@kernel
def _learn_with_cusums(
    state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats
) -> None:
    """Do as `learn` does for a single lane, and update the `cusum` of every later player."""
    nodes, depth = len(state) // BLOCKS, int(parameters[_DEPTH])
    cusums, rho = parameters[len(parameters) - depth :], policy[nodes:]
    width = 1
    for level in range(depth):
        width *= int(parameters[_SIZES + 2 * level])
    first, path = nodes - width, action[0]
    for level in range(depth - 1, 0, -1):  # move up to the contexts of the player at this level
        arms = int(parameters[_SIZES + 2 * level])
        width, path = width // arms, path // arms
        first -= width
        cusums[level] = _next_cusum(cusums[level], width, rho[first + path, 0])
    learn(state, policy, parameters[: len(parameters) - depth], action, reward)


def greedy_path(policy: Floats, sizes: Sequence[int]) -> Ints:
    """Return the joint action in which each player takes its most probable action in turn."""
    lanes = np.arange(policy.shape[1])
    path = np.zeros_like(lanes)
    for level, arms in enumerate(sizes):
        rows = node_count(sizes[:level]) + path * arms + np.arange(arms)[:, None]
        path = path * arms + policy[rows, lanes].argmax(axis=0)
    return path


def with_cusums(plan: Plan) -> Plan:
    """Return a plan whose run of one seed in the engine computes all that its players would.

    In the engine nobody deviates, so it usually skips the test for that. This plan keeps each
    player's `cusum` after a tree's parameters. A plan without trees is returned as it is.
    """
    if plan.rule.learn is not learn:
        return plan
    bandits = tuple(
        dataclasses.replace(tree, parameters=tree.parameters + (0.0,) * len(tree.members))
        for tree in plan.bandits
    )
    rule = dataclasses.replace(plan.rule, learn=_learn_with_cusums)
    return dataclasses.replace(plan, rule=rule, bandits=bandits)


def trees(
    rule: Rule, structure: Structure, weights: Callable[[Sequence[int]], Sequence[float]]
) -> list[BanditSpec]:
    """Return a tree for each clique. `weights` gives its players' bonuses from their sizes."""
    bandits = []
    for clique in structure.cliques:
        check_joint_actions(structure.graph, clique, f"A clique is too large for {rule.name}")
        sizes = structure.graph.sizes(clique)
        levels = itertools.chain.from_iterable(zip(sizes, weights(sizes), strict=True))
        rows = BLOCKS * node_count(sizes)
        bandits.append(BanditSpec(clique, (), (len(clique), *levels), rows, rows))
    return bandits


def pruned(graph: Graph, tree: BanditSpec, depth: int) -> BanditSpec:
    """Return the part of a tree that its first `depth` players need."""
    members = tree.members[:depth]
    rows = BLOCKS * node_count(graph.sizes(members))
    parameters = (depth, *tree.parameters[_SIZES:])
    return dataclasses.replace(
        tree, members=members, parameters=parameters, state_rows=rows, policy_rows=rows
    )


def node_count(sizes: Sequence[int]) -> int:
    """Return the size of the tree over players with these action counts, its root included."""
    return 1 + sum(itertools.accumulate(sizes, operator.mul))
