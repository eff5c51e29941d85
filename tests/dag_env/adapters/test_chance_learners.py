"""Chance nodes in Stable-Baselines3 and BenchMARL: critics may see them all, and actors may not."""

import dataclasses

import numpy as np
import pytest

from dag_env.adapters.benchmarl import DagTask, ModelPlayer, model_team

# isort: split
import torch
from benchmarl.experiment import Experiment
from stable_baselines3 import DQN, PPO
from torchrl.envs import ExplorationType, check_env_specs, set_exploration_type

import agents
import dag_env
from agents.learners.benchmarl import experiment
from dag_env import UsageError
from dag_env.adapters.sb3 import SharedPolicyVecEnv, train_per_seat, train_shared
from examples.batched_ppo import batched_ppo
from examples.hysteretic import hysteretic
from examples.own_player import greedy_follower
from tests.helpers.learners import hyperparameters
from tests.helpers.private import (
    GAME,
    SHOWN,
    TERMS,
    best_reply,
    decoded,
    private_game,
    reference,
    reply,
)

pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_shared_policy_is_shown_the_acting_players_parents_alone():
    venv = SharedPolicyVecEnv(GAME, 3)
    copies = [reference(seed, 20) for seed in venv.seed(5)]
    seen = venv.reset()
    for played in zip(*copies, strict=True):
        for player, count in GAME.graph.action_counts.items():
            parents = [{n: values[n] for n in GAME.graph.parents[player]} for values, _ in played]
            assert list(map(decoded, seen)) == parents
            assert venv.action_masks().tolist() == [(np.arange(3) < count).tolist()] * 3
            seen, rewards, _, infos = venv.step(np.array([reply(player, own) for own in parents]))
            for info in infos:
                if player == "receiver":
                    assert decoded(info.pop("terminal_observation")) == {}
                    assert not info.pop("TimeLimit.truncated")
                assert info == {}
        assert rewards.tolist() == pytest.approx([paid for _, paid in played])


def test_each_reset_of_a_shared_policys_copies_draws_anew():
    venv = SharedPolicyVecEnv(GAME, 40)
    venv.seed(0)
    secrets = np.array([[decoded(own)["secret"] for own in venv.reset()] for _ in range(40)])
    assert len(np.unique(secrets, axis=0)) == len(np.unique(secrets.T, axis=0)) == 40


def torch_policy(policy):
    def act(tensordict):
        actions = torch.zeros(len(tensordict), 2, dtype=torch.int64)
        for copy, own in enumerate(tensordict["seats", "observation"]):
            seat = int(own[0, -4:-2].argmax())  # whose turn it is
            actions[copy, seat] = policy(GAME.players[seat], decoded(own[seat]))
        return tensordict.set(("seats", "action"), actions)

    return act


def test_a_task_shows_a_seat_its_parents_and_the_state_all():
    env = DagTask(GAME).get_env_fun(3, False, 0, "cpu")()
    check_env_specs(env)
    env.set_seed(0)
    rollouts = [env.rollout(6, torch_policy(reply), break_when_any_done=False) for _ in range(4)]
    for seed, turns in zip(env.view.batch.seeds, torch.cat(rollouts, 1), strict=True):
        for number, (values, paid) in enumerate(reference(seed, 12)):
            first, second = turns[2 * number], turns[2 * number + 1]
            assert second["next", "seats", "reward"].flatten().tolist() == pytest.approx([paid] * 2)
            for moved, turn in zip(SHOWN, (first, second, second["next"]), strict=True):
                assert decoded(turn["state"]) == {name: values[name] for name in moved}
                for player, seen in zip(GAME.players, turn["seats", "observation"], strict=True):
                    known = moved & {player, *GAME.graph.parents[player]}
                    assert decoded(seen) == {name: values[name] for name in known}


def test_tasks_with_other_probabilities_have_other_names():
    assert DagTask(GAME).name != DagTask(private_game(TERMS, (0.5, 0.5))).name


