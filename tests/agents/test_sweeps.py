import functools
import gc
import math

import pytest

import agents
import dag_env
from dag_env import Game, UsageError
from dag_env.rewards.tables import TableReward
from examples.hysteretic import hysteretic
from tests.helpers import RELAY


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
        games, {"team.arm": [0, 1], "team.beta": [0.1]}, teams, 20, 2, out=tmp_path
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

    for shift, arm, kept in [(0, 0, [0]), (0, 1, [0, 1]), (1, 2, [2])]:  # noqa: B007
        agents.sweep("climbing", {"team.arm": [arm]}, [shifted], 5, 1, out=tmp_path)
        assert [point["team.arm"] for point, _ in agents.load_sweep(tmp_path).points] == kept
    assert "team.arm=0 is left out" in caplog.text


def test_where_regret_is_unknown_the_best_earns_most():
    game = Game({"a": {"actions": 3}}, lambda t, actions, rng: actions["a"] == 1)
    (best,) = agents.sweep(game, {"team.arm": range(3)}, [fixed], 5, 1).best()
    assert (best.setting, best.estimate.mean) == ({"team.arm": 1}, 5)


def test_a_factory_gets_each_value_as_it_was_given():
    def noting(game, seed, value):
        given.append(value)
        return fixed(game, seed, int(value != math.inf))

    given, values = [], [1.0, 2, (1, 2), math.inf]
    (best,) = agents.sweep("climbing", {"team.value": values}, [noting], 5, 1).best()
    assert list(map(repr, given)) == list(map(repr, values))
    assert best.setting == {"team.value": math.inf}


def test_games_that_cannot_all_show_regret_are_warned_of():
    unknown = Game({"a": {"actions": 1}}, lambda *_: 1)
    with pytest.warns(UserWarning, match="total reward on all"):
        assert (
            "Total reward of" in agents.sweep(["climbing", unknown], {}, ["ucb"], 5, 1).to_latex()
        )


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


def test_large_games_are_built_one_at_a_time():
    def large_games():
        gc.collect()
        return sum(type(o) is TableReward and o.size > 10**5 for o in gc.get_objects())

    def counting(game, seed):
        held.append(large_games())
        return fixed(game, seed)

    held, before = [], large_games()
    sizes = {"leader_actions": 400, "follower_actions": 400}
    found = agents.sweep("stackelberg", {"seed": range(4)}, [counting], 2, 1, parameters=sizes)
    assert held == [before + 1] * 4
    for point, results in found.points:
        game = dag_env.load_game("stackelberg", **sizes, **point)
        assert results.game.best_joint_action(2) == game.best_joint_action(2)
