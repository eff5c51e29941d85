"""Sweeping the user's own function that builds a game, and the graph of any game."""

import functools
import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import agents
import dag_env
from agents.experiment.sweeps.game_arguments import resolve_game
from dag_env import Game, Term, UsageError
from tests.helpers import RELAY


@pytest.fixture(autouse=True)
def no_figures(computed, monkeypatch):
    monkeypatch.setattr("agents.report.writer.write_sweep_outputs", lambda *_, **__: None)


def crowd(players=2, low=0.0):
    names = [f"p{index}" for index in range(players)]
    terms = [Term([name], [low, 1], weight=1 / players) for name in names]
    return Game({name: {"actions": 2} for name in names}, terms)


@pytest.mark.parametrize("game", [crowd, f"{__name__}:crowd"])
def test_a_point_is_the_comparison_on_the_functions_game(game, tmp_path, computed):
    run = functools.partial(agents.sweep, game, teams=["exp3"], rounds=20, seeds=2, out=tmp_path)
    run({"players": [1]}, parameters={"low": 0.5})
    run({"players": [1, 3]}, parameters={"low": 0.5})
    assert len(computed) == 4
    points = agents.load_sweep(tmp_path).points
    assert [point for point, _ in points] == [{"players": 1}, {"players": 3}]
    for point, results in points:
        assert results.rows() == agents.compare(crowd(**point, low=0.5), ["exp3"], 20, 2).rows()


def test_functions_in_a_list_of_games_are_named():
    games = ["climbing", crowd, functools.partial(crowd, players=3)]
    found = agents.sweep(games, {}, ["random"], 5, 1)
    sizes = {point["game"]: len(results.game.players) for point, results in found.points}
    assert sizes == {"climbing": 2, "crowd": 2, "crowd:players=3": 3}


def test_a_function_is_called_once_for_each_setting_with_the_values_as_given():
    def noting(scale, shape):
        calls.append(repr((scale, shape)))
        return crowd()

    calls = []
    grid = {"scale": [1.0, 2], "ucb.c": [1, 2]}
    agents.sweep(noting, grid, ["ucb"], 5, 1, parameters={"shape": (1, 2)}).evaluate(1)
    assert sorted(calls) == ["(1.0, (1, 2))", "(2, (1, 2))"]


def test_edited_tables_are_refused_at_any_point(tmp_path):
    def make_game(players):
        if players < fewest:
            raise ValueError("too few")
        return crowd(players, low)

    def kept(sizes):
        agents.sweep(make_game, {"players": sizes}, ["ucb"], 5, 1, out=tmp_path)
        return [point["players"] for point, _ in agents.load_sweep(tmp_path).points]

    low, fewest = 0.0, 1
    kept([1])
    low = 0.5
    for sizes in ([1, 2], [2]):
        with pytest.raises(UsageError, match="Nothing was changed"):
            kept(sizes)
    low, fewest = 0.0, 3
    with pytest.raises(UsageError, match="can no longer be built"):
        kept([3])


def test_an_edited_reward_function_is_computed_again_at_every_point(tmp_path):
    def make_game(scale):
        pay = scale * edit
        return Game({"a": {"actions": 2}}, lambda t, actions, rng: pay)

    for edit, scales in [(1, [0.25, 0.5]), (0.5, [0.5, 1])]:  # noqa: B007
        agents.sweep(make_game, {"scale": scales, "ucb.c": [1, 2]}, ["ucb"], 4, 1, out=tmp_path)
    points = agents.load_sweep(tmp_path).points
    assert [results["ucb"].reward[0, -1] for _, results in points] == [1, 1, 2, 2]


def climbing():
    return dag_env.load_game("climbing")


@pytest.mark.parametrize("game", ["climbing", climbing(), climbing, RELAY])
def test_any_game_takes_any_form_of_observes(game, tmp_path, computed):
    built = game() if callable(game) else dag_env.load_game(game)
    first, second, *_ = built.players
    graphs = ["none", {second: [first]}, nx.DiGraph([(second, first)])]
    for _ in range(2):
        agents.sweep(game, {"observes": graphs}, ["ucb"], 20, 1, out=tmp_path)
    assert len(computed) == 3
    points = agents.load_sweep(tmp_path).points
    points += agents.sweep([game], {}, ["ucb"], 20, 1, parameters={"observes": graphs[2]}).points
    for graph, (_, results) in zip([*graphs, graphs[2]], points, strict=True):
        expected = dag_env.load_game(built, observes=graph)
        assert results.game.graph.to_dict() == expected.graph.to_dict()
        alone = agents.compare(expected, ["ucb"], 20, 1)
        assert results["ucb"].regret.tolist() == alone["ucb"].regret.tolist()


