"""`TeamKind`: all that the rest of the library knows of a bandit team's algorithm."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from agents.parameters import Parameter
from agents.rules import Rule
from agents.teams import costs
from agents.teams.plan import BanditSpec, Plan
from agents.teams.policies.base import NewBandit, Policy, own_policies
from agents.teams.structure import Structure
from dag_env import Game
from dag_env.compute.jit import Floats, Ints


class TeamKind(NamedTuple):
    """A bandit rule, and the algorithm that makes a team of it.

    Attributes:
        rule: The kernels, and the hyperparameters with their defaults.
        make_bandits: Lays the team out on a game's structure, or refuses the game.
        summary: One line for `dag-bandit list`.
        make_policies: Builds the policy of each member of a bandit, for player objects.
        proved_bound: A function of `agents.bounds`, if the team has a proved bound with its default
            parameters.
        counts: Those of the rule's parameters that take only whole numbers.
        seconds: A function of `costs`, which estimates a bandit's round, given the horizon.
    """

    rule: Rule
    make_bandits: Callable[[Rule, Structure, Mapping[str, float]], list[BanditSpec]]
    summary: str
    make_policies: Callable[[Plan, BanditSpec, NewBandit], Sequence[Policy]] = own_policies
    proved_bound: Callable[[Game, Ints], Floats | None] | None = None
    counts: tuple[str, ...] = ()
    seconds: Callable[[Rule, BanditSpec, int], float] = costs.by_arms

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The team's hyperparameters, in the order in which the kernels get them."""
        return {
            name: Parameter(default, 0, self.rule.maxima.get(name, 1e6), name in self.counts)
            for name, default in self.rule.parameters.items()
        }
