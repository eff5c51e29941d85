"""TorchRL, Tianshou and SuperSuit. `make test-tools` runs this in an environment that has them."""

import re

import numpy as np
import pytest
from pettingzoo.test import api_test
from supersuit import (
    agent_indicator_v0,
    clip_reward_v0,
    dtype_v0,
    flatten_v0,
    frame_stack_v1,
    normalize_obs_v0,
    pad_action_space_v0,
    pad_observations_v0,
)
from torchrl.envs import PettingZooWrapper, check_env_specs

import agents
import dag_env
from dag_env.adapters import TurnBasedEnv
from tests.helpers import ROOT, run_python
from tests.test_docs import blocks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", ["0", "1", "2"])
@pytest.mark.parametrize("name", ["torchrl_ppo", "tianshou_dqn"])
def test_every_seat_learns(name, seed, tmp_path):
    printed = run_python([ROOT / "examples" / "tools" / f"{name}.py"], tmp_path, seed)
    assert re.search("Learnt: (.*)", printed)[1] == "{'first': 2, 'second': 1, 'third': 1}"


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("view", [dag_env.env, TurnBasedEnv])
def test_torchrl_takes_both_views(view, padded):
    env = PettingZooWrapper(view("taxation", max_cycles=5, padded=padded), use_mask=True, seed=0)
    check_env_specs(env)
    assert env.rollout(100).batch_size == (20,)


@pytest.mark.parametrize(
    "wrap",
    [
        flatten_v0,
        pad_observations_v0,
        pad_action_space_v0,
        agent_indicator_v0,
        clip_reward_v0,
        normalize_obs_v0,
        lambda env: dtype_v0(env, np.float64),
        lambda env: frame_stack_v1(env, 2),
    ],
)
def test_supersuits_wrappers_keep_the_game(wrap):
    api_test(wrap(dag_env.env("taxation", 10)), num_cycles=20)
    team = {"planner": 7, "worker_1": 0, "worker_2": 1, "worker_3": 2}
    plain = agents.play(dag_env.env("taxation", 10), team)
    assert agents.play(wrap(dag_env.env("taxation", 10)), team) == pytest.approx(plain)


def test_the_docs_snippets_run(tmp_path):
    snippets = blocks(ROOT / "docs" / "rl-tools.md", "python tools")
    assert len(snippets) == 3
    for snippet in snippets:
        run_python(["-c", snippet], tmp_path)
