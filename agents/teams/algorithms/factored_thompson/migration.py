"""Continuing the saved and pickled `factored-thompson` players of the team's first revision.

Those began with 16 random rounds, whose rewards were hashed into the key of the shared stream. Row
0 of the state counted these rounds, and `keys` had a stream for each player.

A player that was past them keeps its key, and so goes on exactly as it would have. Any other takes
the first player's stream as the shared one. It cannot know whether its teammates were saved before
or after their turn or their reward, so all wait until round 16 is over, and then learn in step.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.teams.algorithms.factored_thompson import steady
from agents.teams.algorithms.factored_thompson.decisions import KEY
from agents.teams.policies.bandit import Bandit, Context
from agents.teams.policies.private_copy import PrivateCopyPolicy
from dag_env.compute.jit import Floats, Ints

_RANDOM_ROUNDS = 16
_WAIT = 0  # the row of the state that now holds minus the rounds still to wait


def restore_stored(bandit: Bandit, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Continue any bandit from what `to_arrays` returned, in this release or an earlier one."""
    if bandit.rule is not steady.RULE:
        bandit.restore(arrays)
        return
    bandit.restore({**arrays, "keys": arrays["keys"][:1]})
    state = bandit.state(())
    if len(arrays["keys"]) > 1 or state[_WAIT, 0] > 0:
        state[_WAIT] -= _RANDOM_ROUNDS
        if state[_WAIT, 0] == 0:
            bandit.keys[0] = state[KEY].astype(np.uint64) << np.uint64(11)


def migrate_unpickled(bandit: Bandit) -> None:
    """Bring up to date a bandit that release 0.4 or earlier pickled with all its attributes."""
    if bandit.rule is steady.RULE:
        stored = bandit.to_arrays()
        bandit.keys = bandit.keys[:1]
        restore_stored(bandit, stored)


class WaitingPolicy(PrivateCopyPolicy):
    """A private copy that ignores any rounds that `restore_stored` has left it to wait."""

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
