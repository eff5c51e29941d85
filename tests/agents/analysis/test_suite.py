"""Judging teams across a suite of games: tuning, pooled statistics and the summary tables."""

import logging
import math
import sys

import numpy as np
import pytest
from scipy import stats

import agents
import agents.bounds
from agents.analysis import statistics
from agents.analysis.points import graph_text, point_label
from agents.analysis.statistics import Sample, probability_of_less
from dag_env import Game, Term, UsageError, load_game

GAPS = [0.01, 0.03, 0.08]
PATTERNS = {"good": (3, 1, 7), "fair": (5, 2, 9), "poor": (7, 3, 11)}


def table_game(name, regrets):
    """A one-player game in which action i has the regret regrets[i] in each round."""
    payoffs = 1 - np.array(regrets, float)
    return Game({"a": {"actions": len(regrets)}}, [Term(["a"], payoffs)], name=name)


LADDERS = [table_game(str(index), gap * np.arange(12)) for index, gap in enumerate(GAPS)]


def arm_of(label, game, seed):
    step, offset, width = PATTERNS[label]
    return (step * seed + offset * game) % width + 1


def regrets_of(label, seeds=12):
    """The regret of one round, in the shape (games, seeds)."""
    return np.array(
        [[gap * arm_of(label, game, s) for s in range(seeds)] for game, gap in enumerate(GAPS)]
    )


def patterned(label):
    return lambda game, seed: {"a": arm_of(label, int(game.name), seed)}


def fixed(game, seed, arm=0):
    return dict.fromkeys(game.players, arm)


def run(games, grid, teams, seeds=2, **options):
    return agents.sweep(games, grid, teams, rounds=1, seeds=seeds, workers=1, **options)


@pytest.fixture(scope="module")
def suite():
    return run(LADDERS, {}, {label: patterned(label) for label in PATTERNS}, seeds=12)


@pytest.fixture(scope="module")
def tuned():
    # Action 1 is far better than action 2 on the first game, and slightly worse on the others.
    regrets = [[0, 0.1, 0.9, 1], [0, 0.02, 0.01, 0.03], [0, 0.02, 0.01, 0.03]]
    games = [table_game(str(index), each) for index, each in enumerate(regrets)]
    teams = {"mine": fixed, "last": lambda game, seed: {"a": 3}}
    return run(games, {"team.arm": [1, 2, 3]}, teams)


def test_the_statistics_agree_with_rliable(suite):
    # From rliable 1.2.0 on the same scores: aggregate_iqm, and probability_of_improvement of the
    # negated regrets.
    expected = {"good": 0.6654457653026453, "fair": 0.8056683315321632, "poor": 0.9900672761437433}
    frame = suite.aggregate(reference="poor")
    assert list(frame) == ["iqm", "ci_low", "ci_high", "mean_rank"]
    assert list(frame.index) == list(expected)
    assert frame["iqm"].to_dict() == pytest.approx(expected, abs=1e-12)
    assert frame.equals(suite.aggregate(reference="poor"))  # the bootstrap is seeded

    value = suite.probability_of_improvement("good", "fair").value
    assert value == pytest.approx(0.5902777777777778, abs=1e-12)
    assert suite.probability_of_improvement("fair", "good").value == pytest.approx(1 - value)


def test_the_interval_agrees_with_scipys_paired_bootstrap(suite):
    def iqm(*games):
        scores = [own / poor.mean() for own, poor in zip(games[:3], games[3:], strict=True)]
        return stats.trim_mean(np.concatenate(scores), 0.25)

    runs = [*regrets_of("good"), *regrets_of("poor")]
    options = {"n_resamples": 2000, "method": "percentile", "random_state": 1}
    expected = stats.bootstrap(runs, iqm, paired=True, **options).confidence_interval
    ends = suite.aggregate("poor").loc["good", ["ci_low", "ci_high"]]
    assert list(ends) == pytest.approx(list(expected), abs=0.03)


@pytest.mark.parametrize("seeds", [10, 5_001, 12_000])
def test_a_bootstrap_has_2000_resamples_however_many_fit_in_memory(seeds):
    shapes = [drawn.shape for [drawn] in statistics._resamples([range(seeds)])]
    assert sum(rows for rows, _ in shapes) == 2000
    assert {columns for _, columns in shapes} == {seeds}


