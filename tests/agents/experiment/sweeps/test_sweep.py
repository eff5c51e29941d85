import functools
import gc
import itertools
import math
import shutil

import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.rewards.tables import TableReward
from examples.hysteretic import hysteretic
from tests.helpers import DATA, RELAY

# Several teams here count or log their calls on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*changed something that all seeds share")


def fixed(game, seed, arm=0, other=0):
    return dict.fromkeys(game.players, arm)


def test_a_built_in_teams_parameter_is_swept_in_any_case():
    grids = {"team.C": [0.5, 1]}, {"team.c": [0.5, 1]}
    upper, lower = (agents.sweep("climbing", grid, ["ucb"], 50, 2) for grid in grids)
    assert upper.table()[1] == lower.table()[1]
    assert [best.estimate for best in upper.best()] == [lower.best()[0].estimate]


def test_a_point_is_the_comparison_with_its_parameters(computed):
    found = agents.sweep("penalty", {"k": [-10, 0], "team.c": [0.5, 1]}, ["ucb", "exp3"], 200, 3)
    assert [label for label, seed in computed if seed == 0].count("exp3") == 2  # once a game
    frame = found.to_dataframe()
    assert list(frame)[:3] == ["k", "team.c", "agent"]
    for row in frame.to_dict("records"):
        team = f"ucb:c={row['team.c']}" if row["agent"] == "ucb" else "exp3"
        alone = agents.compare(dag_env.load_game("penalty", k=row["k"]), [team], 200, 3)
        assert row["mean"] == alone.ranking()[0].regret.mean
    best = frame.loc[frame.query("agent == 'ucb'").groupby("k")["mean"].idxmin()]
    assert [(b.game["k"], b.label, b.setting["team.c"]) for b in found.best()] == list(
        best[["k", "agent", "team.c"]].itertuples(index=False, name=None)
    )


def test_a_factorys_parameters_on_several_games_in_a_folder_that_grows(tmp_path, computed):
    games, teams = ["Climbing", RELAY, dag_env.load_game("needle")], [fixed, hysteretic, "random"]
    agents.sweep(games[:2], {"team.arm": [0, 1], "team.beta": [0.1]}, teams, 20, 2, out=tmp_path)
    found = agents.sweep(
        games, {"team.arm": [0, 1], "team.beta": [0.1]}, teams, 20, 2, out=tmp_path, trust=True
    )
    loaded = agents.load_sweep(tmp_path)
    assert loaded.to_dataframe().equals(found.to_dataframe())
    assert [(b.game["game"], b.setting) for b in loaded.best() if b.label == "fixed"] == [
        ("climbing", {"team.arm": 0}),
        ("relay", {"team.arm": 1}),
        ("needle", {"team.arm": 0}),
    ]
    assert not list(tmp_path.rglob("set-aside"))


def test_earlier_points_of_code_that_has_changed_are_left_out(tmp_path, computed, caplog):
    def shifted(game, seed, arm):
        return fixed(game, seed, (arm + shift) % 3)

    for shift, arm, kept in [(0, 0, [0]), (0, 1, [0, 1]), (1, 2, [2])]:
        grid = {"team.arm": [arm]}
        agents.sweep("climbing", grid, [shifted], 5, 1, out=tmp_path, trust=not shift)
        assert [point["team.arm"] for point, _ in agents.load_sweep(tmp_path).points] == kept
    assert "team.arm=0 is left out" in caplog.text


def test_where_regret_is_unknown_the_best_earns_most():
    game = Game({"a": {"actions": 3}}, lambda t, actions, rng: actions["a"] == 1)
    (best,) = agents.sweep(game, {"team.arm": range(3)}, [fixed], 5, 1).best()
    assert (best.setting, best.estimate.mean) == ({"team.arm": 1}, 5)


def test_a_factory_gets_each_value_as_it_was_given(capsys):
    def noting(game, seed, value):
        print(repr(value))
        return fixed(game, seed, int(value != math.inf))

    values = [1.0, 2, (1, 2), math.inf]
    (best,) = agents.sweep("climbing", {"team.value": values}, [noting], 5, 1).best()
    assert capsys.readouterr().out.splitlines() == list(map(repr, values))
    assert best.setting == {"team.value": math.inf}


def test_games_that_cannot_all_show_regret_show_reward():
    without_means = Game({"a": {"actions": 1}}, lambda *_: 1)
    sweep = agents.sweep(["climbing", without_means], {}, ["ucb"], 5, 1)
    assert "Total reward &" in sweep.to_latex()
    assert "Regret is unknown" in str(sweep)


