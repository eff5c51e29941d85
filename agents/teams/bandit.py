"""A learner driven from Python: the rule's kernels on a block of one lane."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.rules.base import WORK_ROWS, Rule
from agents.teams.plan import Learner
from dag_env.compute.jit import Floats
from dag_env.compute.streams import stream_keys
from dag_env.compute.writable import OwnsArrays

Context = tuple[int, ...]

_STRATEGY_SAMPLES = 4096


class Bandit(OwnsArrays):
    """A state per context, created when the context is first seen, and a random stream."""

    def __init__(self, rule: Rule, learner: Learner, seed: int) -> None:
        self.rule = rule
        self.learner = learner
        self.states: dict[Context, Floats] = {}
        self.policy = np.zeros((learner.policy_rows, 1))
        self.work = np.zeros((WORK_ROWS, 1))
        self.parameters = np.array(learner.parameters, np.float64)
        self.action = np.zeros(1, np.int64)
        self.served: set[str] = set()  # of several members, those that have played `action`
        self._reward = np.zeros(1)
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        """Restart the random stream, and keep what has been learnt."""
        self.keys = self.learner.keys([seed])
        self.turn = 0
        self.served.clear()

    def state(self, context: Context) -> Floats:
        """Return a context's state."""
        state = self.states.get(context)
        if state is None:
            state = self.states[context] = np.zeros((self.learner.state_rows, 1))
        return state

    def choose(self, context: Context) -> int:
        """Draw an arm."""
        self.turn += 1
        state, (choose, _) = self.state(context), self.rule.compiled
        choose(state, self.policy, self.work, self.parameters, self.keys, self.turn, self.action)
        if not 0 <= (arm := self.action.item()) < len(self.policy):
            raise self.rule.out_of_range(arm, self.learner.members, len(self.policy))
        return arm

    def learn(self, context: Context, reward: float) -> None:
        """Credit the arm last drawn."""
        self._reward[0] = reward
        _, learn = self.rule.compiled
        learn(self.states[context], self.policy, self.parameters, self.action, self._reward)

    def preview(self, context: Context) -> Floats:
        """Return the policy that the next `choose` would use, and change nothing."""
        lanes = _STRATEGY_SAMPLES if self.rule.sampled else 1
        lanes = max(1, min(lanes, 10**7 // self.learner.policy_rows))
        state = np.zeros((self.learner.state_rows, lanes))
        state += self.states.get(context, 0.0)
        policy, work = np.zeros((len(self.policy), lanes)), np.zeros((WORK_ROWS, lanes))
        keys = np.tile(stream_keys(range(lanes), "strategy"), (len(self.keys), 1))
        self.rule.choose(state, policy, work, self.parameters, keys, 0, np.zeros(lanes, np.int64))
        return policy.mean(axis=1)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return everything that play has changed."""
        return {
            "contexts": np.array(list(self.states), np.int64),
            "states": np.array(list(self.states.values()), np.float64),
            "policy": self.policy,
            "action": self.action,
            "keys": self.keys,
            "turn": np.array(self.turn),
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `to_arrays` returned. Copying into place checks every shape."""
        self.states = {}
        for context, state in zip(arrays["contexts"].tolist(), arrays["states"], strict=True):
            self.state(tuple(context))[:] = state
        self.policy[:], self.action[:] = arrays["policy"], arrays["action"]
        self.keys[:], self.turn = arrays["keys"], int(arrays["turn"])
        if not 0 <= self.action.item() < len(self.policy):
            raise ValueError("an action is out of range")
