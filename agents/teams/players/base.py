"""What the built-in players for one seed and for many have in common."""

from agents.teams.plan import Plan
from agents.teams.policies.bandit import Context
from agents.teams.policies.base import Policy
from dag_env import Graph, ObservationReader, UsageError
from dag_env.players.seat import Seat


class BuiltInPlayer:
    """One player's part of a built-in team."""

    def __init__(self, policy: Policy, plan: Plan, reader: ObservationReader) -> None:
        self.name = policy.name
        self._policy, self._plan, self._reader = policy, plan, reader
        self._seat = Seat(plan.graph, self.name, needs_parents=bool(policy.context_players))
        self._pending: Context | None = None  # the context of an act that awaits its reward

    def check_seat(self, graph: Graph, seat: str) -> None:
        """Check that the player can take a seat. Whatever seats a team calls this.

        Args:
            graph: The graph of the game to be played.
            seat: The name of the seat.

        Raises:
            UsageError: If the seat's actions, or those of a parent on which the player's policy
                depends, differ from those that it has learned. A count may stand for labels.
        """
        policy = self._policy
        self._seat.check(
            graph,
            seat,
            has_learned=policy.has_learned,
            ignores_parents=not policy.context_players and len(policy.bandit.spec.members) == 1,
        )

    def _pending_context(self) -> Context:
        """Return the context of the act that awaits its reward."""
        if self._pending is None:
            raise UsageError(
                f"update() was called on {self.name!r} without act(). Call act(observation) first, "
                "then update(reward) once for that round."
            )
        return self._pending
