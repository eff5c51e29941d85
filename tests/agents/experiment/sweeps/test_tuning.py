"""Aiming a sweep's keys at teams, and evaluating the winners on fresh seeds."""

import collections
import functools
import pickle

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, UsageError


def fixed(game, seed, arm=0, other=0):
    return dict.fromkeys(game.players, arm)


@pytest.fixture(autouse=True)
def no_figures(computed, monkeypatch):
    monkeypatch.setattr("agents.report.writer.write_sweep_outputs", lambda *_, **__: None)


def runs(computed):
    """Count the runs of the first seed by team, and start counting again."""
    counts = collections.Counter(label for label, seed in computed if seed == 0)
    computed.clear()
    return counts


def settings(sweep):
    return {best.label: list(best.setting) for best in sweep.best()}


def test_a_team_runs_once_for_each_of_its_own_settings(tmp_path, computed):
    def mine(game, seed, arm):
        return fixed(game, seed, (arm + shift) % 3)

    def run(arms, **options):
        grid = {"ucb.c": [0.5, 1, 2], "mine.arm": arms}
        return agents.sweep(
            "climbing", grid, ["ucb", mine, "random"], 30, 2, out=tmp_path, **options
        )

    shift = 0
    found = run([0, 1])
    assert runs(computed) == {"ucb": 3, "mine": 2, "random": 1}
    assert len(found.points) == 6
    for point, results in found.points:
        alone = agents.compare("climbing", [f"ucb:c={point['ucb.c']}"], 30, 2)
        assert np.array_equal(results["ucb"].regret, next(iter(alone.values())).regret)
        assert (results["mine"].final_actions == point["mine.arm"]).all()
    runs(computed)

    run([1], trust=True)
    assert not computed
    shift = 1
    run([0, 1])
    assert runs(computed) == {"mine": 2}
    for point, results in agents.load_sweep(tmp_path).points:
        assert (results["mine"].final_actions == point["mine.arm"] + 1).all()


def test_a_pinned_value_is_kept_and_is_not_reported_as_tuned(tmp_path, computed):
    teams = ["ucb", "ucb:C=2", fixed, functools.partial(fixed, arm=2)]
    grid = {"team.c": [0.5, 1], "team.arm": [0, 1]}
    found = agents.sweep("climbing", grid, teams, 30, 2, out=tmp_path)
    assert runs(computed) == {"ucb": 2, "ucb:C=2": 1, "fixed": 2, "fixed:arm=2": 1}
    for sweep in (found, agents.load_sweep(tmp_path)):
        assert settings(sweep) == {"ucb": ["team.c"], "fixed": ["team.arm"]}
        for _, results in sweep.points:
            assert results.definitions["ucb:C=2"]["parameters"]["c"] == 2
            assert (results["fixed:arm=2"].final_actions == 2).all()


@pytest.mark.parametrize(
    ("labels", "key", "tuned"),
    [
        (["v1.5: my team", "v1"], "v1.5: my team.arm", "v1.5: my team"),
        (["a:other=0.5", "b"], "a.arm", "a:other=0.5"),
        (["a:other=1", "a"], "a.arm", "a"),
        (["my-team", "b"], "My_Team.arm", "my-team"),
        (["methods:Mine:other=1", "methods:Rival"], "Mine.arm", "methods:Mine:other=1"),
        (["mine:Mine", "mine:Rival"], "Mine.arm", "mine:Mine"),
        (["a:other=1", "methods:a"], "a.arm", "a:other=1"),
        (["team.v2", "b"], "team.v2.arm", "team.v2"),
    ],
)
def test_a_key_finds_its_team(tmp_path, labels, key, tuned):
    agents.sweep("climbing", {key: [1, 2]}, dict.fromkeys(labels, fixed), 5, 1, out=tmp_path)
    loaded = agents.load_sweep(tmp_path)
    assert settings(loaded) == {tuned: [key]}
    for point, results in loaded.points:
        arms = {label: team.final_actions[0, 0] for label, team in results.items()}
        assert arms == dict.fromkeys(labels, 0) | {tuned: point[key]}


@pytest.mark.parametrize(
    ("keys", "teams", "message"),
    [
        (["ubc.c"], ["ucb"], "Unknown team label 'ubc'. Did you mean 'ucb'"),
        (["fixed.arms"], [fixed], "Unknown fixed parameter 'arms'.*from: arm, other"),
        (["exp3.c"], ["ucb", "exp3"], "Unknown exp3 parameter 'c'"),
        (["ucb.c"], ["ucb:c=2"], "both set"),
        (["team.lr"], ["ppo:LR=0.1"], "both set"),
        (["a.arm"], {"a:1": fixed, "a:2": fixed}, "could mean any of the teams 'a:1', 'a:2'"),
        (["ucb.c", "team.c"], ["ucb"], "Both ucb.c and team.c"),
    ],
)
def test_a_key_that_cannot_be_applied_is_refused(keys, teams, message, computed):
    with pytest.raises(UsageError, match=message):
        agents.sweep("climbing", {key: [1] for key in keys}, teams, 5, 1)
    assert not computed


