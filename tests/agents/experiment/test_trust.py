"""Stored seeds of users' code, and of other revisions, are never pooled with new ones unasked."""

import functools
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
from dag_env import Game, UsageError
from tests.helpers import DATA, PAIR

pytestmark = pytest.mark.usefixtures("computed")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited_late(action):
    """A team whose versions differ only under seed 1, which no replay of seed 0 would notice."""
    return {"mine": lambda game, seed: dict.fromkeys(PAIR, action if seed == 1 else 0)}


def paying(level):
    return Game(PAIR, lambda *_: level, means=lambda *_: level)


def run(teams, game="climbing", seeds=2, out="out", **options):
    return agents.compare(game, teams, 10, seeds, out=out, workers=1, **options)


def test_own_code_runs_again_and_its_old_seeds_are_set_aside(computed, caplog):
    old = run(edited_late(0) | {"ucb": "ucb"})
    computed.clear()
    new = run(edited_late(2) | {"ucb": "ucb"})
    assert computed == [("mine", 0), ("mine", 1)]
    assert "--trust" in caplog.text
    assert new["mine"].final_actions[:, 0].tolist() == [0, 2]
    assert agents.load_results("out").rows() == new.rows()
    aside = agents.load_results("out/set-aside/1")
    assert list(aside) == ["mine"]
    np.testing.assert_equal(aside["mine"].regret, old["mine"].regret)


def test_with_trust_only_the_missing_seeds_run(computed):
    run(edited_late(0))
    computed.clear()
    run(edited_late(0), seeds=3, trust=True)
    assert computed == [("mine", 2)]
    assert not Path("out/set-aside").exists()


def test_under_an_own_reward_every_stored_team_is_outdated():
    run(["ucb", "random"], paying(0.25))
    results = run(["ucb"], paying(0.5))
    stored = agents.load_results("out")
    assert list(stored) == ["ucb"]
    assert stored["ucb"].reward[:, -1].tolist() == [5, 5]
    assert stored["ucb"].regret.max() == results["ucb"].regret.max() == 0
    assert agents.load_results("out/set-aside/1")["random"].reward[:, -1].tolist() == [2.5, 2.5]


@pytest.mark.parametrize("game", ["climbing", paying(0.5)], ids=["built-in", "own"])
def test_ctrl_c_before_the_first_new_block_keeps_the_old_seeds(game):
    def interrupted(game, seed):
        raise KeyboardInterrupt

    old = run(edited_late(0), game)
    with pytest.raises(KeyboardInterrupt) as caught:
        run({"mine": lambda game, seed: interrupted(game, seed)}, game)
    assert "saved nothing" in caught.value.__notes__[-1]
    assert agents.load_results("out").rows() == old.rows()


def test_ctrl_c_says_what_was_saved_and_how_to_resume():
    def late(game, seed):
        if seed == 2:
            raise KeyboardInterrupt
        return dict.fromkeys(PAIR, 0)

    for out, note in [(None, "Nothing was saved"), ("out", "saved in out: 2.*--trust")]:
        with pytest.raises(KeyboardInterrupt, match=note):
            agents.compare("climbing", [late], 10, 3, out=out, workers=3)


def test_a_sweep_keeps_no_old_point_among_new_ones():
    def sweep(action, values):
        agents.sweep("penalty", {"k": values}, edited_late(action), 10, 2, out="out", workers=1)

    sweep(0, [-1, -2])
    sweep(1, [-1])
    ((point, results),) = agents.load_sweep("out").points
    assert point == {"k": -1}
    assert results["mine"].final_actions[1, 0] == 1


@pytest.mark.parametrize(
    ("teams", "game"), [(edited_late(0), "climbing"), (["ucb"], paying(0.5))], ids=["team", "game"]
)
def test_a_merge_pools_own_code_only_on_trust(teams, game):
    for seed in (0, 2):
        run(teams, game, seed=seed, out=f"job-{seed}")
    with pytest.raises(UsageError, match="--trust"):
        agents.merge(["job-0", "job-2"], "all")
    assert not Path("all").exists()
    merged = agents.merge(["job-0", "job-2"], "all", trust=True)
    assert merged.rows() == run(teams, game, 4, out=None).rows()


def test_a_merge_of_different_own_teams_pools_nothing_and_needs_no_trust():
    run(edited_late(0), out="a")
    run({"other": dict.fromkeys(PAIR, 1)}, out="b")
    assert list(agents.merge(["a", "b"], "all")) == ["mine", "other"]


def with_secrets(game, seed, token="", options=None, rate=0.0):
    return dict.fromkeys(PAIR, 0)


def test_text_bound_with_partial_is_neither_stored_nor_shown(monkeypatch, tmp_path):
    monkeypatch.undo()  # so that the report is written
    monkeypatch.chdir(tmp_path)
    teams = [
        functools.partial(with_secrets, token=f"hunter{n}", options={"key": ["hunter"]}, rate=n)
        for n in (1, 2)
    ]
    results = agents.compare("climbing", teams, 10, 2, out="out", workers=1)
    assert [team["arguments"] for team in results.definitions.values()] == [
        {"rate": 1},
        {"rate": 2},
    ]
    paths = [path for path in Path("out").rglob("*") if path.is_file()]
    assert Path("out/report.html") in paths
    assert not [path for path in paths if b"hunter" in bytes(path) + path.read_bytes()]
    assert b"hunter" not in pickle.dumps(results)


def test_trust_is_refused_where_a_stored_argument_contradicts_it():
    run({"mine": functools.partial(with_secrets, rate=1)})
    for team in (functools.partial(with_secrets, rate=2), with_secrets):
        with pytest.raises(UsageError, match="the argument rate of 'mine' is 1 there"):
            run({"mine": team}, trust=True)


def test_text_that_was_swept_is_stored():
    sweep = agents.sweep("climbing", {"with_secrets.token": ["a"]}, [with_secrets], 10, 1)
    assert sweep.points[0][1].definitions["with_secrets"]["arguments"] == {"token": "a"}


def test_an_earlier_revision_loads_and_is_set_aside_on_resuming(computed):
    shutil.copytree(DATA / "results-v3-revisions", "out")
    old, teams = agents.load_results("out"), ["factored-thompson", "ucb"]
    assert {team["revision"] for team in old.definitions.values()} == {1}
    with pytest.raises(UsageError, match="revision 1"):
        old.team("factored-thompson")
    resumed = agents.compare("seven-player", teams, 200, 2, out="out", trust=True)
    assert {label for label, _ in computed} == {"factored-thompson"}
    assert resumed.rows() == agents.compare("seven-player", teams, 200, 2).rows()
    aside = agents.load_results("out/set-aside/1")["factored-thompson"]
    np.testing.assert_equal(aside.regret, old["factored-thompson"].regret)


def test_a_merge_refuses_two_revisions_even_on_trust():
    agents.compare("seven-player", ["factored-thompson"], 200, 2, seed=2, out="new")
    with pytest.raises(UsageError, match="two revisions of 'factored-thompson'"):
        agents.merge([DATA / "results-v3-revisions", "new"], "all", trust=True)


def test_a_folder_with_the_checks_of_release_0_5_opens_whole():
    folder = DATA / "results-v2-own-code"
    assert "adversary_check" in json.loads((folder / "manifest.json").read_text())
    results = agents.load_results(folder)
    assert results.definitions["mine"]["arguments"] == {"action": 0}
    assert [team.regret.shape for team in results.values()] == [(2, 11)] * 2
