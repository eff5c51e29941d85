"""A player is refused where its actions would mean something else, and nowhere else."""

import copy

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.adapters import SingleSeatEnv
from tests.helpers import Spy, actions_played

COLOURS, SIZES = ["red", "green", "blue"], ["small", "large"]
FORMS = ["exp3", "independent", "centralized", "synchronized", "certified-tsallis-inf"]


def shop(colours=COLOURS, sizes=SIZES, names=("colour", "size"), observes=True):
    first, second = names
    players = {first: {"actions": colours}, second: {"actions": sizes}}
    players[second]["observes"] = [first] * observes
    shape = dag_env.Graph(players).sizes(names)
    return Game(players, [Term(names, np.random.default_rng(0).random(shape))])


def trained(name="exp3", game=None):
    game = game or shop()
    team = agents.make_team(name, game)
    agents.play(dag_env.env(game, 80), team, seed=0)
    return team


def reloaded(team, folder):
    agents.save_team(team, folder / "team.npz")
    return agents.load_team(folder / "team.npz")


SHIFTED = [shop(["green", "blue", "gold"]), shop(sizes=["large", "huge"])]
OTHERS = [
    *SHIFTED,
    shop(COLOURS[::-1]),
    shop([*COLOURS, "gold"]),
    shop(sizes=SIZES[::-1]),
    shop(sizes=3),
]
WAYS_TO_SEAT = {
    "play": lambda game, team: agents.play(dag_env.env(game, 1), team),
    "collect": lambda game, team: agents.collect(dag_env.env(game, 1), team),
    "dict": lambda game, team: agents.compare(game, {"old": team}, 1, 1, workers=1),
    "factory": lambda game, team: agents.compare(
        game, [lambda game, seed: copy.deepcopy(team)], 1, 1, workers=1
    ),
    "table": lambda game, team: agents.policy_table(game, team, "size"),
    "teammate": lambda game, team: SingleSeatEnv(game, "colour", {"size": team["size"]}),
}


@pytest.mark.parametrize("way", WAYS_TO_SEAT)
def test_a_trained_or_loaded_team_is_refused_on_other_actions(way, tmp_path):
    for team in (trained(), reloaded(trained(), tmp_path)):
        WAYS_TO_SEAT[way](shop(), team)
        for game in OTHERS:
            with pytest.raises(UsageError, match="made for another game"):
                WAYS_TO_SEAT[way](game, team)


@pytest.mark.parametrize("name", [*FORMS, "factored-thompson"])
def test_every_kind_of_team_is_refused_batched_or_not(name):
    single, batched = trained(name), agents.make_team(name, shop(), seeds=2)
    agents.play(dag_env.batch(shop(), 2, 80), batched)
    for game in OTHERS:
        with pytest.raises(UsageError, match="made for another game"):
            agents.play(dag_env.env(game, 1), single)
        with pytest.raises(UsageError, match="made for another game"):
            agents.play(dag_env.batch(game, 2, 1), batched)


@pytest.mark.parametrize("way", WAYS_TO_SEAT)
@pytest.mark.parametrize("colours", [["red", "green", "gold"], ["cyan", "pink", "gold"]])
def test_a_trained_team_plays_on_replaced_labels_with_a_warning(way, colours):
    with pytest.warns(UserWarning, match="trained on another game.*red, green, blue"):
        WAYS_TO_SEAT[way](shop(colours), trained())


def test_a_trained_team_acts_on_other_tax_rates_by_their_places():
    old, new = (dag_env.load_game("taxation", rates=[0.1, 0.3, top]) for top in (0.5, 0.6))
    with pytest.warns(UserWarning, match="'planner' has the actions"):
        actions = actions_played(new, trained(game=old), 1)
    np.testing.assert_array_equal(actions, actions_played(old, trained(game=old), 1))


@pytest.mark.parametrize(
    ("old", "new"),
    [([1, 2, 3], [2.0, 3.0, 4.0]), ([0.1, 0.3, 0.5], ["0.30", "0.40", "0.50"]), (3, [1, 2, 3])],
)
def test_a_number_that_has_moved_is_refused_however_it_is_written(old, new):
    with pytest.raises(UsageError, match="made for another game"):
        agents.play(dag_env.env(shop(new), 1), trained(game=shop(old)))


