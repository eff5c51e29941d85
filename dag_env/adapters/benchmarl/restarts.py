"""Refuses BenchMARL's evaluation and reloading on a changing game, which both would restart."""

from typing import Any, NoReturn

from torchrl.envs import Transform

from dag_env.errors import UsageError


def evaluation_error(game_name: str) -> UsageError:
    """Return the error for an evaluation, which would not play the round that training is in."""
    return UsageError(
        f"The rewards of {game_name!r} can change with the round or with earlier actions, and "
        "BenchMARL's evaluation would score the policy from round 1, not in training's round. Set "
        "evaluation=False, and report the training return, or the regret under agents.online."
    )


class RefuseCheckpoint(Transform):
    """A transform that changes nothing, and raises when it is loaded from a checkpoint.

    It is a transform because transforms are the only part of an environment that BenchMARL loads.
    """

    def __init__(self, game_name: str) -> None:
        super().__init__()
        self.game_name = game_name
        self.register_load_state_dict_post_hook(_refuse_checkpoint)


def _refuse_checkpoint(transform: RefuseCheckpoint, _keys: Any) -> NoReturn:
    raise UsageError(
        f"The rewards of {transform.game_name!r} can change with the round or with earlier "
        "actions, and a BenchMARL checkpoint does not hold the game's history, so training would "
        "go on from round 1. Train in one run. To get only the weights, build the experiment anew "
        "and call experiment.losses['seats'].load_state_dict(torch.load(path)['loss_seats'])."
    )
