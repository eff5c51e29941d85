"""Sweeps in which some settings diverged, built by hand from their curves."""

import csv
import io

import numpy as np
import pytest
from matplotlib import pyplot

import agents
from agents.analysis.team_result import TeamCurves
from agents.engine.recording import Curves
from agents.report.writer import write_outputs, write_sweep_outputs
from dag_env import Game, Term, UsageError
from dag_env.rewards.base import Hindsight

CHECKPOINTS, SEEDS, ERROR = np.array([1, 10, 100]), range(4), "The loss is <NaN>."
RATES = (0.01, 0.1, 1, 100)
BEST = Hindsight(1.0 * CHECKPOINTS, (0,))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def point(name, regrets, best=BEST):
    """Return results with these mean regrets. A team whose regret is None diverged."""
    game = Game({"a": {"actions": 2}}, [Term(["a"], [1, 0])], name=name)
    runs, diverged = [], {}
    for label, regret in regrets.items():
        definition = {"python": label, "observation": "one-hot"}
        if label == "random":
            definition = {"name": label, "parameters": {}}
        if regret is None:
            diverged[label] = definition, ERROR
            continue
        rewards = np.outer(1 - (regret + np.array([-1, 0, 0, 1])) / 100, CHECKPOINTS)
        curves = Curves(
            reward=rewards,
            expected_reward=rewards,
            action_counts=np.ones((4, 3, 2), int),
            final_actions=np.zeros((4, 1), int),
            readings={},
            metrics={},
        )
        runs.append(TeamCurves(label, "rollout", SEEDS, curves, definition))
    return agents.Results(game, CHECKPOINTS, best, runs, diverged)


def tuning(**by_game):
    """Return a sweep as `tune` makes it, given the regrets of `mine` at `RATES` on each game."""
    points = []
    for game, regrets in by_game.items():
        points.append(({"game": game}, point(game, {"random": 50})))
        for rate, regret in zip(RATES, regrets, strict=True):
            points.append(({"game": game, "mine.lr": rate}, point(game, {"mine": regret})))
    return agents.Sweep(points)


def grid(regrets, other=50):
    """Return a sweep of one game, in which the other team is repeated at every point."""
    pairs = zip(RATES, regrets, strict=True)
    return agents.Sweep(
        [({"mine.lr": rate}, point("one", {"mine": own, "random": other})) for rate, own in pairs]
    )


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


SWEEPS = {
    "some": lambda: tuning(one=[30, 20, 10, None], two=[30, 20, None, None]),
    "a game": lambda: tuning(one=[None] * 4, two=[30, 20, 10, 40]),
    "grid": lambda: grid([None, 20, None, 10]),
    "all": lambda: grid([None] * 4, other=None),
}


@pytest.mark.parametrize("quantity", ["regret", "reward"])
def test_a_setting_that_diverged_is_never_best(quantity, caplog):
    sweep = SWEEPS["some"]()
    assert [best.setting["mine.lr"] for best in sweep.best(quantity=quantity)] == [1, 0.1]
    [best] = sweep.best(across_games=True, quantity=quantity)
    assert best.setting == {"mine.lr": 0.1}
    assert not caplog.records  # a larger value was tried, so the best is not on the edge


def test_a_team_without_a_finished_setting_is_named_and_the_rest_is_reported(caplog):
    sweep = SWEEPS["a game"]()
    assert [(best.game, best.setting) for best in sweep.best()] == [
        ({"game": "two"}, {"mine.lr": 1})
    ]
    assert sweep.best(across_games=True) == []
    assert "Every setting of 'mine' diverged on one" in caplog.messages[0]
    assert "no best setting across games" in caplog.messages[1]
    assert words(str(sweep))[4:6] == [
        "random 1.00 *50.0 +/- 1.3 50.0 +/- 1.3",
        "mine, mine.lr=1 diverged *10.0 +/- 1.3",
    ]
    assert caplog.messages[0] in str(sweep)


def test_tables_say_diverged_and_put_it_last():
    sweep = SWEEPS["grid"]()
    assert words(str(sweep))[4:9] == [
        "mine, mine.lr=0.1 20.0 +/- 1.3",
        "mine, mine.lr=100 *10.0 +/- 1.3",
        "random 50.0 +/- 1.3",
        "mine, mine.lr=0.01 diverged",
        "mine, mine.lr=1 diverged",
    ]
    assert "mine, mine.lr=1 & diverged \\\\\n\\midrule" in sweep.to_latex()
    _, results = sweep.points[0]
    assert words(str(results))[5:8] == ["mine diverged", "", f"mine diverged: {ERROR}"]
    assert "mine & diverged" in results.to_latex()
    assert [standing.label for standing in results.ranking()] == ["random"]
    with pytest.raises(KeyError, match="'mine' diverged"):
        results["Mine"]