class Constant(agents.TeamLearner):
    def __init__(self, game, seeds):
        pass

    def act(self, player, observations):
        return np.zeros_like(observations)

    def learn(self, rollout):
        pass


def own_players(game, seed):
    return {name: Spy() for name in game.players}


@agents.batched
def own_batched(game, seeds):
    return dict.fromkeys(game.players, np.zeros_like)


@pytest.mark.parametrize("way", WAYS_TO_SEAT)
@pytest.mark.parametrize("entry", ["ucb", Constant, own_batched, own_players])
def test_players_from_any_engine_are_refused_where_a_label_has_moved(way, entry):
    team = agents.compare(shop(), {"own": entry}, 200, 1, workers=1).team("own", 0)
    WAYS_TO_SEAT[way](shop(), team)
    for game in SHIFTED:
        with pytest.raises(UsageError, match="made for another game"):
            WAYS_TO_SEAT[way](game, team)


@pytest.mark.parametrize("way", ["play", "table", "teammate"])
def test_a_seated_model_is_refused_where_a_label_has_moved(way):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3 import PPO

    from dag_env.adapters.sb3 import model_team

    model = PPO("MlpPolicy", SingleSeatEnv(shop(), "size"), seed=0)
    for team in ({"size": model}, model_team({"size": model}, shop())):
        WAYS_TO_SEAT[way](shop(), {"colour": 0} | team)
        for game in SHIFTED:
            with pytest.raises(UsageError, match="made for another game"):
                WAYS_TO_SEAT[way](game, {"colour": 0} | team)


def test_a_team_trained_on_counts_learns_the_labels_that_it_goes_on_with(tmp_path):
    team = trained(game=shop(3, 2))
    for game in (shop(), *SHIFTED):  # it learns nothing from these
        agents.policy_table(game, team, "size")
    agents.play(dag_env.env(shop(), 20), team)
    for twin in (team, reloaded(team, tmp_path)):
        agents.play(dag_env.env(shop(3, 2), 1), twin)
        for game in SHIFTED:
            with pytest.raises(UsageError, match="made for another game"):
                agents.play(dag_env.env(game, 1), twin)


def test_a_vectorized_copy_knows_the_labels_that_its_player_has_learned():
    team = agents.make_team("exp3", shop())
    agents.play(dag_env.env(SHIFTED[0], 20), team)
    copies = {name: player.replicated(2, {}) for name, player in team.items()}
    agents.play(dag_env.batch(SHIFTED[0], 2, 1), copies)
    with pytest.raises(UsageError, match="green, blue, gold"):
        agents.play(dag_env.batch(shop(), 2, 1), copies)


def test_a_centralized_players_table_needs_its_parents_actions():
    with pytest.raises(UsageError, match="'colour' has the 3 actions red, green, blue"):
        agents.policy_table(shop(COLOURS[::-1]), trained("centralized"), "size")


def test_a_users_player_from_results_knows_its_game():
    spies = {"spies": lambda game, seed: {name: Spy() for name in game.players}}
    team = agents.compare(shop(), spies, 2, 1, observation="context", workers=1).team("spies", 0)
    with pytest.raises(UsageError, match="made for another game"):
        agents.play(dag_env.env(shop(COLOURS[::-1]), 1), team)


def test_parents_that_are_missing_or_in_another_order_are_refused():
    def three(**observes):
        players = {name: {"actions": 2, "observes": observes.get(name, [])} for name in "abc"}
        return Game(players, [Term(["c"], [0.2, 0.6])])

    last = {"a": 0, "b": 1, "c": trained(game=three(c=["a", "b"]))["c"]}
    for game in (three(c=["a"]), three(a=["b"], c=["a", "b"])):
        with pytest.raises(UsageError, match="in which it observes a, b"):
            agents.play(dag_env.env(game, 1, observation="actions"), last)

    chain = three(b=["a"], c=["b"])
    np.testing.assert_array_equal(
        actions_played(three(b=["a"], c=["a", "b"]), trained(game=chain), 30),
        actions_played(chain, trained(game=chain), 30),
    )


