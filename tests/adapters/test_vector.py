"""`gymnasium.make_vec` gives the sync mode's numbers from one batch."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TransformReward
from pettingzoo.utils.wrappers import MultiEpisodeEnv

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import Spy

pytestmark = pytest.mark.filterwarnings("ignore:Another open|This seeded reset|A player before")
SEAT, JOINT = "dag_env/SingleSeat-v0", "dag_env/JointAction-v0"


def trained(name):
    team = agents.make_team(name, "taxation", seed=4)
    agents.play(dag_env.env("taxation", 80), team, seed=0)
    return team


def history(envs):
    envs.action_space.seed(0)
    outcomes = []
    for options in (None, {"keep_learning": True}, None):
        outcomes.append(envs.reset(seed=3, options=options))
        outcomes += [envs.step(envs.action_space.sample()) for _ in range(25)]
    envs.close()
    return outcomes


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (JOINT, dict),
        (JOINT, lambda: {"env": "seven-player", "actions": "discrete"}),
        (SEAT, dict),
        (SEAT, lambda: {"seat": "worker_2", "padded": True}),
        (SEAT, lambda: {"seat": "worker_3", "others": trained("exp3") | {"worker_1": 2}}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("centralized")}),
        (SEAT, lambda: {"others": trained("optimistic-tsallis-inf"), "observation": "context"}),
        (SEAT, lambda: {"seat": "worker_2", "others": trained("ucb"), "keep_learning": False}),
    ],
)
def test_the_batch_gives_what_the_sync_mode_gives(name, arguments):
    given = [arguments(), arguments()]
    fast, slow = (
        gymnasium.make_vec(name, 3, mode, max_cycles=10, **own)
        for mode, own in zip((None, "sync"), given, strict=True)
    )
    assert not isinstance(fast, SyncVectorEnv)
    assert (fast.observation_space, fast.action_space) == (
        slow.observation_space,
        slow.action_space,
    )
    np.testing.assert_equal(history(fast), history(slow))
    if "others" in given[0]:  # the caller's own players have learnt along with the first copy
        np.testing.assert_equal(*(own["others"]["worker_3"].strategy([8, 0, 0]) for own in given))


@pytest.mark.parametrize(
    "arguments",
    [
        {"wrappers": [lambda env: TransformReward(env, abs)]},
        {"vector_kwargs": {"autoreset_mode": AutoresetMode.SAME_STEP}},
        {"max_episode_steps": 3},
        {"render_mode": "ansi"},
        {"env": MultiEpisodeEnv(dag_env.env("climbing", 2), 2)},
        {"env": "climbing", "others": {"follower": Spy()}},
    ],
    ids=lambda arguments: list(arguments)[-1],
)
def test_what_a_batch_cannot_do_runs_in_the_sync_mode(arguments):
    runs = [history(gymnasium.make_vec(SEAT, 2, mode, **arguments)) for mode in (None, "sync")]
    np.testing.assert_equal(*([step[:4] for step in run] for run in runs))


def test_a_wrapped_environments_spec_and_single_copies_still_work():
    wrapped = gymnasium.wrappers.ClipReward(gymnasium.make(JOINT), 0, 0.5)
    assert gymnasium.make_vec(wrapped.spec, 2).num_envs == 2
    assert gymnasium.spec(JOINT).vector_entry_point
    envs = gymnasium.make_vec(SEAT, 2)
    assert envs.envs[1].unwrapped.seat == "planner"
    np.testing.assert_equal(history(envs), history(gymnasium.make_vec(SEAT, 2)))

    envs = gymnasium.make_vec(SEAT, 2)
    envs.reset()
    assert np.array(envs.call("action_masks")).shape == (2, 9)
    with pytest.raises(UsageError, match='vectorization_mode="sync"'):
        envs.reset(options={"reset_mask": np.array([True, False])})


def test_a_bad_joint_action_changes_nothing():
    envs = gymnasium.make_vec(JOINT, 2, env="climbing", noise="none")
    envs.reset(seed=0)
    with pytest.raises(UsageError, match=r"copy 1: The action 3 .* 'follower'"):
        envs.step(np.array([[1, 0], [1, 3]]))
    assert envs.step(np.zeros((2, 2), int))[1].tolist() == [1, 1]
