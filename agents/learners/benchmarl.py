"""BenchMARL's IPPO, MAPPO, VDN and QMIX, with parameter sharing: one network for all seats.

IPPO: de Witt et al. (2020), https://arxiv.org/abs/2011.09533.
MAPPO: Yu et al. (2021), https://arxiv.org/abs/2103.01955.
VDN: Sunehag et al. (2017), https://arxiv.org/abs/1706.05296.
QMIX: Rashid et al. (2018), https://arxiv.org/abs/1803.11485.
"""

import contextlib
import dataclasses
import functools
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from unittest import mock

# Our adapter comes first, because it imports BenchMARL without changing the start method.
from dag_env.adapters.benchmarl import DagTask

# isort: split
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.experiment import experiment as experiment_module
from benchmarl.models import MlpConfig

from agents.learners import REPLAY_BUFFER_ROUNDS
from dag_env import Game
from dag_env.adapters.benchmarl import preserved_start_method


def train(
    name: str,
    parameters: Mapping[str, Any],
    game: Any,
    seed: int,
    on_model: Callable[[Any], object] = lambda _: None,
) -> None:
    """Train on the game that `online` meters, with no logging or output files.

    An exception ends training once the game's rounds are spent. So `on_model` is called first, with
    the model whose weights will change.
    """
    # BenchMARL always writes its configuration, so it needs a folder.
    with tempfile.TemporaryDirectory() as folder, _quiet(), preserved_start_method():
        running = experiment(name, game, game.rounds, seed % 2**32, parameters, folder)
        try:
            on_model(running.policy)
            running.run()
        finally:
            running.close()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hide BenchMARL's progress bar, TorchRL's log messages, and both libraries' warnings."""
    no_bar = functools.partial(experiment_module.tqdm, disable=True)  # it has no setting for that
    logger = logging.getLogger("torchrl")
    with warnings.catch_warnings(), mock.patch.object(experiment_module, "tqdm", no_bar):
        warnings.filterwarnings("ignore", module="torch|tensordict|benchmarl")
        level = logger.level
        logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            logger.setLevel(level)


def experiment(
    name: str, game: Game, rounds: int, seed: int, parameters: Mapping[str, Any], folder: str
) -> Experiment:
    """Build the BenchMARL `Experiment` for a learner. It writes its configuration to `folder`."""
    seats = len(game.players)
    algorithm = algorithm_config_registry[name].get_from_yaml()
    frames = parameters["every"] * seats  # between updates; a frame is one turn
    settings: dict[str, Any] = {
        "gamma": 1.0,
        "lr": parameters["lr"],
        "save_folder": folder,
        "max_n_frames": -(-rounds * seats // frames) * frames,  # rounded up to whole batches
        "loggers": [],
        "create_json": False,
        "evaluation": False,
        "render": False,
    }
    if algorithm.on_policy():
        algorithm = dataclasses.replace(algorithm, lmbda=1.0, entropy_coef=parameters["entropy"])
        settings |= {
            "on_policy_n_envs_per_worker": parameters["n_envs"],
            "on_policy_collected_frames_per_batch": frames,
            "on_policy_minibatch_size": frames,
            "on_policy_n_minibatch_iters": parameters["epochs"],
        }
    else:
        settings |= {
            "off_policy_n_envs_per_worker": parameters["n_envs"],
            "off_policy_collected_frames_per_batch": frames,
            "off_policy_train_batch_size": parameters["batch"],
            "off_policy_n_optimizer_steps": parameters["updates"],
            "off_policy_memory_size": max(min(rounds, REPLAY_BUFFER_ROUNDS) * seats, frames),
            "exploration_eps_init": 1.0,
            "exploration_eps_end": parameters["epsilon"],
            "exploration_anneal_frames": parameters["explore"] * seats,
            "polyak_tau": 0.1,  # a reward has only the turns of one round to travel back through
        }
    model = dataclasses.replace(MlpConfig.get_from_yaml(), num_cells=[parameters["hidden"]] * 2)
    config = dataclasses.replace(ExperimentConfig.get_from_yaml(), **settings)
    return Experiment(DagTask(game, name="game"), algorithm, model, seed, config)
