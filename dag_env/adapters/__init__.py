"""Gymnasium and parallel views of the environment. Stable-Baselines3's are in `.sb3`."""

from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.single_seat import SingleSeatEnv
from dag_env.adapters.turn_based import TurnBasedEnv

__all__ = ["JointActionEnv", "SingleSeatEnv", "TurnBasedEnv"]
