"""Users' code gets one compute thread everywhere, and takes turns without a deadlock."""

import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import agents
from tests.helpers import PAIR, run_python

ZEROS = dict.fromkeys(PAIR, 0)


def thread_counts():
    return {pool["num_threads"] for pool in threadpool_info()}


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_blas_has_one_thread_on_any_executor_and_is_restored(kind):
    def team(game, seed):
        return dict.fromkeys(PAIR, max(thread_counts()))

    with threadpool_limits(2), kind(2) as pool:
        before = threadpool_info()
        for executor in (None, pool):
            results = agents.compare("climbing", [team], 5, 2, executor=executor)
            assert results["team"].final_actions.tolist() == [[1, 1]] * 2
        assert all(entry in threadpool_info() for entry in before)


def test_torch_has_one_thread_even_if_the_team_imports_it_and_is_restored(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.delenv("OMP_NUM_THREADS")
    code = """
import agents, threading
def team(game, seed):
    import torch
    return dict.fromkeys(game.players, min(torch.get_num_threads(), 2))
def show():
    print(*agents.compare("climbing", [team], 5, 2)["team"].final_actions[:, 0])
show()
import torch
torch.set_num_threads(3)
show()
threading.Thread(target=lambda: print(torch.get_num_threads()), name="new").start()
[thread.join() for thread in threading.enumerate() if thread.name == "new"]
print(torch.get_num_threads())
"""
    assert run_python(["-c", code], tmp_path).split() == ["1", "1", "1", "1", "3", "3"]


def test_independent_comparisons_in_threads_wait_for_each_other(tmp_path):
    def slow(observation):
        (tmp_path / "begun").touch()
        time.sleep(0.02)
        return 0

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(agents.compare, "climbing", [ZEROS | {"leader": slow}], 40, 1)
        while not (tmp_path / "begun").exists():
            time.sleep(0.01)
        second = agents.compare("climbing", [ZEROS], 40, 1)
    assert first.result().rows() == second.rows()