@pytest.mark.parametrize("name", FORMS)
def test_counts_and_other_names_of_players_change_nothing(name):
    expected = actions_played(shop(), trained(name), 30)
    renamed = dict(zip("ab", trained(name).values(), strict=True))
    for game, team in [
        (shop(3, 2), trained(name)),
        (shop(), trained(name, shop(3, 2))),
        (shop(names=("a", "b")), renamed),
    ]:
        np.testing.assert_array_equal(actions_played(game, team, 30), expected)


@pytest.mark.parametrize("name", ["independent", "centralized"])
def test_a_team_that_needs_no_observation_plays_on_any_graph(name):
    np.testing.assert_array_equal(
        actions_played(shop(observes=False), trained(name), 30),
        actions_played(shop(), trained(name), 30),
    )


def test_an_independent_player_does_not_mind_its_parents_actions():
    team = {"colour": 3, "size": trained("independent")["size"]}
    assert len(agents.play(dag_env.env(shop([*COLOURS, "gold"]), 5), team)) == 5


def test_an_untrained_team_learns_the_labels_that_it_first_plays(tmp_path):
    team, backwards = agents.make_team("exp3", shop()), shop(COLOURS[::-1])
    with pytest.raises(UsageError, match="4 actions"):
        agents.play(dag_env.env(shop([*COLOURS, "gold"]), 1), team)
    agents.play(dag_env.env(backwards, 20), team)
    for twin in (team, reloaded(team, tmp_path)):
        agents.play(dag_env.env(backwards, 1), twin)
        with pytest.raises(UsageError, match="blue, green, red"):
            agents.play(dag_env.env(shop(), 1), twin)


@pytest.mark.parametrize(
    "name", [*FORMS, "centralized-thompson", "hierarchical-ucb", "optimistic-tsallis-inf"]
)
def test_a_strategy_is_the_row_of_the_policy_table(name):
    team = trained(name)
    strategies = [team["size"].strategy([colour]) for colour in range(3)]
    np.testing.assert_allclose(strategies, agents.policy_table(shop(), team, "size"))


def test_a_centralized_strategy_is_conditioned_on_what_the_observation_shows():
    follower, env = trained("centralized-exp3")["size"], dag_env.env(shop())
    joint = follower._policy.bandit.peek_policy(()).reshape(3, 2)
    assert follower.strategy([1]) == pytest.approx(joint[1] / joint[1].sum())
    env.reset()
    for blank in (None, env.observe("size")):
        assert follower.strategy(blank) == pytest.approx(joint.sum(axis=0))


@pytest.mark.parametrize("is_greedy", [False, True])
@pytest.mark.parametrize(
    ("observes", "misread", "read"),
    [({"a": ["b"], "c": ["a"]}, "one-hot", "actions"), ("all", "context", "one-hot")],
)
def test_a_moved_player_reads_its_parent_or_is_refused(is_greedy, observes, misread, read):
    players = {"a": {"actions": 3}, "b": {"actions": 2}, "c": {"actions": 2, "observes": ["a"]}}
    game = Game(players, Term(["a", "c"], [[0, 0], [0, 1], [0.5, 0]]))
    team = agents.compare(game, "ucb", 3000, 1).team("ucb", greedy=is_greedy) | {"a": 1, "b": 0}
    moved = dag_env.load_game(game, observes=observes)
    assert agents.play(dag_env.env(moved, 1, observation=read), team).tolist() == [1]
    for seat in (
        lambda: agents.play(dag_env.env(moved, 1, observation=misread), team),
        lambda: agents.compare(moved, {"moved": team}, 1, 1, observation=misread),
        lambda: agents.policy_table(moved, team, "c", observation=misread),
        lambda: SingleSeatEnv(moved, "a", team, observation=misread),
    ):
        with pytest.raises(UsageError, match=f"'c' .* would misread a '{misread}'"):
            seat()
