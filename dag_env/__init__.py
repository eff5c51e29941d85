"""Cooperative bandit games on a directed acyclic graph, as a PettingZoo environment.

In each round the players act in order, and each observes only its parents' actions. Then all get
the same reward, in [0, 1]. The setting is that of Östman, Gattami and Gillblad (2023),
https://arxiv.org/abs/2301.11802.

To choose or define a game:

- `list_games` names the built-in games, and `load_game` builds one or reads a game file.
- `Game` defines your own, from a `Graph` of players and a reward: `Term` tables, or a function.
- `Game.best_joint_action` finds the comparator for regret. With chance nodes `Game.best_policy`
  does, and `Game.value` gives any policy's exact mean reward.

To play it:

- `env` makes a PettingZoo AEC environment, a `DagEnv`.
- `batch` makes a `BatchEnv`, which plays many seeds at once.
- `dag_env.adapters` has the Gymnasium, parallel, Stable-Baselines3 and BenchMARL interfaces.

To write a player:

- `Player` is the interface, with `act` and `update`.
- `ObservationReader` turns an observation back into the parents' actions.
- `Streams` gives a batched player reproducible random numbers for each seed.

Invalid input raises `UsageError`. The learning algorithms and the experiment runner are in the
`agents` package.

Example:
    >>> import dag_env
    >>> env = dag_env.env("climbing", max_cycles=100, noise="none")
    >>> env.reset(seed=0)
    >>> env.step(0)  # the leader
    >>> env.step(0)  # the follower, whose action ends the round
    >>> env.rewards
    {'leader': 1.0, 'follower': 1.0}
"""

from dag_env.envs import registry as _registry
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.batch_env import BatchEnv
from dag_env.envs.registry import batch, env
from dag_env.errors import UsageError
from dag_env.game import BestJointAction, Game
from dag_env.games import list_games, load_game
from dag_env.graph import Graph
from dag_env.observations.reader import ObservationReader
from dag_env.players.base import Player
from dag_env.players.streams import Streams
from dag_env.rewards.base import RewardModel, Scope
from dag_env.rewards.best_policy import BestPolicy
from dag_env.rewards.term import Term

__all__ = [
    "BatchEnv",
    "BestJointAction",
    "BestPolicy",
    "DagEnv",
    "Game",
    "Graph",
    "ObservationReader",
    "Player",
    "RewardModel",
    "Scope",
    "Streams",
    "Term",
    "UsageError",
    "batch",
    "env",
    "list_games",
    "load_game",
]

_registry.register()
