import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

import agents
import dag_env
from agents.files import read_archive, write_archive
from agents.store.folder import locked
from dag_env import Game, UsageError
from tests.helpers import COMMAND, DATA, PAIR


def run(out, teams=("exp3",), seeds=4, game="climbing", rounds=100, **options):
    agents.compare(game, teams, rounds, seeds, out=out, workers=2, **options)
    return (out / "regret.csv").read_bytes()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_loads_as_it_was_returned(tmp_path, computed):
    game = dag_env.load_game("taxation", workers=2, eta=0.5)
    results = agents.compare(game, ["exp3", "ucb:c=2"], 100, 3, seed=5, out=tmp_path)
    loaded = agents.load_results(tmp_path)
    assert str(loaded) == str(results)
    assert loaded.game.reward.economy == game.reward.economy
    for label, team in results.items():
        np.testing.assert_equal(vars(loaded[label]), vars(team))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["teams"][1]["definition"] == {
        "name": "ucb",
        "parameters": {"c": 2},
        "revision": 1,
    }
    assert manifest["packages"][0]["numpy"] == np.__version__


def test_more_seeds_or_teams_compute_only_what_is_missing(tmp_path, computed):
    fresh = run(tmp_path / "fresh", ["ucb", "exp3"], 6)
    run(tmp_path / "grown")
    computed.clear()
    assert run(tmp_path / "grown", ["ucb", "exp3"], 6) == fresh
    assert sorted(computed) == [("exp3", 4), ("exp3", 5), *(("ucb", seed) for seed in range(6))]
    computed.clear()
    assert run(tmp_path / "grown", ["exp3"], 2) == fresh  # asking for less loses nothing
    assert not computed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rounds": 200}, "rounds is 100 there and 200 here"),
        ({"game": "penalty"}, "game.name is 'climbing' there and 'penalty' here"),
        ({"game": dag_env.load_game("climbing", noise="none")}, "noise is 'bernoulli' there"),
        ({"seed": 1}, "first seed is 0 there and 1 here"),
        ({"teams": {"exp3": "exp3:rate=2"}}, "rate is 1.0 there and 2.0 here"),
    ],
)
def test_another_experiment_is_refused_and_named(tmp_path, computed, change, message):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(UsageError, match=message):
        run(tmp_path, **change)
    assert contents(tmp_path) == before


def test_results_store_no_code(tmp_path, computed):
    agents.compare(Game(PAIR, lambda *_: 0.5), ["random"], 10, 1, out=tmp_path)
    with pytest.raises(UsageError, match="store no code"):
        dag_env.env(agents.load_results(tmp_path).game).reset()


def test_failed_code_can_be_corrected_and_run_in_the_same_folder(tmp_path, computed):
    def attempt(reward, action):
        game = Game(PAIR, lambda round_number, actions, rng: reward)
        agents.compare(
            game, {"ours": "random", "mine": dict.fromkeys(PAIR, action)}, 10, 1, out=tmp_path
        )

    with pytest.raises(UsageError, match="reward must be"):
        attempt(2, 0)
    with pytest.raises(UsageError, match="out of range"):
        attempt(1, 7)
    assert list(agents.load_results(tmp_path)) == ["ours"]
    attempt(1, 0)
    assert list(agents.load_results(tmp_path)) == ["ours", "mine"]


def test_a_sweep_refuses_another_team_at_any_point_and_changes_nothing(tmp_path, computed):
    agents.sweep("penalty", {"k": [-1]}, {"u": "ucb"}, 10, 1, out=tmp_path)
    before = contents(tmp_path)
    for change in ({"teams": {"u": "random"}}, {"teams": {"u": "ucb"}, "seed": 1}):
        with pytest.raises(UsageError, match="another experiment"):
            agents.sweep("penalty", {"k": [-2]}, rounds=10, seeds=1, out=tmp_path, **change)
    agents.sweep("penalty", {"k": [-1.0]}, {"u": "ucb"}, 10, 1, out=tmp_path)
    assert contents(tmp_path) == before


def test_someone_elses_files_are_left_alone(tmp_path, computed):
    (tmp_path / "regret.csv").write_text("mine")
    with pytest.raises(UsageError, match=r"regret\.csv"):
        run(tmp_path)
    assert (tmp_path / "regret.csv").read_text() == "mine"


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)


def plant_a_pickle(path):
    write_archive(path, read_archive(path)[0], {"totals": np.array([print], dtype=object)})


@pytest.mark.parametrize(
    "damage", [flip_a_byte, lambda path: os.truncate(path, 50), plant_a_pickle]
)
@pytest.mark.parametrize(("name", "redone"), [("seeds-2-3.npz", 2), ("hindsight.npz", 0)])
def test_a_damaged_shard_is_named_and_recomputed(tmp_path, computed, caplog, damage, name, redone):
    whole = run(tmp_path)
    damage(next(tmp_path.rglob(name)))
    with pytest.raises(UsageError, match=f"{name} is damaged"):
        agents.load_results(tmp_path)
    with pytest.warns(UserWarning, match="incomplete"):
        assert len(agents.load_results(tmp_path, partial=True)["exp3"].seeds) == 4 - redone
    computed.clear()
    assert run(tmp_path) == whole
    assert f"{name} is damaged" in caplog.text
    assert len(computed) == redone


