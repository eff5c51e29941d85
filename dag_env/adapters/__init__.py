"""Gymnasium and parallel views of the environment. See also `.sb3` and `.benchmarl`."""

from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.marl import MarlEnv
from dag_env.adapters.single_seat import SingleSeatEnv
from dag_env.adapters.turn_based import TurnBasedEnv

__all__ = ["JointActionEnv", "MarlEnv", "SingleSeatEnv", "TurnBasedEnv"]
