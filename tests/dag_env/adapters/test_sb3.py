import pickle

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecCheckNan,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.adapters import JointActionEnv, SingleSeatEnv
from dag_env.adapters.sb3 import (
    ModelPlayer,
    SharedPolicyVecEnv,
    model_team,
    train_per_seat,
    train_shared,
)
from tests.helpers import PAIR, RELAY, actions_played

MATCHING = Game(PAIR, [Term(["leader", "follower"], np.eye(3))], name="matching")
BEST = [2, 1, 1]  # in the relay game
FAST = {"learning_rate": 3e-3, "policy_kwargs": {"net_arch": [32]}}


@pytest.mark.parametrize("mode", [{}, {"observation": "actions"}, {"padded": True}], ids=str)
def test_check_env(mode):
    for seat in ("planner", "worker_3"):
        check_env(SingleSeatEnv("taxation", seat, agents.make_team("exp3", "taxation"), **mode))
    for actions in ("discrete", "multi-discrete"):
        check_env(JointActionEnv("taxation", actions, **mode))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("SingleSeat", {"seat": "follower", "others": agents.make_team("exp3", "stackelberg")}),
        ("JointAction", {"actions": "discrete"}),
    ],
)
def test_subprocesses_repeat_exactly_under_a_seed(name, arguments):
    runs, arguments = [], arguments | {"env": dag_env.env("stackelberg", 20)}
    for kind in (SubprocVecEnv, DummyVecEnv):
        venv = make_vec_env(
            f"dag_env:dag_env/{name}-v0", 2, 7, env_kwargs=arguments, vec_env_cls=kind
        )
        venv.reset()
        runs.append(np.array([venv.step(np.array([1, 1]))[1] for _ in range(70)]))
        venv.close()
    np.testing.assert_array_equal(*runs)
    assert (runs[0][:, 0] != runs[0][:, 1]).any()


@pytest.mark.parametrize("mode", [{}, {"observation": "actions"}], ids=str)
def test_ppo_learns_to_match_a_random_leader(mode):
    leader = agents.make_team("random", MATCHING)
    env = SingleSeatEnv(MATCHING, "follower", leader, **mode)
    model = PPO("MlpPolicy", env, gamma=0, n_steps=256, seed=0, **FAST).learn(2500)
    team = leader | {"follower": ModelPlayer(model, MATCHING, "follower", deterministic=False)}
    assert agents.play(dag_env.env(MATCHING, 2000), team, seed=1).mean() >= 0.95
    beside_model = SingleSeatEnv(MATCHING, "leader", {"follower": model}, **mode)
    beside_model.reset()
    assert [beside_model.step(action)[1] for action in range(3)] == [1, 1, 1]


def test_ppo_learns_through_the_joint_view():
    env = JointActionEnv(RELAY)
    model = PPO("MlpPolicy", env, gamma=0, n_steps=128, seed=0, **FAST).learn(1500)
    assert model.predict(env.reset()[0], deterministic=True)[0].tolist() == BEST


def test_a_vec_env_episode_is_one_round_with_its_own_reward():
    game = Game(PAIR, lambda round_number, actions, rng: round_number / 8)
    venv = VecMonitor(SharedPolicyVecEnv(game, n_envs=2, max_cycles=3))
    assert venv.reset()[:, -2:].tolist() == [[1, 0]] * 2
    steps = [venv.step(np.array([1, 2])) for _ in range(8)]
    assert steps[0][0][:, :3].tolist() == [[0, 1, 0], [0, 0, 1]]
    assert [step[1][0] * 8 for step in steps] == [0, 1, 0, 2, 0, 3, 0, 1]
    assert [step[2][0] for step in steps] == [False, True] * 4
    assert steps[3][3][0]["episode"]["r"] == 2 / 8


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_a_shared_policy_learns_in_every_seat(algorithm):
    model = train_shared(RELAY, algorithm, 3000)
    assert actions_played(RELAY, model_team(model, RELAY), 1).tolist() == [BEST]
    teams = {"model": model_team(model, RELAY, deterministic=False), "bandit": "tsallis-inf"}
    assert agents.compare(RELAY, teams, 200, 2).ranking()[0].label == "model"


def test_training_repeats_under_a_seed():
    models = [train_shared("needle", rounds=10, n_envs=2, seed=seed) for seed in (0, 0, 1)]
    first, again, other = (model.policy.parameters_to_vector().tolist() for model in models)
    assert first == again != other


@pytest.mark.parametrize(("algorithm", "padded"), [(PPO, False), (MaskablePPO, True), (DQN, False)])
def test_a_model_per_seat_learns_in_every_seat(algorithm, padded):
    models = train_per_seat(dag_env.env(RELAY, padded=padded), algorithm, 768)
    assert actions_played(RELAY, model_team(models, RELAY), 1).tolist() == [BEST]
    with pytest.raises(UsageError, match="does not fit"):
        ModelPlayer(models["first"], "taxation", "planner")


