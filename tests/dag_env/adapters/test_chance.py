"""Every adapter draws nature as the AEC environment does, and shows a player only its parents."""

import contextlib
import functools
import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from scipy import stats

import agents
import dag_env
from dag_env import Game, ObservationReader, Term, UsageError
from dag_env.adapters import JointActionEnv, MarlEnv, SingleSeatEnv
from dag_env.players.translating import LanePlayer, TranslatingPlayer
from tests.helpers import Spy
from tests.helpers.private import GAME, SHOWN, best_reply, decoded, private_game, reference, reply

ROUNDS = 24
SEATS = ["sender", "receiver"]
READER = ObservationReader(GAME.graph)


def team_of(game, policy=reply):
    read = ObservationReader(game.graph).read
    return {name: lambda seen, name=name: policy(name, read(name, seen)) for name in game.players}


def marl_rounds(game, seed, policy=reply, **options):
    """Yield each round's reward, and all that each seat was shown, and the final state."""
    env = MarlEnv(game, **options)
    env.reset(seed=seed)
    while True:
        observations, infos = env.reset()
        shown = [(observations, infos)]
        for seat, player in env.players.items():
            action = policy(player, decoded(observations[seat]["observation"]))
            observations, rewards, _, _, infos = env.step({seat: action})
            shown.append((observations, infos))
        yield rewards["seat_0"], shown, decoded(env.state())


def seat_steps(game, seed, seat, mode="sync", policy=reply, max_cycles=ROUNDS, **options):
    """Yield the reward, observation and info of a reset and each step, in copy 0 of a vector."""
    options |= {"env": game, "seat": seat, "max_cycles": max_cycles}
    options["others"] = team_of(game, policy) if mode else dict.fromkeys(SEATS, 1)
    env = gymnasium.make_vec("dag_env/SingleSeat-v0", 2, mode, **options)
    with contextlib.closing(env):
        (seen, info), rewards = env.reset(seed=seed), [None]
        while True:
            yield rewards[0], seen, info
            actions = [policy(seat, parents) for parents in rows(READER.read_all(seat, seen))]
            seen, rewards, _, _, info = env.step(np.array(actions))


