"""Users' code gives the same numbers wherever it runs, and a failure there is told as it was."""

import dataclasses
import mmap
import multiprocessing
import os
import pickle
import random
import signal
import tempfile
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module
from importlib.util import find_spec

import numba
import numpy as np
import pytest

import agents
import dag_env
from agents import memory
from agents.rules import RULES, kernel, random_play
from dag_env import Game, UsageError
from dag_env.user_code.copying import isolated
from tests.helpers import PAIR, TEAMS, run_python

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs torch")

DRAWS = {
    "random": lambda _: random.randrange(3),
    "numpy": lambda _: np.random.randint(3),  # noqa: NPY002
    "torch": lambda _: int(import_module("torch").randint(3, ())),
}


def generator_states():
    torch = import_module("torch")
    numpy = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpy[1].tolist(), numpy[2], torch.get_rng_state().tolist()


@needs_torch
def test_the_global_generators_are_seeded_for_each_seed_and_restored():
    teams = {name: dict.fromkeys(PAIR, draw) for name, draw in DRAWS.items()}
    game = Game(PAIR, lambda t, actions, rng: random.random() * actions["leader"] / 2)
    before = generator_states()
    alone = agents.compare(game, teams, 300, 6, workers=1)
    assert generator_states() == before
    assert len({total for team in alone.values() for total in team.reward[:, -1]}) == 18
    for pool in (ThreadPoolExecutor(4), ProcessPoolExecutor(2)):
        with pool:
            assert agents.compare(game, teams, 300, 6, executor=pool, workers=4).rows(
                "reward"
            ) == alone.rows("reward")


@numba.njit
def compiled_draw():
    return np.random.randint(3) if random.random() < 0.5 else 0  # noqa: NPY002


@kernel
def choose_globally(state, policy, work, parameters, keys, turn, action):
    policy[:] = 1 / len(policy)
    for lane in range(len(action)):
        action[lane] = compiled_draw()


def test_compiled_code_that_draws_from_numpy_repeats_under_a_seed():
    def helped(game, seed):
        return dict.fromkeys(game.players, lambda _: compiled_draw())

    def nesting(game, seed):  # which must not wait for the run that it is part of
        agents.compare(game, [helped], 1, 1)
        return helped(game, seed)

    together = agents.compare("climbing", [helped, nesting], 50, 9, workers=2)
    alone = agents.compare("climbing", [helped], 50, 1, seed=8)
    assert len(set(together["helped"].regret[:, -1])) == 9
    np.testing.assert_equal(together["nesting"].regret, together["helped"].regret)
    np.testing.assert_equal(together["helped"].regret[8:], alone["helped"].regret)


def test_a_rule_that_draws_from_numpy_is_refused(monkeypatch):
    rule = dataclasses.replace(random_play.RULE, name="global", choose=choose_globally)
    monkeypatch.setitem(RULES, "global", rule)
    with pytest.raises(UsageError, match="keys"):
        agents.compare("climbing", ["global"], 50, 3)


@needs_torch
def test_torch_is_seeded_even_if_the_team_is_the_first_to_import_it(tmp_path):
    code = """
import agents
def team(game, seed):
    import torch
    return dict.fromkeys(game.players, lambda _: int(torch.randint(3, ())))
print(agents.compare("climbing", [team], 50, 1).rows() == agents.compare("climbing", [team], 50, 1).rows())
"""  # noqa: E501
    assert run_python(["-c", code], tmp_path) == "True\n"


def test_a_team_may_itself_run_a_comparison():
    def tuned(game, seed):
        trials = {str(arm): dict.fromkeys(PAIR, arm) for arm in (1, 0)}
        return trials[agents.compare(game, trials, 5, 1).ranking()[0].label]

    assert agents.compare("climbing", [tuned], 5, 2)["tuned"].regret.max() == 0


def test_a_copy_has_its_own_state_and_shares_what_cannot_be_copied():
    lock, seen = threading.Lock(), []

    def note(item, notes=[]):  # noqa: B006
        seen.append(item)
        notes.append(item)
        return seen, notes, lock, DRAWS

    twin = isolated(note)
    assert twin(1)[:2] == ([1], [1])
    assert note(2)[:2] == ([2], [2])
    assert all(a is b for a, b in zip(twin(1)[2:], (lock, DRAWS), strict=True))


def test_a_copy_of_a_view_is_a_view_of_the_copy():
    table = np.zeros((2, 3))
    own, column = isolated([table, table[::-1, 1]])
    column[0] = 7
    assert (own[1, 1], table.sum()) == (7, 0)


def test_a_worker_knows_the_scripts_settings_and_rules_and_may_grow(tmp_path):
    (tmp_path / "settings.py").write_text("ARM = 0")
    code = """
import dataclasses, os, sys, time, warnings
import agents, settings, agents.experiment.workers.executors as executors
from agents.engine import round_by_round
executors._TURNS_WORTH_A_PROCESS, round_by_round._TURNS_PER_BLOCK, settings.ARM = 0, 1, 2
agents.rules.register_rule(dataclasses.replace(agents.rules.RULES["ucb"], name="mine"))
os.environ["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e6"
def team(game, seed):
    if seed:  # as a large import does
        setattr(sys, f"grown_{seed}", b"x" * 10**7)
        time.sleep(0.6)
    return agents.make_team("mine", game, seed) | {"leader": settings.ARM}
with warnings.catch_warnings(record=True) as caught:
    print(*agents.compare("climbing", [team], 9, 7, workers=2)["team"].final_actions[:, 0], caught)
"""
    assert run_python(["-c", code], tmp_path) == "2 2 2 2 2 2 2 []\n"