def test_a_shard_of_another_experiment_is_not_taken(tmp_path, computed):
    whole = run(tmp_path / "a")
    run(tmp_path / "b", game="penalty")
    shutil.copytree(tmp_path / "b" / "curves", tmp_path / "a" / "curves", dirs_exist_ok=True)
    assert run(tmp_path / "a") == whole


@pytest.mark.parametrize("is_missing", [False, True])
def test_a_folder_without_a_readable_manifest_is_refused_and_kept(tmp_path, is_missing):
    run(tmp_path)
    os.truncate(tmp_path / "manifest.json", 100)
    if is_missing:  # only the shards are left to show that the folder is in use
        for path in filter(os.path.isfile, list(tmp_path.iterdir())):
            path.unlink()
    shards = {path: path.read_bytes() for path in tmp_path.glob("curves/*/*")}
    with pytest.raises(UsageError, match="not from this one" if is_missing else "is damaged"):
        run(tmp_path)
    assert shards == {path: path.read_bytes() for path in tmp_path.glob("curves/*/*")} != {}


@pytest.mark.parametrize("writes", range(6))
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, computed, monkeypatch, writes):
    whole, allowed = run(tmp_path / "whole"), iter(range(writes))

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space"):
            run(tmp_path / "out")
    assert not list(tmp_path.rglob("*partial"))
    assert run(tmp_path / "out") == whole


def test_a_second_run_on_a_folder_is_refused(tmp_path):
    with locked(tmp_path):
        second = subprocess.run(
            [*COMMAND, "compare", "climbing", "--out", tmp_path], capture_output=True
        )
    assert second.returncode == 2
    assert b"Another run is writing" in second.stderr
    assert not (tmp_path / "manifest.json").exists()


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_command_resumes_to_the_same_bytes(tmp_path, how, status, computed):
    teams, out = ["random", "centralized-thompson"], tmp_path / "out"
    command = [*COMMAND, "compare", "needle", "--agents", *teams, "--rounds", "1e4", "--seeds", "8"]
    # A shell's background job inherits an ignored Ctrl-C.
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([*command, "--out", out], stderr=subprocess.PIPE, **options) as process:
        while not list(out.glob("curves/*/*.npz")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert not (out / "regret.csv").exists()
    assert b"Resuming" in subprocess.run([*command, "--out", out], capture_output=True).stderr
    assert (out / "regret.csv").read_bytes() == run(tmp_path / "whole", teams, 8, "needle", 10_000)


# On a busy machine, the thread that feeds the workers still holds their semaphores at the exit.
TEAM_WITH_SLOW_FEEDER = """
import time
from loky.backend.queues import Queue

feed = Queue._feed
Queue._feed = staticmethod(lambda *arguments: (feed(*arguments), time.sleep(0.3)))

def team(game, seed):
    return dict.fromkeys(game.players, 0)
"""


def test_ctrl_c_ends_local_processes_quietly(tmp_path):
    (tmp_path / "mine.py").write_text(TEAM_WITH_SLOW_FEEDER)
    command = [*COMMAND, "compare", "climbing", "--agents", "mine:team", "--rounds", "50k"]
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "cwd": tmp_path}
    with subprocess.Popen([*command, "--workers=2"], stderr=subprocess.PIPE, **options) as process:
        while not list(tmp_path.rglob("seeds-*.npz")) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        printed = process.communicate()[1].decode()
    assert "Interrupted. New seeds saved" in printed
    assert "Traceback" not in printed
    assert "leaked" not in printed


def test_version_1_folders_open_whole_and_can_be_continued(tmp_path, computed):
    results = agents.load_results(DATA / "results-v1")
    with (DATA / "results-v1" / "regret.csv").open() as file:
        written = [(row[0], *map(float, row[1:])) for row in list(csv.reader(file))[1:]]
    for row, expected in zip(results.rows(), written, strict=True):
        assert row == pytest.approx(expected)
    assert results["exp3"].readings["income"].shape == (3, len(results.checkpoints), 3)
    assert [point for point, _ in agents.load_sweep(DATA / "sweep-v1").points] == [
        {"k": -5},
        {"k": 0},
    ]

    shutil.copytree(DATA / "results-v1", tmp_path / "old")
    grown = run(tmp_path / "old", list(results), 4, "taxation")
    assert [seed for _, seed in computed] == [3, 3]
    assert grown == run(tmp_path / "new", list(results), 4, "taxation")


def test_a_later_format_is_refused(tmp_path):
    manifest = json.loads((DATA / "results-v1" / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"version": 99}))
    for attempt in (agents.load_results, run):
        with pytest.raises(UsageError, match="Upgrade"):
            attempt(tmp_path)


@pytest.mark.parametrize("fresh", [False, True])
def test_a_table_that_excel_holds_open_is_named(tmp_path, computed, monkeypatch, fresh):
    def denying(function):
        def call(*paths, **keywords):
            if str(tmp_path / "out" / "regret.csv") in map(str, paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **keywords)

        return call

    whole, out = run(tmp_path / "whole", seeds=6), tmp_path / "out"
    before = run(out)
    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, denying(getattr(os, name)))
        with pytest.raises(PermissionError, match=r"regret\.csv: it is open .* Excel.* Close it"):
            run(out, seeds=6, fresh=fresh)
    assert (out / "regret.csv").read_bytes() == before
    kept = agents.load_results(out)
    assert len(kept["exp3"].seeds) == (4 if fresh else 6)
    assert run(out, seeds=6) == whole
