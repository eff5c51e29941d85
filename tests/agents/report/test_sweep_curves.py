"""Choosing what a sweep's learning curves show, and the hyperparameters that its tables list."""

import functools
import json

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import agents
from dag_env import UsageError

mpl.use("agg")


class Fixed(agents.TeamLearner):
    every = 5

    def __init__(self, game, seeds, action=0, clip=float("inf"), token="hunter", sizes=(2, 3)):
        self.action, self.count = action, len(seeds)

    def act(self, player, observations):
        return np.full(observations.shape, self.action)

    def learn(self, rollout):
        pass

    def metrics(self):
        return {"height": np.full(self.count, 10.0 + self.action)}


@pytest.fixture(scope="module")
def sweep():
    games, graphs, tune = ["climbing", "penalty"], {"observes": ["none", "all"]}, [1, 0]
    teams = ["random", Fixed, "ucb"]
    yield agents.sweep(games, graphs, teams, 50, 2, tune={"Fixed.action": tune}, workers=1)
    pyplot.close("all")


def test_the_graphs_of_one_game_share_a_y_axis(sweep):
    panels = sweep.plot_curves().axes
    limits = [axes.get_ylim() for axes in panels]
    assert limits[0] == limits[1] != limits[2] == limits[3]
    for axes, (low, high) in zip(panels, limits, strict=True):
        assert low <= axes.dataLim.y0 < axes.dataLim.y1 <= high


def test_chosen_teams_keep_their_looks(sweep):
    def looks(**options):
        lines = sweep.plot_curves(**options).axes[0].lines
        return [(line.get_label(), line.get_color(), line.get_marker()) for line in lines]

    everyone = {look[0]: look for look in looks()}
    assert len({marker for _, _, marker in everyone.values()}) == 3
    assert looks(teams=["UCB", "random"]) == [everyone["ucb"], everyone["random"]]
    assert looks(teams="ucb") == [everyone["ucb"]]
    with pytest.raises(UsageError, match="ucbb"):
        sweep.plot_curves(teams=["ucbb"])


def test_a_metric_is_drawn_at_the_setting_with_the_least_regret(sweep):
    (line,) = sweep.plot_curves(metric="height").axes[0].lines
    assert (line.get_label(), line.get_ydata()[-1]) == ("Fixed", 10)


def test_a_latex_header_names_the_quantity(sweep):
    assert sweep.to_latex(quantity="reward").splitlines()[2].startswith("Total reward & ")


def test_numeric_defaults_are_listed_and_text_is_not(sweep):
    text = str(sweep.select(game="climbing").evaluate(1, workers=1))
    assert "action=0, clip=inf, sizes=[2, 3]" in text
    assert "hunter" not in text


def test_trust_needs_no_stored_defaults_and_refuses_other_ones(tmp_path, computed):
    team = {"mine": functools.partial(Fixed, action=1)}
    run = functools.partial(
        agents.compare, "climbing", team, 10, out=tmp_path, trust=True, workers=1
    )
    run(seeds=1)
    path = tmp_path / "manifest.json"
    manifest = json.loads(path.read_text())
    definition = manifest["teams"][0]["definition"]
    definition["defaults"]["clip"] = 5
    path.write_text(json.dumps(manifest))
    with pytest.raises(UsageError, match="the default clip of 'mine' is 5 there"):
        run(seeds=2)
    del definition["defaults"]
    path.write_text(json.dumps(manifest))
    assert run(seeds=2)["mine"].seeds == range(2)
    assert not (tmp_path / "set-aside").exists()
