"""Cooperative bandit games on a directed acyclic graph, as a PettingZoo environment."""

from dag_env import registry as _registry
from dag_env.aec import DagEnv
from dag_env.display import notebook as _notebook
from dag_env.errors import UsageError
from dag_env.factory import batch, env
from dag_env.game import BestJointAction, Game
from dag_env.games import list_games, load_game
from dag_env.graph import Graph
from dag_env.lockstep import BatchEnv
from dag_env.reading import ObservationReader
from dag_env.rewards.term import Term
from dag_env.seats.players import Player
from dag_env.streams import Streams

__all__ = [
    "BatchEnv",
    "BestJointAction",
    "DagEnv",
    "Game",
    "Graph",
    "ObservationReader",
    "Player",
    "Streams",
    "Term",
    "UsageError",
    "batch",
    "env",
    "list_games",
    "load_game",
]

_registry.register()
_notebook.install()
