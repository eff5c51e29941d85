"""A real Dask cluster, on loopback."""

import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import agents
from dag_env import Game, UsageError
from examples.hysteretic import hysteretic
from tests.helpers import COMMAND, PAIR
from tests.helpers.teams import papers_team

distributed = pytest.importorskip("distributed")
Client, LocalCluster = distributed.Client, distributed.LocalCluster

TEAMS = ["tsallis-inf", "optimistic-tsallis-inf"]


def local_cluster():
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        processes=True,
        dashboard_address=None,
        n_workers=1,
        threads_per_worker=1,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as connected:
        yield connected


def test_results_are_the_local_ones_for_any_number_of_workers(cluster, client):
    local = agents.compare("taxation", TEAMS, 500, 21).rows()
    for workers in (1, 2):
        cluster.scale(workers)
        client.wait_for_workers(workers)
        assert agents.compare("taxation", TEAMS, 500, 21, executor=client).rows() == local


def test_batched_teams_and_own_loops_run_there_too(client):
    teams = [hysteretic, agents.online(papers_team)]
    local = agents.compare("climbing", teams, 100, 3).rows()
    assert agents.compare("climbing", teams, 100, 3, executor=client).rows() == local


def test_a_sweep_of_a_function_and_its_evaluation_run_there(client):
    def make_game(scale):
        return Game(PAIR, lambda t, actions, rng: scale * rng.random() * (actions["leader"] == 1))

    def tables(**options):
        grid = {"scale": [0.5, 1], "ucb.c": [0.5, 1]}
        tuning = agents.sweep(make_game, grid, ["ucb"], 20, 2, **options)
        return tuning.table(), tuning.evaluate(2, **options).table()

    assert tables(executor=client) == tables()


def test_a_team_that_differs_there_runs_here(client):
    here = os.getpid()

    def team(game, seed):
        return dict.fromkeys(PAIR, 2 if os.getpid() == here else 0)

    with pytest.warns(UserWarning, match="runs in this process"):
        results = agents.compare("climbing", [team], 20, 2, executor=client)
    assert results["team"].final_actions.tolist() == [[2, 2]] * 2


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    here = os.getpid()

    class Waiting:
        """On a worker, says where it runs and waits to be let go."""

        def act(self, observation):
            while os.getpid() != here and not (tmp_path / "go").exists():
                (tmp_path / f"{os.getpid()}.pid").touch()
                time.sleep(0.05)
            return 1

        def update(self, reward):
            pass

    game = Game(PAIR, lambda t, actions, rng: rng.random() * (actions["follower"] == 1))
    teams = {
        "mixed": lambda game, seed: agents.make_team("exp3", game, seed) | {"leader": Waiting()}
    }
    with ThreadPoolExecutor(1) as background:
        remote = background.submit(agents.compare, game, teams, 200, 6, executor=client)
        while not (marks := list(tmp_path.glob("*.pid"))) and not remote.done():
            time.sleep(0.05)
        os.kill(int(marks[0].stem), signal.SIGKILL)
        (tmp_path / "go").touch()
    local = agents.compare(game, teams, 200, 6)
    np.testing.assert_array_equal(remote.result()["mixed"].reward, local["mixed"].reward)


def test_the_command_sends_a_users_files_to_workers_that_lack_them(cluster, tmp_path):
    (tmp_path / "levels.py").write_text("def level():\n    return 1\n")
    (tmp_path / "mine.py").write_text(
        "import levels\nteam = lambda game, seed: dict.fromkeys(game.players, levels.level())\n"
    )
    command = [*COMMAND, "compare", "climbing", "--agents", "mine:team", "exp3", "--rounds", "50"]
    for where in (["--out", "a", "--scheduler", cluster.scheduler_address], ["--out", "b"]):
        subprocess.run([*command, *where], cwd=tmp_path, check=True)
    assert (tmp_path / "a/regret.csv").read_bytes() == (tmp_path / "b/regret.csv").read_bytes()


def test_a_lost_cluster_leaves_the_folder_unfinished(tmp_path):
    def endless(game, seed):
        (tmp_path / "begun").touch()
        while not (tmp_path / "over").exists():
            time.sleep(0.05)
        return dict.fromkeys(PAIR, 0)

    with local_cluster() as own, Client(own, set_as_default=False) as client:
        with ThreadPoolExecutor(1) as background:
            request = {"executor": client, "out": tmp_path / "out", "workers": 2}
            run = background.submit(agents.compare, "climbing", [endless], 5, 2, **request)
            while not (tmp_path / "begun").exists() and not run.done():
                time.sleep(0.05)
            client.close()
            (tmp_path / "over").touch()
        with pytest.raises(UsageError, match="cluster was lost"):
            run.result()
    with pytest.raises(UsageError, match="incomplete"):
        agents.load_results(tmp_path / "out")
