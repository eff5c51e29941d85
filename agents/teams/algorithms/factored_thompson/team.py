"""The catalogue's entries for the two teams, and what is special to the one with an opening."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from agents.teams import costs
from agents.teams.algorithms.factored_thompson import restart, steady
from agents.teams.algorithms.factored_thompson.decisions import KEY
from agents.teams.algorithms.factored_thompson.steady import OPENING_PLAYED, OPENING_ROUNDS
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


def _copied_seeds(checkpoints: Ints, rewards: Floats, action_counts: Ints) -> str | None:
    """Return a warning if more than a tenth of the seeds repeat another's shared stream.

    The streams' keys are not recorded. But seeds with the same key had the same rewards in the
    opening, and take the same actions just after it, which others rarely do by chance.
    """
    opened = int(checkpoints.searchsorted(OPENING_ROUNDS, side="right"))
    if opened == len(checkpoints):
        return None
    soon_after = min(int(checkpoints.searchsorted(OPENING_ROUNDS + 4)), len(checkpoints) - 1)
    actions = action_counts[:, soon_after] - action_counts[:, opened - 1]
    seeds = len(rewards)
    distinct = len(np.unique(np.hstack([rewards[:, :opened], actions]), axis=0))
    if distinct >= 0.9 * seeds:
        return None
    return (
        f"{seeds - distinct:,} of its {seeds:,} seeds repeat another's random numbers, so its mean "
        f"rests on fewer runs, and its interval is too narrow. It seeds itself from its first "
        f"{OPENING_ROUNDS} rewards, which repeat when rewards are sparse. Use "
        f"{restart.RULE.name!r}, whose seeds are independent."
    )


_kind = functools.partial(TeamKind, counts=("max_cells",), seconds=costs.by_decisions)
FACTORED_THOMPSON = _kind(
    steady.RULE, steady.bandits, steady.RULE.summary, _OpeningPolicy.for_team, _copied_seeds
)
FACTORED_THOMPSON_RESTART = _kind(
    restart.RULE, restart.bandits, restart.RULE.summary, PrivateCopyPolicy.for_team
)
