"""Train Stable-Baselines3 models on a game, and use them as players. Needs the `sb3` extra."""

from dag_env.errors import missing_extra

try:
    import sb3_contrib  # noqa: F401 - which imports Stable-Baselines3
except ImportError as error:
    raise ImportError(missing_extra(__name__, "Stable-Baselines3", "sb3")) from error

from dag_env.adapters.sb3.training import train_per_seat, train_shared
from dag_env.adapters.sb3.vec_env import SharedPolicyVecEnv
from dag_env.players.models import ModelPlayer, model_team

__all__ = ["ModelPlayer", "SharedPolicyVecEnv", "model_team", "train_per_seat", "train_shared"]
