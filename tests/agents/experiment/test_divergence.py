"""A setting that diverges is marked and ranked last, and a tuning goes on without it."""

import functools

import numpy as np
import pytest

import agents
from dag_env import UsageError

pytestmark = pytest.mark.usefixtures("computed")


def fragile(game, seed, rate=0, from_seed=1):
    if rate > 1 and seed >= from_seed:
        raise agents.DivergenceError("The loss is NaN.")
    return dict.fromkeys(game.players, 2 - rate) | ({} if rate else {"leader": 0})


def tune(team=fragile, **options):
    grid = {"mine.rate": [0, 1, 2]}
    teams = {"mine": team, "random": "random"}
    return agents.sweep("climbing", {}, teams, 20, 2, tune=grid, **options)


def test_compare_raises_and_names_the_team():
    with pytest.raises(agents.DivergenceError, match="'mine' on 'climbing': The loss is NaN"):
        agents.compare("climbing", {"mine": functools.partial(fragile, rate=2)}, 5, 2)


def test_a_tuning_goes_on_and_the_mark_is_stored_resumed_and_merged(tmp_path):
    first = tune(out=tmp_path / "a")
    resumed = tune(out=tmp_path / "a", trust=True)
    tune(out=tmp_path / "b", seed=2)
    merged = agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)
    for sweep in (first, agents.load_sweep(tmp_path / "a"), resumed, merged):
        diverged = [point for point, results in sweep.points if results.diverged]
        assert diverged == [{"mine.rate": 2}]
        assert "diverged" in str(sweep)
        assert [best.setting for best in sweep.best()] == [{"mine.rate": 1}]


def test_a_setting_is_marked_at_every_point_that_shares_it(tmp_path):
    grid, teams = {"mine.rate": [1, 2], "ucb.c": [1, 2]}, {"mine": fragile, "ucb": "ucb"}
    sweep = agents.sweep("climbing", grid, teams, 20, 2, out=tmp_path)
    for found in (sweep, agents.load_sweep(tmp_path)):
        assert [list(results.diverged) for _, results in found.points] == [
            [],
            [],
            ["mine"],
            ["mine"],
        ]


def test_an_evaluation_shows_a_winner_that_diverges_on_new_seeds():
    tuning = tune(functools.partial(fragile, from_seed=2))
    assert [best.setting for best in tuning.best()] == [{"mine.rate": 2}]
    assert "diverged" in str(tuning.evaluate(seeds=2))


class Wordy(agents.TeamLearner):
    every = 5

    def __init__(self, game, seeds):
        self.seeds = seeds

    def act(self, player, observations):
        return np.zeros(observations.shape[:2], int)

    def learn(self, rollout):
        pass

    def metrics(self):
        return {f"metric {number}": np.zeros(len(self.seeds)) for number in range(30)}


def test_the_check_before_a_run_counts_metrics(monkeypatch):
    request = {"rounds": 1000, "seeds": 100, "checkpoints": 1000}
    monkeypatch.setattr("agents.memory.fits", lambda size: size < 50e6)
    agents.compare("climbing", ["random"], **request)
    with pytest.raises(UsageError, match="curves and metrics"):
        agents.compare("climbing", [Wordy], **request)


def test_a_learner_that_runs_out_of_memory_gets_advice_of_its_own():
    class Greedy(Wordy):
        def learn(self, rollout):
            raise MemoryError

    with pytest.raises(UsageError, match="running out of memory") as caught:
        agents.compare("climbing", [Greedy], 10, 2)
    assert "bandit" not in str(caught.value)
