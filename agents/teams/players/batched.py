"""The built-in player that is vectorized over seeds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.teams.plan import Plan
from agents.teams.players.base import BuiltInPlayer
from agents.teams.policies.bandit import Context
from agents.teams.policies.base import Policy
from dag_env import ObservationReader, UsageError
from dag_env.compute.jit import Ints
from dag_env.compute.rng import checked_seeds
from dag_env.errors import checked_reward


class BatchedPlayer(BuiltInPlayer):
    """A built-in player, vectorized over seeds. Get one from `make_team(..., seeds=...)`.

    Axis 0 of every array is the seed. Under each seed it acts exactly as a `BanditPlayer` would.

    Args:
        policy: The player's part of the team's algorithm. `make_team` supplies all three arguments.
        plan: The team that it belongs to.
        reader: Reads its parents' actions from observations.

    Attributes:
        name: The player's name in the game.

    Example:
        >>> import agents, dag_env
        >>> team = agents.make_team("exp3", "climbing", seeds=range(8))
        >>> agents.play(dag_env.batch("climbing", seeds=range(8), max_cycles=50), team).shape
        (8, 50)
    """

    def __init__(self, policy: Policy, plan: Plan, reader: ObservationReader) -> None:
        super().__init__(policy, plan, reader)
        self._copies = len(policy.bandit.action)

    def act(self, observations: Any) -> Ints:
        """Choose an action under each seed.

        Args:
            observations: What `BatchEnv.observe` returns on this player's turn, in any encoding.

        Returns:
            The actions, of shape (seeds,).

        Raises:
            UsageError: If there is not one valid observation for each seed.
        """
        context: Context = ()
        if self._policy.context_players:
            seen = self._reader.read_all(self.name, observations)
            context = tuple([seen[parent] for parent in self._policy.context_players])
            self._check_count("observation", np.shape(context[0]))
        actions = self._policy.act(context).copy()
        self._pending = context
        if self._policy.checks_parents:
            self._policy.check_parents(self._parents_if_shown(observations))
        return actions

    def update(self, rewards: ArrayLike) -> None:
        """Learn from the round in which the player last acted.

        Args:
            rewards: That round's joint rewards, in [0, 1], of shape (seeds,).

        Raises:
            UsageError: If a reward is missing, masked or out of range, or the player has not acted
                since its last update.
        """
        context = self._pending_context()
        values = np.asarray(rewards, np.float64)  # this uncovers any masked entries
        self._check_count("reward", values.shape)
        is_masked = np.ma.is_masked(rewards)
        if is_masked or not (values.min() >= 0 and values.max() <= 1):
            for copy, reward in enumerate(np.ma.asarray(rewards) if is_masked else values.tolist()):
                checked_reward(f"The reward of {self.name!r} in copy {copy}", reward)
        self._policy.update(context, values)
        self._seat.learn_labels()
        self._pending = None

    def reseed(self, seeds: Iterable[int]) -> None:
        """Restart the random streams, and keep what has been learned.

        Args:
            seeds: The new seeds, as many as before.
        """
        checked = checked_seeds(seeds)
        self._check_count("seed", (len(checked),))
        self._policy.reseed(checked)

    def _parents_if_shown(self, observations: Any) -> dict[str, Ints]:
        """Return the parents' actions, or none if the observations do not show them."""
        try:
            seen = self._reader.read_all(self.name, observations)
        except (UsageError, TypeError, ValueError):
            return {}
        return {name: own for name, own in seen.items() if np.shape(own) == (self._copies,)}

    def _check_count(self, what: str, shape: tuple[int, ...]) -> None:
        if shape != (self._copies,):
            raise UsageError(
                f"{self.name!r} plays {self._copies} seeds at once, and needs one {what} for "
                f"each, not the shape {shape}. Make the team with the seeds of its dag_env.batch."
            )

    def __repr__(self) -> str:
        return f"<{self._plan.name} player {self.name!r} under {self._copies} seeds>"
