"""Rank your own training loop by its regret during training. Needs the sb3 extra.

One PPO policy plays all four seats of the taxation game (parameter sharing). Like the bandit teams,
it starts untrained. The planner has more actions than the workers, whose extra ones are masked.
"""

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecMonitor

import agents
import dag_env
from dag_env.adapters.sb3 import SharedPolicyVecEnv


def shared_ppo(game: dag_env.Game, seed: int) -> None:
    venv = VecMonitor(SharedPolicyVecEnv(game, n_envs=8))
    # An episode is one round. These two settings give every seat's action that round's reward.
    model = MaskablePPO(
        "MlpPolicy", venv, gamma=1.0, gae_lambda=1.0, n_steps=32, batch_size=256, seed=seed
    )
    model.learn(total_timesteps=10**9)  # agents.online stops it after the last round


teams = [agents.online(shared_ppo), "tsallis-inf", "independent"]
print(agents.compare("taxation", teams, rounds=3_000, seeds=3, out="results/shared-ppo"))
print("The report is results/shared-ppo/report.html")