def test_two_partials_get_two_labels_and_one_keeps_its_name():
    partials = [functools.partial(fixed, arm=arm) for arm in (1, 2)]
    labels = list(agents.compare("climbing", [*partials, fixed], 5, 1))
    assert labels == ["fixed:arm=1", "fixed:arm=2", "fixed"]
    others = [functools.partial(fixed, other=lambda: 0) for _ in range(2)]
    assert len(agents.compare("climbing", others, 5, 1)) == 2
    assert list(agents.compare("climbing", partials[:1], 5, 1)) == ["fixed"]


@pytest.mark.parametrize(
    ("game", "grid", "teams", "message"),
    [
        ("climbing", {"team.arms": [1]}, [fixed], "No team takes the parameter arms"),
        ("climbing", {"team.seed": [1]}, [fixed], "No team takes"),
        ("climbing", {"team.c": [1]}, ["ucb:c=2"], "both set"),
        ("climbing", {"team.c": [1, -1]}, ["ucb"], "must lie in"),
        ("climbing", {"team.arm": [print]}, [fixed], "numbers, text or lists"),
        (["climbing", "Climbing"], {}, ["ucb"], "names differ"),
        (["penalty", "climbing"], {"k": [0]}, ["ucb"], "Unknown climbing parameter"),
    ],
)
def test_a_mistake_at_any_point_is_named_first(game, grid, teams, message, computed):
    with pytest.raises(UsageError, match=message):
        agents.sweep(game, grid, teams, 5, 1)
    assert not computed


def test_large_games_are_built_one_at_a_time(capsys):
    def large_games():
        gc.collect()
        return sum(type(o) is TableReward and o.size > 10**5 for o in gc.get_objects())

    def counting(game, seed):
        print(large_games())
        return fixed(game, seed)

    before = large_games()
    sizes = {"leader_actions": 400, "follower_actions": 400}
    found = agents.sweep("stackelberg", {"seed": range(4)}, [counting], 2, 1, parameters=sizes)
    assert capsys.readouterr().out.split() == [str(before + 1)] * 4
    for point, results in found.points:
        game = dag_env.load_game("stackelberg", **sizes, **point)
        assert results.game.best_joint_action(2) == game.best_joint_action(2)


class Edited:
    """A sweep of a team whose code can be edited, and which is interrupted at one (x, seed)."""

    def __init__(self, out):
        self.out, self.arm = out, 0

    def sweep(self, values, stop=None, **options):
        def mine(game, seed, x):
            if (x, seed) == stop:
                raise KeyboardInterrupt
            return fixed(game, seed, self.arm if seed else 0)

        grid = {"team.x": values}
        agents.sweep("climbing", grid, [mine], 5, 2, out=self.out, workers=2, **options)

    def arms(self):
        points = agents.load_sweep(self.out).points
        return {point["team.x"]: results["mine"].final_actions[1, 0] for point, results in points}


@pytest.fixture
def no_figures(computed, monkeypatch):
    monkeypatch.setattr("agents.report.writer.write_sweep_outputs", lambda *_, **__: None)


@pytest.mark.parametrize("stop", [(1, 1), (2, 0), (2, 1)])
def test_a_sweep_interrupted_after_an_edit_does_not_load(tmp_path, no_figures, stop):
    edited = Edited(tmp_path)
    edited.sweep([0, 1, 2])
    edited.arm = 2
    with pytest.raises(KeyboardInterrupt):
        edited.sweep([1, 2], stop)
    with pytest.raises(UsageError, match="Run its command again"):
        edited.arms()
    edited.sweep([1, 2], trust=True)  # no old seed is left to be trusted
    assert edited.arms() == {1: 2, 2: 2}


def test_points_from_before_a_fresh_run_never_return(tmp_path, no_figures):
    edited = Edited(tmp_path)
    edited.sweep([1, 2])
    edited.arm = 2
    edited.sweep([2, 3], fresh=True)
    assert edited.arms() == {2: 2, 3: 2}
    edited.sweep([1], trust=True)
    assert edited.arms() == {1: 2, 2: 2, 3: 2}


def test_a_version_1_sweep_grows_and_keeps_its_built_in_points(tmp_path, no_figures, computed):
    out = shutil.copytree(DATA / "sweep-v1", tmp_path / "old")
    agents.sweep("penalty", {"k": [0, -1]}, ["ucb"], 20, 2, out=out)
    assert len(computed) == 2
    agents.sweep("penalty", {"k": [-1]}, ["ucb"], 20, 2, out=out, fresh=True)
    assert [point["k"] for point, _ in agents.load_sweep(out).points] == [-5, 0, -1]


