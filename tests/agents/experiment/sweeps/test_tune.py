"""`tune=`, under which each team runs only its own settings."""

import collections
import itertools
import shutil

import numpy as np
import pytest

import agents
from agents.analysis.points import Point
from dag_env import Game, Term, UsageError
from tests.helpers import DATA

TUNE = {"ucb.c": [2, 0.5], "exp3.rate": [1, 2, 4]}
TEAMS = ["ucb", "exp3", "random"]


@pytest.fixture(autouse=True)
def no_figures(computed, monkeypatch):
    monkeypatch.setattr("agents.report.writer.write_sweep_outputs", lambda *_, **__: None)


def run(teams=TEAMS, tune=TUNE, seeds=2, **options):
    return agents.sweep("penalty", {"k": [-5, 0]}, teams, 30, seeds, tune=tune, **options)


def contents(sweep):
    return {Point(point): str(results.rows()) for point, results in sweep.points}


def ladder(shift=0):
    """A game in which action i loses a tenth a round for each step away from 2 + shift."""
    return Game({"a": {"actions": 5}}, [Term(["a"], 1 - abs(np.arange(5) - 2 - shift) / 10)])


def fixed(game, seed, arm=0, more=0):
    return {"a": arm + more}


def test_each_team_runs_its_own_settings_once_and_as_it_would_alone(computed):
    found = run()
    runs = collections.Counter(label for label, seed in computed if seed == 0)
    assert runs == {"ucb": 2 * 2, "exp3": 2 * 3, "random": 2}
    assert [point for point, _ in found.points[:3]] == [
        {"k": -5, "ucb.c": 2},
        {"k": -5, "ucb.c": 0.5},
        {"k": -5, "exp3.rate": 1},
    ]
    frame = found.to_dataframe(per_seed=True)
    assert list(frame)[:4] == ["k", "ucb.c", "exp3.rate", "agent"]
    assert len(frame) == 2 * len(found.to_dataframe()) == 2 * 12
    assert frame["ucb.c"].isna().equals(frame.agent != "ucb")
    for point, results in found.points:
        [(label, team)] = results.items()
        name = label + "".join(f":{k.split('.')[1]}={v}" for k, v in point.items() if k != "k")
        alone = agents.compare(results.game, [name], 30, 2)
        assert np.array_equal(team.regret, alone[name].regret)


def test_the_summaries_are_those_of_the_whole_grid():
    tuned, crossed = run(), agents.sweep("penalty", {"k": [-5, 0]} | TUNE, TEAMS, 30, 2)
    for across_games in (False, True):
        assert tuned.best(across_games=across_games) == crossed.best(across_games=across_games)
    assert contents(tuned.evaluate(2)) == contents(crossed.evaluate(2))
    assert tuned.to_latex() == crossed.to_latex()
    assert tuned.aggregate(by="k").equals(crossed.aggregate(by="k"))
    chosen = {"k": 0, "ucb.c": 2}
    assert tuned.select(**chosen).to_latex() == crossed.select(**chosen).to_latex()
    with pytest.raises(UsageError, match="No point has"):
        tuned.select(**{"ucb.c": 7})
    with pytest.raises(UsageError, match=r"Cannot pool by ucb\.c"):
        tuned.aggregate(by="ucb.c")


def test_one_teams_keys_are_crossed_and_a_shared_key_reaches_every_team():
    teams = {"a": fixed, "b": fixed, "c": fixed, "r": "random"}
    found = agents.sweep(ladder, {}, teams, 10, 1, tune={"team.arm": [0, 1], "a.more": [1, 2]})
    crossed = [({"team.arm": x, "a.more": y}, ["a"]) for x, y in itertools.product([0, 1], [1, 2])]
    shared = [({"team.arm": x}, ["b", "c"]) for x in (0, 1)]
    assert [(p, list(results)) for p, results in found.points] == [*crossed, *shared, ({}, ["r"])]


