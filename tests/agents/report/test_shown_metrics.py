"""A team's metrics in DataFrames, plots, CSV files and the report."""

import csv
import pickle

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import agents
from dag_env import UsageError

mpl.use("agg")
# matplotlib 3.10.0 calls deprecated functions of pyparsing when it draws a logarithmic axis.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*deprecated:DeprecationWarning")
NAMES = ["$x^$", "<b>", "=cmd", "_hidden", "../x", "round"]


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


def reporting(metrics):
    """Return a team whose metrics are `metrics(seeds, updates)`."""

    class Team(agents.TeamLearner):
        every = 2

        def __init__(self, game, seeds):
            self.seeds, self.updates = np.array(seeds, float), 0

        def act(self, player, observations):
            return np.zeros(observations.shape, int)

        def learn(self, rollout):
            self.updates += 1

        def metrics(self):
            return metrics(self.seeds, self.updates)

    return Team


def run(metrics, seeds=4, **options):
    teams = {"ucb": "ucb", "mine": reporting(metrics)}
    return agents.compare("climbing", teams, 10, seeds, workers=1, **options)


def test_a_summary_is_over_the_seeds_that_have_a_value():
    results = run(lambda seeds, updates: {"x": np.where(seeds < updates, seeds**2, np.nan)})
    frame, per_seed = (results.to_dataframe(metric="x", per_seed=each) for each in (False, True))
    assert list(frame) == ["agent", "round", "mean", "std", "ci_low", "ci_high"]
    assert set(frame.agent) == {"mine"}
    assert np.array_equal(per_seed.x, results["mine"].metrics["x"].ravel(), equal_nan=True)
    by_round = per_seed.groupby("round").x
    for name in ("mean", "std"):
        assert list(frame[name]) == pytest.approx(list(by_round.agg(name)), nan_ok=True)
    interval = stats.ttest_1samp([0, 1, 4], 0).confidence_interval()
    assert frame.set_index("round").loc[6, ["ci_low", "ci_high"]].tolist() == pytest.approx(
        interval
    )
    for statistic in ("mean", "median"):
        [line] = results.plot(metric="x", statistic=statistic).lines
        assert line.get_ydata() == pytest.approx(list(by_round.agg(statistic)), nan_ok=True)


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan, 1e308, 1e200, 1e-300])
def test_extreme_values_give_no_warning(value):
    results = run(lambda seeds, _: {"x": np.full(len(seeds), value)}, seeds=2)
    assert results.to_dataframe(metric="x", per_seed=True).x[0] == pytest.approx(value, nan_ok=True)
    assert len(results.to_dataframe(metric="x")) == len(results.checkpoints)
    for statistic in ("mean", "iqm"):
        results.plot(metric="x", statistic=statistic).figure.canvas.draw()


def test_a_metric_must_exist_and_is_never_ranked():
    results = run(lambda seeds, _: {"loss": seeds})
    for show in (results.plot, results.to_dataframe):
        with pytest.raises(UsageError, match="Did you mean 'loss'"):
            show(metric="los")
        with pytest.raises(UsageError, match="not both"):
            show(metric="loss", quantity="regret")
    with pytest.raises(UsageError, match="Unknown quantity"):
        results.ranking("loss")
    with pytest.raises(UsageError, match="no team has"):
        agents.compare("climbing", ["ucb"], 5, 1).plot(metric="loss")


def test_results_that_were_pickled_without_metrics_have_none():
    results = agents.compare("climbing", ["ucb"], 5, 1)
    del vars(results["ucb"])["metrics"]  # as in release 0.4
    assert pickle.loads(pickle.dumps(results))["ucb"].metrics == {}


def test_a_hundred_names_stay_text(tmp_path):
    names = [*NAMES, *map(str, range(100 - len(NAMES)))]
    results = run(lambda seeds, _: dict.fromkeys(names, seeds), out=tmp_path / "out")
    for name in NAMES:
        axes = results.plot(metric=name)
        axes.figure.canvas.draw()
        assert axes.get_ylabel() == name
    assert list(results.to_dataframe(metric="round", per_seed=True))[2:] == [
        "round",
        "metric.round",
    ]
    rows = list(csv.DictReader((tmp_path / "out/metrics.csv").read_text().splitlines()))
    assert {row["metric"] for row in rows} == {*names, "'=cmd"} - {"=cmd"}
    assert {(row["agent"], row["mean"]) for row in rows} == {("mine", "1.5")}
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "Only the first 12 are drawn" in page
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_seeds_with_and_without_a_metric_are_not_mixed_silently(tmp_path, computed):
    run(lambda *_: {}, seeds=2, out=tmp_path / "a")
    assert not (tmp_path / "a/metrics.csv").exists()
    run(lambda seeds, _: {"x": seeds}, seeds=2, seed=2, out=tmp_path / "b")
    with pytest.warns(UserWarning, match="only some seeds have 'x'"):
        agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all", trust=True)
    with pytest.warns(UserWarning, match="only some seeds have 'x'"):
        results = run(lambda seeds, _: {"x": seeds}, out=tmp_path / "a", trust=True)
    assert set(results.to_dataframe(metric="x")["mean"]) == {2.5}
