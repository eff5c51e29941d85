"""Stable-Baselines3's PPO and DQN, with parameter sharing: one network for all seats.

Padding actions are masked, as in `train_shared`.

PPO: Schulman et al. (2017), https://arxiv.org/abs/1707.06347.
DQN: Mnih et al. (2013), https://arxiv.org/abs/1312.5602.
"""

from collections.abc import Callable, Mapping
from typing import Any

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger

from agents.learners import REPLAY_BUFFER_ROUNDS
from dag_env.adapters.sb3.training import shared_model


def train(
    name: str,
    parameters: Mapping[str, Any],
    game: Any,
    seed: int,
    on_model: Callable[[Any], object] = lambda _: None,
) -> None:
    """Train `"ppo"` or `"dqn"` on the game that `online` meters, with no logging or output files.

    An exception ends training once the game's rounds are spent. So `on_model` is called first, with
    the model whose weights will change.
    """
    rounds, seats = game.rounds, len(game.players)
    copies = parameters["n_envs"]
    steps = parameters["every"] // copies * seats  # of each copy, between updates
    settings = {
        "learning_rate": parameters["lr"],
        "device": "cpu",
        "policy_kwargs": {"net_arch": [parameters["hidden"]] * 2},
    }
    if name == "ppo":
        settings |= {
            "n_steps": steps,
            "batch_size": steps * copies,
            "n_epochs": parameters["epochs"],
            "ent_coef": parameters["entropy"],
            "normalize_advantage": steps * copies > 1,
        }
    else:
        settings |= {
            "train_freq": steps,
            "gradient_steps": parameters["updates"],
            "learning_starts": 0,
            "batch_size": parameters["batch"],
            "exploration_final_eps": parameters["epsilon"],
            "exploration_fraction": parameters["explore"] / rounds,
            "buffer_size": (min(rounds, REPLAY_BUFFER_ROUNDS) + parameters["every"]) * seats,
        }
    model, _ = shared_model(game, PPO if name == "ppo" else DQN, copies, seed % 2**32, settings)
    model.set_logger(Logger(None, []))  # the default logger would create a folder
    on_model(model)
    model.learn(rounds * seats)
