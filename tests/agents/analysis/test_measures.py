"""Every ranking, table, plot and aggregate, for each quantity, against arrays computed here."""

import csv
import pickle

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import agents
import dag_env
from agents.analysis.measures import LESS_IS_BETTER, MEASURES, MORE_IS_BETTER, Measure
from dag_env import Game, Term, UsageError
from dag_env.rewards.tables import TableReward
from tests.helpers import DATA, PAIR

mpl.use("agg")
ROUNDS, CHANGE = 100, 61
BEFORE, AFTER = np.array([0.9, 0.1, 0.5]), np.array([0.2, 0.8, 0.5])
PER_ROUND = np.array([BEFORE if t < CHANGE else AFTER for t in range(1, ROUNDS + 1)])


def switching(scale=1.0):
    term = Term(["p"], scale * BEFORE, changes={CHANGE: scale * AFTER})
    return Game({"p": {"actions": 3}}, [term], name="switching")


def always(game, seed, action):
    return {"p": action}


TEAMS = {"middle": {"p": 2}, "second": {"p": 1}, "first": {"p": 0}}


def expected(quantity, action, checkpoints):
    """Return the curve of a team that always plays one action, since there is no noise."""
    totals = PER_ROUND.cumsum(axis=0)[checkpoints - 1]
    reward, regret = totals[:, action], totals.max(axis=1) - totals[:, action]
    starts = np.maximum(checkpoints // 10 - 1, 0) * 10  # of the windows, with checkpoints=10
    recent = [PER_ROUND[a:b, action].mean() for a, b in zip(starts, checkpoints, strict=True)]
    return {
        "regret": regret,
        "regret-per-round": regret / checkpoints,
        "dynamic-regret": PER_ROUND.max(axis=1).cumsum()[checkpoints - 1] - reward,
        "reward": reward,
        "reward-per-round": reward / checkpoints,
        "recent-reward": np.array(recent),
        "test-return": np.where(checkpoints + 1 < CHANGE, BEFORE[action], AFTER[action]),
    }[quantity]


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def results():
    return agents.compare(switching(), TEAMS, ROUNDS, 2, checkpoints=10, workers=1)


@pytest.fixture(scope="module")
def tuning():
    teams = {"always": always, **TEAMS}
    return agents.sweep(switching(), {"always.action": [2, 1, 0]}, teams, ROUNDS, 2, workers=1)


def best_first(quantity):
    order = ["first", "middle", "second"]
    return order[::-1] if quantity in ("recent-reward", "test-return") else order


@pytest.mark.parametrize("quantity", MEASURES)
def test_a_comparison_shows_each_quantity(results, quantity):
    curves = {label: expected(quantity, TEAMS[label]["p"], results.checkpoints) for label in TEAMS}
    order = best_first(quantity)
    assert [standing.label for standing in results.ranking(quantity=quantity)] == order
    rows = results.to_latex(quantity=quantity).splitlines()[4:7]
    assert [row.split(" & ")[0] for row in rows] == order
    gap = abs(curves[order[0]][-1] - curves[order[2]][-1])
    assert results.difference(order[0], order[2], quantity=quantity).mean == pytest.approx(-gap)

    frame, seeds = results.to_dataframe(quantity), results.to_dataframe(quantity, per_seed=True)
    axes = results.plot(quantity=quantity)
    is_bounded = quantity.startswith("regret")
    assert ("bound" in frame, len(axes.lines)) == (is_bounded, 3 + is_bounded)
    for line, (label, curve) in zip(axes.lines, curves.items(), strict=False):
        assert results.summary("iqm", quantity=quantity)[label].value == pytest.approx(curve[-1])
        assert frame[frame.agent == label]["mean"].tolist() == pytest.approx(curve)
        own = seeds[(seeds.agent == label) & (seeds.seed == 1)]
        assert own[quantity.replace("-", "_")].tolist() == pytest.approx(curve)
        divisor = results.checkpoints if quantity == "reward" else 1
        drawn = results.checkpoints % (10 if quantity == "recent-reward" else 1) == 0
        assert line.get_ydata() == pytest.approx((curve / divisor)[drawn])


@pytest.mark.parametrize("quantity", MEASURES)
def test_a_sweep_tunes_and_aggregates_by_each_quantity(tuning, quantity):
    checkpoints = tuning.points[0][1].checkpoints
    finals = {
        label: expected(quantity, team["p"], checkpoints)[-1] for label, team in TEAMS.items()
    }
    winner, _, loser = best_first(quantity)
    [best] = tuning.best(quantity=quantity)
    assert best.setting == {"always.action": TEAMS[winner]["p"]}
    assert best.estimate.mean == pytest.approx(finals[winner])
    [(_, fresh)] = tuning.evaluate(1, quantity=quantity, workers=1).points
    assert fresh["always"].final_actions.tolist() == [[TEAMS[winner]["p"]]]
    assert tuning.probability_of_improvement(winner, loser, quantity=quantity).value == 1
    scores = tuning.aggregate("middle", quantity=quantity).iqm.filter(regex="^(?!always)")
    assert list(scores.index) == best_first(quantity)
    assert scores[loser] == pytest.approx(finals[loser] / finals["middle"])
    frame = tuning.to_dataframe(quantity=quantity)
    assert frame[frame.agent == loser]["mean"].tolist() == pytest.approx([finals[loser]] * 3)
    assert f"{winner} & \\textbf" in tuning.to_latex(quantity=quantity)


def test_a_standing_holds_what_it_was_ranked_by(results):
    assert results.ranking("dynamic_regret")[0].regret.mean == pytest.approx(40 * 0.6)
    assert results.ranking("recent-reward")[0].reward.mean == pytest.approx(0.8)
    assert results.ranking("reward")[0].reward.mean == pytest.approx(0.62)


@pytest.mark.parametrize("sign", [LESS_IS_BETTER, MORE_IS_BETTER])
def test_another_measure_is_called_neither_regret_nor_reward(results, sign, monkeypatch):
    plays = Measure("plays", "Plays", "", sign, lambda team: team.action_counts["p"][..., 0] * 1.0)
    monkeypatch.setitem(MEASURES, "plays", plays)
    ranking = results.ranking("plays")
    assert sorted(ranking) == sorted(results.ranking())
    values = {standing.label: standing.value.mean for standing in ranking}
    assert values == {"first": ROUNDS, "second": 0, "middle": 0}
    assert ranking[0 if sign == MORE_IS_BETTER else -1].label == "first"


def test_a_standing_is_a_tuple_of_four(results):
    standing = results.ranking("reward")[0]
    label, regret, reward, exceeds_bound = standing
    assert agents.Standing(label, regret, reward, exceeds_bound=exceeds_bound) == standing
    assert pickle.loads(pickle.dumps(standing)).value.mean == pytest.approx(62)


def test_a_sweeps_plot_and_tables_use_all_of_a_teams_seeds(tmp_path, computed):
    agents.sweep("climbing", {"ucb.c": [0.5]}, ["ucb", "exp3"], 50, 2, out=tmp_path)
    agents.sweep("climbing", {"ucb.c": [1]}, ["ucb", "exp3"], 50, 5, out=tmp_path)
    sweep = agents.load_sweep(tmp_path)
    mean = sweep.points[1][1]["exp3"].regret[:, -1].mean()
    assert sweep.plot(bound=False).lines[1].get_ydata().tolist() == [mean, mean]
    assert sweep.to_dataframe().query("agent == 'exp3'")["mean"].tolist() == [mean, mean]
    assert f"{mean:.1f} +/-" in str(sweep)


def test_dynamic_regret_is_found_when_asked_for_and_once_for_a_game(monkeypatch):
    calls, search = [], TableReward.dynamic_hindsight
    monkeypatch.setattr(
        TableReward, "dynamic_hindsight", lambda *given: calls.append(1) or search(*given)
    )
    sweep = agents.sweep(switching(0.77), {"ucb.c": [1, 2]}, ["ucb", "exp3"], ROUNDS, 2)
    str(sweep)
    assert not calls
    sweep.best(quantity="dynamic-regret")
    assert len(calls) == 1


def test_old_folders_have_dynamic_regret():
    for _, results in agents.load_sweep(DATA / "sweep-v1").points:
        team = results["ucb"]
        assert np.array_equal(team.dynamic_regret, team.regret)  # the game never changes


def test_a_teams_result_pickles_without_its_game(results):
    twin = pickle.loads(pickle.dumps(results["first"]))
    assert twin.dynamic_regret[0] == pytest.approx(
        expected("dynamic-regret", 0, results.checkpoints)
    )
    own_code = agents.compare(Game(PAIR, lambda *_: 1), ["random"], 5, 2)
    assert pickle.loads(pickle.dumps(own_code["random"])).dynamic_regret is None


@pytest.mark.parametrize(
    ("game", "rewards_only", "reason"),
    [("taxation", False, "depend on earlier play"), ("climbing", True, "only rewards")],
)
def test_unknown_dynamic_regret_has_a_reason(game, rewards_only, reason):
    results = agents.compare(game, ["random"], 5, 2, rewards_only=rewards_only)
    assert results["random"].dynamic_regret is None
    for method in (results.ranking, results.plot, results.rows):
        with pytest.raises(UsageError, match=reason):
            method(quantity="dynamic-regret")


@pytest.mark.parametrize(("changes", "differs"), [({"switches": 2}, True), ({"swing": 0.5}, False)])
def test_a_report_has_dynamic_regret_where_it_differs(changes, differs, tmp_path):
    period = {"period": 30} if differs else {}
    game = dag_env.load_game("climbing", **changes, **period)
    results = agents.compare(game, ["ucb"], 2000, 2, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert ("Dynamic regret is" in page) == (tmp_path / "dynamic_regret.csv").exists() == differs
    assert "Regret is" in page
    assert "Recent reward is" in page
    if differs:
        with (tmp_path / "dynamic_regret.csv").open() as file:
            *_, last = csv.DictReader(file)
        assert float(last["mean"]) == results["ucb"].dynamic_regret[:, -1].mean()


def test_each_seed_has_its_own_regret_against_an_adversary(tmp_path):
    def make_game(shift):
        def adversary(round_number, previous, rng):
            return [rng.random(3) * (1 - shift)]

        return Game({"p": {"actions": 3}}, [Term(["p"], np.zeros(3))], adversary=adversary)

    agents.sweep(make_game, {"shift": [0, 0.5]}, ["random"], 30, 3, out=tmp_path, workers=1)
    sweep = agents.load_sweep(tmp_path)
    teams = [results["random"] for _, results in sweep.points]
    regrets = np.array([(team.readings["best_total"] - team.reward)[:, -1] for team in teams])
    assert sweep.to_dataframe()["mean"].tolist() == pytest.approx(regrets.mean(axis=1))
    scores = regrets / regrets.mean(axis=1, keepdims=True)
    assert sweep.aggregate().iqm["random"] == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))
    for page in tmp_path.glob("*/report.html"):
        assert "each seed has its own" in page.read_text()
        assert (page.parent / "regret.csv").exists()


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    grid = {"observes": ["none", {"leader": ["follower"]}]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("agents.report.writer.write_outputs", lambda *_, **__: None)
        sweep = agents.sweep(["climbing", "penalty"], grid, ["ucb", "random"], 200, 4, out=folder)
    return sweep, folder


def test_graphs_are_aggregated_apart(graphs):
    sweep, folder = graphs
    table = sweep.aggregate(by="observes")
    assert table.index.names == ["observes", "agent"]
    for value, cell in [("none", "none"), ({"leader": ("follower",)}, '{"leader": ["follower"]}')]:
        part = sweep.select(observes=value)
        assert [point["game"] for point, _ in part.points] == ["climbing", "penalty"]
        scores = [r["ucb"].regret[:, -1] / r["random"].regret[:, -1].mean() for _, r in part.points]
        iqm = stats.trim_mean(np.ravel(scores), 0.25)
        assert table.loc[(cell, "ucb"), "iqm"] == pytest.approx(iqm)
        assert table.loc[cell].equals(part.aggregate())
        assert f"<bdi>{iqm:.2f}</bdi>" in (folder / "report.html").read_text()
    assert sweep.aggregate(by=["observes", "game"]).index[0] == ("none", "climbing", "ucb")


def test_an_unknown_key_or_value_is_named(graphs):
    sweep, _ = graphs
    with pytest.raises(UsageError, match="Did you mean 'observes'"):
        sweep.select(observe="none")
    with pytest.raises(UsageError, match="Did you mean 'observes'"):
        sweep.aggregate(by="observe")
    with pytest.raises(UsageError, match=r"No point has observes=all.*observes=none"):
        sweep.select(observes="all")
