"""Evenly spaced checkpoints, in everything that records, stores or replays a run."""

import functools

import numpy as np
import pytest

import agents
from agents.engine.recording import checkpoints_up_to, evenly_spaced_count
from dag_env import UsageError

pytestmark = pytest.mark.usefixtures("computed")

EXPECTED = [1, 2, 3, 4, 5, 6, 8, 10, 13, 15, 16, 20, 25, 30, 32, 40, 45, 50, 60]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("agents.report.writer.write_sweep_outputs", lambda *_, **__: None)


def corner(game, seed):
    return dict.fromkeys(game.players, seed % 3)


def run(out=None, seeds=2, **options):
    return agents.compare("climbing", ["ucb", corner], 60, seeds, out=out, workers=1, **options)


def run_sweep(out=None, seeds=2, values=(1, 2), **options):
    return agents.sweep("climbing", {"ucb.c": values}, ["ucb"], 60, seeds, out=out, **options)


def test_the_added_rounds_have_the_totals_of_the_trajectory():
    results, plain = run(checkpoints=4), run()
    assert results.checkpoints.tolist() == EXPECTED
    totals = results.trajectory("ucb")["reward"].cumsum().to_numpy()
    assert results["ucb"].reward[0] == pytest.approx(totals[results.checkpoints - 1])
    assert len(results.trajectory("ucb", rounds=14)) == 14
    shared = np.isin(results.checkpoints, plain.checkpoints)
    assert np.array_equal(results["ucb"].regret[:, shared], plain["ucb"].regret)
    assert run(checkpoints=1000).checkpoints.tolist() == list(range(1, 61))


@pytest.mark.parametrize("rounds", [1, 7, 60, 1001, 10**14])
def test_the_count_is_recovered_from_the_checkpoints(rounds):
    for count in [*range(70), 999]:
        checkpoints = checkpoints_up_to(rounds, count)
        assert np.array_equal(
            checkpoints_up_to(rounds, evenly_spaced_count(checkpoints)), checkpoints
        )


def test_resuming_and_merging_keep_them(computed, tmp_path):
    run("a", 1, checkpoints=4)
    computed.clear()
    run("a", 2, checkpoints=4, trust=True)
    assert sorted(computed) == [("corner", 1), ("ucb", 1)]
    run("b", seed=2, checkpoints=4)
    agents.merge(["a", "b"], "all", trust=True)
    loaded = agents.load_results("all")
    assert loaded.rows() == run(seeds=4, checkpoints=4).rows()
    assert list(loaded.team("ucb", 3)) == ["leader", "follower"]


def test_a_sweep_and_its_evaluation_keep_them():
    tuning = run_sweep("a", checkpoints=4)
    run_sweep("b", seed=2, checkpoints=4)
    merged = agents.merge(["a", "b"], "all")
    for sweep in (tuning, merged, tuning.evaluate(1), agents.load_sweep("a").evaluate(1, out="c")):
        for _, results in sweep.points:
            assert results.checkpoints.tolist() == EXPECTED
            assert results["ucb"].regret.shape[1] == len(EXPECTED)


@pytest.mark.parametrize("function", [run, run_sweep])
@pytest.mark.parametrize(
    ("stored", "asked", "message"),
    [
        (4, None, "checkpoints.* is 4 there and None here"),
        (4, 7, "4 there and 7 here"),
        (None, 4, "checkpoints.* is None there and 4 here"),
    ],
)
def test_a_mismatch_gives_both_counts(function, stored, asked, message):
    function("a", checkpoints=stored)
    again = functools.partial(run_sweep, values=[3]) if function is run_sweep else run
    with pytest.raises(UsageError, match=message):
        again("a", checkpoints=asked)
    function("b", seed=2, checkpoints=asked)
    with pytest.raises(UsageError, match=message):
        agents.merge(["a", "b"], "all")


@pytest.mark.parametrize("count", [-1, 2.5, 10_001, [10, 20], "many"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(UsageError, match="checkpoints"):
        run(checkpoints=count)


def test_curves_that_would_not_fit_in_memory_are_refused(computed, monkeypatch):
    monkeypatch.setattr("agents.memory.available_bytes", lambda: 2**30)
    with pytest.raises(UsageError, match="Ask for fewer --checkpoints"):
        agents.compare("climbing", ["ucb"], 10**6, 10**4, checkpoints=10_000)
    assert not computed