def test_the_summary_shows_each_hyperparameter_and_marks_an_edge():
    tune = {"fixed.arm": [2, 0, 1], "fixed.more": [0, 1]}
    found = agents.sweep(ladder, {"shift": [-1, 2]}, [fixed, "random"], 10, 1, tune=tune)
    lines = [" ".join(line.split()) for line in repr(found).splitlines()]
    start = lines.index("Regret of fixed against arm") + 4
    assert lines[start : start + 3] == [
        "0 *(edge) 0.00 3.00",
        "1 *0.00 2.00",
        "2 1.00 *(edge) 1.00",
    ]
    assert "Regret of fixed against more" in lines
    assert "Regret of fixed against arm" in found._repr_html_()


@pytest.mark.parametrize(
    ("grid", "tune", "message"),
    [
        ({"ucb.c": [1]}, {"ucb.c": [2]}, "both in the grid and tuned"),
        ({"team.c": [1]}, {"ucb.c": [2]}, "Both team.c and ucb.c"),
        ({}, {"k": [1]}, "belongs in the grid"),
        ({}, ["ucb.c"], "tune gives values"),
        ({}, {"ucb.c": 1}, "needs a list"),
        ({}, {"ubc.c": [1]}, "Did you mean 'ucb'"),
        ({}, {"ucb.c": range(600), "exp3.rate": range(600)}, "1,201. Give fewer values.$"),
        ({"ucb.c": range(40), "exp3.rate": range(40)}, None, r"1,600.*--tune \(tune=\)"),
    ],
)
def test_what_cannot_be_tuned_is_refused(grid, tune, message, computed):
    with pytest.raises(UsageError, match=message):
        agents.sweep("penalty", grid, TEAMS, 5, 1, tune=tune)
    assert not computed


def test_a_folder_takes_more_values_and_teams_but_no_other_keys(tmp_path, computed):
    run(["ucb"], {"ucb.c": [2]}, out=tmp_path)
    run(["exp3", "random"], {"exp3.rate": [1, 2, 4]}, out=tmp_path)
    assert len(agents.load_sweep(tmp_path).points) == 2 * 5
    computed.clear()
    whole = run(out=tmp_path)
    assert sorted(computed) == [("ucb", 0), ("ucb", 0), ("ucb", 1), ("ucb", 1)]
    assert contents(agents.load_sweep(tmp_path)) == contents(whole)
    for tune, message in [({"ucb.c": [2]}, "tuned keys of 'exp3'"), (None, "only there")]:
        with pytest.raises(UsageError, match=message):
            run(tune=tune, out=tmp_path)


def test_an_edit_to_any_team_leaves_out_its_earlier_points(tmp_path):
    def mine(game, seed, arm):
        return fixed(game, seed, arm + shift)

    for shift in (0, 1):
        tune = {"ucb.c": [1], "mine.arm": [shift]}
        agents.sweep(ladder, {}, ["ucb", mine], 10, 1, tune=tune, out=tmp_path)
    points = [point for point, _ in agents.load_sweep(tmp_path).points]
    assert points == [{"ucb.c": 1}, {"mine.arm": 1}]


def test_jobs_may_split_the_seeds_and_the_teams(tmp_path, computed):
    run(seeds=1, out=tmp_path / "a")
    run(["ucb"], {"ucb.c": [2, 0.5]}, 1, seed=1, out=tmp_path / "b")
    run(["exp3", "random"], {"exp3.rate": [1, 2, 4]}, 1, seed=1, out=tmp_path / "c")
    merged = agents.merge([tmp_path / name for name in "bca"], tmp_path / "all")
    assert contents(merged) == contents(run())
    computed.clear()
    run(out=tmp_path / "all")
    assert not computed

    run(["ucb"], {"ucb.c": [2]}, 1, out=tmp_path / "d")
    for names, message in [("bd", "there and not here"), ("cd", "gap in the seeds")]:
        with pytest.raises(UsageError, match=message):
            agents.merge([tmp_path / name for name in names], tmp_path / "none")


def test_a_stored_tuned_sweep_opens_and_resumes(tmp_path, computed):
    folder = shutil.copytree(DATA / "sweep-v2", tmp_path / "sweep")
    stored = agents.load_sweep(folder)
    again = agents.sweep("climbing", {}, ["ucb", "random"], 10, 2, tune={"ucb.c": [2]}, out=folder)
    assert not computed
    assert [point for point, _ in stored.points] == [{"ucb.c": 2}, {}]
    assert contents(stored) == contents(again)
    assert stored.evaluate(1).points[0][1]["ucb"].seeds == range(2, 3)
