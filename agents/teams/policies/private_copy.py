"""The policy of a team in which every player runs a private copy of one learner for all."""

import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np

from agents import memory
from agents.teams.plan import BanditSpec, Plan
from agents.teams.policies.bandit import Bandit, Context
from agents.teams.policies.base import NewBandit, Policy
from dag_env import UsageError
from dag_env.compute.jit import Floats, Ints


class PrivateCopyPolicy(Policy):
    """Plays its part of the joint action that every player's copy chooses.

    The bandit `is_factored`. Its `choose` must take the index of its random numbers from `state`,
    and not from `turn`, so that a player who acts twice in a round stays in step with the others.
    """

    def __init__(self, name: str, bandit: Bandit, plan: Plan, warned: list[str]) -> None:
        super().__init__(name, bandit)
        self._plan = plan
        self._row = plan.graph.position(name)
        self._warned = warned  # the seats that have warned; shared, so that a team warns once

    @classmethod
    def for_team(cls, plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> list[Self]:
        """Return a policy for each player, with its own copy of the bandit."""
        first = new_bandit(plan.rule, spec)
        arrays = first.state(()), first.work, first.parameters
        size = len(spec.members) * sum(array.nbytes for array in arrays)
        if not memory.fits(size):
            raise UsageError(
                f"The players of {plan.name!r} each keep a private copy of the learner, and these "
                f"need {memory.size_text(size)}, which is not available. Use fewer seeds at once, "
                "or name the team in compare, whose engine keeps only one copy for each seed."
            )
        bandits = [first, *(new_bandit(plan.rule, spec) for _ in spec.members[1:])]
        warned: list[str] = []
        return [cls(*own, plan, warned) for own in zip(spec.members, bandits, strict=True)]

    @property
    def checks_parents(self) -> bool:
        """Whether the player has parents, and its team has not yet warned."""
        return not self._warned and bool(self._plan.graph.parents[self.name])

    def act(self, context: Context) -> Ints:
        """Return the player's part of the joint action, in each lane."""
        self.bandit.choose(())
        return self.bandit.policy[self._row].astype(np.int64)

    def check_parents(self, parents: Mapping[str, int | Ints]) -> None:
        """Warn if a parent's action is not the one that this player's copy chose for it."""
        for parent, action in parents.items():
            expected = self.bandit.policy[self._plan.graph.position(parent)]
            if not self._warned and (expected != action).any():
                self._warned.append(self.name)
                warnings.warn(
                    f"{parent!r} did not play the action that {self.name!r} expected. The players "
                    f"of {self._plan.name!r} each run a private copy of one learner, and learn "
                    "much more slowly once the copies differ. Build all seats with the same seed, "
                    "and give each of them every reward, in order. If rewards can be lost, or a "
                    "teammate runs another algorithm, use a team such as 'tsallis-inf'.",
                    stacklevel=3,
                )

    def strategy(self, context: Context) -> Floats:
        """Give probability 1 to the next action, which the shared stream has already fixed."""
        action = self._after_next_choice().policy[self._row, 0]
        return (np.arange(self._plan.graph.action_counts[self.name]) == action).astype(np.float64)

    def _after_next_choice(self) -> Bandit:
        """Return a copy of a single-seed bandit that has chosen the next joint action."""
        twin = Bandit(self.bandit.rule, self.bandit.spec, [0])
        twin.restore(self.bandit.to_arrays())
        twin.choose(())
        return twin