def test_an_interval_drawn_in_unequal_parts_is_that_drawn_at_once(monkeypatch):
    values = np.random.default_rng(0).normal(size=(2, 20))
    first, second = ([Sample(range(20), own)] for own in values)
    at_once = probability_of_less(first, second), statistics.summarize(values[0], "iqm")
    monkeypatch.setattr(statistics, "_MAX_DRAWS_AT_ONCE", 20 * 1_300)
    assert (probability_of_less(first, second), statistics.summarize(values[0], "iqm")) == at_once


def test_mean_rank_is_by_mean_regret_on_each_game(suite):
    means = [regrets_of(label).mean(axis=1) for label in PATTERNS]
    ranks = suite.aggregate("poor").loc[list(PATTERNS), "mean_rank"]
    assert list(ranks) == pytest.approx(stats.rankdata(means, axis=0).mean(axis=1))


def test_the_probability_counts_every_pair_and_a_tie_as_a_half():
    rng = np.random.default_rng(0)
    first = [rng.integers(4, size=count) for count in (5, 9)]
    second = [rng.integers(4, size=count) for count in (7, 2)]
    pairs = [x[:, None] - y for x, y in zip(first, second, strict=True)]
    expected = np.mean([np.mean((gap < 0) + (gap == 0) / 2) for gap in pairs])
    first, second = ([Sample(range(len(x)), x) for x in team] for team in (first, second))
    assert probability_of_less(first, second).value == pytest.approx(expected)


def test_one_setting_is_chosen_by_mean_rank_and_not_by_scale(tuned):
    [(game, label, setting, estimate)] = tuned.best(across_games=True)
    assert (game, label, setting) == ({}, "mine", {"team.arm": 2})
    assert estimate.mean == pytest.approx((0.9 + 0.01 + 0.01) / 3)
    assert [best.setting["team.arm"] for best in tuned.best()] == [1, 2, 2]


@pytest.mark.parametrize("values", [[1, 2], [2, 1]])
def test_a_tie_in_mean_rank_goes_to_the_least_regret(values):
    games = [table_game("0", [0, 0.9, 0.1]), table_game("1", [0, 0.1, 0.2])]
    [best] = run(games, {"team.arm": values}, [fixed]).best(across_games=True)
    assert best.setting == {"team.arm": 2}


def test_a_best_value_on_the_grids_edge_is_noted(tuned, caplog):
    with caplog.at_level(logging.WARNING, "dag_bandit"):
        tuned.best(across_games=True)
        printed = str(tuned)
        assert not caplog.records
        tuned.best()
    [message] = caplog.messages
    assert "'mine' at game=0 is on the grid's edge: team.arm=1 is the smallest" in message
    assert printed.count("team.arm=1 is the smallest tried") == 1


@pytest.mark.parametrize("values", [[False, True], ["0", "1"], [1]])
def test_only_a_range_of_numbers_has_an_edge(values, caplog):
    def parsed(game, seed, arm):
        return {"a": int(arm)}

    found = run(LADDERS[0], {"team.arm": values}, [parsed])
    assert found.best()
    assert "edge" not in caplog.text
    assert "grid's edge" not in str(found)


def test_each_setting_has_a_row_and_an_untuned_team_counts_once(tuned):
    frame = tuned.aggregate("last")
    assert frame["mean_rank"].to_dict() == pytest.approx(
        {"mine, team.arm=1": 5 / 3, "mine, team.arm=2": 4 / 3, "mine, team.arm=3": 3.5, "last": 3.5}
    )
    assert tuned.probability_of_improvement("mine, team.arm=3", "last").value == 0.5
    with pytest.raises(UsageError, match=r"several settings.*'mine, team\.arm=1'"):
        tuned.probability_of_improvement("mine", "last")
    with pytest.raises(UsageError, match="several settings"):
        tuned.aggregate("mine")


def test_a_team_with_its_own_setting_on_each_game_is_one_team(tuned):
    winners = [{**best.game, **best.setting} for best in tuned.best()]
    final = agents.Sweep([(point, results) for point, results in tuned.points if point in winners])
    assert list(final.aggregate("last").index) == ["mine", "last"]
    assert final.probability_of_improvement("mine", "last").value == 1
    assert "optimistic" not in str(final)
    with pytest.raises(UsageError, match="No setting of 'mine' was run on every game"):
        final.best(across_games=True)


