"""The ways to make a team of a single-player rule. The first is the paper's Algorithm 1.

Each function lays a team out on a game: it returns a `BanditSpec` for each of the team's learners.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from agents.rules import Rule
from agents.teams.plan import BanditSpec, bandit_spec, check_joint_actions
from agents.teams.structure import Structure
from dag_env.compute.jit import Ints, Keys, kernel
from dag_env.compute.rng import uniform

_KEY_BITS = 64  # of a synchronized clique's shared stream


def contextual(
    rule: Rule, structure: Structure, parameters: Mapping[str, float]
) -> list[BanditSpec]:
    """The paper's Algorithm 1: each player runs one bandit for each joint action of its parents.

    In every round, a player

    1. observes its parents' actions, which are its *context*;
    2. draws an action from that context's bandit, which is created when the context is first seen;
    3. gets the joint reward, and updates that bandit alone.

    With the rule in `agents/rules/tsallis_inf.py`, which holds the formulas of steps 2 and 3, this
    is the team `tsallis-inf`. The compiled engine keeps the contexts' states in
    `agents/teams/contexts.py`, and a player object keeps them in `agents/teams/policies/bandit.py`.
    """
    graph = structure.graph
    return [
        bandit_spec(rule, graph, (player,), graph.parents[player], parameters)
        for player in graph.players
    ]


def independent(
    rule: Rule, structure: Structure, parameters: Mapping[str, float]
) -> list[BanditSpec]:
    """Independent learners: each player runs one bandit, and ignores what it observes."""
    graph = structure.graph
    return [bandit_spec(rule, graph, (player,), (), parameters) for player in graph.players]


def centralized(
    rule: Rule, structure: Structure, parameters: Mapping[str, float]
) -> list[BanditSpec]:
    """The centralized baseline: one bandit, whose arms are the joint actions of all players.

    Its context is what all players know alike: the chance nodes that they all observe.
    """
    graph = structure.graph
    check_joint_actions(graph, graph.players, "The joint action space is too large to centralize")
    return [bandit_spec(rule, graph, graph.players, graph.public_nodes, parameters)]


def hierarchical(
    rule: Rule, structure: Structure, parameters: Mapping[str, float]
) -> list[BanditSpec]:
    """Hierarchical UCB, after Kao, Wei and Subramanian (2022, https://arxiv.org/abs/2111.00781).

    Each player runs UCB for each context. Its c is scaled by the root of the joint actions of the
    later players in its clique, because its rewards also depend on what those have yet to learn.
    """
    graph, widths = structure.graph, {}
    for clique in structure.cliques:
        width = parameters["c"]
        for player in reversed(clique):
            widths[player] = width
            width = min(width * graph.action_counts[player] ** 0.5, 1e100)
    return [
        bandit_spec(rule, graph, (player,), graph.parents[player], {"c": widths[player]})
        for player in graph.players
    ]


def synchronized(
    rule: Rule, structure: Structure, parameters: Mapping[str, float]
) -> list[BanditSpec]:
    """Synchronized teams: a clique agrees on a random stream by play alone, then runs one bandit.

    In the *opening* everyone plays at random, and the first member's actions become the stream's
    key. After it, each member runs its own copy of a rule over the clique's joint actions, on that
    stream. A player with one action is no member. docs/theory/synchronized.md has the guarantee.
    """
    graph, found = structure.graph, []
    for clique in structure.cliques:
        check_joint_actions(graph, clique, "A clique is too large to synchronize")
        members = tuple(player for player in clique if graph.action_counts[player] > 1)
        alone = [player for player in clique if player not in members or len(members) == 1]
        found += [bandit_spec(rule, graph, (player,), (), parameters) for player in alone]
        if len(members) > 1:
            opening = math.ceil(_KEY_BITS / math.log2(graph.action_counts[members[0]]))
            shared = bandit_spec(rule, graph, members, (), parameters)
            found.append(dataclasses.replace(shared, opening=opening))
    return found


@kernel
def draw_opening_action(keys: Keys, turn: int, count: int, action: Ints) -> None:
    """Draw a member's action of the opening from its own stream."""
    for lane in range(len(action)):
        action[lane] = int(uniform(keys[lane], turn) * count)


@kernel
def append_to_key(shared: Keys, announced: Ints, count: int) -> None:
    """Append the first member's action to the shared key, as a digit."""
    for lane in range(len(shared)):
        shared[lane] = shared[lane] * np.uint64(count) + np.uint64(announced[lane])
