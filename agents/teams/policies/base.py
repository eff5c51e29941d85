"""The policy of one built-in player: from its context to its action, in each lane."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from agents.rules import Rule
from agents.teams.plan import BanditSpec, Plan
from agents.teams.policies.bandit import Bandit, BatchedBandit, Context
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints

NewBandit = Callable[[Rule, BanditSpec], Bandit]


class Policy:
    """Plays the arm of its own bandit. Its context is the actions of `context_players`."""

    def __init__(self, name: str, bandit: Bandit) -> None:
        self.name, self.bandit = name, bandit
        self.context_players = bandit.spec.context

    @property
    def has_learned(self) -> bool:
        """Whether play has changed the policy."""
        return not self.bandit.is_blank

    @property
    def checks_parents(self) -> bool:
        """Whether `check_parents` is to follow the next `act`."""
        return False

    def act(self, context: Context) -> Ints:
        """Return the action in each lane. The next call may overwrite the array."""
        return self.bandit.choose(context)

    def check_parents(self, parents: Mapping[str, int | Ints]) -> None:
        """Compare the parents' actions with those that the last `act` expected."""

    def update(self, context: Context, reward: float | Floats) -> None:
        """Learn from the round in which the player acted on `context`."""
        self.bandit.learn(context, reward)

    def strategy(self, context: Context) -> Floats:
        """Return each action's probability under one seed. Override this, or else `replies`."""
        return self.bandit.peek_policy(context)

    def replies(self, cases: Iterable[Mapping[str, int]]) -> list[Floats]:
        """Return the probability of each action, for each of some actions of the parents."""
        return [self.strategy(tuple(seen[name] for name in self.context_players)) for seen in cases]

    def reseed(self, seeds: Sequence[int]) -> None:
        """Restart the random streams."""
        self.bandit.reseed(seeds)

    def continue_from(self, trained: Bandit) -> None:
        """Take over from the engine's one bandit for all members, at the end of a round."""
        self.bandit.restore(trained.to_arrays())

    def to_data(self) -> dict[str, Any]:
        """Return what play has changed outside `bandit`, which teammates may share.

        As in `Bandit.to_arrays`, the last axis of an array is the lane.
        """
        return {}

    def restore(self, data: Mapping[str, Any]) -> None:
        """Continue from what `to_data` returned. A single seed's data goes into every lane."""


def new_policies(plan: Plan, seeds: Sequence[int], *, is_batched: bool) -> list[Policy]:
    """Return every player's policy, in the order of play."""
    new_bandit: NewBandit = functools.partial(Bandit, seeds=seeds)
    if is_batched:
        new_bandit = functools.partial(BatchedBandit, seeds=seeds, graph=plan.graph)
    policies: list[Policy] = []
    for spec in plan.bandits:
        policies += plan.make_policies(plan, spec, new_bandit)
    return sorted(policies, key=lambda policy: plan.graph.position(policy.name))


def own_policies(plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> list[Policy]:
    """Return a policy for each of a bandit's members, which all share that bandit."""
    bandit = new_bandit(plan.rule, spec)
    if len(spec.members) == 1:
        return [Policy(spec.members[0], bandit)]
    return [_CentralizedPolicy(name, bandit, plan.graph) for name in spec.members]


def joint_shape(graph: Graph, members: Sequence[str], name: str) -> tuple[int, int, int]:
    """Return the joint actions of the members before one, its own actions, and those after it."""
    sizes, place = graph.sizes(members), members.index(name)
    return math.prod(sizes[:place]), sizes[place], math.prod(sizes[place + 1 :])


class _CentralizedPolicy(Policy):
    """Plays its part of a shared bandit's joint action.

    The first seat to act in a round draws that action, and the first to be updated passes the
    reward on. So the other seats go on working when one is given to another player.
    """

    def __init__(self, name: str, bandit: Bandit, graph: Graph) -> None:
        super().__init__(name, bandit)
        self._shape = joint_shape(graph, bandit.spec.members, name)
        self._sizes = graph.sizes(bandit.spec.members)

    def act(self, context: Context) -> Ints:
        acted = self.bandit.acted
        if not acted or self.name in acted:
            acted.clear()
            self.bandit.choose(context)
        acted.add(self.name)
        _, own, after = self._shape
        return self.bandit.action // after % own

    def update(self, context: Context, reward: float | Floats) -> None:
        if self.name in self.bandit.acted:
            self.bandit.acted.clear()
            self.bandit.learn(context, reward)

    def replies(self, cases: Iterable[Mapping[str, int]]) -> list[Floats]:
        peek = functools.cache(self.bandit.peek_policy)
        shape, replies = [size for size in self._sizes if size > 1], []
        for seen in cases:
            joint = peek(tuple(seen[name] for name in self.context_players))
            replies.append(self._conditional(joint.reshape(shape), seen))
        return replies

    def _conditional(self, joint: Floats, parents: Mapping[str, int]) -> Floats:
        """Condition the joint strategy on the parents, unless it never plays their actions."""
        members, agreeing = self.bandit.spec.members, joint
        choosers = [name for name, size in zip(members, self._sizes, strict=True) if size > 1]
        for axis, name in enumerate(choosers):
            if name in parents:
                agreeing = agreeing.take([parents[name]], axis)
        _, own, after = self._shape
        weights = agreeing.reshape(-1, own, after).sum(axis=(0, 2))
        if parents and not weights.any():
            return self._conditional(joint, {})
        return weights / weights.sum()
