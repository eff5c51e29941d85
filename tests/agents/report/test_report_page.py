"""What the page and the printed ranking say, and a game's own section of them."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import agents
import dag_env
from agents.analysis.measures import REGRET
from agents.analysis.statistics import estimate
from agents.report import figures, games, tables, writer
from agents.report.parts import Drawing, GameSection, Section, Table
from agents.report.rendering import game_text
from dag_env import Game, Term, UsageError
from dag_env.rewards.tables import TableReward
from tests.helpers import run_python

PLAYERS = {"a": {"actions": 2}, "b": {"actions": 3}}
BEFORE = np.array([[0.9, 0.1, 0.1], [0.1, 0.1, 0.1]])
AFTER = np.array([[0.1, 0.1, 0.1], [0.1, 0.8, 0.8]])
TERMS = [Term(["b", "a"], BEFORE.T, changes={81: AFTER.T})]


def column(table, heading):
    return [row[table.headings.index(heading)] for row in table.rows]


def test_the_final_actions_state_their_window():
    results = agents.compare(Game(PLAYERS, TERMS), ["random"], 10, 2, workers=1)
    assert "in rounds 9 to 10" in tables.final_actions(results).notes[0]


def test_a_negative_regret_is_explained_where_there_is_one():
    game = dag_env.load_game("climbing", switches=2, period=1000)
    sweep = agents.sweep([game], {}, ["discounted-ucb"], 3000, 2, workers=1)
    [(_, results)] = sweep.points
    assert results.summary()["discounted-ucb"].value < 0
    assert tables.NEGATIVE_REGRET in str(results)
    assert tables.NEGATIVE_REGRET in str(sweep)
    best = agents.compare("climbing", {"best": {"leader": 0, "follower": 0}}, 1001, 1)
    assert tables.NEGATIVE_REGRET not in tables.ranking_notes(best, is_page=True)


def test_no_team_is_behind_by_zero():
    game = Game({"a": {"actions": 2}}, [Term(["a"], [0.5, 0.4999])])
    results = agents.compare(game, {"x": {"a": 0}, "y": {"a": 0}, "z": {"a": 1}}, 10, 2, workers=1)
    assert column(tables.differences(results, REGRET), "Behind by") == ["tied", "0.001", "0.001"]


def test_every_figure_over_rounds_marks_the_changes():
    results = agents.compare(Game(PLAYERS, TERMS), ["random"], 100, 2, workers=1)
    plotted = list(dict.fromkeys(measure.plotted for measure in writer.MEASURES.values()))
    for _, (name, _, figure, _) in writer._figures(results, plotted, REGRET, False):
        for axes in figure.axes if name not in ("graph", "spread") else ():
            assert [80, 80] in [list(line.get_xdata()) for line in axes.lines], name


def test_a_built_in_adversary_gets_recent_reward(tmp_path, computed, monkeypatch):
    results = agents.compare("climbing", ["random"], 10, 2, workers=1)
    for is_adaptive in (False, True):
        monkeypatch.setattr(TableReward, "is_adaptive", is_adaptive)
        writer.write_outputs(results, tmp_path, every_figure=False)
        assert (tmp_path / "recent_reward.csv").exists() == is_adaptive


def test_a_game_is_described_with_each_proved_bound():
    game = dag_env.load_game("climbing")
    text = game_text(game, 10_000, UsageError("Not searched."))
    assert f"certified-tsallis-inf: {agents.bounds.proved_bound(game, 10_000):,.0f}" in text
    assert f"factored-tsallis-inf: {agents.bounds.factored_bound(game, 10_000):,.0f}" in text
    assert "no guarantee" in text


def test_a_section_is_one_row_of_the_table(tmp_path, monkeypatch):
    section = GameSection(
        "Heights",
        lambda game: game.name == "climbing",
        lambda results: [Drawing("heights", "How high", Figure(), is_always_saved=True)],
        lambda results: [Section("By team", Table(["Team"], [["<b>"]], "l"), ["In metres."])],
        lambda results: {"heights": (["agent"], [(label,) for label in results])},
    )
    monkeypatch.setattr(games, "SECTIONS", (*games.SECTIONS, section))
    for game in ("climbing", "penalty"):
        agents.compare(game, ["random"], 5, 2, out=tmp_path / game, workers=1)
    page = (tmp_path / "climbing/report.html").read_text()
    for text in ("Heights", "How high", "&lt;b&gt;", "In metres.", "./heights.png", "heights.csv"):
        assert text in page
        assert text not in (tmp_path / "penalty/report.html").read_text()
    assert (tmp_path / "climbing/heights.csv").read_text() == "agent\nrandom\n"


def test_printing_explains_a_games_actions_without_matplotlib(tmp_path):
    code = "import agents, sys; print(agents.compare('taxation', ['random'], 5, 2, workers=1))"
    printed = run_python(["-c", f"{code}; assert 'matplotlib' not in sys.modules"], tmp_path)
    assert "marginal tax rate" in printed


def test_stored_results_of_a_reward_function_keep_their_best_policy(tmp_path):
    game = dag_env.Game(
        {"guesser": {"actions": 2, "observes": ["coin"]}},
        lambda round_number, actions, rng: 0.5 * (actions["coin"] != actions["guesser"]),
        means=[dag_env.Term(["coin", "guesser"], [[0, 0.5], [0.5, 0]])],
        chance={"coin": {"values": ["heads", "tails"]}},
    )
    results = agents.compare(game, ["random"], 10, 2, out=tmp_path, workers=1)
    assert "guesser  coin = heads  1" in str(results)
    assert "which earns 0.5000 a round" in str(results)
    assert str(agents.load_results(tmp_path)) == str(results)


@pytest.mark.parametrize(
    ("regrets", "place"),
    [
        ([[-0.5, 100], [0, 100]], None),  # too small a dip to see
        ([[0, -0.001], [0, -0.001]], None),  # printed as 0.00
        ([[0, -5], [0, 1]], "ranking"),
        ([[-30, 100], [-30, 100]], "curves"),
        ([[0, -5], [0, 100]], "spread"),
    ],
)
def test_the_note_on_negative_regret_is_beside_the_first_that_shows(regrets, place, tmp_path):
    results = agents.compare("climbing", ["random"], 2, 2, workers=1)
    results["random"].regret[:] = regrets
    writer.write_outputs(results, tmp_path, every_figure=False)
    parts = (tmp_path / "report.html").read_text(encoding="utf-8").split("<h2>")
    headings = {"ranking": ["Ranking"], "curves": ["Learning"], "spread": ["The"], None: []}
    noted = [re.match(r"\w+", part)[0] for part in parts if tables.NEGATIVE_REGRET in part]
    assert noted == headings[place]


def test_a_bound_off_the_scale_has_its_value_and_no_line():
    results = agents.compare("taxation", ["exp3"], 200, 2, workers=1)
    for figure, value in [
        (figures.learning_curves(results, REGRET), f"{results.bound[-1]:,.0f}"),
        (figures.regret(results, logarithmic=False), f"{results.bound[-1] / 200:.2f}"),
    ]:
        [legend] = figure.legends
        assert legend.get_texts()[1].get_text() == f"stated bound: {value}, off the scale"
        for lines in (legend.legend_handles, figure.axes[0].lines):
            assert [line.get_visible() for line in lines] == [True, False]


@pytest.mark.parametrize("regrets", [(15, 700), (1.3, 75), (12, 4000), (0.011, 0.8), (2, 1e7)])
def test_the_spreads_logarithmic_axis_has_several_ticks(regrets):
    results = agents.compare("climbing", ["random"], 2, 2, workers=1)
    results["random"].regret[:, -1] = regrets
    [axes] = figures.seed_distribution(results, REGRET).axes
    low, high = axes.get_xlim()
    assert axes.get_xscale() == "log"
    assert 3 <= sum(low <= tick <= high for tick in axes.get_xticks()) <= 9


def test_metrics_show_no_rounding_noise():
    results = agents.compare("climbing", ["random"], 1, 3, workers=1)
    values = {
        "constant": [0.1] * 3,
        "nearly": [0.3, 0.1 + 0.2, 0.3],
        "centred": [0.1, 0.2, -0.3],
        "tiny": [1e-17, 2e-17, 3e-17],
    }
    results["random"].metrics.update({name: np.c_[each] for name, each in values.items()})
    shown = [row[2:] for row in tables.final_metrics(results).rows]
    assert shown == [["0.1", "0"], ["0.3", "0"], ["0", "0.2646"], ["2e-17", "1e-17"]]
    assert estimate(np.full(3, 0.1)) == (0.1, 0, 0.1, 0.1)  # as in metrics.csv