def test_a_function_with_its_own_observes_is_given_it():
    def make_game(observes):
        return dag_env.load_game(crowd(3), observes={"chain": "previous"}[observes])

    [(_, results)] = agents.sweep(make_game, {"observes": ["chain"]}, ["random"], 5, 1).points
    edges = [(*parents, name) for name, parents in results.game.graph.parents.items() if parents]
    assert edges == list(itertools.pairwise(["p0", "p1", "p2"]))


@pytest.mark.parametrize(
    ("game", "grid", "message"),
    [
        (crowd, {"player": [1]}, "argument 'player'. Its parameters are players, low"),
        (lambda n: None, {"n": [1]}, "must return a dag_env.Game"),
        ("no_such_module:make", {"n": [1]}, "Cannot import the game"),
        (f"{__name__}:crowds", {"n": [1]}, "Did you mean 'crowd'"),
        ("climbing", {"observes": [nx.path_graph(2)]}, "undirected"),
        ("climbing", {"observes": nx.DiGraph([("leader", "follower")])}, "needs a list"),
    ],
)
def test_a_mistake_in_the_game_is_named(game, grid, message):
    with pytest.raises(UsageError, match=message):
        agents.sweep(game, grid, ["ucb"], 5, 1)


@pytest.mark.parametrize("text", [r"C:\game.toml", "C:/games/a", "C:game.toml", "climbing"])
def test_a_path_or_a_name_is_not_imported(text):
    assert resolve_game(text) == text


@pytest.mark.parametrize(
    ("game", "grid", "message"),
    [
        (["climbing", "penalty"], ["ucb"], "teams come third"),
        ({"mine": climbing()}, {}, "as a list"),
        ("climbing", {"c": [1, 2]}, "swept as ucb.c"),
        ("climbing", {"observes": ["{leader:[follower]}"]}, "JSON"),
    ],
)
def test_slips_in_the_first_two_arguments_are_named(game, grid, message):
    with pytest.raises(UsageError, match=message):
        agents.sweep(game, grid, rounds=5, seeds=1)


def test_a_function_is_called_once_for_all_values_of_the_keys_that_modify_its_game(tmp_path):
    def make_game(scale):
        tables.append(scale * rng.random((2, 2)))
        return Game(crowd().graph, [Term(["p0", "p1"], tables[-1])])

    tables, rng = [], np.random.default_rng(0)
    grid = {"scale": [1, 0.5], "observes": ["none", "all"], "switches": [0, 1], "ucb.c": [1, 2]}
    tuning = agents.sweep(make_game, grid, ["ucb"], 4, 1, parameters={"period": 3}, out=tmp_path)
    points = tuning.points + tuning.evaluate(1).points + agents.load_sweep(tmp_path).points
    assert len(tables) == 2
    for point, results in points:
        assert results.best_totals[0] == tables[point["scale"] != 1].max()
        assert results.game.graph.parents["p1"] == (("p0",) if point["observes"] == "all" else ())


def test_a_functions_own_parameter_keeps_its_meaning():
    def named(period, swing=0):
        return crowd(low=1 / period + swing)

    def any_keyword(**keywords):
        return named(**keywords)

    grid = {"period": [2, 4], "swing": [0.25], "observes": ["all"]}
    for function in (named, any_keyword):
        found = agents.sweep(function, grid, {"zero": {"p0": 0, "p1": 0}}, 1, 1)
        assert [results["zero"].reward[0, 0] for _, results in found.points] == [0.75, 0.5]


@pytest.mark.parametrize(
    "games",
    [
        {"climbing": "A summary, as list_games gives.", "needle": "Another."},
        pd.Series(["climbing", "needle"]),
    ],
)
@pytest.mark.parametrize("grid", [pd.DataFrame({"ucb.c": [1, 2]}), pd.Series({"ucb.c": [1, 2]})])
def test_games_and_grids_in_other_containers(games, grid):
    found = agents.sweep(games, grid, ["ucb"], 5, 1)
    assert [tuple(point.values()) for point, _ in found.points] == list(
        itertools.product(["climbing", "needle"], [1, 2])
    )
