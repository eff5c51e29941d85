"""The rounds that a player was given by number, whose rewards may come late, or never."""

from collections import OrderedDict
from typing import Any

from agents.teams.plan import Plan
from agents.teams.policies.bandit import Choice, Context
from agents.teams.policies.base import Policy, own_policies
from dag_env import UsageError
from dag_env.errors import whole_number

_REMEMBERED_ROUNDS = 10_000


class NumberedRounds:
    """A player's latest numbered rounds, each with its choice until it is rewarded.

    Rounds can overlap only if every player of the team has a bandit of its own. In any other team,
    at most the latest round is waiting, and its choice is still in the bandit.
    """

    def __init__(self, policy: Policy, plan: Plan) -> None:
        self._policy, self._team = policy, plan.name
        is_alone = len(plan.bandits) == len(plan.graph.players)
        self._can_overlap = is_alone and plan.make_policies is own_policies
        self._choices: OrderedDict[int, Choice | None] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._choices)

    def checked_new(self, round_number: Any) -> int:
        """Return the number of a round in which the player may act now."""
        number, name = _checked_number(round_number), self._policy.name
        if number in self._choices:
            raise UsageError(
                f"{name!r} has already acted in round {number}. Give each round a new number, "
                "in a new episode too."
            )
        if (waiting := self._blocking_round()) is not None:
            raise UsageError(
                f"{name!r} cannot act in round {number} before it has the reward of round "
                f"{waiting}: the players of {self._team!r} must stay in step. Rounds may overlap "
                "in the contextual teams, such as 'tsallis-inf' and 'exp3s', and in the "
                "independent ones, such as 'independent-ucb'."
            )
        return number

    def add(self, number: int | None, context: Context) -> None:
        """Remember the choice that the player has just made, if its round has a number."""
        if (replaced := self._blocking_round()) is not None:
            del self._choices[replaced]
        if number is not None:
            bandit = self._policy.bandit
            self._choices[number] = bandit.choice(context) if self._can_overlap else Choice(context)
            if len(self._choices) > _REMEMBERED_ROUNDS:
                self._choices.popitem(last=False)

    def learn(self, round_number: Any, reward: float) -> None:
        """Credit a reward to the choice of its round."""
        number, name = _checked_number(round_number), self._policy.name
        if number not in self._choices:
            raise UsageError(
                f"{name!r} has no record of round {number}. Give update() a round_number that "
                f"act() was given, and that is among the player's latest {_REMEMBERED_ROUNDS:,}."
            )
        choice = self._choices[number]
        if choice is None:
            raise UsageError(f"{name!r} already has the reward of round {number}. Give it once.")
        if self._can_overlap:
            self._policy.bandit.learn_late(choice, reward)
        else:
            self._policy.update(choice.context, reward)
        self._choices[number] = None

    def to_data(self) -> list[tuple[int, Choice | None]]:
        """Return the rounds as JSON data."""
        return list(self._choices.items())

    def restore(self, data: list[Any]) -> None:
        """Continue from what `to_data` returned, once the bandit has been restored."""
        for number, saved in data:
            choice = None if saved is None else Choice(tuple(saved[0]), *saved[1:])
            if choice is None or choice.policy:
                self._choices[number] = choice
            else:
                self.add(number, choice.context)

    def _blocking_round(self) -> int | None:
        """Return the waiting round of a player whose rounds cannot overlap."""
        if self._can_overlap or not self._choices:
            return None
        latest = next(reversed(self._choices))
        return None if self._choices[latest] is None else latest


def _checked_number(round_number: Any) -> int:
    return whole_number("round_number", round_number, 0)
