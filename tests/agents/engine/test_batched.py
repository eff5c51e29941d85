import functools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, UsageError
from examples.hysteretic import hysteretic
from tests.helpers import MIRRORING, PAIR, TEAMS
from tests.helpers.engines import assert_same, assert_same_play
from tests.helpers.games import THREE, many_parents
from tests.helpers.teams import careless


def ours(game, seeds, name):
    return agents.make_team(name, game, seeds=seeds)


@pytest.mark.parametrize("name", TEAMS)
def test_batched_players_act_exactly_as_the_engines(name):
    for game, observation in [("taxation", "context"), ("seven-player", "one-hot")]:
        team = functools.partial(agents.batched(observation=observation)(ours), name=name)
        results = agents.compare(game, {"batched": team, "engine": name}, 200, 5, seed=3)
        assert results["batched"].engine == "batched"
        assert_same(*results.values())


def test_they_do_with_hashed_contexts_and_python_rewards():
    team = functools.partial(agents.batched(ours, observation="actions"), name="exp3")
    for game in (many_parents(70), many_parents(10), Game(PAIR, lambda t, a, rng: rng.random())):
        assert_same(*agents.compare(game, {"batched": team, "engine": "exp3"}, 60, 3).values())


@pytest.mark.parametrize("name", MIRRORING)
def test_each_seed_falls_back_when_it_would_alone(name):
    def mixed(game, seed=0, seeds=None):
        leader = agents.make_team("thompson", game, seed, seeds=seeds)["p0"]
        return agents.make_team(name, game, seed, seeds=seeds) | {"p0": leader}

    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("always")
        together = agents.play(dag_env.batch(THREE, 4, 1500), mixed(THREE, seeds=4))
        assert len(noted) == 2  # one for each follower
        for seed in (0, 3):
            alone = agents.play(dag_env.env(THREE, 1500), mixed(THREE, seed), seed)
            assert together[seed].tolist() == alone.tolist()


def test_with_streams_a_seed_does_not_depend_on_its_block():
    whole = agents.compare("climbing", [hysteretic], 300, 130)["hysteretic"]
    with ProcessPoolExecutor(1) as pool:
        part = agents.compare("climbing", [hysteretic], 300, 3, seed=127, executor=pool)
    np.testing.assert_array_equal(part["hysteretic"].regret, whole.regret[127:])


def test_without_streams_a_request_still_repeats_and_resumes(tmp_path, computed):
    first = agents.compare("climbing", [careless], 50, 6, out=tmp_path, workers=1)
    assert agents.compare("climbing", [careless], 50, 6, workers=2).rows() == first.rows()
    grown = agents.compare("climbing", [careless], 50, 8, out=tmp_path, trust=True)
    np.testing.assert_array_equal(grown["careless"].regret[:6], first["careless"].regret)
    assert not (tmp_path / "set-aside").exists()


def test_a_team_that_fails_on_one_seed_alone_still_resumes(tmp_path, computed):
    team = agents.batched(lambda game, seeds: dict.fromkeys(PAIR, lambda seen: seen.squeeze()))
    runs = [agents.compare("climbing", [team], 5, 3, out=tmp_path).rows() for _ in range(2)]
    assert runs[0] == runs[1]


def test_a_batched_team_has_parameters_and_resumes_by_one_seed(tmp_path, computed):
    label = "examples.hysteretic:hysteretic:beta=0.1"
    first = agents.compare("climbing", [label], 100, 4, out=tmp_path)
    computed.clear()
    agents.compare("climbing", [label], 100, 5, out=tmp_path, trust=True)
    assert [seed for _, seed in computed] == [4]
    partial = agents.compare("climbing", [functools.partial(hysteretic, beta=0.1)], 100, 4)
    assert_same(first[label], partial["hysteretic"])
    assert agents.load_results(tmp_path)[label].engine == "batched"


def test_a_player_that_changes_its_rewards_in_place_harms_nobody():
    class Vandal:
        def act(self, contexts):
            return contexts

        def update(self, rewards):
            rewards *= 0

    teams = {
        name: agents.batched(lambda game, seeds, p=leader: ours(game, seeds, "ucb") | {"leader": p})
        for name, leader in [("vandal", Vandal()), ("constant", 0)]
    }
    assert_same_play(*agents.compare("climbing", teams, 100, 3).values())


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (lambda game, seeds: agents.make_team("exp3", game), "'leader' is of one seed"),
        (lambda game, seeds: agents.make_team("exp3", game, seeds), "several as seeds="),
        (lambda game, seeds: ours(game, [0], "exp3"), r"'leader' have the shape \(1,\)"),
        (lambda game, seeds: {"leader": 0, "follower": 3}, "copy 0: The action 3"),
    ],
)
def test_mistakes_are_named(factory, message):
    with pytest.raises(UsageError, match=message):
        agents.compare("climbing", [agents.batched(factory)], 5, 2)


def test_a_batched_player_refuses_bad_input():
    player = ours("climbing", 2, "exp3")["follower"]
    for observations in ([0, 3], [0], [[0.5], [0]], 1):
        with pytest.raises(UsageError, match="observation"):
            player.act(observations)
    player.act([0, 2])
    for rewards, message in [([0, np.nan], "in copy 1"), (0.5, "one reward for each")]:
        with pytest.raises(UsageError, match=message):
            player.update(rewards)


@pytest.mark.parametrize("first_seed", [0, 3])  # make_team reads seeds=3 as a count
@pytest.mark.parametrize(
    "wrapper",
    [
        lambda game, seed: hysteretic(game, seed, beta=0.05),
        lambda game, seed: hysteretic(game=game, seeds=seed),
        lambda game, seed: agents.batched(ours)(game, seed, "exp3"),
    ],
)
def test_a_wrapper_that_hides_the_batched_mark_is_named_and_the_advice_works(wrapper, first_seed):
    with pytest.raises(UsageError, match=r"wrapper around a batched factory.*functools\.partial"):
        agents.compare("climbing", [wrapper], 5, 2, seed=first_seed)
    results = agents.compare("climbing", {"mine": agents.batched(wrapper)}, 5, 2, seed=first_seed)
    assert results["mine"].engine == "batched"


def test_a_batched_factory_keeps_its_own_errors_and_may_take_a_count_of_seeds():
    assert agents.batched(ours)("climbing", 4, "exp3")["leader"].act(None).shape == (4,)
    with pytest.raises(ZeroDivisionError):
        agents.compare("climbing", [agents.batched(lambda game, seeds: 1 / 0)], 5, 2)


def test_a_missing_mark_is_named():
    unmarked = functools.partial(ours, name="exp3")
    with pytest.warns(UserWarning, match="@agents.batched"), pytest.raises(UsageError):
        agents.compare("climbing", [unmarked], 5, 2)
    with pytest.raises(UsageError, match=r"@agents\.batched"):
        agents.compare("climbing", [unmarked("climbing", [0, 1])], 5, 2)
    with pytest.raises(UsageError, match=r"agents\.online\(train\)"):
        agents.compare("climbing", [lambda game, seed: None], 5, 2)
