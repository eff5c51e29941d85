"""A tuning's page, and the brief pages of its points."""

import numpy as np
import pytest

import agents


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


def test_every_table_shows_the_setting_that_the_ranked_quantity_chose(tmp_path):
    agents.sweep(
        "climbing", {}, [Timid, "random"], 41, 2, tune={"Timid.miss": [1, 2]}, out=tmp_path
    )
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
