"""A built-in team as data: which bandit decides for which players, in which context.

The compiled engine runs a `Plan` directly. `make_team` turns the same plan into player objects.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.rules.base import WORK_ROWS, Rule
from agents.teams.structure import Structure
from dag_env import Graph, UsageError
from dag_env.compute.jit import Keys
from dag_env.compute.rng import player_keys, stream_keys
from dag_env.errors import count_text

MAX_JOINT_ACTIONS = 1_000_000


@dataclass(frozen=True)
class BanditSpec:
    """One bandit of a team: it picks the joint action of `members`, with a state per context.

    Attributes:
        members: The players for which it decides, in the order of play.
        context: The players whose joint action selects the state.
        parameters: The constants that the rule's kernels are given.
        state_rows: The rows of one context's state.
        policy_rows: The rows of the `policy` array, which is usually one for each arm.
        opening: The rounds in which a synchronized clique agrees on a random stream, else 0.
        scratch: The floats of scratch space that the kernels need, beyond the usual rows of `work`.
        is_factored: Whether `choose` writes each member's action to a row of `policy`, because
            there are too many joint actions to number as arms. The members then share one stream,
            keyed by the team's seed.
    """

    members: tuple[str, ...]
    context: tuple[str, ...]
    parameters: tuple[float, ...]
    state_rows: int
    policy_rows: int
    opening: int = 0
    scratch: int = 0
    is_factored: bool = False

    def work_rows(self, lanes: int) -> int:
        """Return the rows of the `work` array for a block of this many lanes."""
        return WORK_ROWS + math.ceil(self.scratch / lanes)

    def keys(self, seeds: Sequence[int]) -> Keys:
        """Return each member's stream under each seed, after the shared one if there is one."""
        if self.is_factored:
            return np.array([stream_keys(seeds, "team")])
        shared = [np.zeros(len(seeds), np.uint64)] if self.opening else []
        return np.array([*shared, *(player_keys(seeds, name) for name in self.members)])


@dataclass(frozen=True)
class Plan:
    """A built-in team, laid out on one game's structure.

    Attributes:
        name: The team's name.
        parameters: The value of each of its parameters.
        structure: What the team knows of the game.
        rule: The rule that all its bandits run.
        bandits: The bandits, ordered so that the players in each one's context act before it.
        make_policies: Builds the `Policy` of each member of a bandit, for player objects.
    """

    name: str
    parameters: dict[str, float]
    structure: Structure
    rule: Rule
    bandits: tuple[BanditSpec, ...]
    make_policies: Callable[..., Sequence[Any]]

    @property
    def graph(self) -> Graph:
        """The game's graph."""
        return self.structure.graph

    def __deepcopy__(self, memo: dict[int, Any]) -> "Plan":
        return self


def check_joint_actions(graph: Graph, players: Sequence[str], problem: str) -> None:
    """Refuse a bandit with more joint actions than the limit."""
    count = graph.joint_actions(players)
    if count > MAX_JOINT_ACTIONS:
        raise UsageError(
            f"{problem}: {len(players)} players have {count_text(count)} joint actions, above the "
            f"limit of {MAX_JOINT_ACTIONS:,}. Use a team such as 'tsallis-inf', or a smaller game."
        )


def bandit_spec(
    rule: Rule,
    graph: Graph,
    members: tuple[str, ...],
    context: tuple[str, ...],
    parameters: Mapping[str, float],
) -> BanditSpec:
    """Return the bandit that runs a rule over the joint actions of `members`."""
    arms = graph.joint_actions(members)
    rows = rule.scalars + rule.per_arm * arms
    return BanditSpec(members, context, tuple(parameters.values()), rows, arms)
