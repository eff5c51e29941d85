"""Recent reward averages over a whole window, and whatever shows it says which."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import agents
from agents.analysis.measures import RECENT_REWARD, REGRET, windows
from agents.analysis.suite import Suite
from agents.engine.recording import checkpoints_up_to
from agents.report import rendering
from dag_env import Game, Term

mpl.use("agg")


@pytest.mark.parametrize(("count", "start"), [(10, 900), (3, 667), (None, 794)])
def test_a_checkpoint_just_before_the_end_makes_no_window(count, start):
    results = agents.compare("climbing", ["exp3"], 1001, 1, checkpoints=count, workers=1)
    expected = results.trajectory("exp3").reward[start:].mean()
    assert results.summary(quantity="recent-reward")["exp3"].value == pytest.approx(expected)


@pytest.mark.parametrize("rounds", [1, 2, 7, 101, 1001, 12_600, 10**6 + 1])
def test_no_window_is_short(rounds):
    ends = checkpoints_up_to(rounds)
    assert np.all(ends - windows(ends).starts >= ends / 10)
    for count in (7, 30, 200):
        ends = checkpoints_up_to(rounds, count)
        starts = windows(ends).starts
        assert set(starts) <= {0, *ends}
        assert np.all(ends - starts >= np.clip(rounds // count, 1, ends))


def test_the_window_is_stated():
    teams = ["ucb", "random"]
    grid = {"ucb.c": [1, 2]}
    sweep = agents.sweep("climbing", grid, teams, 1001, 2, checkpoints=10, workers=1)
    _, results = sweep.points[0]
    for shown in [
        rendering.ranking_text(results, [RECENT_REWARD, REGRET]),
        rendering.sweep_text([Suite(sweep.points, each) for each in (RECENT_REWARD, REGRET)]),
        results.to_latex(quantity="recent-reward"),
        sweep.to_latex(quantity="recent-reward"),
        sweep.plot(quantity="recent-reward").get_ylabel(),
    ]:
        assert "in rounds 901 to 1,001" in shown
    assert "(last ~100 rounds)" in results.plot(quantity="recent-reward").get_ylabel()
    pyplot.close("all")


@pytest.mark.parametrize("count", [100, None])
def test_the_axis_shows_small_rewards(count):
    term = Term(["a"], [0.01, 0.05], changes={20_000: [0.05, 0.01]}, noise="bernoulli")
    game = Game({"a": {"actions": 2}}, [term])
    teams = ["discounted-ucb", "random"]
    results = agents.compare(game, teams, 40_000, 3, checkpoints=count, workers=1)
    low, high = results.plot(quantity="recent-reward").get_ylim()
    pyplot.close("all")
    assert -0.02 < low < high < 0.2
