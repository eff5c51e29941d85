"""A bandit that is driven from Python: it calls a rule's kernels, with a lane for each seed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.rules.base import Rule
from agents.teams.contexts import Contexts, load_context
from agents.teams.plan import BanditSpec
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints
from dag_env.compute.rng import stream_keys

Context = tuple[Any, ...]
"""Some players' actions: an integer each under one seed, and an array each under several."""

_STRATEGY_SAMPLES = 4096


class Choice(NamedTuple):
    """What `choose` left for the `learn` of the same round, under one seed."""

    context: Context
    action: int = 0
    policy: Sequence[float] = ()
    carried: Sequence[float] = ()  # the first `Rule.carried` rows of the context's state


class Bandit:
    """A running rule: a random stream, and a state for each context that has been seen."""

    def __init__(self, rule: Rule, spec: BanditSpec, seeds: Sequence[int]) -> None:
        self.rule = rule
        self.spec = spec
        self.states: dict[Context, Floats] = {}
        self.policy = np.zeros((spec.policy_rows, len(seeds)))
        self.work = np.zeros((spec.work_rows(len(seeds)), len(seeds)))
        self.parameters = np.array(spec.parameters, np.float64)
        self.action = np.zeros(len(seeds), np.int64)
        self.acted: set[str] = set()  # the players that have acted on `policy` and `action`
        self._reward = np.zeros(len(seeds))
        self._is_trusted = rule.is_built_in
        self.reseed(seeds)

    def reseed(self, seeds: Sequence[int]) -> None:
        """Restart the random stream, and keep what has been learnt."""
        self.keys = self.spec.keys(seeds)
        self.turn = 0
        self.acted.clear()

    @property
    def is_blank(self) -> bool:
        """Whether every state is still as it began."""
        return not any(state.any() for state in self.states.values())

    def state(self, context: Context) -> Floats:
        """Return a context's state."""
        state = self.states.get(context)
        if state is None:
            state = self.states[context] = np.zeros((self.spec.state_rows, len(self.action)))
        return state

    def choose(self, context: Context) -> Ints:
        """Draw an arm in each lane. The next call overwrites the array."""
        self.turn += 1
        state = self.state(context)
        choose, _ = self.rule.compiled
        choose(state, self.policy, self.work, self.parameters, self.keys, self.turn, self.action)
        if not self._is_trusted:
            self.rule.check_arms(self.action, self.spec.members, len(self.policy))
        return self.action

    def learn(self, context: Context, reward: float | Floats) -> None:
        """Learn from the reward of the arms that were drawn last."""
        if type(reward) is float:  # this runs in every turn, and fill() is faster than a slice
            self._reward.fill(reward)
        else:
            self._reward[:] = reward
        _, learn = self.rule.compiled
        learn(self.state(context), self.policy, self.parameters, self.action, self._reward)

    def choice(self, context: Context) -> Choice:
        """Return one seed's last choice, so that it can be learned from after later ones."""
        carried = self.state(context)[: self.rule.carried, 0]
        return Choice(context, self.action.item(), self.policy[:, 0].tolist(), carried.tolist())

    def learn_late(self, choice: Choice, reward: float) -> None:
        """Learn from the reward of an earlier choice, and leave the last choice in place."""
        last = self.choice(choice.context)
        self._recall(choice)
        self.learn(choice.context, reward)
        self._recall(last)

    def _recall(self, choice: Choice) -> None:
        self.action[0], self.policy[:, 0] = choice.action, choice.policy
        self.state(choice.context)[: self.rule.carried, 0] = choice.carried

    def peek_policy(self, context: Context) -> Floats:
        """Return the policy that one seed's next `choose` would use, and change nothing."""
        lanes = _STRATEGY_SAMPLES if self.rule.sampled else 1
        lanes = max(1, min(lanes, 10**7 // self.spec.policy_rows))
        state = np.zeros((self.spec.state_rows, lanes))
        state += self.states.get(context, 0.0)
        policy = np.zeros((len(self.policy), lanes))
        work = np.zeros((self.spec.work_rows(lanes), lanes))
        keys = np.tile(stream_keys(range(lanes), "strategy"), (len(self.keys), 1))
        # Our rules only draw by the turn, so a fixed one keeps a sampled estimate steady.
        turn, action = 0 if self._is_trusted else self.turn + 1, np.zeros(lanes, np.int64)
        self.rule.choose(state, policy, work, self.parameters, keys, turn, action)
        return policy.mean(axis=1)

    def states_at(self, seen: Ints, columns: Sequence[int]) -> tuple[Floats, Ints]:
        """Look up contexts and add none, as `Contexts.states_at` does."""
        asked = map(tuple, seen[0][:, columns].tolist())
        contexts = [context if context in self.states else () for context in asked]
        blank = np.zeros((self.spec.state_rows, 1))  # one for all that were never met
        places = {context: place for place, context in enumerate(dict.fromkeys(contexts))}
        states = np.hstack([self.states.get(context, blank) for context in places])
        return states, np.array([[places[context] for context in contexts]])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return everything that play has changed, except `acted`."""
        contexts, states = self._seen_states()
        return {
            "contexts": contexts,
            "states": states,
            "policy": self.policy,
            "action": self.action,
            "keys": self.keys,
            "turn": np.array(self.turn),
        }

    def to_data(self) -> dict[str, Any]:
        """Return `to_arrays`, and the players that have acted in this round."""
        return {**self.to_arrays(), "acted": sorted(self.acted)}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Continue from what `to_arrays` or `to_data` returned.

        A single seed's arrays go into every lane. Copying checks every shape.
        """
        for context, state in zip(arrays["contexts"].tolist(), arrays["states"], strict=True):
            self.state(tuple(context))[:] = state
        self.policy[:], self.action[:] = arrays["policy"], arrays["action"]
        self.keys[:], self.turn = arrays["keys"], int(arrays["turn"])
        self.acted = set(arrays.get("acted", ()))
        if not 0 <= self.action[0] < len(self.policy):
            raise ValueError("an action is out of range")

    def _seen_states(self) -> tuple[Ints, Floats]:
        """Return the contexts that have been seen, and their states, along axis 0."""
        return np.array(list(self.states), np.int64), np.array(list(self.states.values()))


class BatchedBandit(Bandit):
    """A bandit whose lanes are in different contexts. It keeps them as the engine does."""

    def __init__(self, rule: Rule, spec: BanditSpec, seeds: Sequence[int], graph: Graph) -> None:
        super().__init__(rule, spec, seeds)
        lanes = len(seeds)
        self._contexts = Contexts.empty(graph, [spec], lanes, spec.context.index)
        self._can_grow = bool(self._contexts.per_round.any())
        self._seen = np.zeros((len(spec.context), lanes), np.int64)
        self._live = np.zeros((spec.state_rows, lanes))
        self._context: Context = ()

    @property
    def is_blank(self) -> bool:
        """Whether every state is still as it began."""
        return not (self._live.any() or self._contexts.pool.any())

    def state(self, context: Context) -> Floats:
        """Return the state of each lane's context, until another context is asked for."""
        if context is not self._context:
            for row, actions in enumerate(context):
                self._seen[row] = actions
            if self._can_grow:
                self._contexts = self._contexts.grown()
            load_context(self._contexts, 0, self._seen, self._live)
            self._context = context
        return self._live

    def states_at(self, seen: Ints, columns: Sequence[int]) -> tuple[Floats, Ints]:
        """Look up contexts and add none, as `Contexts.states_at` does."""
        return self._contexts.states_at(0, self._live, seen, columns)

    def _seen_states(self) -> tuple[Ints, Floats]:
        """Return each lane's contexts and states along axis 0, with the lane as the last axis.

        A lane that has seen fewer contexts begins with blank states, which change nothing.
        """
        lanes = len(self.action)
        seen = [found for found in self._contexts.contents(0, self._live) if found[2].any()]
        counts = np.bincount([lane for lane, _, _ in seen], minlength=lanes)
        contexts = np.zeros((counts.max(), *self._seen.shape), np.int64)
        states = np.zeros((counts.max(), *self._live.shape))
        for lane, context, state in seen:
            contexts[-counts[lane], :, lane], states[-counts[lane], :, lane] = context, state
            counts[lane] -= 1
        return contexts, states
