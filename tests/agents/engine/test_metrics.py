"""What a team's `metrics()` returns is recorded at the checkpoints, and stored with its curves."""

import zipfile

import numpy as np
import pytest

import agents
from dag_env import UsageError
from tests.helpers import DATA, Spy


class Counter(agents.TeamLearner):
    every = 4

    def __init__(self, game, seeds):
        self.seeds, self.updates = np.array(seeds), 0

    def act(self, player, observations):
        return 0 * observations

    def learn(self, rollout):
        self.updates += 1

    def metrics(self):
        late = {"../seed.x": self.seeds} if self.updates else {}
        return {"updates": np.full(len(self.seeds), self.updates)} | late


def run(learner=Counter, seeds=2, **options):
    return agents.compare("climbing", {"mine": learner}, 22, seeds, workers=1, **options)


def reporting(metrics):
    return type("Reporting", (Counter,), {"metrics": metrics})


def test_a_checkpoint_sees_every_rollout_that_has_ended_by_then():
    results = run(seed=5)
    metrics, rounds = results["mine"].metrics, results.checkpoints
    np.testing.assert_array_equal(metrics["updates"], [rounds // 4] * 2)
    np.testing.assert_array_equal(metrics["../seed.x"], np.where(rounds < 4, np.nan, [[5], [6]]))


class Talkative(Spy):
    def metrics(self):
        return {"total": np.sum(self.rewards, axis=0)}


@pytest.mark.parametrize("is_batched", [False, True])
def test_a_players_metrics_have_its_name_and_include_the_checkpoints_round(is_batched):
    def team(game, seed):
        return {"leader": Talkative(np.zeros(2, int) if is_batched else 0), "follower": 1}

    mine = run(agents.batched(team) if is_batched else team)["mine"]
    np.testing.assert_equal(mine.metrics, {"leader/total": mine.reward})


@pytest.mark.parametrize("metrics", [{"a": "text"}, lambda self, key: 0, lambda self: "text"])
def test_a_player_may_have_something_else_of_that_name(metrics):
    team = {"leader": type("Own", (Spy,), {"metrics": metrics})(), "follower": 0}
    assert run(team)["mine"].metrics == {}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"loss": 0.5}, r"'loss' the shape \(\).*\(2,\)"),
        ({"loss": np.zeros((2, 1))}, r"'loss' the shape \(2, 1\)"),
        ({"loss": ["a", "b"]}, "'loss' the value"),
        ({"loss": [None, 1]}, "'loss' the value"),
        ({"loss": [1j, 1]}, "'loss' the value"),
        ({3: [0, 1]}, "must be text"),
        ([0, 1], "returned a list"),
        ({f"loss {n}": [0, 1] for n in range(101)}, "over 100 names"),
    ],
)
def test_mistakes_are_named(value, message):
    with pytest.raises(UsageError, match=message):
        run(reporting(lambda self: value))


def test_the_limit_counts_the_names_of_all_checkpoints():
    growing = reporting(lambda self: {f"{self.updates} {n}": [0, 1] for n in range(30)})
    with pytest.raises(UsageError, match="over 100 names"):
        run(growing)


def test_they_survive_resuming_and_merging_and_no_name_is_a_path(tmp_path, computed):
    whole = run(seeds=5)["mine"].metrics
    run(out=tmp_path / "a")
    run(seeds=3, seed=2, out=tmp_path / "b")
    merged = agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)
    for results in (
        merged,
        run(seeds=5, out=tmp_path / "a", trust=True),
        agents.load_results(tmp_path / "a"),
    ):
        np.testing.assert_equal(results["mine"].metrics, whole)
    assert not (tmp_path / "a" / "set-aside").exists()
    for shard in tmp_path.rglob("seeds-*.npz"):
        with zipfile.ZipFile(shard) as archive:
            assert not any("seed.x" in name for name in archive.namelist())


def test_a_stored_folder_of_version_3_holds_the_metrics_of_a_new_run():
    stored = agents.load_results(DATA / "results-v3-metrics")
    np.testing.assert_equal(stored["mine"].metrics, run()["mine"].metrics)
    assert len(stored["mine"].metrics) == 2


def test_adding_metrics_runs_the_stored_seeds_again(tmp_path, computed, caplog):
    run(reporting(None), out=tmp_path)
    metrics = run(reporting(Counter.metrics), seeds=3, out=tmp_path)["mine"].metrics
    assert not np.isnan(metrics["updates"]).any()
    assert "Replacing the results of 'mine'" in caplog.text
