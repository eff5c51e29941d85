"""TorchRL, Tianshou, skrl, SuperSuit, JAX. `make test-tools` runs this where they are installed."""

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
from dag_env.adapters import MarlEnv
from tests.helpers import ROOT, blocks, run_python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", ["0", "1", "2"])
@pytest.mark.parametrize("name", ["torchrl_ppo", "tianshou_dqn"])
def test_every_seat_learns_every_reply(name, seed, tmp_path):
    printed = run_python([ROOT / "examples" / "tools" / f"{name}.py"], tmp_path, seed)
    assert printed.endswith("first plays 2\nsecond replies [2, 3, 1]\nthird replies [0, 1, 0, 1]\n")


def test_the_jax_learner_learns_and_its_seeds_are_independent(tmp_path):
    printed = run_python([ROOT / "examples" / "tools" / "jax_ppo.py"], tmp_path)
    ours, chance = (mean_regret(printed, label) for label in ("JaxPPO", "random"))
    assert ours < chance / 20

    from examples.tools.jax_ppo import JaxPPO

    block, alone = (
        agents.compare("climbing", [JaxPPO], 128, count, seed=first, workers=1)
        for first, count in [(0, 4), (2, 1)]
    )
    assert block["JaxPPO"].reward[2].tolist() == alone["JaxPPO"].reward[0].tolist()
    table = agents.policy_table("climbing", block.team("JaxPPO", seed=2), "follower")
    assert table.sum(axis=1).tolist() == pytest.approx([1, 1, 1], abs=1e-5)


def mean_regret(printed, label):
    return float(re.search(rf"{label} +([\d,]+)", printed)[1].replace(",", ""))


def test_skrls_mappo_learns_with_no_glue(tmp_path):
    printed = run_python([ROOT / "examples" / "tools" / "skrl_mappo.py"], tmp_path)
    ours, chance = (mean_regret(printed, label) for label in ("skrl_mappo", "random"))
    assert ours < chance / 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("padded", [False, True])
def test_torchrl_takes_the_aec_environment(padded):
    env = PettingZooWrapper(dag_env.env("taxation", 5, padded=padded), use_mask=True, seed=0)
    check_env_specs(env)
    assert env.rollout(100).batch_size == (20,)


def test_torchrl_puts_the_marl_views_seats_in_one_group():
    env = PettingZooWrapper(MarlEnv("taxation"), return_state=True, seed=0)
    check_env_specs(env)
    assert list(env.group_map) == ["seat"]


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
    snippets = blocks(ROOT / "docs" / "environments.md", "python tools")
    assert len(snippets) == 3
    for snippet in snippets:
        run_python(["-c", snippet], tmp_path)
