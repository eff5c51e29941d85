"""The six batched learners, as `compare` runs them."""

import pickle
import warnings

import loky
import numpy as np
import pytest

import agents
import dag_env
from agents.learners.batched.engine import METHODS
from dag_env import Game, Term, UsageError
from tests.helpers import RELAY, run_python
from tests.helpers.engines import assert_same
from tests.helpers.learners import engine_of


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
        teams = {name: f"{name}:every=50"}
        team = agents.compare(game, teams, 330, count, seed=first, workers=1)[name]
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
        agents.compare("climbing", ["batched-vdn"], 10**9, 100, workers=1)
    with pytest.raises(_StoppedError), warnings.catch_warnings(action="error"):
        agents.compare("climbing", ["batched-vdn"], 10**6, 100, workers=1)


class _StoppedError(Exception):
    pass


def _stop(*_):
    raise _StoppedError


def test_they_need_no_torch_and_also_run_as_python(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # which checks every index
    code = f"""
import sys, agents
for team in agents.compare("climbing", {[f"{name}:every=8" for name in METHODS]}, 24, 2).values():
    print(team.reward[:, -1])
assert "torch" not in sys.modules
"""
    compiled = agents.compare("climbing", [f"{name}:every=8" for name in METHODS], 24, 2)
    expected = [str(team.reward[:, -1]) for team in compiled.values()]
    assert run_python(["-c", code], tmp_path).splitlines() == expected


@pytest.mark.parametrize("name", ["batched-happo", "batched-qmix"])
def test_a_python_reward_and_other_checkpoints_change_no_action(name):
    tables = dag_env.load_game("climbing", noise="none")
    means = tables.reward.tables[0].means[0]
    function = Game(tables.graph, lambda t, actions, rng: means[*actions.values()])
    runs = [
        agents.compare(game, [name], 700, 3, checkpoints=count)[name]
        for game, count in [(tables, None), (tables, 99), (function, None)]
    ]
    for run in runs[1:]:
        np.testing.assert_equal(
            run.action_counts["leader"][:, -1], runs[0].action_counts["leader"][:, -1]
        )
        np.testing.assert_equal(run.metrics["entropy"][:, -1], runs[0].metrics["entropy"][:, -1])


def test_one_teams_seeds_are_split_over_the_cores_in_blocks_that_soon_end():
    game = dag_env.load_game("taxation")
    engine = engine_of("qmix", game)
    assert len(engine.split_seeds(game, range(10), 1000, workers=5)) == 5
    assert max(map(len, engine.split_seeds(game, range(100), 10**8, workers=1))) == 1


def test_mappo_is_ippo_on_a_complete_graph():
    assert_same(*agents.compare("taxation", ["batched-ippo", "batched-mappo"], 300, 2).values())


def test_happos_advantages_stay_bounded_over_many_players():
    game = dag_env.load_game("0101-chain", players=150)
    team = agents.compare(game, ["batched-happo"], 128, 2, workers=1)["batched-happo"]
    assert np.abs(team.metrics["policy_loss"][:, -1]).max() < 2


def test_no_happo_seed_locks_in():
    teams = {"with": "batched-happo", "without": "batched-happo:barrier=0"}
    results = agents.compare("taxation", teams, 10_000, 400)
    regrets = {label: team.regret[:, -1] for label, team in results.items()}
    assert regrets["with"].max() < 3 * np.median(regrets["with"]) < regrets["without"].max()


@pytest.mark.parametrize("name", ["batched-ippo", "batched-vdn"])
def test_the_default_rate_suits_a_wide_network(name):
    narrow, wide = agents.compare("taxation", [name, f"{name}:hidden=256"], 5000, 12).values()
    assert wide.regret[:, -1].mean() < 1.3 * narrow.regret[:, -1].mean()


@pytest.mark.parametrize("name", ["batched-ippo", "batched-iql"])
def test_nothing_is_learned_once_the_rate_has_been_annealed(name):
    def policy(rounds):
        results = agents.compare("climbing", {"own": f"{name}:anneal=640"}, rounds, 1)
        return results.team("own")["leader"].learner.layers[0][1]

    np.testing.assert_array_equal(policy(640), policy(2000))
    assert (policy(640) != policy(576)).any()


@pytest.mark.parametrize("name", ["batched-mappo", "batched-vdn"])
def test_frozen_players_are_saved_and_pickled_with_their_streams(name, tmp_path):
    team = agents.compare(RELAY, [f"{name}:hidden=5"], 128, 3).team(f"{name}:hidden=5", 2)
    team |= {"third": agents.make_team("ucb", RELAY)["third"]}
    agents.play(dag_env.env(RELAY, 5), team)
    agents.save_team(team, tmp_path / "team.npz")
    copies = [agents.load_team(tmp_path / "team.npz"), pickle.loads(pickle.dumps(team))]
    expected = agents.play(dag_env.env(RELAY, 60), team)
    for own in copies:
        assert agents.policy_table(RELAY, own, "second").equals(
            agents.policy_table(RELAY, team, "second")
        )
        np.testing.assert_array_equal(agents.play(dag_env.env(RELAY, 60), own), expected)