def test_a_game_with_more_seeds_has_no_more_weight(suite):
    short = run(LADDERS[:1], {}, {label: patterned(label) for label in PATTERNS}, seeds=4)
    mixed = agents.Sweep(short.points + suite.points[1:])
    poor = regrets_of("poor")
    scales = np.array([poor[0, :4].mean(), *poor[1:].mean(axis=1)])
    expected = stats.trim_mean(regrets_of("good", 4) / scales[:, None], 0.25, axis=None)
    assert mixed.aggregate("poor").loc["good", "iqm"] == pytest.approx(expected)


def test_a_team_that_misses_a_game_is_left_out_or_refused(suite, caplog):
    partial = run(LADDERS[:1], {}, {label: patterned(label) for label in ("good", "poor")})
    mixed = agents.Sweep(partial.points + suite.points[1:])
    assert set(mixed.aggregate("poor").index) == {"good", "poor"}
    assert "'fair' is left out" in caplog.text
    assert "fair" in str(mixed)
    with pytest.raises(UsageError, match="'fair' was not run on 0"):
        mixed.probability_of_improvement("good", "fair")


def test_one_seed_has_no_interval():
    found = run(LADDERS, {}, {label: patterned(label) for label in PATTERNS}, seeds=1)
    assert found.aggregate("poor")[["ci_low", "ci_high"]].isna().all(axis=None)
    assert math.isnan(found.probability_of_improvement("good", "poor").ci_low)


def test_a_reference_must_be_present_and_have_positive_regret(suite):
    with pytest.raises(UsageError, match=r"'random' is not in this sweep.*good, fair, poor"):
        suite.aggregate()
    with pytest.raises(UsageError, match="Did you mean 'good'"):
        suite.probability_of_improvement("god", "poor")
    games = [LADDERS[0], table_game("flat", [0.3, 0.3])]
    with pytest.raises(UsageError, match=r"'second' is not positive on flat \("):
        run(games, {}, {"second": lambda game, seed: {"a": 1}}).aggregate("second")


def test_without_regret_more_reward_is_better():
    game = Game({"a": {"actions": 3}}, lambda t, actions, rng: actions["a"] == 1)
    found = run(game, {"team.arm": [0, 1, 2]}, {"mine": fixed, "zero": lambda game, seed: {"a": 0}})
    assert found.best(across_games=True)[0].setting == {"team.arm": 1}
    assert found.probability_of_improvement("mine, team.arm=1", "zero").value == 1
    assert list(found.to_dataframe(per_seed=True))[-1] == "reward"
    assert "*1.00" in str(found)
    assert "stated bound" not in str(found)
    with pytest.raises(UsageError, match="needs regret on every game"):
        found.aggregate("zero")


def test_the_dataframe_has_a_row_for_each_seed(suite):
    frame = suite.to_dataframe(per_seed=True)
    assert list(frame) == ["game", "agent", "seed", "round", "regret"]
    good = frame.query("agent == 'good'").pivot(index="game", columns="seed", values="regret")
    assert good.to_numpy() == pytest.approx(regrets_of("good"))