@pytest.mark.parametrize(("per_seed", "column"), [(False, "mean"), (True, "regret")])
def test_a_dataframe_marks_what_diverged(per_seed, column):
    frame = SWEEPS["grid"]().to_dataframe(per_seed=per_seed)
    lost = frame[frame["status"] == "diverged"]
    assert lost[["mine.lr", "agent"]].to_numpy().tolist() == [[0.01, "mine"], [1, "mine"]]
    assert frame[column].isna().equals(frame["status"] == "diverged")
    assert "status" not in grid([10] * 4).to_dataframe(per_seed=per_seed)


def test_an_aggregate_has_no_number_for_a_setting_that_diverged_on_any_game():
    sweep = SWEEPS["some"]()
    frame = sweep.aggregate()
    assert frame["iqm"].tolist() == pytest.approx([0.4, 0.6, 1, np.nan, np.nan], nan_ok=True)
    assert frame["status"].tolist() == ["finished"] * 3 + ["diverged"] * 2
    assert frame["mean_rank"].tolist()[:3] == [1, 2, 3]
    assert sweep.select(game="one").aggregate().index[0] == "mine, mine.lr=1"
    with pytest.raises(UsageError, match="diverged on two"):
        sweep.probability_of_improvement("mine, mine.lr=1", "random")
    with pytest.raises(UsageError, match="diverged on one, two"):
        sweep.aggregate("mine, mine.lr=100")


@pytest.mark.parametrize("regrets", [(10, None), (None, 10)])
def test_a_repeated_team_has_diverged_if_any_of_its_copies_has(regrets):
    points = [({"other.c": c}, point("one", {"mine": own})) for c, own in enumerate(regrets)]
    assert agents.Sweep(points).to_dataframe()["status"].tolist() == ["diverged"] * 2


def test_an_empty_point_does_not_hide_the_regret_of_the_others():
    empty = point("one", {"mine": None}, best=None)  # as against an adversary
    sweep = agents.Sweep([({"mine.lr": 9}, empty), ({"mine.lr": 1}, point("one", {"mine": 10}))])
    assert sweep.quantity == "regret"
    assert sweep.best()[0].estimate.mean == pytest.approx(10)


def test_a_plot_has_a_gap():
    axes = SWEEPS["grid"]().plot()
    [line] = (line for line in axes.lines if line.get_label() == "mine")
    assert line.get_ydata() == pytest.approx([np.nan, 20, np.nan, 10], nan_ok=True)
    assert axes.get_xlim()[0] < 0.01
    lacking, whole = SWEEPS["a game"]().plot_curves().axes
    assert [line.get_label() for line in lacking.lines] == ["random"]
    assert [text.get_text() for text in lacking.texts] == ["diverged: mine"]
    assert len(whole.lines) == 2


@pytest.mark.parametrize("build", SWEEPS.values(), ids=SWEEPS)
def test_every_view_works_and_shows_no_number_that_is_not_one(build, tmp_path):
    sweep = build()
    results = next(results for _, results in sweep.points if results.diverged)
    for shown in (sweep, results):
        for text in (str(shown), shown._repr_html_(), shown.to_latex(), shown.to_latex("iqm")):
            assert "diverged" in text
            assert not {"nan", "inf"} & set(text.replace(">", " ").replace("<", " ").split())
        shown.plot().figure.savefig(io.BytesIO())
    sweep.plot_curves().savefig(io.BytesIO())
    assert "mine" not in set(results.to_dataframe()["agent"])

    write_sweep_outputs(sweep.points, tmp_path, every_figure=False)
    assert "The loss is &lt;NaN&gt;." in (tmp_path / "report.html").read_text()
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert all((row["status"] == "diverged") == (row["mean"] == "") for row in rows)
    assert len(rows) == sum(len(results.definitions) for _, results in sweep.points)


def test_a_points_page_says_what_diverged_and_keeps_no_earlier_numbers(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    for regrets in ({"mine": None, "random": 50}, {"mine": None}):
        write_outputs(point("one", regrets), tmp_path, every_figure=False)
        assert "mine diverged: The loss is &lt;NaN&gt;." in (tmp_path / "report.html").read_text()
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"notes.csv", "report.html"}
