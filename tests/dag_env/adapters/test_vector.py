"""`gymnasium.make_vec` gives the sync mode's numbers from one batch."""

import copy
import dataclasses
import inspect
import json
import pickle
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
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


@pytest.mark.parametrize("steps", [0, 25, 21], ids=["at a reset", "in an episode", "at its end"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (JOINT, dict),
        (JOINT, lambda: {"env": dag_env.Game({"only": {"actions": 2}}, noisy)}),
        (SEAT, lambda: {"seat": "worker_2", "padded": True}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("tsallis-inf") | {"worker_2": 1}}),
        (SEAT, lambda: {"seat": "worker_2", "others": trained("centralized-thompson")}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("certified-tsallis-inf")}),
        (SEAT, lambda: {"seat": "worker_1", "others": trained("synchronized-exp3")}),
        (SEAT, lambda: {"seat": "worker_3", "others": trained("ucb"), "keep_learning": False}),
        (SEAT, on_wide_game),
    ],
)
def test_single_copies_can_be_reached_and_reset_in_mid_run(name, arguments, steps):
    def run(mode):
        envs = gymnasium.make_vec(name, 3, mode, max_cycles=10, **(given := arguments()))
        assert isinstance(envs, SyncVectorEnv) == bool(mode)
        envs.action_space.seed(0)
        envs.reset(seed=3)
        outcomes = [envs.step(envs.action_space.sample()) for _ in range(steps)]
        outcomes.append([env.unwrapped.aec_env.readings() for env in envs.envs])
        outcomes.append(envs.reset(options={"reset_mask": np.array([False, False, True])}))
        outcomes += [envs.step(envs.action_space.sample()) for _ in range(50)]
        if "others" in given:  # the caller's own players stay those of the first copy
            held = envs.get_attr("others")[0]
            assert all(p is given["others"][n] for n, p in held.items() if hasattr(p, "strategy"))
        return [*outcomes, envs.np_random_seed, history(envs)]

    np.testing.assert_equal(run(None), run("sync"))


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


def rewritten(definition, pattern, replacement):
    """Imitate another version of Gymnasium: return a class or function with its source edited."""
    source, edits = re.subn(pattern, replacement, inspect.getsource(definition))
    assert edits
    namespace = dict(vars(inspect.getmodule(definition)))
    exec(f"from __future__ import annotations\n{source}", namespace)
    return namespace[definition.__name__]


@pytest.mark.parametrize("attribute", ["_env_obs", "_autoreset_envs"])
def test_the_sync_mode_is_used_if_its_private_attributes_are_gone(attribute, monkeypatch):
    def run(mode):
        envs = gymnasium.make_vec(SEAT, 2, mode, seat="worker_1", max_cycles=1)
        envs.reset(seed=0)
        envs.step(np.array([1, 2]))
        partial = envs.reset(options={"reset_mask": np.array([False, True])})
        return partial, envs.step(np.array([1, 2]))

    expected = run("sync")
    other_version = rewritten(SyncVectorEnv, attribute, "_renamed")
    monkeypatch.setattr(gymnasium.vector, "SyncVectorEnv", other_version)
    np.testing.assert_equal(run(None), expected)


def test_a_spec_can_be_changed_copied_and_stored():
    spec = dataclasses.replace(gymnasium.spec(JOINT), kwargs={"env": "climbing"})
    for same in (spec, copy.deepcopy(spec), pickle.loads(pickle.dumps(copy.deepcopy(spec)))):
        assert gymnasium.make_vec(same, 2, "sync", {"copy": False}).copy is False
        assert gymnasium.make_vec(same, 2).game.name == "climbing"  # the batch is still on offer
        assert gymnasium.make(same).unwrapped.game.name == "climbing"
        assert json.loads(same.to_json())["kwargs"] == {"env": "climbing"}
