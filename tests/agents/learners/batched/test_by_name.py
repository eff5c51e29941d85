"""The six batched learners, as `compare` runs them."""

import warnings

import loky
import numpy as np
import pytest

import agents
import dag_env
from agents.named_teams import METHODS
from dag_env import Game, Term, UsageError
from tests.helpers import RELAY, run_python
from tests.helpers.engines import assert_same


@pytest.mark.parametrize("name", METHODS)
def test_it_learns_the_best_joint_action_and_its_team_is_frozen(name):
    results = agents.compare(RELAY, [name, "random"], rounds=2500, seeds=4, workers=1)
    late = np.searchsorted(results.checkpoints, 1900)
    learned, uniform = (run.regret[:, -1] - run.regret[:, late] for run in results.values())
    assert np.median(learned) < 0.08 * np.median(uniform)
    team = results.team(name, seed=1)
    before = agents.policy_table(RELAY, team, "second")
    assert agents.play(dag_env.env(RELAY, 100), team).mean() > 0.9
    assert agents.policy_table(RELAY, team, "second").equals(before)


@pytest.mark.parametrize("game", ["taxation", "seven-player"])
@pytest.mark.parametrize("name", METHODS)
def test_a_seed_is_the_same_to_the_bit_alone_as_in_a_block(name, game):
    def seed_7(first, count):
        team = agents.compare(game, [name], 330, count, seed=first, workers=1)[name]
        return [part[7 - first] for part in [team.reward, *team.metrics.values()]]

    np.testing.assert_equal(seed_7(3, 9), seed_7(7, 1))


def test_workers_and_stored_results_give_the_same_seeds(tmp_path):
    teams = ["batched-happo", "batched-qmix:lr=0.01"]
    here = agents.compare("climbing", teams, 200, 3, workers=1)
    with loky.ProcessPoolExecutor(1) as executor:
        agents.compare("climbing", teams, 200, 3, executor=executor, out=tmp_path)
    stored = agents.load_results(tmp_path)
    for label in teams:
        assert_same(here[label], stored[label])
        assert stored.trajectory(label, 1)["reward"].sum() == here[label].reward[1, -1]


@pytest.mark.parametrize("name", METHODS)
def test_it_plays_games_of_odd_shapes_and_reports_its_losses(name):
    lone = Game({"only": {"actions": 1}}, [Term(["only"], [0.5])])
    assert agents.compare(lone, [name], 130, 1)[name].regret[0, -1] == 0
    odd = f"{name}:every=5,hidden=1"
    metrics = agents.compare("gem-mining", [odd], 20, 2)[odd].metrics
    assert "entropy" in metrics
    assert any(key.endswith("loss") for key in metrics)
    assert np.isfinite([values[:, -1] for values in metrics.values()]).all()


def test_a_buffer_may_be_shorter_than_a_rollout():
    results = agents.compare("climbing", {"short": "batched-vdn:buffer=10"}, 200, 1)
    assert np.isfinite(results["short"].metrics["value_loss"][0, -1])


@pytest.mark.parametrize("name", ["batched-mappo", "batched-qmix"])
def test_divergence_is_an_error(name):
    with pytest.raises(UsageError, match=rf"{name}.*'climbing'.*diverged.*lower learning rate"):
        agents.compare("climbing", [f"{name}:lr=1e6"], 1000, 2, workers=1)


def test_networks_that_cannot_fit_are_refused_before_any_work(tmp_path):
    game = dag_env.load_game("0101-chain", players=1000)
    with pytest.raises(UsageError, match=r"batched-mappo needs about .* GB"):
        agents.compare(game, ["ucb", "batched-mappo:hidden=100k"], 100, 1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_a_long_run_is_warned_of(monkeypatch):
    monkeypatch.setattr("agents.experiment.workers.executors.Workers.play", _stop)
    with pytest.raises(_StoppedError), pytest.warns(UserWarning, match="batched-vdn will take"):
        agents.compare("climbing", ["batched-vdn"], 10**8, 100, workers=1)
    with pytest.raises(_StoppedError), warnings.catch_warnings(action="error"):
        agents.compare("climbing", ["batched-vdn"], 10**6, 100, workers=1)


class _StoppedError(Exception):
    pass


def _stop(*_):
    raise _StoppedError


def test_torch_is_imported_only_to_train_and_is_asked_for_by_its_extra(tmp_path):
    code = """
import sys, agents
agents.TeamLearner, agents.compare("climbing", ["ucb"], 10, 1)
assert "torch" not in sys.modules
sys.modules["torch"] = None
try:
    agents.compare("climbing", ["batched-ippo"], 100, 1)
except ValueError as error:
    print(error)
"""
    assert 'pip install ".[torch]"' in run_python(["-c", code], tmp_path)
