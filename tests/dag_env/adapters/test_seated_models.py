"""A seated model plays the policy that was trained, or is refused."""

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch import nn

import agents
import dag_env
from dag_env import UsageError
from dag_env.adapters import SingleSeatEnv
from dag_env.adapters.sb3 import ModelPlayer, SharedPolicyVecEnv, model_team
from dag_env.players.seating import checked_team
from tests.helpers import RELAY

GAME = dag_env.load_game(RELAY)
BRIEF = {"n_steps": 32, "batch_size": 32, "n_epochs": 2, "learning_rate": 0.02, "seed": 0}


def extractor(layer):
    class Local(BaseFeaturesExtractor):
        def __init__(self, space):
            super().__init__(space, 16)
            self.net = nn.Sequential(nn.Linear(space.shape[0], 16), layer())

        def forward(self, observations):
            return self.net(observations)

    return {"features_extractor_class": Local}


def observations(**mode):
    """Yield what the last seat can see."""
    for action in range(4):
        env = dag_env.env(GAME, **mode)
        env.reset()
        env.step(0)
        env.step(action)
        yield env.observe("third")


def straight(model):
    return checked_team({"third": model}, GAME.players, GAME, ["third"])["third"]


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize(
    "network",
    [
        extractor(lambda: nn.Dropout(0.5)),
        extractor(lambda: nn.BatchNorm1d(16)),
        extractor(nn.Tanh) | {"share_features_extractor": False},
        {"activation_fn": lambda: nn.LeakyReLU(0.5)},
    ],
    ids=["dropout", "batch norm", "unshared", "lambda"],
)
def test_the_policy_played_is_the_policy_trained(network, normalized):
    venv = DummyVecEnv([lambda: SingleSeatEnv(GAME, "third")])
    venv = VecNormalize(venv, norm_obs=normalized)
    model = PPO("MlpPolicy", venv, policy_kwargs=network, **BRIEF).learn(96)
    frozen, live = ModelPlayer(model, GAME, "third", deterministic=False), straight(model)
    model.policy.set_training_mode(False)
    wanted = []
    for seen, other_form in zip(observations(), observations(observation="actions"), strict=True):
        tensor, _ = model.policy.obs_to_tensor(venv.normalize_obs(seen))
        wanted.append(model.policy.get_distribution(tensor).distribution.probs[0].detach().numpy())
        assert live.act(seen) == live.act(other_form) == wanted[-1].argmax()
    model.learn(64)
    for player in (frozen, cloudpickle.loads(cloudpickle.dumps(frozen))):
        with torch.autocast("cpu"):
            found = [player.strategy(seen) for seen in observations(padded=True)]
        np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_a_model_keeps_its_mask():
    model = MaskablePPO("MlpPolicy", SharedPolicyVecEnv(GAME), **BRIEF)
    with torch.no_grad():
        model.policy.action_net.bias[:] = torch.tensor([0.0, 5, 0, 20])  # the last is padding
    for player in (straight(model), ModelPlayer(model, GAME, "third")):
        assert [player.strategy(seen).tolist() for seen in observations()] == [[0, 1]] * 4


def test_a_saved_model_needs_its_normalisation(tmp_path):
    venv = VecNormalize(SharedPolicyVecEnv(GAME))
    model = DQN("MlpPolicy", venv, seed=0).learn(200)
    model.save(tmp_path / "model")
    with pytest.raises(UsageError, match=r"VecNormalize\.load"):
        straight(DQN.load(tmp_path / "model"))
    twins = [ModelPlayer(m, GAME, "third") for m in (model, DQN.load(tmp_path / "model", venv))]
    assert all(twins[0].act(seen) == twins[1].act(seen) for seen in observations())


@pytest.mark.parametrize(
    ("algorithm", "wrap", "message"),
    [
        (RecurrentPPO, lambda env: env, "recurrent"),
        (PPO, lambda env: gymnasium.wrappers.TransformObservation(env, np.flip, None), "behind"),
        (MaskablePPO, lambda env: ActionMasker(env, lambda _: [True, False]), "mask of your own"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(algorithm, wrap, message):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    model = algorithm(policy, wrap(SingleSeatEnv(GAME, "third")), **BRIEF)
    with pytest.raises(UsageError, match=message):
        ModelPlayer(model, GAME, "third")
    with pytest.raises(UsageError, match=message):
        agents.play(dag_env.env(GAME, 1), {"first": 0, "second": 0, "third": model})


def test_a_loaded_model_shows_by_its_last_observation_what_it_was_trained_behind(tmp_path):
    def seat():
        return SingleSeatEnv(GAME, "third")

    signed = gymnasium.wrappers.TransformObservation(seat(), lambda seen: 2 * seen - 1, None)
    for env, given in [(signed, None), (VecNormalize(DummyVecEnv([seat])), seat())]:
        PPO("MlpPolicy", env, **BRIEF).learn(32).save(tmp_path / "model")
        with pytest.raises(UsageError, match=r"VecNormalize\.load"):
            straight(PPO.load(tmp_path / "model", given))
    harmless = PPO("MlpPolicy", gymnasium.wrappers.FlattenObservation(seat()), **BRIEF).learn(32)
    assert all(
        straight(harmless).act(seen) == harmless.predict(seen, deterministic=True)[0]
        for seen in observations()
    )


def test_a_factorys_models_sample_differently_under_each_seed():
    model = PPO("MlpPolicy", SharedPolicyVecEnv(GAME), **BRIEF)
    teams = {"model": lambda game, seed: model_team(model, game, deterministic=False)}
    assert agents.compare(GAME, teams, 50, 4)["model"].regret[:, -1].std() > 0


def test_training_on_after_a_load_must_say_whether_to_keep_the_teammates(tmp_path):
    env = SingleSeatEnv("climbing", "leader", agents.make_team("exp3", "climbing"))
    PPO("MlpPolicy", env, **BRIEF).learn(32).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model", env)
    model.get_env().set_options({"keep_learning": True})
    model.learn(32)
    with pytest.raises(UsageError, match="discard what follower learnt in 64 rounds"):
        PPO.load(tmp_path / "model", env).learn(32)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("changed", ["second", "third"])
def test_a_model_is_refused_on_reordered_actions(changed, shared):
    def labelled(backwards=None):
        players = GAME.graph.to_dict()
        for name, count in GAME.graph.action_counts.items():
            players[name]["actions"] = sorted("wxyz"[:count], reverse=name == backwards)
        return dag_env.Game(players, lambda round_number, actions, rng: 0.5)

    game, others = labelled(), {"first": 0, "second": 0}
    env = SharedPolicyVecEnv(game) if shared else SingleSeatEnv(game, "third")
    model = PPO("MlpPolicy", env, **BRIEF)
    for player in (model, ModelPlayer(model, game, "third")):
        agents.play(dag_env.env(labelled(), 1), others | {"third": player})
        with pytest.raises(UsageError, match=f"in which '{changed}' has"):
            agents.play(dag_env.env(labelled(changed), 1), others | {"third": player})
