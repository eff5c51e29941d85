"""Synchronized teams: a clique agrees on a random stream by play alone, then runs one bandit.

In the *opening* everyone plays at random, and the first member's actions become the stream's key.
After it, each member runs its own copy of a rule over the clique's joint actions, on that stream.
docs/theory/synchronized.md says what this guarantees.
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

_KEY_BITS = 64


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return a bandit for the members of each clique that have more than one action."""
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
