"""A team that a worker would play differently runs in this process, with one warning."""

import functools
import multiprocessing
import os
import sys
import types
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import agents
import dag_env
from agents.experiment.workers import executors
from dag_env import Game
from dag_env.user_code.pickling import is_users_module
from tests.helpers import PAIR, run_python

HERE = os.getpid()
ZEROS = dict.fromkeys(PAIR, 0)


@pytest.fixture(scope="module")
def pool():
    context = multiprocessing.get_context("fork")  # so that the worker has the short prefix too
    with ProcessPoolExecutor(1, context) as running:
        yield running


@pytest.fixture(autouse=True)
def short_prefix(monkeypatch):
    monkeypatch.setattr(executors, "_LEAST_CHECKED", 10)


def compared(teams, pool, game="climbing", rounds=40):
    """Return the results of three seeds, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", ".*use of fork")  # Python 3.12 says so of the test's pool
        results = agents.compare(game, teams, rounds, 3, executor=pool, workers=3)
    return results, [str(warning.message) for warning in caught]


def arm():
    """Stands for a setting that does not reach the workers."""
    return 2 if os.getpid() == HERE else 0


def plain(game, seed):
    return dict.fromkeys(PAIR, arm())


@agents.batched
def batched(game, seeds):
    _, _, _ = seeds  # it works on its whole block only
    return dict.fromkeys(PAIR, lambda seen: np.array([2, 2, arm()]))


@agents.online
def loop(game, seed):
    assert game.rounds == 40
    agents.play(dag_env.env(game, game.rounds), dict.fromkeys(PAIR, arm()))


@pytest.mark.parametrize("team", [plain, batched, loop])
def test_a_team_that_a_worker_plays_differently_runs_here(pool, team):
    results, (warning,) = compared({"mine": team}, pool)
    assert results["mine"].final_actions.tolist() == [[2, 2]] * 3
    assert "'mine' runs in this process" in warning
    assert "pass the setting as an argument" in warning


def test_a_reward_is_checked_under_a_built_in_team(pool):
    game = Game(PAIR, lambda t, actions, rng: arm() / 2)
    results, (warning,) = compared(["exp3"], pool, game)
    assert results["exp3"].reward[:, -1].tolist() == [40] * 3
    assert "played seed 0 differently" in warning


class Unloadable:
    def __call__(self, game, seed):
        return ZEROS

    def __reduce__(self):
        return load_here, ()


def load_here():
    return Unloadable() if arm() else __import__("a_module_that_workers_lack")


@pytest.mark.parametrize(
    ("team", "cause"),
    [
        (Unloadable(), "No module named 'a_module_that_workers_lack'"),
        (lambda game, seed: dict.fromkeys(PAIR, 0 // arm()), "ZeroDivisionError"),
    ],
)
def test_a_team_that_fails_on_a_worker_runs_here(pool, team, cause):
    results, (warning,) = compared({"mine": team}, pool)
    assert results["mine"].regret.max() == 0
    assert cause in warning


def test_a_team_that_works_only_on_a_cluster_still_runs_there(pool):
    results, caught = compared({"mine": lambda game, seed: {0: ZEROS}[arm()]}, pool)
    assert results["mine"].regret.max() == 0
    assert caught == []


def test_code_that_is_not_reproducible_stays_on_the_workers(pool):
    game = Game(PAIR, lambda t, actions, rng: (arm() + np.random.default_rng().random()) / 3)
    results, caught = compared(["exp3"], pool, game)
    assert results["exp3"].reward[:, -1].max() < 40 / 3
    assert caught == []


def test_a_team_that_agrees_plays_only_its_prefix_here(pool, tmp_path):
    def act(observation):
        if os.getpid() == HERE:
            with (tmp_path / "rounds").open("a") as file:
                file.write(".")
        return 0

    def team(game, seed):
        return ZEROS | {"leader": act}

    def train(game, seed):
        agents.play(dag_env.env(game, game.rounds), team(game, seed))

    assert compared([team, agents.online(train)], pool, rounds=400)[1] == []
    assert len((tmp_path / "rounds").read_text()) == 2 * 20


def test_built_in_teams_on_built_in_rewards_are_not_checked(pool, computed):
    compared(["exp3"], pool)
    assert computed == []


def test_a_sweep_warns_once(pool):
    def tuned(game, seed, x=0):
        return plain(game, seed)

    sweep = functools.partial(agents.sweep, "climbing", {"team.x": [1, 2]}, [tuned], 20, 2)
    with pytest.warns(UserWarning, match="runs in this process") as caught:
        sweep(executor=pool)
    assert len(caught) == 1


MODULE = """
import numba
from numba.experimental import jitclass
from numba.extending import register_jitable

@numba.njit
def depth(n):
    return 0 if n < 1 else 1 + depth(n - 1)

@register_jitable
def doubled(n):
    return 2 * n

@numba.njit
def helped():
    return doubled(1)

@jitclass([("arm", numba.int64)])
class Box:
    def __init__(self):
        self.arm = 2

def late(game, seed):
    from settings import ARM, Config
    return {"leader": Config.arm, "follower": ARM}

TEAMS = {
    "recursive": lambda game, seed: dict.fromkeys(game.players, depth(2)),
    "jitable": lambda game, seed: dict.fromkeys(game.players, helped()),
    "jitclass": lambda game, seed: dict.fromkeys(game.players, Box().arm),
    "late": late,
}
"""


def test_late_imports_and_numba_code_give_the_scripts_results_with_real_workers(tmp_path):
    (tmp_path / "settings.py").write_text("ARM = 0\nclass Config:\n    arm = 0")
    (tmp_path / "mine.py").write_text(MODULE)
    code = """
import agents, mine, settings, agents.experiment.workers.executors as executors
executors._TURNS_WORTH_A_PROCESS, settings.ARM, settings.Config.arm = 0, 2, 2
for team in agents.compare("climbing", mine.TEAMS, 9, 2, workers=2).values():
    print(*team.final_actions.ravel())
"""
    assert run_python(["-c", code], tmp_path) == "2 2 2 2\n" * 4


@pytest.mark.parametrize(
    ("path", "is_users"),
    [
        ("/usr/lib/python3/dist-packages/some/__init__.py", False),
        ("/opt/other/lib/site-packages/some.py", False),
        ("/home/me/project/some.py", True),
    ],
)
def test_another_interpreters_packages_are_not_the_users_code(monkeypatch, path, is_users):
    monkeypatch.setitem(sys.modules, "some", types.SimpleNamespace(__file__=path))
    assert is_users_module("some") == is_users


def test_means_that_differ_on_a_worker_are_noticed(pool):
    """The rewards are the same in both places, and regret would be 40 on a worker."""
    game = Game(PAIR, lambda t, actions, rng: 1, means=lambda t, actions: arm() / 2)
    results, (warning,) = compared(["exp3"], pool, game)
    assert results["exp3"].regret[:, -1].tolist() == [0] * 3
    assert "played seed 0 differently" in warning
