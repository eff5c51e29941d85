"""Tianshou's DQN in every seat of a three-player game. Needs `pip install tianshou`.

It learns from uniformly random play, so every follower has to find its reply to every action.
It also needs replies.py beside it, and the game file ../games/relay.toml.
"""

import logging
import sys
from pathlib import Path

import numpy as np
import torch
from replies import print_replies
from tianshou.algorithm import DQN, MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

import dag_env

logging.getLogger("tianshou").setLevel(logging.ERROR)  # it warns about every per-player reward
seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
torch.manual_seed(seed)
np.random.seed(seed)  # noqa: NPY002 - Tianshou explores with NumPy's global generator
game = dag_env.load_game(Path(__file__).parents[1] / "games" / "relay.toml")


def make_env() -> PettingZooEnv:
    return PettingZooEnv(dag_env.env(game, max_cycles=100, padded=True))  # identical spaces


env = make_env()

# One DQN for each player.
learners = [
    DQN(
        policy=DiscreteQLearningPolicy(
            model=Net(
                state_shape=env.observation_space["observation"].shape,
                action_shape=env.action_space.n,
                hidden_sizes=[32],
            ),
            action_space=env.action_space,
            eps_inference=1.0,  # eps_training is ignored inside a multi-agent algorithm
        ),
        optim=AdamOptimizerFactory(lr=0.005),
        gamma=0.5,  # later rounds do not depend on this one
        # The reward comes on the last player's turn. An n-step return credits it to every seat.
        n_step_return_horizon=len(game.players),
    )
    for _ in game.players
]
algorithm = MultiAgentOffPolicyAlgorithm(algorithms=learners, env=env)

# Alternate between collecting random play and updating the networks.
buffer = VectorReplayBuffer(12_000, buffer_num=4)
collector = Collector(algorithm, DummyVectorEnv([make_env] * 4), buffer, exploration_noise=True)
collector.reset(gym_reset_kwargs={"seed": seed})
with policy_within_training_step(algorithm.policy):
    for _ in range(150):
        collector.collect(n_step=24 * len(game.players))
        for _ in range(2):
            algorithm.update(buffer, sample_size=384)


def greedy(player: str, observation: dict[str, np.ndarray]) -> int:
    values, _ = learners[game.graph.position(player)].policy.model(observation["observation"][None])
    return int(values[0, : game.graph.action_counts[player]].argmax())


print_replies(game, greedy, padded=True)
