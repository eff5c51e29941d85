"""skrl's MAPPO on `MarlEnv`, scored by its regret while it learns. Needs `pip install skrl`.

It also needs the game file ../games/relay.toml.
"""

from pathlib import Path

from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.multi_agents.torch.mappo import MAPPO, MAPPO_CFG
from skrl.trainers.torch import SequentialTrainer
from skrl.utils.model_instantiators.torch import categorical_model, deterministic_model

import agents
import dag_env
from dag_env.adapters import MarlEnv


def skrl_mappo(game: dag_env.Game, seed: int) -> None:
    env = wrap_env(MarlEnv(game), wrapper="pettingzoo")
    rollouts = 32 * len(game.players)  # steps between updates: 32 rounds

    # Each seat has an actor on its own observation, and a critic on the global state.
    models, memories = {}, {}
    for seat in env.possible_agents:
        spaces = {
            "observation_space": env.observation_space(seat),
            "state_space": env.state_space(seat),
            "action_space": env.action_space(seat),
        }
        actor, critic = (
            [{"name": "net", "input": source, "layers": [32], "activations": "tanh"}]
            for source in ('OBSERVATIONS["observation"]', "STATES")
        )
        models[seat] = {
            "policy": categorical_model(**spaces, network=actor, output="ACTIONS"),
            "value": deterministic_model(**spaces, network=critic, output="ONE"),
        }
        memories[seat] = RandomMemory(memory_size=rollouts)

    settings = MAPPO_CFG(rollouts=rollouts, discount_factor=1, gae_lambda=1, learning_rate=0.002)
    settings.experiment.write_interval = settings.experiment.checkpoint_interval = 0  # no files
    for component in (
        "learning_rate_scheduler",
        "observation_preprocessor",
        "state_preprocessor",
        "value_preprocessor",
    ):
        # skrl 2.1.1 refuses its own empty defaults for these, on any environment.
        setattr(settings, f"{component}_kwargs", {seat: {} for seat in env.possible_agents})
    learner = MAPPO(
        possible_agents=env.possible_agents,
        models=models,
        memories=memories,
        observation_spaces=env.observation_spaces,
        state_spaces=env.state_spaces,
        action_spaces=env.action_spaces,
        cfg=settings,
    )
    turns = game.rounds * len(game.players)  # agents.online sets game.rounds to the horizon
    trainer_settings = {"timesteps": turns, "headless": True, "disable_progressbar": True}
    SequentialTrainer(env=env, agents=learner, cfg=trainer_settings).train()


relay = Path(__file__).parents[1] / "games" / "relay.toml"
print(agents.compare(relay, [agents.online(skrl_mappo), "random"], rounds=3_000, seeds=2))
