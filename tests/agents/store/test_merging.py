"""Merged folders equal one run's, and whatever would make them differ is refused."""

import functools
import json
import shutil

import numpy as np
import pytest

import agents
from agents.store.folder import ResultsFolder, locked
from dag_env import Game, UsageError, load_game
from tests.helpers import DATA

TEAMS = ["ucb", "exp3"]
GRID = {"k": [0, -5], "team.c": [0.5]}

pytestmark = pytest.mark.usefixtures("computed")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(out, seed=0, seeds=2, teams=TEAMS, game="penalty", rounds=30, **options):
    agents.compare(game, teams, rounds, seeds, seed=seed, out=out, workers=1, **options)
    return out


def sweep_job(out, seed=0, seeds=2, teams=TEAMS, grid=GRID, rounds=30):
    agents.sweep("penalty", grid, teams, rounds, seeds, seed=seed, out=out, workers=1)
    return out


def tables(folder):
    found = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")}
    assert found
    return found


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


@pytest.fixture
def refused(tmp_path):
    """Check that a merge is refused with this message, and that no file changes or appears."""

    def check(folders, message, out="all", **options):
        before = snapshot(tmp_path)
        with pytest.raises(UsageError, match=message):
            agents.merge(folders, out=out, **options)
        assert snapshot(tmp_path) == before

    return check


def constant(game, seed, action=0):
    return dict.fromkeys(game.players, action)


def test_merged_seeds_equal_one_run_which_then_resumes(tmp_path, computed):
    game = load_game("taxation", workers=2)
    job("one", 3, 7, game=game)
    jobs = [job("c", 8, 2, game=game), job("a", 3, 3, game=game), job("b", 5, 3, game=game)]
    (tmp_path / "a" / ".lock").unlink(missing_ok=True)
    before = [snapshot(tmp_path / name) for name in jobs]
    computed.clear()
    merged = agents.merge(jobs, out="all")
    assert isinstance(merged, agents.Results)
    assert list(merged["ucb"].seeds) == list(range(3, 10))
    assert [snapshot(tmp_path / name) for name in jobs] == before
    assert tables(tmp_path / "all") == tables(tmp_path / "one")
    manifests = [(tmp_path / name / "manifest.json").read_bytes() for name in ("all", "one")]
    assert manifests[0] == manifests[1]
    job("all", 3, 7, game=game)
    assert not computed


def test_the_order_of_teams(tmp_path):
    job("one", teams=["ucb", "random", "exp3"])
    for name, team in [("job-1", "ucb"), ("job-2", "random"), ("job-10", "exp3")]:
        job(name, teams=team)
    agents.merge(sorted(tmp_path.glob("job-*")), out="all")
    assert tables(tmp_path / "all") == tables(tmp_path / "one")
    assert list(agents.merge([job("z", teams="exp3"), "job-1"], "given")) == ["exp3", "ucb"]
    assert list(agents.merge(["z", "one"], "kept")) == ["exp3", "ucb", "random"]


def test_merged_sweeps_equal_one_run_which_then_resumes(tmp_path, computed):
    teams = ["ucb", "independent-ucb"]
    sweep_job("one", 0, 3, teams)
    jobs = [sweep_job("a", 2, 1, teams), sweep_job("b", 0, 2, teams[1])]
    jobs.append(sweep_job("c", 0, 2, teams[0]))
    computed.clear()
    assert isinstance(agents.merge(jobs, out="all"), agents.Sweep)
    assert tables(tmp_path / "all") == tables(tmp_path / "one")
    assert (tmp_path / "all" / "report.html").is_file()
    sweep_job("all", 0, 3, teams)
    assert not computed


@pytest.mark.parametrize("name", ["results-v1", "results-v1-own-code", "sweep-v1"])
def test_version_1_folders_merge(name, tmp_path):
    shutil.copytree(DATA / name, "old")
    load = agents.load_sweep if "sweep" in name else agents.load_results
    for _ in range(2):
        merged = agents.merge(["old", "old"], out="all", trust=True)
        assert merged.to_dataframe().equals(load("old").to_dataframe())


def test_a_version_1_sweep_merges_with_new_seeds(tmp_path):
    shutil.copytree(DATA / "sweep-v1", "old")
    run = functools.partial(sweep_job, teams="ucb", grid={"k": [-5, 0]}, rounds=20)
    agents.merge(["old", run("new", 2, 1)], out="all")
    whole = tables(tmp_path / run("one", 0, 3))
    known = {path: rows for path, rows in whole.items() if path.name != "test_return.csv"}
    assert tables(tmp_path / "all") == known  # the old seeds have no test return


def test_different_experiments_are_refused(refused):
    job("a")
    refused(["a", job("game", 2, game="climbing")], r"a \(there\) and game \(here\).*game\.")
    refused(["a", job("rounds", 2, rounds=31)], "rounds is 30 there and 31 here")
    refused(["a", job("team", 2, teams={"ucb": "ucb:c=3"})], r"'ucb'\.parameters\.c")
    mine = [{"mine": functools.partial(constant, action=action)} for action in (0, 1)]
    refused(
        [job("x", 0, 1, mine[0]), job("y", 1, 1, mine[1])],
        "action of 'mine' is 0 there and 1 here",
        trust=True,
    )


