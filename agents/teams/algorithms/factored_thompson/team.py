"""The catalogue's entry for `factored-thompson`, and its player's policy."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.teams.algorithms.factored_thompson.algorithm import (
    KEY,
    OPENING_PLAYED,
    OPENING_ROUNDS,
    RULE,
    bandits,
)
from agents.teams.kind import TeamKind
from agents.teams.policies.bandit import Context
from agents.teams.policies.private_copy import PrivateCopyPolicy
from dag_env.compute.jit import Floats, Ints


class _OpeningPolicy(PrivateCopyPolicy):
    """Plays at random until the opening's rewards have given the team a shared stream."""

    def check_parents(self, parents: Mapping[str, int | Ints]) -> None:
        if not self._is_in_opening():  # in which each seat draws under its own seed
            super().check_parents(parents)

    def strategy(self, context: Context) -> Floats:
        if self._is_in_opening():
            actions = self._plan.graph.action_counts[self.name]
            return np.full(actions, 1 / actions)
        return super().strategy(context)

    def reseed(self, seeds: Sequence[int]) -> None:
        """Begin another opening, which gives the team a new shared stream."""
        super().reseed(seeds)
        self.bandit.state(())[[OPENING_PLAYED, KEY]] = 0.0

    def _is_in_opening(self) -> bool:
        return bool(self.bandit.state(())[OPENING_PLAYED, 0] < OPENING_ROUNDS)


FACTORED_THOMPSON = TeamKind(RULE, bandits, RULE.summary, _OpeningPolicy.for_team)
