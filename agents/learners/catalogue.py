"""The learners of Stable-Baselines3 and BenchMARL, with their hyperparameters.

`agents.catalogue` lists them among all named teams. Nothing here imports torch.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from agents.parameters import Parameter, checked_values


class DeepLearner(NamedTuple):
    """A training loop for `online`: one of `LEARNERS`, with a value for each hyperparameter."""

    name: str
    parameters: dict[str, float]

    @classmethod
    def named(cls, name: str, given: Mapping[str, Any]) -> "DeepLearner":
        """Return a learner with the given hyperparameters in place of its defaults."""
        return cls(name, checked_values(name, LEARNERS[name].parameters, given))

    def __call__(
        self, game: Any, seed: int, on_model: Callable[[Any], object] = lambda _: None
    ) -> None:
        """Train on a metered game until its rounds are spent, which raises an exception.

        So `on_model` is called first, with the model whose weights will change.
        """
        module = importlib.import_module(f"{__package__}.{LEARNERS[self.name].extra}")
        module.train(self.name, game, game.rounds, seed % 2**32, self.parameters, on_model)


class Algorithm(NamedTuple):
    """An algorithm of another library.

    Attributes:
        extra: The pip extra that installs it, and the module of this package that trains with it.
        summary: One line for `dag-bandit list`.
        parameters: Its hyperparameters.
        seconds_per_turn: Its rough speed.
    """

    extra: str
    summary: str
    parameters: Mapping[str, Parameter]
    seconds_per_turn: float


# docs/marl.md says on which games these defaults were chosen.
_LR = Parameter(3e-3, aliases=("learning_rate",))  # Adam's learning rate
_EVERY = Parameter.whole(64)._replace(multiple_of="n_envs")  # rounds between updates
_COMMON = {
    "lr": _LR,
    "hidden": Parameter.whole(64),  # the width of the two hidden layers
    "n_envs": Parameter.whole(16),  # copies of the game, which play their rounds together
}
_PPO = _COMMON | {
    "every": _EVERY,
    "epochs": Parameter.whole(4),  # gradient steps on each rollout
    "entropy": Parameter(0.01),  # the weight of the entropy bonus
}
# Unlike BenchMARL, SB3 normalizes advantages.
_SB3_PPO = _PPO | {"lr": _LR._replace(default=6e-3), "entropy": Parameter(0.03)}
_Q_LEARNING = _COMMON | {
    "every": _EVERY._replace(default=32),
    "updates": Parameter.whole(8),  # gradient steps in each update
    "batch": Parameter.whole(256),  # turns sampled for each gradient step
    "explore": Parameter.whole(1000),  # rounds over which the chance of a random action falls
    "epsilon": Parameter(0.02, most=1),  # the chance at which it ends, from 1 at first
}

LEARNERS = {
    "ppo": Algorithm("sb3", "PPO, with one policy for all seats", _SB3_PPO, 1e-4),
    "dqn": Algorithm("sb3", "DQN, with one network for all seats", _Q_LEARNING, 2e-4),
    "ippo": Algorithm("benchmarl", "PPO with local critics", _PPO, 4e-4),
    "mappo": Algorithm("benchmarl", "PPO with a critic that sees every action", _PPO, 4e-4),
    "vdn": Algorithm("benchmarl", "Q-learning on the sum of the seats' values", _Q_LEARNING, 6e-4),
    "qmix": Algorithm("benchmarl", "Q-learning on a monotonic mix of them", _Q_LEARNING, 8e-4),
}
REPLAY_BUFFER_ROUNDS = 20_000