def test_a_sweep_on_an_edited_game_is_refused(tmp_path, no_figures):
    def kept(low, values):
        game = Game({"a": {"actions": 2}}, [Term(["a"], [low, 1])])
        agents.sweep(game, {"team.c": values}, ["ucb"], 5, 1, out=tmp_path)
        return [point["team.c"] for point, _ in agents.load_sweep(tmp_path).points]

    kept(0, [1])
    for values in ([2, 1], [2]):
        with pytest.raises(UsageError, match="Nothing was changed"):
            kept(0.5, values)
    assert len(agents.load_sweep(tmp_path).points) == 1


@pytest.mark.parametrize(
    ("games", "values", "teams"),
    [
        ("climbing", range(10**9), ["ucb"]),
        ("climbing", itertools.count(), ["ucb"]),
        ("climbing", [range(10**30)], ["ucb"]),
        (range(10**9), [1], ["ucb"]),
        (itertools.repeat("climbing"), [1], ["ucb"]),
        ("climbing", [1], itertools.repeat("ucb")),
    ],
)
def test_a_huge_or_endless_list_is_refused_before_it_is_read(games, values, teams):
    with pytest.raises(UsageError, match="at most"):
        agents.sweep(games, {"team.c": values}, teams, 5, 1)


def test_true_and_one_are_different_points(tmp_path, no_figures):
    def mine(game, seed, x):
        return fixed(game, seed, ["1", "True", "[1]", "[True]"].index(repr(x)) % 3)

    def arms(sweep):
        return [results["mine"].final_actions[0, 0] for _, results in sweep.points]

    agents.sweep("climbing", {"mine.x": [True]}, [mine], 5, 1, out=tmp_path)
    found = agents.sweep("climbing", {"mine.x": [[1], 1]}, [mine], 5, 1, out=tmp_path, trust=True)
    assert (arms(found), arms(agents.load_sweep(tmp_path))) == ([2, 0], [1, 2, 0])
    found = agents.sweep("climbing", {"mine.x": [True, 1]}, [mine], 5, 1)
    assert (arms(found), arms(found.evaluate(1))) == ([1, 0], [0])


def test_the_order_of_keys_matters_neither_to_resuming_nor_to_merging(
    tmp_path, no_figures, computed
):
    parents = ["player_1", "player_2"]

    def run(out, order, values=(1,), seed=0):
        graph = dict([("player_2", ["player_1"]), ("player_3", parents[::order])][::order])
        grid = dict([("observes", [graph]), ("ucb.c", values)][::order])
        agents.sweep("network", grid, ["ucb"], 5, 1, seed=seed, out=tmp_path / out)
        return tmp_path / out

    run("a", 1)
    run("a", -1, [1, 2])
    assert len(computed) == 2
    merged = agents.merge([tmp_path / "a", run("b", -1, [2, 1], seed=1)], tmp_path / "all")
    agents.merge([tmp_path / "b", tmp_path / "a"], tmp_path / "all")
    assert len(list(tmp_path.glob("*/*/manifest.json"))) == 6
    for sweep in (merged, agents.load_sweep(tmp_path / "all")):
        assert [list(point) for point, _ in sweep.points] == [["observes", "ucb.c"]] * 2
        assert [len(results["ucb"].seeds) for _, results in sweep.points] == [2, 2]


def test_a_function_in_a_dict_of_games_is_not_ignored():
    with pytest.raises(UsageError, match="as a list"):
        agents.sweep({"climbing": lambda: dag_env.load_game("penalty")}, {}, ["ucb"], 5, 1)


def test_a_tuning_keeps_its_quantity_when_loaded_and_evaluated(tmp_path):
    tune = {"ucb.c": [0.01, 5]}
    tuning = agents.sweep("needle", {}, ["ucb"], 3000, 4, tune=tune, out=tmp_path / "tuning")
    agents.write_report(tmp_path / "tuning", quantity="test-return")
    loaded = agents.load_sweep(tmp_path / "tuning")
    assert (tuning.quantity, loaded.select().quantity) == ("regret", "test-return")
    assert loaded.best() == tuning.best(quantity="test-return")
    assert loaded.table() == tuning.table("test-return") != tuning.table()
    final = tuning.evaluate(seeds=2, quantity="test-return", out=tmp_path / "final")
    assert final.quantity == agents.load_sweep(tmp_path / "final").quantity == "test-return"
    assert "Test return" in final.to_latex()
