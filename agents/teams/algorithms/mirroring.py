"""Policies that mirror their predecessors: they recompute those players' strategies in private."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.rules import tsallis_inf
from agents.teams.algorithms import forms, tree
from agents.teams.plan import BanditSpec, Plan, bandit_spec
from agents.teams.policies.bandit import Bandit, Context
from agents.teams.policies.base import NewBandit, Policy, joint_shape, own_policies
from dag_env.compute.jit import Floats, Ints
from dag_env.observations.encodings import joint_index


def tree_policies(plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> list[Policy]:
    """Return a policy for each member of a clique, with a private tree down to its own level."""
    return [
        _TreePolicy(name, plan, tree.pruned(plan.graph, spec, depth), new_bandit)
        for depth, name in enumerate(spec.members, start=1)
    ]


def synchronized_policies(plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> list[Policy]:
    """Return a policy for each member of a clique, with its own copy of the bandit."""
    if not spec.opening:
        return own_policies(plan, spec, new_bandit)
    return [_SynchronizedPolicy(name, plan, spec, new_bandit) for name in spec.members]


class MirroringPolicy(Policy, ABC):
    """Keeps a private copy of what its predecessors in a clique compute.

    If a predecessor deviates from the team's algorithm, that copy is useless. The lane is then
    marked in `deviated`, and falls back to Tsallis-INF with a new state for each context.
    """

    def __init__(self, name: str, plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> None:
        super().__init__(name, new_bandit(plan.rule, spec))
        graph, members = plan.graph, spec.members
        earlier = members[: members.index(name)]
        self.context_players = graph.parents[name] if earlier else ()
        self.deviated = np.zeros_like(self.bandit.action)
        fallback_spec = bandit_spec(tsallis_inf.RULE, graph, (name,), self.context_players, {})
        self.fallback = new_bandit(tsallis_inf.RULE, fallback_spec)
        self._predecessor_slots = [self.context_players.index(member) for member in earlier]
        self._sizes = graph.sizes(earlier)
        self._shape = joint_shape(graph, members, name)
        self._deviations = 0

    @property
    def has_learned(self) -> bool:
        """Whether play has changed the private copy or the fallback."""
        return not (self.bandit.is_blank and self.fallback.is_blank)

    @property
    def has_fallen_back(self) -> bool:
        """Whether every lane has become the paper's player."""
        return self._deviations == len(self.deviated)

    def act(self, context: Context) -> Ints:
        """Return the action in each lane, and warn when the first lane falls back."""
        if self.has_fallen_back:
            return self.fallback.choose(context)
        action = self._act(context)
        if not self._predecessor_slots:
            return action
        deviations = int(np.count_nonzero(self.deviated))
        if not deviations:
            return action
        is_first_deviation = not self._deviations
        self._deviations = deviations
        self.fallback.turn = self.bandit.turn - 1
        action = np.where(self.deviated, self.fallback.choose(context), action)
        self._clear_unused_fallback(context)
        if is_first_deviation:
            warnings.warn(
                f"A player before {self.name!r} does not follow its team's algorithm, so its "
                "private copy of that is no use. It goes on as the paper's player, tsallis-inf, "
                "with no guarantee.",
                stacklevel=3,
            )
        return action

    def update(self, context: Context, reward: float | Floats) -> None:
        """Learn from the round, in the mirrored algorithm or in the fallback."""
        if not self.has_fallen_back:
            self._update(context, reward)
        if self._deviations:
            self.fallback.learn(context, reward)
            self._clear_unused_fallback(context)

    def strategy(self, context: Context) -> Floats:
        """Return the probability of each action, under one seed."""
        if not self._deviations:
            mirrored = self._strategy(context)
            if mirrored is not None:
                return mirrored
        return self.fallback.peek_policy(context)

    def reseed(self, seeds: Sequence[int]) -> None:
        """Restart the random streams, including the fallback's."""
        super().reseed(seeds)
        self.fallback.reseed(seeds)

    def to_data(self) -> dict[str, Any]:
        """Return the fallback's state, and the lanes that use it."""
        return {"fallback": self.fallback.to_arrays(), "deviated": self.deviated}

    def restore(self, data: Mapping[str, Any]) -> None:
        """Continue from what `to_data` returned. A single seed's data goes into every lane."""
        self.fallback.restore(data["fallback"])
        self.deviated[:] = data["deviated"]
        self._deviations = int(np.count_nonzero(self.deviated)) if self._predecessor_slots else 0

    @abstractmethod
    def _act(self, context: Context) -> Ints:
        """Return the algorithm's action, and mark the lanes in which a predecessor deviated."""

    @abstractmethod
    def _update(self, context: Context, reward: float | Floats) -> None: ...

    @abstractmethod
    def _strategy(self, context: Context) -> Floats | None:
        """Return the algorithm's strategy, or None if `context` shows a deviation."""

    def _path(self, context: Context) -> int | Ints:
        """Return the index of the predecessors' joint action."""
        return joint_index([context[place] for place in self._predecessor_slots], self._sizes)

    def _clear_unused_fallback(self, context: Context) -> None:
        if not self.has_fallen_back:
            self.fallback.state(context)[:, self.deviated == 0] = 0.0


