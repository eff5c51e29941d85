"""The players of `factored-thompson`. Pickles of release 0.4 name this module and its class."""

from collections.abc import Mapping

from agents.teams.policies.bandit import Context
from agents.teams.policies.private_copy import PrivateCopyPolicy
from dag_env.compute.jit import Floats, Ints

_WAIT = 0  # the row of the state that holds minus the rounds still to wait


class _OpeningPolicy(PrivateCopyPolicy):
    """A private copy that ignores any rounds that `migration.factored_thompson` has it wait."""

    def check_parents(self, parents: Mapping[str, int | Ints]) -> None:
        """Compare the parents' actions with the expected ones, once the wait is over."""
        if self.bandit.state(())[_WAIT, 0] == 0:
            super().check_parents(parents)

    def update(self, context: Context, reward: float | Floats) -> None:
        """Learn from the round, or count it towards the wait."""
        state = self.bandit.state(())
        if state[_WAIT, 0] == 0:
            super().update(context, reward)
        else:
            state[_WAIT] += 1


policies = _OpeningPolicy.for_team