def test_shared_training_scales_its_batch_and_takes_a_callback():
    steps = []
    model = train_shared(RELAY, rounds=1, n_envs=32, callback=lambda *_: steps.append(1) or True)
    assert (model.batch_size, len(steps)) == (256, 96)
    assert train_shared(RELAY, DQN, rounds=1, n_envs=32).batch_size == 128


def test_a_vec_env_answers_for_each_copy():
    venv = SharedPolicyVecEnv("taxation", n_envs=2, workers=1, render_mode="ansi")
    venv.reset()
    for actions in ([0, 0], [0, 2]):
        venv.step(np.array(actions))
    assert [own["income"].tolist() for own in venv.env_method("readings")] == [[5], [15]]
    assert venv.get_attr("rounds_played") == [1, 1]
    assert "earn 15" in venv.get_images()[1]


def test_a_pickle_whose_copies_had_left_the_batch_must_be_reset():
    venv = SharedPolicyVecEnv("climbing", 1)
    venv.reset()
    pickle.loads(pickle.dumps(venv)).step(np.array([0]))
    venv.envs = [dag_env.env("climbing", padded=True)]
    with pytest.raises(UsageError, match="reset"):
        pickle.loads(pickle.dumps(venv)).step(np.array([0]))


def test_single_copies_of_a_vec_env_are_refused():
    venv = SharedPolicyVecEnv("climbing", 3)
    for reach in (
        lambda: venv.set_attr("max_cycles", 2, indices=1),
        lambda: venv.get_attr("rewards"),
        lambda: venv.env_method("reset", indices=0),
    ):
        with pytest.raises(UsageError, match="one batch"):
            reach()
    assert venv.has_attr("action_masks")
    assert not venv.has_attr("rewards")


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_a_vec_env_trains_behind_the_usual_wrappers_and_callbacks(algorithm):
    def wrapped():
        venv = VecMonitor(VecCheckNan(SharedPolicyVecEnv(RELAY, 2)))
        return VecNormalize(VecFrameStack(venv, 2))

    evaluation = EvalCallback(wrapped(), eval_freq=6, verbose=0)
    algorithm("MlpPolicy", wrapped(), n_steps=6, batch_size=12).learn(12, evaluation)
    assert 0 <= evaluation.last_mean_reward <= 1


ONE = {"p": {"actions": 2}}


@pytest.mark.parametrize(
    "train",
    [
        lambda game: train_shared(game, rounds=1100, n_epochs=1),
        lambda game: train_shared(dag_env.env(game), rounds=1100, n_epochs=1),
        lambda game: train_per_seat(game, rounds=1100, sweeps=1, n_epochs=1)["p"],
    ],
    ids=["shared", "shared, given an environment", "per seat"],
)
def test_training_plays_one_history_and_meets_its_changes(train):
    model = train(Game(ONE, [Term(["p"], [0, 0], changes={1001: [1, 1]})]))
    assert model.get_env().step(np.array([0]))[1].tolist() == [1]  # one copy, past round 1,000


def test_two_seeds_share_no_noise():
    streams = set()
    for seed in (0, 1, 0):
        venv = SharedPolicyVecEnv(Game(ONE, [Term(["p"], [0.5, 0.5], noise="bernoulli")]))
        venv.seed(seed)
        venv.reset()
        streams |= set(zip(*(venv.step(np.zeros(8, int))[1] for _ in range(64)), strict=True))
    assert len(streams) == 16


def test_two_seeds_share_no_stage_of_training_per_seat():
    brief = {"rounds": 1, "sweeps": 1, "n_steps": 2, "batch_size": 2, "n_epochs": 1}
    teams = [train_per_seat(RELAY, seed=seed, **brief) for seed in (0, 1)]
    assert len({model.seed for team in teams for model in team.values()}) == 6


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN])
def test_a_shared_model_never_chooses_a_padding_action(algorithm, tmp_path):
    model = train_shared(RELAY, algorithm, rounds=40)
    with torch.no_grad():
        head = model.q_net.q_net[-1] if algorithm is DQN else model.policy.action_net
        head.bias[:] = torch.tensor([0.0, 20, 40, 60])
    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    loaded = algorithm.load(tmp_path / "model"), type(model.policy).load(tmp_path / "policy")
    for each in (model, *loaded):
        team = model_team(each, RELAY, deterministic=False)
        assert actions_played(RELAY, team, 20).tolist() == [[2, 3, 1]] * 20  # the last real ones


def test_the_masked_policy_is_that_of_maskable_ppo():
    ours, theirs = (train_shared(RELAY, kind, 256, ent_coef=0.1) for kind in (PPO, MaskablePPO))
    weights = (model.policy.parameters_to_vector() for model in (ours, theirs))
    np.testing.assert_allclose(*weights, atol=1e-4)


def test_what_shared_training_would_get_wrong_is_refused():
    class Mine(ActorCriticPolicy):
        pass

    class Changed(dag_env.DagEnv):
        pass

    with pytest.raises(UsageError, match="cannot mask"):
        train_shared(RELAY, policy=Mine)
    assert type(train_shared(MATCHING, rounds=1, policy=Mine).policy) is Mine
    with pytest.raises(UsageError, match="bypass"):
        train_shared(Changed(MATCHING, 5, "one-hot", None))
