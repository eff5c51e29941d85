"""Every ranking shows the median and the worst seed."""

import pytest

import agents
from agents.analysis.measures import DYNAMIC_REGRET, RECENT_REWARD, REGRET
from agents.report.rendering import ranking_text
from dag_env import Game, Term

GAME = Game({"a": {"actions": 3}}, [Term(["a"], [1, 0.9, 0.2])], name="ladder")
TEAMS = {"trapped": lambda game, seed: {"a": [0, 1, 1, 1, 2][seed]}}


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.fixture(scope="module")
def results():
    return agents.compare(GAME, TEAMS, 100, 5, workers=1)


@pytest.mark.parametrize(("quantity", "median", "worst"), [("regret", 10, 80), ("reward", 90, 20)])
def test_the_worst_seed_follows_the_quantitys_direction(results, quantity, median, worst):
    [standing] = results.ranking(quantity)
    assert (standing.median, standing.worst) == pytest.approx((median, worst))
    assert rf"& {median}.0 & {worst}.0 \\" in results.to_latex(quantity=quantity)


def test_a_comparisons_tables(results):
    heading, _, row = words(str(results))[2:5]
    assert heading == "# Team Regret 95% interval Median Worst seed Reward/round"
    assert row.endswith(" 10.0 80.0 0.7800")
    assert ">Worst seed<" in results._repr_html_()
    assert ">80.0<" in results._repr_html_()
    assert r"Team & Median regret & 95\% interval & Worst seed \\" in results.to_latex("median")


def test_a_sweeps_tables(results):
    sweep = agents.Sweep([({"game": "ladder"}, results)])
    assert "trapped 10.0 / 80.0" in words(str(sweep))
    assert ">10.0 / 80.0<" in sweep._repr_html_()
    assert r"trapped & 90.0 / 20.0 \\" in sweep.to_latex(quantity="reward")


def test_a_wide_ranking_is_split_to_fit_a_terminal():
    results = agents.compare(GAME, {"a-team-with-a-rather-long-name": {"a": 2}}, 1000, 2, workers=1)
    _, first, second, _ = ranking_text(results, [RECENT_REWARD, REGRET, DYNAMIC_REGRET]).split(
        "\n\n"
    )
    for block in (first, second):
        assert max(map(len, block.splitlines())) <= 100
        assert "1  a-team-with-a-rather-long-name" in block
