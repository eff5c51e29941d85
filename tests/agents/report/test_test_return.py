"""Test return in tables, figures and pages, where some teams, games or folders lack it."""

import shutil

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import agents
import dag_env
from agents.analysis.measures import TEST_RETURN
from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.runner import Runner
from agents.experiment.workers.executors import Workers
from agents.report import figures, greedy_policies, writer
from dag_env import Game, Term, UsageError
from tests.helpers import DATA

mpl.use("agg")
QUANTITY = "test-return"


class Code(agents.TeamLearner):
    """Seeds 0 and 1 use one code, seed 2 the other, and seed 3 always says 0."""

    every = 5

    def __init__(self, game, seeds, is_mute=False):
        codes = np.array([[0, 1], [0, 1], [1, 0], [0, 0]])
        self.codes = codes[np.array(seeds) % 4] * (not is_mute)

    def act(self, player, observations):
        return np.take_along_axis(self.codes, observations, axis=1)

    def strategy(self, player, observations):
        return np.eye(2)[self.act(player, observations)]

    def learn(self, rollout):
        pass


class Opaque:
    def act(self, observation):
        return 0

    def update(self, reward):
        pass


def opaque(game, seed, rate=1):
    return {player: Opaque() for player in game.players}


def signaling():
    return dag_env.load_game("signaling", states=2)


def meanless():
    graph = dag_env.Graph({"sender": {"actions": 2}, "receiver": {"actions": 2}})
    return Game(graph, lambda round, actions, rng: 0.5, name="meanless")


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("results")
    agents.compare(signaling(), [opaque, Code], 20, 4, out=path, workers=1)
    return path


def test_a_team_without_it_is_left_out_with_the_reason(folder, caplog):
    results = agents.load_results(folder)
    assert [(s.label, s.value.mean) for s in results.ranking(QUANTITY)] == [("Code", 0.875)]
    assert "'opaque' has no test return" in caplog.text
    assert list(results.summary(quantity=QUANTITY)) == ["Code"]
    assert set(results.to_dataframe(QUANTITY, per_seed=True).agent) == {"Code"}
    assert "opaque & n/a &" in results.to_latex(quantity=QUANTITY)
    lines = {
        line.get_label(): line.get_ydata()[-1] for line in results.plot(quantity=QUANTITY).lines
    }
    assert lines == {"Code": 0.875, "best policy": 1}
    with pytest.raises(UsageError, match="'opaque' has no test return"):
        results.difference("Code", "opaque", quantity=QUANTITY)


def test_the_page_counts_best_policies_and_shows_conventions(folder):
    results = agents.load_results(folder)
    [row] = greedy_policies.summary(results).table.rows
    pairs = results.cross_play("Code")[~np.eye(4, dtype=bool)]
    assert pairs.mean() == pytest.approx(5 / 12)  # 2 pairs agree, and 6 guess
    assert row[3:] == ["3 of 4", "0.8750", "0.4167"]
    [grid] = greedy_policies.grids(results)
    actions = [[action for action, _ in cells] for _, _, cells in grid.rows]
    assert ["".join(a[-1:] or "-" for a in row) for row in actions] == [
        "0010",
        "1100",
        "0010",
        "110-",
    ]
    assert "opaque" not in (folder / "test_return.csv").read_text()
    page = agents.write_report(folder, quantity=QUANTITY).read_text()
    assert all(text in page for text in ("3 of 4", "n/a", "has no test return"))


def test_it_is_refused_where_no_team_has_it(tmp_path):
    old = shutil.copytree(DATA / "results-v3-revisions", tmp_path / "old")
    with pytest.raises(UsageError, match="stored by a release before"):
        agents.write_report(old, quantity=QUANTITY)
    assert "stored by a release before" in agents.write_report(old).read_text()


def test_a_file_that_would_be_stale_is_removed(tmp_path):
    for team, has_file in [
        (lambda game, seed: {"sender": 0, "receiver": 0}, True),
        (lambda game, seed: opaque(game, seed), False),
    ]:
        agents.compare(signaling(), {"mine": team}, 5, 1, out=tmp_path, workers=1)
        assert (tmp_path / "test_return.csv").exists() == has_file


def test_a_game_is_refused_before_any_seed_runs_unless_another_has_it():
    runner = Runner(Workers(1, None), False, quantity=QUANTITY)
    lacking, having = (
        Experiment(g, [opaque], RunOptions(5, 1, 0)) for g in (meanless(), signaling())
    )
    runner._check([lacking, having])
    with pytest.raises(UsageError, match="has no means="):
        runner._check([lacking])


def test_a_sweep_goes_on_without_a_team_and_a_game(tmp_path, caplog):
    tune = {"opaque.rate": [1, 2], "Code.is_mute": [True, False]}
    games, teams = [meanless(), signaling()], [opaque, Code]
    sweep = agents.sweep(games, {}, teams, 20, 4, tune=tune, out=tmp_path, workers=1)
    [best] = sweep.best(quantity=QUANTITY)
    assert best[:3] == ({"game": "signaling"}, "Code", {"Code.is_mute": False})
    assert all(text in caplog.text for text in ("'opaque' has no test", "'meanless' has no test"))
    assert sweep.to_dataframe(QUANTITY)["mean"].tolist() == [0.5, 0.875]
    assert "0.8750" in sweep.to_latex(quantity=QUANTITY)
    assert len(sweep.plot_curves(quantity=QUANTITY).axes) == 1
    assert sweep.plot(quantity=QUANTITY).lines[0].get_ydata().tolist() == [0.5, 0.875]
    [(_, final)] = sweep.evaluate(4, quantity=QUANTITY, workers=1).points
    assert final["Code"].test_return[:, -1].tolist() == [1, 1, 1, 0.5]
    with pytest.raises(UsageError, match="'opaque' has no test return"):
        sweep.aggregate("opaque", quantity=QUANTITY)
    assert "3 of 4" in (tmp_path / "report.html").read_text()
    writer.write_sweep_outputs(sweep.points, tmp_path, QUANTITY, every_figure=False)
    assert "Test return against" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("changes", "found"), [({}, ["2 of 2"]), ({8: [0.1, 0.3]}, [])])
def test_without_chance_nodes_only_a_steady_game_has_a_best_policy(changes, found):
    game = Game({"p": {"actions": 2}}, [Term(["p"], [0.7, 0.3], changes=changes)])
    results = agents.compare(game, [Code], 10, 2, workers=1)
    assert greedy_policies.summary(results).table.rows[0][3:] == found
    assert len(results.plot(quantity=QUANTITY).lines) == 1 + len(found)


@pytest.mark.parametrize(("seeds", "paired"), [(27, 27), (203, 200)])
def test_the_pages_cross_play_is_over_all_seeds_or_says_which(seeds, paired):
    results = agents.compare(dag_env.load_game("signaling", states=2), [Code], 5, seeds)
    values = results.cross_play("Code")[:paired, :paired]
    section = greedy_policies.summary(results)
    cross_play = (values.sum() - values.trace()) / (values.size - paired)
    assert section.table.rows[0][-2:] == [f"{values.diagonal().mean():.4f}", f"{cross_play:.4f}"]
    assert ("all seeds" if seeds == paired else "the first 200 seeds") in section.notes[-1]


def test_the_spread_counts_the_seeds_whose_dots_coincide():
    results = agents.compare(dag_env.load_game("signaling", states=2), [Code], 5, 8)
    [axes] = figures.seed_distribution(results, TEST_RETURN).axes
    assert {text.get_text(): text.get_position()[0] for text in axes.texts}["6 tied"] == 1