def rows(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def joint_steps(game, seed, mode, policy, max_cycles=ROUNDS):
    env = gymnasium.make_vec("dag_env/JointAction-v0", 2, mode, env=game, max_cycles=max_cycles)
    (seen, info), rewards = env.reset(seed=seed), [None]
    while True:
        yield rewards[0], seen, info
        actions = [[policy(name, decoded(own)) for name in SEATS] for own in seen]
        seen, rewards, _, _, info = env.step(np.array(actions))


def take(steps, count=ROUNDS):
    return list(itertools.islice(steps, count))


def ones(player, seen):
    return 1


def by_weather(player, seen):
    return seen["weather"]


def test_the_checkers_pass():
    parallel_api_test(MarlEnv(GAME), num_cycles=30)
    parallel_seed_test(lambda: MarlEnv(GAME), 30)
    for seat, options in itertools.product(SEATS, [{}, {"padded": True}]):
        check_env(SingleSeatEnv(GAME, seat, **options), skip_render_check=True)
    for actions in ("discrete", "multi-discrete"):
        check_env(JointActionEnv(GAME, actions), skip_render_check=True)


def test_nature_is_no_agent():
    env = MarlEnv(GAME)
    assert env.players == {"seat_0": "sender", "seat_1": "receiver"}
    assert env.action_space("seat_0").n == 3  # though "luck" has 5 values
    assert JointActionEnv(GAME).action_space.nvec.tolist() == [3, 2]
    assert list(SingleSeatEnv(GAME).others) == ["receiver"]
    with pytest.raises(UsageError, match=r"'secret' is a chance node.*sender, receiver"):
        SingleSeatEnv(GAME, "secret")
    with pytest.raises(UsageError, match="player 'secret'"):
        SingleSeatEnv(GAME, others={"receiver": 0, "secret": 0})


def test_marl_env_shows_a_seat_its_parents_and_the_state_all():
    for (reward, shown, state), (values, paid) in zip(
        take(marl_rounds(GAME, 3)), reference(3, ROUNDS), strict=True
    ):
        assert (reward, state) == (paid, values)
        for turn, (observations, infos) in enumerate(shown):
            for position, player in enumerate(SEATS):
                known = SHOWN[turn] & {player, *GAME.graph.parents[player]}
                own = observations[f"seat_{position}"]
                assert decoded(own["observation"]) == {name: values[name] for name in known}
                count = GAME.graph.action_counts[player] if turn == position else 1
                assert own["action_mask"].tolist() == (np.arange(3) < count).tolist()
                assert infos[f"seat_{position}"] == {"active": turn == position}


def test_a_reset_of_marl_env_neither_skips_nor_redraws_a_round():
    env = MarlEnv(GAME)
    env.reset(seed=3)
    for values, _ in reference(3, ROUNDS):
        env.step({"seat_0": 2})  # a round that is abandoned
        env.reset()
        env.reset()
        for seat, player in env.players.items():
            env.step({seat: values[player]})
        assert decoded(env.state()) == values
        env.reset()


@pytest.mark.parametrize("seat", SEATS)
@pytest.mark.parametrize(("mode", "policy"), [("sync", reply), (None, ones)])
def test_a_seat_is_shown_its_parents_alone(seat, mode, policy):
    steps = take(seat_steps(GAME, 3, seat, mode, policy), ROUNDS + 1)
    for copy in (0, 1):
        played = [values for values, _ in reference(3 + copy, ROUNDS, policy)]
        for (_, seen, info), values in zip(steps, [*played, played[-1]], strict=True):
            assert decoded(seen[copy]) == {name: values[name] for name in GAME.graph.parents[seat]}
            assert info == {}
    assert [step[0] for step in steps[1:]] == [paid for _, paid in reference(3, ROUNDS, policy)]


@pytest.mark.parametrize("mode", ["sync", None])
def test_a_joint_agent_is_shown_the_public_nodes_alone(mode):
    steps = take(joint_steps(GAME, 3, mode, by_weather), ROUNDS + 1)
    for copy in (0, 1):
        played = [values for values, _ in reference(3 + copy, ROUNDS, by_weather)]
        for (_, seen, info), values in zip(steps, [*played, played[-1]], strict=True):
            assert (decoded(seen[copy]), info) == ({"weather": values["weather"]}, {})
    expected = [paid for _, paid in reference(3, ROUNDS, by_weather)]
    assert [step[0] for step in steps[1:]] == expected


def test_a_seats_teammates_are_shown_their_parents_alone():
    spy = Spy(1)
    env = SingleSeatEnv(GAME, "sender", {"receiver": spy})
    env.reset(seed=3)
    for values, _ in reference(3, ROUNDS, ones):
        env.step(1)
        assert decoded(spy.seen[-1]) == {name: values[name] for name in ("weather", "channel")}


@pytest.mark.parametrize("name", ["tsallis-inf", "independent", "random"])
def test_a_batch_of_learning_teammates_plays_as_separate_ones(name):
    found = []
    for mode in ("sync", None):
        others = agents.make_team(name, GAME)
        with (
            pytest.warns(match="Another open")
            if mode and name != "random"
            else contextlib.nullcontext()
        ):
            env = gymnasium.make_vec(
                "dag_env/SingleSeat-v0",
                2,
                mode,
                env=GAME,
                seat="receiver",
                others=others,
                max_cycles=9,
            )
        found.append([env.reset(seed=3), *(env.step(np.array([0, 1])) for _ in range(40))])
        env.close()
    np.testing.assert_equal(*found)


@pytest.mark.parametrize("max_cycles", [1, 2])
@pytest.mark.parametrize("route", ["marl", "seat", "seats", "joint", "joints"])
def test_nature_does_not_repeat_itself_over_short_episodes(route, max_cycles):
    mode = None if route.endswith("s") else "sync"
    if route == "marl":
        rounds = take(marl_rounds(GAME, 0, max_cycles=max_cycles), 300 * max_cycles)
        firsts = [state["weather"] for *_, state in rounds[::max_cycles]]
    else:
        play = functools.partial(seat_steps, seat="sender") if "seat" in route else joint_steps
        steps = play(GAME, 0, mode=mode, policy=ones, max_cycles=max_cycles)
        starts = take(steps, 300 * (max_cycles + 1))[:: max_cycles + 1]
        firsts = [decoded(seen[0])["weather"] for _, seen, _ in starts]
    pairs = np.bincount(2 * np.array(firsts[::2]) + firsts[1::2], minlength=4)
    assert stats.chisquare(pairs, 150 * np.outer([0.4, 0.6], [0.4, 0.6]).ravel()).pvalue > 0.001


@pytest.mark.parametrize("route", ["marl", "sender", "receiver"])
def test_the_best_policy_has_no_regret_online(route):
    def train(game, seed, policy=best_reply):
        if route == "marl":
            take(marl_rounds(game, seed, policy, max_cycles=7), 1000)
        else:
            take(seat_steps(game, seed, route, policy=policy, max_cycles=7), 1000)

    loop = agents.online(train)
    teams = {"best": loop, "ones": functools.partial(loop, policy=ones)}
    results = agents.compare(GAME, teams, 200, 2, workers=1)
    np.testing.assert_allclose(results["best"].regret, 0, atol=1e-9)
    assert results["ones"].regret[:, -1].min() > 5


@pytest.mark.parametrize("mode", ["sync", None])
@pytest.mark.parametrize("route", ["joint", "seat"])
def test_a_vector_that_uses_the_public_node_has_no_regret_online(route, mode):
    game = private_game([Term(["weather", "receiver"], np.eye(2))])

    @agents.online
    def train(game, seed):
        play = functools.partial(seat_steps, seat="receiver") if route == "seat" else joint_steps
        take(play(game, seed, mode=mode, policy=by_weather, max_cycles=7), 1000)

    result = agents.compare(game, [train], 101, 2, workers=1)["train"]
    np.testing.assert_allclose(result.regret, 0, atol=1e-9)
    assert result.reward[:, -1].tolist() == [101, 101]


@pytest.mark.parametrize("is_batched", [False, True])
def test_a_translated_player_is_shown_its_chance_nodes(is_batched):
    spy = Spy([1, 1] if is_batched else 1)
    arguments = spy, GAME.graph, "receiver", "one-hot"
    player = LanePlayer(*arguments, 1, 2) if is_batched else TranslatingPlayer(*arguments)
    env = dag_env.env(GAME, ROUNDS, observation="context")
    agents.play(env, {"sender": 1, "receiver": player}, 3)
    assert [decoded(np.atleast_2d(seen)[-1]) for seen in spy.seen] == [
        {name: values[name] for name in ("weather", "channel")}
        for values, _ in reference(3, ROUNDS, ones)
    ]


def test_a_player_is_refused_where_its_parents_come_in_another_order():
    players = {"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a", "coin"]}}
    early, late = (
        Game(
            players,
            [Term(["b"], [0, 1])],
            chance={"coin": {"values": 2, "given": given, "probabilities": table}},
        )
        for given, table in [([], [0.5, 0.5]), (["a"], np.eye(2))]
    )
    team = {"a": 0, "b": TranslatingPlayer(Spy(), early.graph, "b", "context")}
    with pytest.raises(UsageError, match=r"observes coin, a\. Here it observes a, coin"):
        agents.play(dag_env.env(late, 1, observation="context"), team)
