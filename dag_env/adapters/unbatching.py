"""Splits a batch into separate environments, each of which continues from its copy's state."""

from dag_env.envs.aec_env import DagEnv, take_dead_steps
from dag_env.envs.batch_env import BatchEnv


def unbatch_envs(batch: BatchEnv) -> list[DagEnv]:
    """Return one AEC environment for each copy of the batch, in that copy's current state."""
    envs = [
        DagEnv(batch.game, batch.max_cycles, batch.observation, batch.render_mode, batch.padded)
        for _ in range(batch.num_envs)
    ]
    if batch.agents:
        for index, env in enumerate(envs):
            copy_progress(env, batch, index)
    return envs


def copy_progress(env: DagEnv, batch: BatchEnv, index: int) -> None:
    """Bring `env` to the round, turn and reward state of copy `index` of the batch."""
    env.reset(seed=batch.seeds[index])
    env.episode = batch.episode.single(index)
    if batch.rounds_played:
        last = batch.last_actions[:, index].tolist()
        env._record_round(batch.rounds_played, last, batch.reward.item(index))
    turns_taken = env.game.graph.position(batch.agent_selection)
    for action in batch.actions[:turns_taken, index]:
        env.step(action)
    take_dead_steps(env)
