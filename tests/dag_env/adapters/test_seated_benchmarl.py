"""A user's own BenchMARL policy plays a seat as it does in its task's environment."""

import itertools
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from dag_env.adapters.benchmarl import DagTask, ModelPlayer, model_team

# isort: split
import torch
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GruConfig, Mlp, MlpConfig
from torchrl.envs import ExplorationType, ObservationNorm, set_exploration_type

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import RELAY

pytestmark = pytest.mark.filterwarnings("ignore")
GAME = dag_env.load_game(RELAY)
MLP = replace(MlpConfig.get_from_yaml(), num_cells=[8])


def experiment(folder, name="ippo", model=MLP, task=DagTask, **settings):
    config = replace(
        ExperimentConfig.get_from_yaml(),
        loggers=[],
        create_json=False,
        save_folder=str(folder),
        off_policy_memory_size=6000,
        **settings,
    )
    algorithm = algorithm_config_registry[name].get_from_yaml()
    return Experiment(task(GAME), algorithm, model, 0, config, critic_model_config=replace(MLP))


def shake(policy):
    """Give the policy large random weights, so that its replies differ between contexts."""
    with torch.no_grad():
        for weights in policy.parameters():
            weights.copy_(torch.randn_like(weights) * (weights.ndim > 1))


def own_outputs(policy, seat):
    """Run the policy in its own environment, after each action of the seat's parent."""
    count = GAME.graph.sizes(GAME.players)[seat - 1] if seat else 1
    env = DagTask(GAME).get_env_fun(count, False, 0, "cpu")()
    seen = env.reset()
    for turn in range(seat):
        seen["seats", "action"] = torch.arange(count)[:, None].repeat(1, 3) * (turn == seat - 1)
        seen = env.step_mdp(env.step(seen))
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        return policy(seen)["seats"][:, seat]


@pytest.mark.parametrize(
    ("name", "is_shared"), [*itertools.product(["mappo", "vdn"], [True, False]), ("masac", True)]
)
def test_a_seated_policy_replies_as_in_its_own_environment(name, is_shared, tmp_path):
    running = experiment(tmp_path, name, share_policy_params=is_shared)
    shake(running.policy)
    sampling = model_team(running, GAME, deterministic=False)
    teams = [dict.fromkeys(GAME.players, model) for model in (running, running.policy)]
    teams.append(pickle.loads(pickle.dumps(model_team(running.policy, GAME))))
    for seat, (player, count) in enumerate(GAME.graph.action_counts.items()):
        output = own_outputs(running.policy, seat)
        greedy = np.eye(count)[output["action"].numpy()]
        for team in teams:
            np.testing.assert_array_equal(agents.policy_table(GAME, team, player), greedy)
        expected = greedy if name == "vdn" else output["logits"][:, :count].softmax(dim=1)
        np.testing.assert_allclose(agents.policy_table(GAME, sampling, player), expected, atol=1e-6)


def test_a_model_player_is_frozen_and_a_bare_policy_is_not(tmp_path):
    running = experiment(tmp_path)
    frozen, live = model_team(running, GAME), dict.fromkeys(GAME.players, running.policy)
    results = agents.compare(GAME, {"frozen": frozen, "live": live}, 3, 2, workers=1)
    np.testing.assert_array_equal(results["frozen"].reward, results["live"].reward)
    before = agents.policy_table(GAME, live, "second")
    unused = ModelPlayer(running, GAME, "second")
    shake(running.policy)
    assert agents.policy_table(GAME, {"second": unused}, "second").equals(before)
    assert not agents.policy_table(GAME, live, "second").equals(before)
    assert running.policy.training


class Pooling(Mlp):
    """Passes messages between the seats, as a fully connected GNN does."""

    def _forward(self, tensordict):
        output = super()._forward(tensordict)[self.out_key]
        return tensordict.set(self.out_key, output + output.mean(dim=-2, keepdim=True))


@dataclass
class PoolingConfig(MlpConfig):
    @staticmethod
    def associated_class():
        return Pooling


class Normalized(DagTask):
    def get_env_transforms(self, env):
        return [ObservationNorm(0.5, 2.0, in_keys=[("seats", "observation")])]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": GruConfig.get_from_yaml()}, "recurrent"),
        ({"model": PoolingConfig(**vars(MLP))}, "other seats' observations"),
        ({"task": Normalized}, "behind ObservationNorm"),
    ],
)
def test_a_policy_that_cannot_play_as_it_was_trained_is_refused(options, message, tmp_path):
    team = dict.fromkeys(GAME.players, experiment(tmp_path, **options))
    with pytest.raises(UsageError, match=message):
        agents.play(dag_env.env(GAME, 1), team)


def test_another_game_is_refused(tmp_path):
    running = experiment(tmp_path)
    with pytest.raises(UsageError, match="another game: its seats"):
        model_team(running.policy, "climbing")
    with pytest.raises(UsageError, match="another game, 'relay'"):
        model_team(running, dag_env.load_game(GAME, observes="all"))
    with pytest.raises(UsageError, match="not a model"):
        model_team(torch.nn.Linear(2, 2), GAME)


@pytest.mark.parametrize("name", ["ppo", "ippo"])
def test_a_deep_learners_team_is_replayed_from_stored_results(name, tmp_path):
    agents.compare(GAME, [f"{name}:hidden=8"], 70, 1, seed=3, workers=1, out=tmp_path)
    team = agents.load_results(tmp_path).team(f"{name}:hidden=8")
    assert [type(player) for player in team.values()] == [ModelPlayer] * 3
    table = agents.policy_table(GAME, team, "second").to_numpy()
    assert table.shape == (3, 4)
    assert table.min() > 0  # it samples, as it did in training


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_seated_policy_uses_no_dropout(is_shared, tmp_path):
    """Dropout is the only activation, so the trained policy is the same network without any."""
    running, plain = (
        experiment(
            tmp_path, model=replace(MLP, activation_class=layer), share_policy_params=is_shared
        )
        for layer in (torch.nn.Dropout, torch.nn.Identity)
    )
    shake(running.policy)
    with torch.no_grad():
        for own, other in zip(plain.policy.parameters(), running.policy.parameters(), strict=True):
            own.copy_(other)
    team = model_team(running, GAME, deterministic=False)
    with torch.autocast("cpu"):
        found = agents.policy_table(GAME, team, "second")
    np.testing.assert_allclose(found, own_outputs(plain.policy, 1)["logits"].softmax(1), atol=1e-6)
    assert running.policy.training
