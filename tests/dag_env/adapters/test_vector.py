"""`gymnasium.make_vec` gives the sync mode's numbers from one batch."""

import copy
import dataclasses
import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import vector
from pettingzoo.utils.wrappers import MultiEpisodeEnv

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import Spy

pytestmark = pytest.mark.filterwarnings("ignore:Another open|A player before")
SEAT, JOINT = "dag_env/SingleSeat-v0", "dag_env/JointAction-v0"


def trained(name):
    team = agents.make_team(name, "taxation", seed=4)
    agents.play(dag_env.env("taxation", 80), team, seed=0)
    return team


def wide_game():
    """The last player's contexts are hashed, and too many for one integer."""
    leaders = {f"leader_{number}": {"actions": 600} for number in range(8)}
    leaders |= {"me": {"actions": 2}, "last": {"actions": 2, "observes": [*leaders, "me"]}}
    return dag_env.Game(leaders, [dag_env.Term(["last"], [0.2, 0.8], noise="bernoulli")])


def on_wide_game():
    team = agents.make_team("exp3", wide_game()) | {f"leader_{n}": 599 - n for n in range(8)}
    return {"env": wide_game(), "seat": "me", "others": team}


def noisy(round_number, actions, rng, history):
    return rng.random() / (1 + len(history))


def history(envs):
    envs.action_space.seed(0)
    outcomes = []
    for keep in (False, True, False):
        outcomes.append(envs.reset(seed=3, options={"keep_learning": keep}))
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
        (JOINT, lambda: {"env": dag_env.Game({"only": {"actions": 2}}, noisy)}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("certified-tsallis-inf")}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("synchronized-exp3")}),
        (SEAT, on_wide_game),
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
    if "worker_3" in given[0].get(
        "others", ()
    ):  # the caller's own players have learnt along with the first copy
        np.testing.assert_equal(*(own["others"]["worker_3"].strategy([8, 0, 0]) for own in given))


@pytest.mark.parametrize(
    "arguments",
    [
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


def test_a_wrapped_environments_spec_still_works():
    wrapped = gymnasium.wrappers.ClipReward(gymnasium.make(JOINT), 0, 0.5)
    assert gymnasium.make_vec(wrapped.spec, 2).num_envs == 2
    assert gymnasium.spec(JOINT).vector_entry_point


@pytest.mark.parametrize("name", ["action_masks", "seat", "action_space", "render"])
def test_what_the_copies_have_in_common_is_as_in_the_sync_mode(name):
    fast, slow = (gymnasium.make_vec(SEAT, 2, mode, padded=True) for mode in (None, "sync"))
    fast.reset(seed=1)
    slow.reset(seed=1)
    np.testing.assert_equal(fast.call(name), slow.call(name))
    np.testing.assert_equal(fast.get_attr(name), slow.get_attr(name))
    assert fast.np_random_seed == slow.np_random_seed == (1, 2)


@pytest.mark.parametrize(
    "reach",
    [
        lambda envs: envs.envs,
        lambda envs: envs.get_attr("others"),
        lambda envs: envs.set_attr("keep_learning", False),
        lambda envs: envs.reset(options={"reset_mask": np.array([False, True])}),
        lambda envs: envs.reset(seed=[1, None]),
    ],
)
def test_reaching_for_single_copies_needs_the_sync_mode_and_changes_nothing(reach):
    fast, slow = (gymnasium.make_vec(SEAT, 2, mode) for mode in (None, "sync"))
    fast.reset(seed=0)
    slow.reset(seed=0)
    with pytest.raises(UsageError, match='vectorization_mode="sync"'):
        reach(fast)
    assert not hasattr(fast, "envs")
    np.testing.assert_equal(*(envs.step(np.array([1, 2])) for envs in (fast, slow)))
    reach(slow)


@pytest.mark.parametrize(
    "wrap",
    [
        vector.NormalizeObservation,
        vector.NormalizeReward,
        vector.FlattenObservation,
        vector.DictInfoToList,
        vector.RecordEpisodeStatistics,
        lambda envs: vector.ClipReward(envs, 0, 0.5),
    ],
)
def test_vector_wrappers_give_what_they_give_in_the_sync_mode(wrap):
    runs = [
        history(wrap(gymnasium.make_vec(SEAT, 2, mode, seat="worker_1", max_cycles=10)))
        for mode in (None, "sync")
    ]
    np.testing.assert_equal(*([step[:4] for step in run] for run in runs))


def test_a_subclass_is_honoured_or_refused():
    class Stingy(dag_env.DagEnv):
        def step(self, action):
            super().step(action)
            self.rewards = dict.fromkeys(self.rewards, 0.0)

    env = Stingy(dag_env.load_game("climbing", noise="none"), 5, "one-hot", None)
    envs = gymnasium.make_vec(JOINT, 2, env=env)
    envs.reset()
    assert envs.step(np.zeros((2, 2), int))[1].tolist() == [0, 0]
    with pytest.raises(UsageError, match="Stingy, and bypass its methods"):
        dag_env.adapters.MarlEnv(env)


@pytest.mark.parametrize("mode", [None, "sync"])
def test_a_refused_reset_changes_nothing(mode):
    def run(is_refused):
        envs = gymnasium.make_vec(SEAT, 2, mode, others=trained("exp3"), max_cycles=4)
        envs.reset(seed=0)
        for _ in range(3):
            envs.step(np.zeros(2, int))
        if is_refused:
            with pytest.raises(UsageError, match="keep_learning"):
                envs.reset(seed=5)
        return [envs.step(np.zeros(2, int)) for _ in range(9)]

    np.testing.assert_equal(run(True), run(False))


def test_a_bad_joint_action_changes_nothing():
    envs = gymnasium.make_vec(JOINT, 2, env="climbing", noise="none")
    envs.reset(seed=0)
    with pytest.raises(UsageError, match=r"copy 1: The action 3 .* 'follower'"):
        envs.step(np.array([[1, 0], [1, 3]]))
    assert envs.step(np.zeros((2, 2), int))[1].tolist() == [1, 1]


def test_a_spec_can_be_changed_copied_and_stored():
    spec = dataclasses.replace(gymnasium.spec(JOINT), kwargs={"env": "climbing"})
    for same in (spec, copy.deepcopy(spec), pickle.loads(pickle.dumps(copy.deepcopy(spec)))):
        assert gymnasium.make_vec(same, 2, "sync", {"copy": False}).copy is False
        assert gymnasium.make_vec(same, 2).game.name == "climbing"  # the batch is still on offer
        assert gymnasium.make(same).unwrapped.game.name == "climbing"
        assert json.loads(same.to_json())["kwargs"] == {"env": "climbing"}