def test_a_sweep_leads_with_one_table_and_needs_no_pandas(tuned, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    title, table, *_ = str(tuned).split("\n\n")
    assert title == "3 games: 2 seeds of 1 round"
    names = [line.split("  ")[0] for line in table.splitlines()[2:]]
    assert names == [*(f"mine, team.arm={arm}" for arm in (1, 2, 3)), "last"]
    assert table.count("*") == 3
    assert tuned._repr_html_().count(">last<") == 2  # by the mean, and by the median


@pytest.mark.parametrize(
    ("across_games", "rows"),
    [
        (True, ["fixed arm=0", "ucb c=0.5"]),
        (False, ["fixed left arm=0", "fixed right arm=1", "ucb all games c=0.5"]),
    ],
)
def test_an_evaluation_shows_the_chosen_hyperparameters(across_games, rows):
    games = [table_game("left", [0, 0.9]), table_game("right", [0.1, 0])]
    tuning = run(games, {"fixed.arm": [0, 1], "ucb.c": [0.5]}, [fixed, "ucb", "random"])
    assert "Hyperparameters" not in str(tuning)
    parts = str(tuning.evaluate(2, across_games=across_games)).split("\n\n")
    table = parts[parts.index("Hyperparameters") + 1]
    assert [" ".join(line.split()) for line in table.splitlines()[2:]] == rows


def test_a_large_summary_fits_a_terminal():
    games = [table_game(f"a-long-name-{index}", np.arange(8) / 8) for index in range(8)]
    found = run(games, {}, {f"team-{arm}": {"a": arm} for arm in range(8)})
    summary = str(found).split("Mean regret at")[0]
    assert max(map(len, summary.splitlines())) <= 100
    assert summary.count("+/-") == 8 * 8
    few_teams = str(run(games, {}, [fixed])).splitlines()
    assert few_teams[2].split() == ["Game", "fixed"]


@pytest.mark.parametrize(
    ("observes", "text"),
    [
        ("none", "no edges"),
        ("previous", "chain"),
        ("all", "complete"),
        ({"player_1": ["player_2"]}, "player_2 -> player_1"),
        ({f"player_{index}": ["player_1"] for index in range(2, 8)}, "6 edges"),
    ],
)
def test_results_name_their_graph(observes, text):
    game = load_game("seven-player", observes=observes)
    assert graph_text(game.graph) == text
    results = agents.compare(game, [fixed], 1, 1)
    assert f"(graph: {text})" in str(results).splitlines()[0]
    assert f"(graph: {text})".replace(">", "&gt;") in results._repr_html_()
    assert ("stated bound:" in str(results)) == (observes == "all")
    assert ("are not a clique" in str(results)) == (observes != "all")


def test_long_mappings_get_short_labels_that_differ():
    stars = [{f"leaf_{index}": [hub] for index in range(9)} for hub in ("a", "b")]
    first, second = (point_label({"observes": star}) for star in stars)
    assert first.startswith("observes={9 edges #")
    assert first != second


def test_a_sweep_shows_each_graph_and_only_the_bounds_that_apply(tmp_path):
    grid = {"observes": ["none", {"leader": ["follower"]}]}
    found = run("climbing", grid, {"<b>": fixed}, out=tmp_path)
    without, reverse = str(found).split("Graphs and bounds")[1].strip().splitlines()[2:4]
    assert " ".join(without.split()).startswith("observes=none no edges none the players")
    bound = agents.bounds.two_players(3, 3, 1)
    assert " ".join(reverse.split()).endswith(f"leader}} follower -> leader {bound:.1f}")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<table>") == 6
    assert page.count("/report.html") == 2
    assert "<b>" not in page


def test_a_games_seed_and_a_runs_seed_have_their_own_columns():
    sweep = agents.sweep("stackelberg", {"seed": [7, 8]}, ["random"], 5, 2)
    runs = sweep.to_dataframe(per_seed=True)
    assert runs[["game.seed", "seed"]].to_numpy().tolist() == [[7, 0], [7, 1], [8, 0], [8, 1]]
    assert sweep.to_dataframe()["seed"].tolist() == [7, 8]


def test_pooling_copies_of_a_game_adds_no_certainty():
    teams = ["independent", "random"]  # which play alike on every graph
    copies = agents.sweep("climbing", {"observes": ["none", "all"]}, teams, 200, 20, workers=1)
    single = copies.select(observes="all")
    assert copies.aggregate().to_numpy() == pytest.approx(single.aggregate().to_numpy())
    improvements = [each.probability_of_improvement(*teams) for each in (copies, single)]
    assert improvements[0] == pytest.approx(improvements[1])


def test_results_that_differ_only_by_rounding_are_tied():
    def game(name):
        players = {"p": {"actions": 3}}
        return Game(players, [Term(["p"], [0.3, 0.1 + 0.2, 0.0])], name=name)

    teams = {"a": {"p": 0}, "b": {"p": 1}, "c": {"p": 2}}
    found = agents.sweep([game("one"), game("two")], {}, teams, 1, 2)
    assert found.points[0][1]["a"].regret.any()
    assert found.aggregate("c").loc[["a", "b"], "mean_rank"].tolist() == [1.5, 1.5]
    assert found.probability_of_improvement("a", "b").value == 0.5
    assert found.to_latex().count("textbf") == 4
    assert [standing.label for standing in found.points[0][1].ranking()] == ["a", "b", "c"]
