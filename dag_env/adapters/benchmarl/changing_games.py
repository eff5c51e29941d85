"""Warnings for non-stationary games, which BenchMARL's evaluation and checkpoints restart."""

import warnings
from typing import Any

from torchrl.envs import Transform

from dag_env.game import Game


def warn_of_evaluation(game: Game) -> None:
    """Warn that evaluation plays from round 1, not from the round that training has reached."""
    warnings.warn(
        f"The rewards of {game.name!r} can change with the round or with earlier actions, and "
        "BenchMARL's evaluation plays its own history from round 1, not training's round. Its "
        "returns, which the JSON file holds too, may not show how well the policy does now. Use "
        "the training return, or the regret under agents.online, and set evaluation=False.",
        stacklevel=2,
    )


class CheckpointWarning(Transform):
    """A transform that changes nothing, and warns when it is loaded from a checkpoint.

    It is a transform because transforms are the only part of an environment that BenchMARL loads.
    """

    def __init__(self, game_name: str) -> None:
        super().__init__()
        self.game_name = game_name
        self.register_load_state_dict_post_hook(_warn_of_checkpoint)


def _warn_of_checkpoint(transform: CheckpointWarning, _keys: Any) -> None:
    warnings.warn(
        f"The rewards of {transform.game_name!r} can change with the round or with earlier "
        "actions, and a BenchMARL checkpoint does not hold the game's history. The reloaded "
        "experiment starts the game at round 1, so it differs from an uninterrupted run. For "
        "results to report, train in one run.",
        stacklevel=2,
    )
