"""The hyperparameters, size and cost of the learners in `agents.learners.batched`.

Nothing here imports torch. docs/marl.md says on which games the defaults were chosen.
"""

import functools
import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents import memory
from agents.catalogue.entry import Cost
from agents.engine.base import BLOCK_SIZE, Engine
from agents.engine.rollouts import RolloutEngine
from agents.parameters import Parameter
from dag_env import Game, Graph, UsageError

_BLOCK_BYTES = 32 * 2**20  # of the tensors in a gradient step; a larger block is slower per seed
_SECONDS_PER_BYTE, _SECONDS_PER_STEP = 3e-10, 5e-4  # of a gradient step; the second is per block

_COMMON = {
    "hidden": Parameter.whole(16),  # the width of the hidden layer
    "every": Parameter.whole(64),  # the rounds in a rollout
}
_PPO = {
    "lr": Parameter(0.05, aliases=("learning_rate",)),
    **_COMMON,
    "every": _COMMON["every"]._replace(least=2),  # advantages are normalized over the rollout
    "epochs": Parameter.whole(2),  # gradient steps on each rollout
    "clip": Parameter(0.2),  # how far the probability ratio may move from 1
    "entropy": Parameter(0.03),  # the weight of the entropy bonus
}
_Q_LEARNING = {
    "lr": _PPO["lr"]._replace(default=0.005),
    **_COMMON,
    "updates": Parameter.whole(4),  # gradient steps after each rollout
    "batch": Parameter.whole(64),  # rounds sampled for each gradient step
    "buffer": Parameter.whole(2000),  # rounds kept in the replay buffer
    "explore": Parameter.whole(1000),  # rounds over which the chance of a random action falls
    "epsilon": Parameter(0.02, most=1),  # the chance at which it ends, from 1 at first
}


class Method(NamedTuple):
    """A batched learner.

    Attributes:
        module: The module of `agents.learners.batched` that holds it.
        class_name: Its class there.
        summary: One line for `dag-bandit list`.
        parameters: Its hyperparameters.
        critics_see: Whose actions each player's critic sees: `"parents"`, `"earlier"` players', or
            None if it has no critics.
        takes_turns: Whether its players take their gradient steps one after another.
    """

    module: str
    class_name: str
    summary: str
    parameters: Mapping[str, Parameter]
    critics_see: str | None = None
    takes_turns: bool = False

    def build(self, values: Mapping[str, float], game: Game, seeds: Sequence[int]) -> Any:
        """Return the learner for a block of seeds."""
        module = importlib.import_module(f"agents.learners.batched.{self.module}")
        return getattr(module, self.class_name)(game, seeds, **values)


_POLICY, _VALUE = "policy_gradient", "value_factorization"
METHODS = {
    f"batched-{method.class_name.lower()}": method
    for method in (
        Method(_POLICY, "IPPO", "PPO with local critics", _PPO, "parents"),
        Method(_POLICY, "MAPPO", "PPO with critics that see all earlier actions", _PPO, "earlier"),
        Method(_POLICY, "HAPPO", "PPO whose players improve one at a time", _PPO, takes_turns=True),
        Method(_VALUE, "IQL", "Independent Q-learning", _Q_LEARNING),
        Method(_VALUE, "VDN", "Q-learning on the sum of the players' values", _Q_LEARNING),
        Method(_VALUE, "QMIX", "Q-learning on a monotonic mix of them", _Q_LEARNING),
    )
}


def rollout_engine(name: str, values: dict[str, float], game: Game) -> tuple[Engine, Cost]:
    """Return a learner's engine and cost, or refuse a game whose networks would not fit.

    The size of a block depends on the game alone, so that a seed repeats wherever it runs.
    """
    method, players = METHODS[name], len(game.players)
    importlib.import_module("torch")  # now, so that the run limits its threads
    weights, activations = _step_bytes(method, values, game.graph)
    in_a_step = (weights + activations) // (players if method.takes_turns else 1)
    block_size = min(max(_BLOCK_BYTES // in_a_step, 1), BLOCK_SIZE)
    replay = int(values.get("buffer", 0)) * (2 * players + 4)
    needed = weights + activations + replay
    block_size = min(block_size, max(16 * _BLOCK_BYTES // needed, 1))
    try:
        memory.require(needed * block_size)
    except MemoryError:
        raise UsageError(
            f"{name} needs about {memory.size_text(needed * block_size)} of memory on "
            f"{game.name!r}, which is not available. Each player's network is as large as the "
            "largest. Use fewer players, actions or parents, or lower hidden, every or buffer."
        ) from None
    steps = values.get("epochs") or values["updates"]
    overhead = _SECONDS_PER_STEP * (players if method.takes_turns else 1) / block_size
    seconds = steps * (_SECONDS_PER_BYTE * (weights + activations) + overhead) / values["every"]
    advice = "Try fewer --rounds or --seeds (rounds=, seeds=)."
    if method.critics_see == "earlier" and players > 20:
        advice += " MAPPO's critics grow with the square of the players, unlike batched-ippo's."
    engine = RolloutEngine(functools.partial(method.build, values), "actions", block_size)
    return engine, Cost(seconds, advice)


def _step_bytes(method: Method, values: Mapping[str, float], graph: Graph) -> tuple[int, int]:
    """Estimate one seed's weights with Adam's state, and its activations in a gradient step."""
    hidden, rounds = int(values["hidden"]), int(max(values["every"], values.get("batch", 0)))
    of_parents = 1 + max(sum(graph.sizes(parents)) for parents in graph.parents.values())
    of_earlier = 1 + sum(graph.sizes(graph.players[:-1]))
    networks = [(of_parents, max(graph.action_counts.values()))]  # their inputs and outputs
    if method.critics_see:
        networks.append((of_parents if method.critics_see == "parents" else of_earlier, 1))
    weights = sum(8 * hidden * (inputs + outputs) for inputs, outputs in networks)
    activations = sum(rounds * (2 * inputs + 3 * hidden + 6 * out) for inputs, out in networks)
    return 4 * len(graph.players) * weights, 4 * len(graph.players) * activations