@pytest.mark.parametrize("tool", ["sb3", "benchmarl"])
def test_the_best_policy_has_no_regret_online(tool):
    @agents.online
    def train(game, seed):
        if tool == "benchmarl":
            env = DagTask(game, name="task").get_env_fun(3, False, seed, "cpu")()
            while True:
                env.rollout(5, torch_policy(best_reply), break_when_any_done=False)
        venv = SharedPolicyVecEnv(game, 3, max_cycles=7)
        seen = venv.reset()
        while True:
            for player in game.players:
                seen = venv.step(np.array([best_reply(player, decoded(own)) for own in seen]))[0]

    result = agents.compare(GAME, [train], 100, 2, workers=1)["train"]
    np.testing.assert_allclose(result.regret, 0, atol=1e-9)
    assert result.action_counts["receiver"][:, -1].min() > 25


def test_each_evaluation_meets_new_draws_and_not_trainings(tmp_path):
    usual = experiment("ippo", GAME, 128, 0, hyperparameters("ippo"), tmp_path)
    config = dataclasses.replace(
        usual.config,
        evaluation=True,
        create_json=True,
        evaluation_interval=128,
        evaluation_episodes=32,
    )
    running = Experiment(DagTask(GAME), usual.algorithm_config, usual.model_config, 0, config)
    training = DagTask(GAME).get_env_fun(32, False, 0, "cpu")()
    secrets = [[decoded(state)["secret"] for state in training.reset()["state"]]]
    for _ in range(4):
        running.evaluate()
        secrets.append([decoded(state)["secret"] for state in running.test_env.view.state()])
    assert len(np.unique(secrets, axis=0)) == 5


@pytest.mark.parametrize("name", ["ippo", "mappo", "vdn", "qmix"])
def test_only_a_centralized_critic_or_a_mixer_reads_the_state(name, tmp_path):
    running = experiment(name, GAME, 128, 0, hyperparameters(name), tmp_path)
    assert "state" not in running.policy.in_keys
    assert ("state" in running.losses["seats"].in_keys) == (name in ("mappo", "qmix"))

    with torch.no_grad():
        for weights in running.policy.parameters():
            weights.copy_(torch.randn_like(weights) * (weights.ndim > 1))
        env = DagTask(GAME).get_env_fun(1, False, 0, "cpu")()
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            turns = env.rollout(40, running.policy, break_when_any_done=False)[0]
    seated = agents.collect(
        dag_env.env(GAME, 20), model_team(running, GAME), env.view.batch.seeds[0]
    )
    own = turns["seats", "action"][torch.arange(40), torch.arange(40) % 2]
    assert [turn.action for turn in seated] == own.tolist()

    model_team(running, private_game(TERMS, (0.9, 0.1)))
    with pytest.raises(UsageError, match="another game"):
        model_team(running, dag_env.load_game(GAME, observes="all"))
    with pytest.raises(UsageError, match="'secret' is a chance node"):
        ModelPlayer(running, GAME, "secret")


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("train", [train_shared, train_per_seat])
def test_a_trained_model_is_seated_with_the_chance_nodes_that_it_observed(train, algorithm):
    settings = {"n_steps": 32, "batch_size": 32, "n_epochs": 1} if algorithm is PPO else {}
    models = train(GAME, algorithm, 64, **settings)
    team = model_team(models, GAME)
    assert list(team) == ["sender", "receiver"]
    is_shared = train is train_shared
    for turn in agents.collect(dag_env.env(GAME, 20, padded=is_shared), team, 0):
        model = models if is_shared else models[turn.player]
        seen = turn.observation["observation"] if is_shared else turn.observation
        assert turn.action == model.predict(seen, deterministic=True)[0]


@pytest.mark.parametrize("team", [batched_ppo, hysteretic, greedy_follower])
def test_an_examples_team_learns_to_use_its_signals(team):
    ours, blind = agents.compare("sensors", [team, "random"], 2000, 4, workers=1).values()
    assert ours.regret[:, -1].mean() < 0.7 * blind.regret[:, -1].mean()
