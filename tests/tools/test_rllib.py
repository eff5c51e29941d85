"""RLlib's wrapper, stepped by hand. Ray is never started: it contacts a cloud metadata address."""

import gymnasium
import pytest
import ray
from ray.rllib.env.wrappers.pettingzoo_env import PettingZooEnv

import agents
import dag_env
from tests.helpers import ROOT, blocks, run_python


def test_this_environment_has_the_oldest_supported_gymnasium():
    assert gymnasium.__version__ == "1.2.2"


@pytest.mark.parametrize("mode", [{}, {"observation": "actions"}, {"padded": True}], ids=str)
def test_every_player_gets_every_reward(mode):
    team = {"planner": 7, "worker_1": 0, "worker_2": 1, "worker_3": 2}
    env = PettingZooEnv(dag_env.env("taxation", 10, **mode))
    observations, _ = env.reset(seed=0)
    totals, truncated = dict.fromkeys(team, 0.0), {"__all__": False}
    while not truncated["__all__"]:
        ((player, observation),) = observations.items()
        assert env.observation_spaces[player].contains(observation)
        observations, rewards, _, truncated, _ = env.step({player: team[player]})
        for name, reward in rewards.items():
            totals[name] += reward
    assert totals == pytest.approx(
        dict.fromkeys(team, agents.play(dag_env.env("taxation", 10), team).sum())
    )
    assert not ray.is_initialized()


def test_the_docs_snippet_runs(tmp_path):
    (snippet,) = blocks(ROOT / "docs" / "environments.md", "python rllib")
    assert "worker_1" in run_python(["-c", snippet], tmp_path)
