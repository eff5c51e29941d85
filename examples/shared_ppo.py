"""One PPO policy for all four seats of the taxation game, against the bandits. Needs the sb3 extra.

The comparison favours PPO, which has trained beforehand, while the bandits start from nothing.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

import agents
import dag_env
from dag_env.adapters.sb3 import SharedPolicyVecEnv, model_team

game, rounds = dag_env.load_game("taxation"), 5_000
venv = VecMonitor(SharedPolicyVecEnv(dag_env.env(game, max_cycles=rounds), n_envs=4))

# An episode is one round. These two settings give every seat's action that round's reward.
model = PPO("MlpPolicy", venv, gamma=1.0, gae_lambda=1.0, n_steps=128, batch_size=128, seed=0)
model.learn(total_timesteps=8_000 * len(game.players))

teams = {
    "trained PPO": model_team(model, game, deterministic=False),
    "tsallis-inf": "tsallis-inf",
    "independent": "independent",
}
print(agents.compare(game, teams, rounds, seeds=5, out="results/shared-ppo"))
print("The plot is results/shared-ppo/regret_log.png")