class _TreePolicy(MirroringPolicy):
    """Recomputes the strategies of its clique's earlier players on a private tree."""

    def __init__(self, name: str, plan: Plan, spec: BanditSpec, new_bandit: NewBandit) -> None:
        super().__init__(name, plan, spec, new_bandit)
        first = tree.node_count(self._sizes)
        contexts, arms, _ = self._shape
        self._level = np.array([first - contexts, first, arms])

    def continue_from(self, trained: Bandit) -> None:
        """Take this player's part of the whole tree of a plan from `tree.with_cusums`."""
        bandit = self.bandit
        depth = len(bandit.spec.members)
        state = bandit.state(())
        whole = trained.state(()).reshape(tree.BLOCKS, -1)
        state[:] = whole[:, : len(state) // tree.BLOCKS].reshape(state.shape)
        cusums = trained.parameters[-len(trained.spec.members) :]
        state[0] = cusums[depth - 1]
        bandit.keys[:], bandit.turn = trained.keys[:depth], trained.turn

    def _act(self, context: Context) -> Ints:
        bandit = self.bandit
        if bandit.acted:  # solving again could make this copy differ from the others
            bandit.turn += 1
        else:
            bandit.choose(())
            bandit.acted.add(self.name)
        bandit.action[...] = self._path(context)
        keys, action = bandit.keys[-1:], bandit.action
        arrays = bandit.state(())[0], bandit.policy, bandit.work
        tree.draw_reply(*arrays, keys, bandit.turn, self._level, action, self.deviated)
        return action % self._shape[1]

    def _update(self, context: Context, reward: float | Floats) -> None:
        bandit = self.bandit
        if self._predecessor_slots:
            tree.update_cusum(bandit.state(())[0], bandit.policy, self._level, bandit.action)
        bandit.acted.clear()
        bandit.learn((), reward)

    def _strategy(self, context: Context) -> Floats | None:
        policy = self.bandit.peek_policy(())
        path = self._path(context)
        deviated = np.zeros(1, np.int64)
        _, first, arms = self._level.tolist()
        own = policy[first + path * arms :][:arms].copy()
        work, keys = np.zeros_like(self.bandit.work), self.bandit.keys[-1:]
        cusum = self.bandit.states.get((), work)[0]
        tree.draw_reply(
            cusum, policy.reshape(-1, 1), work, keys, 0, self._level, np.array([path]), deviated
        )
        return None if deviated.item() else own


class _SynchronizedPolicy(MirroringPolicy):
    """Plays its part of the joint action that every member's copy draws from the shared stream."""

    def _act(self, context: Context) -> Ints:
        bandit = self.bandit
        _, own, after = self._shape
        if not bandit.acted:  # acting again must not put this copy a turn ahead of the others
            if bandit.turn < bandit.spec.opening:
                bandit.turn += 1
            else:
                bandit.choose(())
            bandit.acted.add(self.name)
        if bandit.turn <= bandit.spec.opening:
            return self._opening_action()
        path, action = np.divmod(bandit.action // after, own)
        self.deviated |= path != self._path(context)
        return action

    def _update(self, context: Context, reward: float | Floats) -> None:
        bandit = self.bandit
        if not bandit.acted:  # it has been reseeded since it acted
            return
        bandit.acted.clear()
        if bandit.turn > bandit.spec.opening:
            bandit.learn((), reward)
        elif self._predecessor_slots:
            announced = np.full_like(bandit.action, context[self._predecessor_slots[0]])
            forms.append_to_key(bandit.keys[0], announced, self._sizes[0])
        else:
            forms.append_to_key(bandit.keys[0], self._opening_action(), self._shape[1])

    def _strategy(self, context: Context) -> Floats | None:
        bandit, own = self.bandit, self._shape[1]
        if bandit.turn - len(bandit.acted) < bandit.spec.opening:
            return np.full(own, 1 / own)
        weights = bandit.peek_policy(()).reshape(self._shape)[self._path(context)].sum(axis=1)
        return weights / weights.sum() if weights.any() else None

    def _opening_action(self) -> Ints:
        keys = self.bandit.keys[1 + len(self._predecessor_slots)]
        action = np.empty_like(self.bandit.action)
        forms.draw_opening_action(keys, self.bandit.turn, self._shape[1], action)
        return action