def test_different_or_unfinished_sweeps_are_refused(refused, tmp_path):
    run = functools.partial(sweep_job, seeds=1, teams="ucb", grid={"k": [0]})
    run("a")
    refused([job("results"), "a"], "a holds a sweep, and results holds")
    refused(["a", run("wide", 1, grid={"k": [0, -1]})], r"\(k=-1\) here and not there")
    refused(["wide", "a"], r"\(k=-1\) there and not here")
    refused(["a", run("keys", 1, grid={"team.c": [1]})], "sweep.keys")
    refused(["a", run("late", 2)], "no folder holds seed 1")
    refused(["a"], "first_seed is 2 there", out="late")
    refused(["a"], "results holds", out="results")
    path = tmp_path / "a" / "sweep.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"unfinished": True}))
    refused(["a"], "a is incomplete")
    shutil.rmtree(next((tmp_path / "wide").glob("k=-1*")))
    refused(["wide"], "k=-1.* is incomplete")


def test_gaps_are_refused_and_unequal_seeds_are_reported(refused, caplog):
    refused([job("a"), job("b", 5)], "'ucb': no folder holds seeds 2 to 4")
    refused(["a", job("c", 2, teams="random")], "'random': no folder holds seeds 0 to 1")
    merged = agents.merge(["a", job("d", 2, teams="ucb")], out="all")
    assert [len(team.seeds) for team in merged.values()] == [4, 2]
    assert "'ucb' has 4" in caplog.text


def test_changed_code_is_refused_where_it_shows(refused):
    teams = [{"mine": {"leader": action, "follower": 0}} for action in (0, 1)]
    jobs = [job("a", 0, 2, teams[0]), job("b", 1, 2, teams[1])]
    refused(jobs, "Seed 1 of 'mine' has conflicting results in a and b", trust=True)

    def game(best):
        def pay(round_number, actions, rng=None):
            return float(actions["leader"] == best)

        return Game(load_game("penalty").graph, pay, means=pay)

    jobs = [job("c", 0, 1, "random", game(0)), job("d", 1, 1, "random", game(1))]
    refused(jobs, "best joint action", trust=True)


def test_bad_inputs_are_refused(refused, tmp_path):
    refused([], "no folder to merge")
    refused([job("a"), "job-*"], r"job-\* is not a folder")
    (tmp_path / "empty").mkdir()
    refused(["a", "empty"], "empty has no manifest.json")
    with locked(tmp_path / "a"):
        refused(["a"], "still writing to a")
    shard = next((tmp_path / "a").glob("curves/ucb*/*.npz"))
    shard.write_bytes(b"damaged")
    refused(["a"], "a is incomplete.*npz is damaged")
    shard.unlink()
    refused(["a"], "'ucb' has . of its 2 seeds")


def test_a_bad_destination_is_refused(refused, tmp_path):
    job("jobs/a")
    (tmp_path / "link").symlink_to("jobs/a")
    refused(["jobs/a"], "overlaps the input", out="link")
    refused(["jobs/a"], "overlaps the input", out="jobs/a/all")
    refused(["jobs/a"], "overlaps the input", out="jobs")
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "plan.txt").write_text("mine")
    refused(["jobs/a"], "notes holds plan.txt", out="notes")
    refused(["jobs/a"], "Cannot write", out="notes/plan.txt")
    refused(["jobs/a"], "rounds is 31 there", out=job("other", rounds=31))
    refused(["jobs/a"], "its seed 2 of 'ucb'", out=job("more", seeds=3))
    refused(["jobs/a"], "its team 'random'", out=job("team", teams="random"))


@pytest.mark.parametrize(
    ("run", "load"), [(job, agents.load_results), (sweep_job, agents.load_sweep)]
)
def test_a_merge_continues_after_an_interruption_or_with_more_jobs(
    run, load, tmp_path, monkeypatch
):
    jobs = [run("a", 0, 1), run("b", 1, 1), run("c", 2, 1)]
    save_shard = ResultsFolder.save_shard

    def save_and_stop(*arguments):
        save_shard(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(ResultsFolder, "save_shard", save_and_stop)
        agents.merge(jobs[:2], out="all")
    with pytest.raises(UsageError, match="incomplete"):
        load("all")
    agents.merge(jobs[:2], out="all")
    agents.merge(jobs, out="all")
    assert tables(tmp_path / "all") == tables(tmp_path / run("one", 0, 3))


def test_the_best_joint_action_of_one_input_serves_all(tmp_path):
    agents.merge([job("a", rewards_only=True), job("b", 2)], out="all")
    assert tables(tmp_path / "all") == tables(tmp_path / job("one", 0, 4))


def test_a_batched_team_keeps_its_seeds_through_a_merge_and_a_resumed_run(tmp_path):
    @agents.batched
    def by_block(game, seeds):
        return dict.fromkeys(game.players, lambda seen: np.full(len(seeds), len(seeds) % 3))

    merged = agents.merge(
        [job("a", 0, 2, by_block), job("b", 2, 2, by_block)], out="all", trust=True
    )
    job("all", 0, 4, by_block, trust=True)
    assert not (tmp_path / "all" / "set-aside").exists()
    assert agents.load_results("all").rows() == merged.rows()
