"""A tuning's page, and the brief pages of its points."""

import numpy as np
import pytest
from matplotlib import pyplot

import agents
from agents.cli import main
from dag_env import load_game


class Fixed(agents.TeamLearner):
    """In `climbing`, it is best at the setting 1."""

    def __init__(self, game, seeds, miss=1):
        self.action, self.count = abs(miss - 1), len(seeds)

    def act(self, player, observations):
        return np.full(observations.shape, self.action)

    def learn(self, rollout):
        pass

    def metrics(self):
        return {"<height>": np.ones(self.count)}


def tune(values, seeds=2, **options):
    options |= {"tune": {"Fixed.miss": values}, "workers": 1}
    return agents.sweep("climbing", {}, [Fixed], 9, seeds, **options)


def page(folder):
    return (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("values", "is_inside"), [([0, 1, 2], True), ([1, 2, 3], False)])
def test_the_summary_says_if_no_winner_is_on_the_edge(values, is_inside):
    text = str(tune(values))
    assert ("No best setting is on the grid's edge" in text) == is_inside
    assert ("is the smallest tried" in text) != is_inside


def test_a_points_page_is_brief_until_its_own_report_is_asked_for(tmp_path):
    tune([1, 2], out=tmp_path)
    assert "trained: &lt;height&gt;." in page(tmp_path)
    assert "metrics.csv" in page(tmp_path)

    agents.write_report(tmp_path)
    brief, full = (found.parent for found in tmp_path.glob("*/metrics.csv"))
    assert not [*tmp_path.glob("*/*.png"), *tmp_path.glob("*/*.pdf")]
    assert page(brief).count("<img") == 2  # regret and the metric
    assert "leaves out most figures" in page(brief)
    assert ".png" not in page(brief)

    agents.write_report(full)
    spread = (full / "spread.pdf").read_bytes()
    tune([1, 2], seeds=3, out=tmp_path, trust=True)
    assert (full / "spread.pdf").read_bytes() != spread
    assert "Action shares" in page(full)
    assert "leaves out most figures" not in page(full)
    assert "3 seeds" in page(brief)
    assert not list(brief.glob("*.png"))


class Timid(Fixed):
    """It plays the worse action of two, or the better one, and is greedy for the other."""

    def strategy(self, player, observations):
        return np.eye(3)[np.full(observations.shape, 1 - self.action)]


def tune_timid(out, values=(1, 2), **options):
    tuned = {"Timid.miss": values}
    return agents.sweep("climbing", {}, [Timid, "random"], 41, 2, tune=tuned, out=out, **options)


def test_every_table_shows_the_setting_that_the_ranked_quantity_chose(tmp_path):
    tune_timid(tmp_path)
    # The payoffs are 11 and 7, on a range of 41. With miss=2, regret is 4 and test return is 1.
    assert "*0.00 " in page(tmp_path)
    assert "*0.9024 " in page(tmp_path)
    assert "best setting on each game, by regret." in page(tmp_path)

    agents.write_report(tmp_path, quantity="test-return")
    assert "*4.00 " in page(tmp_path)
    assert "*1.0000 " in page(tmp_path)
    assert "*0.00 " not in page(tmp_path)
    assert "best setting on each game, by test return." in page(tmp_path)


def test_an_evaluation_names_its_first_seed_and_does_not_call_regret_unknown():
    tuning = agents.sweep("climbing", {}, [Timid], 9, 2, tune={"Timid.miss": [1, 2]})
    text = str(tuning.evaluate(3, quantity="test-return"))
    assert "3 seeds of 9 rounds, from seed 2" in text
    assert "Regret is unknown" not in text
    assert "Regret is unknown" in str(tune([1, 2], rewards_only=True))


def test_a_comparisons_page_lists_the_hyperparameters(tmp_path):
    agents.compare("climbing", [Fixed, "ucb:c=0.25"], 9, 2, out=tmp_path)
    assert "<bdi>miss=1</bdi>" in page(tmp_path)
    assert "<bdi>c=0.25</bdi>" in page(tmp_path)


def test_the_quantity_that_chose_a_winner_outlasts_resuming_merging_and_plotting(tmp_path, capsys):
    jobs = [tmp_path / "a", tmp_path / "b"]
    for seed, job in zip([0, 2], jobs, strict=True):
        assert tune_timid(job, seed=seed).best()[0].setting == {"Timid.miss": 1}
        agents.write_report(job, quantity="test-return")
    merged = agents.merge(jobs, tmp_path / "all", trust=True)
    for tuning in (tune_timid(jobs[0], trust=True), merged, agents.load_sweep(tmp_path / "all")):
        assert tuning.best()[0].setting == {"Timid.miss": 2}
        [line] = tuning.plot_curves(quantity="regret", teams="Timid").axes[0].lines
        assert line.get_ydata()[-1] == pytest.approx(4)
        pyplot.close()

    with pytest.raises(SystemExit):
        main(["merge", *map(str, jobs), "--trust", "--out", str(tmp_path / "again")])
    assert capsys.readouterr().out.startswith("Test return on climbing")


def test_a_run_says_that_its_folder_has_settings_that_it_leaves_out(tmp_path, caplog):
    tune_timid(tmp_path)
    assert "earlier points" not in caplog.text
    tune_timid(tmp_path, values=[0], trust=True)
    assert "also holds earlier points (2)" in caplog.text


def test_a_row_names_its_setting_and_only_that_is_held_against_the_bound():
    teams, tuned = [Fixed, "centralized-ucb"], {"Fixed.miss": [1, 3]}
    tuning = agents.sweep("climbing", {}, teams, 30_000, 1, tune=tuned, workers=1)
    assert "Fixed, Fixed.miss=1 " in str(tuning)
    assert "exceeds that bound" not in str(tuning)
    worse = tuning.select(**{"Fixed.miss": 3})  # it loses 6/41 a round, or 4,390
    assert "exceeds that bound for: Fixed, Fixed.miss=3" in str(worse)


def test_a_page_says_what_chose_the_setting_of_a_team_without_test_return(tmp_path):
    agents.sweep("climbing", {}, [Fixed, "ucb"], 9, 2, tune={"Fixed.miss": [2, 1]}, out=tmp_path)
    agents.write_report(tmp_path, quantity="test-return")
    assert "by test return, or by regret where it has none" in page(tmp_path)
    assert "Fixed, Fixed.miss=1" in page(tmp_path)


@pytest.mark.parametrize(("rounds", "is_noted"), [(19, False), (20, True), (21, False)])
def test_a_change_right_after_the_run_is_noted_with_test_return(rounds, is_noted, tmp_path, caplog):
    game = load_game("late-bloomer", change=21)
    agents.compare(game, ["ucb"], rounds, 2, out=tmp_path).ranking("test-return")
    assert ("change in round 21, right after the run" in page(tmp_path)) == is_noted
    assert ("change in round 21, right after the run" in caplog.text) == is_noted