def paying(best):
    return Game({"a": {"actions": 3}}, [dag_env.Term(["a"], np.eye(3)[best % 3])])


@pytest.mark.parametrize(("across_games", "arms"), [(False, [1, 2, 2]), (True, [2, 2, 2])])
def test_the_winners_are_evaluated_on_fresh_seeds(tmp_path, across_games, arms, computed):
    grid = {"best": [1, 2, 5], "fixed.arm": [0, 1, 2]}
    tuning = agents.sweep(paying, grid, [fixed, "exp3"], 20, 2, seed=3)
    final = tuning.evaluate(3, across_games=across_games, out=tmp_path)
    for sweep in (final, agents.load_sweep(tmp_path)):
        assert [point for point, _ in sweep.points] == [{"best": 1}, {"best": 2}, {"best": 5}]
        assert sweep.best() == []
        for arm, (point, results) in zip(arms, sweep.points, strict=True):
            teams = [functools.partial(fixed, arm=arm), "exp3"]
            alone = agents.compare(paying(**point), teams, 20, 3, seed=5)
            assert (results.rows(), results.definitions) == (alone.rows(), alone.definitions)
    computed.clear()
    tuning.evaluate(3, across_games=across_games, out=tmp_path, trust=True)
    assert not computed


def test_an_evaluation_avoids_the_folders_seeds_and_keeps_the_options(tmp_path):
    options = {"out": tmp_path, "engine": "environment", "rewards_only": True}
    run = functools.partial(agents.sweep, "climbing", {"team.c": [0.1, 3]}, ["ucb", "ucb:c=2"], 30)
    run(4, **options)
    tuning = run(2, **options)
    for sweep in (tuning, agents.load_sweep(tmp_path), pickle.loads(pickle.dumps(tuning))):
        final = sweep.evaluate(2)
        [(point, results)] = final.points
        assert (point, final.quantity, results.rounds) == ({"game": "climbing"}, "reward", 30)
        assert {(t.seeds, t.engine) for t in results.values()} == {(range(4, 6), "environment")}
        chosen = [definition["parameters"]["c"] for definition in results.definitions.values()]
        assert chosen == [sweep.best()[0].setting["team.c"], 2]
        assert "ucb:c=2" in repr(final)
    with pytest.raises(UsageError, match="another experiment"):
        tuning.evaluate(2, out=tmp_path)


def test_a_team_that_joined_a_folder_later_is_evaluated_on_every_game(tmp_path):
    agents.sweep("penalty", {"k": [0], "ucb.c": [1, 2]}, ["ucb"], 10, 1, out=tmp_path)
    agents.sweep("penalty", {"k": [-5], "ucb.c": [1, 2]}, ["ucb", "random"], 10, 1, out=tmp_path)
    final = agents.load_sweep(tmp_path).evaluate(1)
    assert [list(results) for _, results in final.points] == [["ucb", "random"]] * 2


def test_a_stored_or_pickled_sweep_holds_no_code_to_evaluate(tmp_path):
    teams = {"mine": lambda game, seed, arm: fixed(game, seed, arm)}
    tuning = agents.sweep(lambda: paying(1), {"mine.arm": [0, 1]}, teams, 5, 1, out=tmp_path / "a")
    for sweep in (pickle.loads(pickle.dumps(tuning)), agents.load_sweep(tmp_path / "a")):
        assert sweep.best()[0].setting == {"mine.arm": 1}
        with pytest.raises(UsageError, match=r"'mine' is a team of your own.*agents\.sweep"):
            sweep.evaluate(1)

    game = Game({"a": {"actions": 2}}, lambda t, actions, rng: actions["a"])
    assert agents.sweep(game, {"ucb.c": [1]}, ["ucb"], 5, 1, out=tmp_path / "b").evaluate(1).points
    with pytest.raises(UsageError, match=r"reward of .* is your own code"):
        agents.load_sweep(tmp_path / "b").evaluate(1)


def test_settings_that_are_arrays_are_told_apart():
    def mine(game, seed, weights):
        return fixed(game, seed, int(weights.argmax()))

    for key in ("mine.weights", "team.weights"):
        tuning = agents.sweep(lambda: paying(2), {key: np.eye(3)}, [mine], 5, 1)
        assert tuning.best()[0].setting == {key: [0, 0, 1]}
        assert tuning.evaluate(1).points[0][1]["mine"].final_actions.tolist() == [[2]]