def killed_at_seed_4(game, seed):
    if seed == 4 and os.environ.get("KILL") not in (None, str(os.getpid())):
        os.kill(os.getpid(), signal.SIGKILL)
    return dict.fromkeys(PAIR, 0)


@pytest.mark.parametrize("first", [0, 4])
def test_a_lost_worker_leaves_the_folder_unfinished_and_resumable(tmp_path, monkeypatch, first):
    monkeypatch.setattr("agents.report.writer.write_outputs", lambda *_, **__: None)
    monkeypatch.setenv("KILL", str(os.getpid()))
    request = {"rounds": 10, "seeds": 6, "seed": first, "out": tmp_path, "workers": 6}
    with ProcessPoolExecutor(1) as pool, pytest.raises(UsageError, match=r"^A worker or its"):
        agents.compare("climbing", [killed_at_seed_4], executor=pool, **request)
    with pytest.raises(UsageError, match="incomplete"):
        agents.load_results(tmp_path)
    monkeypatch.delenv("KILL")
    agents.compare("climbing", [killed_at_seed_4], trust=True, **request)
    assert len(agents.load_results(tmp_path)["killed_at_seed_4"].seeds) == 6


def test_an_error_under_a_late_seed_leaves_the_folder_unfinished(tmp_path):
    def fragile(game, seed):
        return dict.fromkeys(PAIR, 1 // (2 - seed))

    with pytest.raises(ZeroDivisionError):
        agents.compare("climbing", [fragile], 10, 3, out=tmp_path, workers=3)
    with pytest.raises(UsageError, match="2 of its 3 seeds"):
        agents.load_results(tmp_path)


def test_a_workers_warnings_and_awkward_errors_come_back():
    class AwkwardError(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def warning(game, seed):
        warnings.warn("careful", stacklevel=1)
        return dict.fromkeys(PAIR, 0)

    def failing(game, seed):
        raise AwkwardError(1, 2)

    with ProcessPoolExecutor(1) as pool:
        with pytest.warns(UserWarning, match="careful"):
            agents.compare("climbing", [warning], 5, 1, executor=pool)
        with pytest.raises(RuntimeError, match=r"(?s)1 and 2.*in failing"):
            agents.compare("climbing", [failing], 5, 1, executor=pool)


def long_run(_):
    return agents.compare("climbing", [dict.fromkeys(PAIR, 0)], 10, 2, workers=2).rows()


def test_a_pools_worker_which_may_have_no_children_runs_the_work_itself(monkeypatch):
    expected = long_run(None)
    monkeypatch.setattr("agents.experiment.workers.executors._TURNS_WORTH_A_PROCESS", 0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(long_run, [0]) == [expected]


def read_only(value):
    """Pickle and unpickle, with every array in a read-only memory map, as joblib does."""

    def mapped(buffer):
        with tempfile.TemporaryFile() as file:
            file.write(bytes(buffer.raw()) + b"\0")
            file.flush()
            return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[:-1]

    buffers = []
    content = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(content, buffers=map(mapped, buffers))


def halved(round_number, actions, rng):
    return rng.random() / 2


@pytest.mark.parametrize("game", ["taxation", "seven-player", Game(PAIR, halved)], ids=str)
def test_read_only_arrays_are_taken(game):
    game = dag_env.load_game(game)
    for name in TEAMS:
        env, team = dag_env.env(game, 80), agents.make_team(name, game)
        agents.play(env, team, seed=0, rounds=70)
        found = agents.play(read_only(env), read_only(team), reset=False)
        assert found.tolist() == agents.play(env, team, reset=False).tolist()
    assert str(agents.compare(read_only(game), ["ucb"], 9, 2)) == str(
        agents.compare(game, ["ucb"], 9, 2)
    )


@pytest.mark.parametrize("engine", ["compiled", "environment"])
def test_a_run_is_warned_of_memory_and_stops_before_it_is_gone(tmp_path, engine):
    code = f"""
import resource, warnings, psutil, agents, dag_env
from agents import memory
memory.RESERVE = 40 * 2**20
game = dag_env.load_game("taxation", workers=100)
agents.compare(game, ["random"], 1, 1, engine="{engine}", rewards_only=True)
cap = psutil.Process().memory_info().vms + 2**27
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
with warnings.catch_warnings(record=True) as noted:
    try:
        agents.compare(game, ["exp3"], 10**6, 1, engine="{engine}", rewards_only=True)
    except dag_env.UsageError as error:
        print(noted[0].message, error)
"""
    printed = run_python(["-c", code], tmp_path)
    assert "'exp3' may need up to" in printed
    assert "'exp3' is running out of memory" in printed


def test_a_containers_memory_limit_counts(tmp_path, monkeypatch):
    for name, text in {"max": "9000", "current": "5000", "stat": "anon 1\ncache 300"}.items():
        (tmp_path / f"memory.{name}").write_text(text)
    monkeypatch.setattr(
        memory, "_CGROUP_FILES", [(tmp_path, "memory.max", "memory.current", "cache")]
    )
    assert memory.available_bytes() == 4300
