"""Cooperative bandit games on a directed acyclic graph, as a PettingZoo environment."""

from dag_env import factory as _factory
from dag_env.aec import DagEnv
from dag_env.errors import UsageError
from dag_env.factory import env
from dag_env.game import BestJointAction, Game
from dag_env.games import list_games, load_game
from dag_env.graph import Graph
from dag_env.observations import ObservationReader
from dag_env.rewards.term import Term
from dag_env.seats.players import Player

__all__ = [
    "BestJointAction",
    "DagEnv",
    "Game",
    "Graph",
    "ObservationReader",
    "Player",
    "Term",
    "UsageError",
    "env",
    "list_games",
    "load_game",
]

_factory.register()
