"""`Game.value` and `Game.best_policy`, against brute force and published values."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import dag_env
from dag_env import Game, Term, UsageError, load_game
from dag_env.games.serialization import game_from_record, game_to_record
from dag_env.rewards import best_policy, policy_value


def random_game(seed, chance_share=0.45, most_policies=300):
    """Return a game with few policies, and its terms."""
    rng = np.random.default_rng(seed)
    while True:
        names = [f"n{number}" for number in rng.permutation(rng.integers(2, 8))]
        sizes = {name: int(rng.choice([1, 2, 2, 2, 2, 3])) for name in names}
        players, chance, policies = {}, {}, 1
        for index, name in enumerate(names):
            parents = [str(n) for n in rng.permutation(names[:index]) if rng.random() < 0.5]
            shape = [sizes[node] for node in [*parents, name]]
            if rng.random() < chance_share:
                table = rng.random(shape) * (rng.random(shape) < 0.7)
                table[..., 0] += table.sum(axis=-1) == 0
                table /= table.sum(axis=-1, keepdims=True)
                chance[name] = {"values": sizes[name], "given": parents, "probabilities": table}
            else:
                players[name] = {"actions": sizes[name], "observes": parents}
                policies *= sizes[name] ** math.prod(shape[:-1])
        if 1 < policies <= most_policies and (chance or not chance_share):
            break
    terms = []
    for number in range(rng.integers(1, 4)):
        scope = [str(name) for name in rng.permutation(names)[: rng.integers(1, 5)]]
        means = rng.random([sizes[name] for name in scope]).round(rng.choice([0, 9]))
        noise = {"noise": "gaussian", "sd": 0.4} if rng.random() < 0.3 else {}
        weight = rng.choice([0, 1, 2.5]) if number else 1
        terms.append(Term(scope, means, weight=weight, **noise))
    return Game(players, terms, chance=chance), terms


def clipped_mean(mean, sd):
    x = np.linspace(0, 1, 1025)
    return integrate.romb(stats.norm.sf(x, mean[..., None], sd), x[1])


def brute_value(game, terms):
    """Return a function that values probabilities, by a sum over all outcomes of a round."""
    graph = game.graph
    grid = np.indices(graph.sizes(graph.nodes)).reshape(len(graph.nodes), -1)
    at = dict(zip(graph.nodes, grid, strict=True))
    gain = sum(
        t.weight * (clipped_mean(t.means, t.sd) if t.sd else t.means)[*map(at.get, t.players)]
        for t in terms
    ) / sum(t.weight for t in terms)
    for name in graph.chance_nodes:
        given, table = graph.distribution(name)
        gain = gain * table[*map(at.get, [*given, name])]
    contexts = {
        name: np.ravel_multi_index([at[p] for p in parents], graph.sizes(parents))
        for name, parents in graph.parents.items()
    }
    return lambda policy: (gain * math.prod(policy[n][contexts[n], at[n]] for n in policy)).sum()


def shapes(game):
    graph = game.graph
    return {n: (graph.joint_actions(graph.parents[n]), k) for n, k in graph.action_counts.items()}


def one_hot(game, actions):
    return {name: np.eye(count)[list(actions[name])] for name, (_, count) in shapes(game).items()}


def brute_best(game, value):
    rules = [itertools.product(range(k), repeat=contexts) for contexts, k in shapes(game).values()]
    policies = (dict(zip(game.players, own, strict=True)) for own in itertools.product(*rules))
    return max(value(one_hot(game, policy)) for policy in policies)


@pytest.fixture(autouse=True)
def _no_kept_solutions():
    yield
    best_policy._outcome.cache_clear()


@pytest.mark.parametrize("method", ["search", "program", "no chance"])
def test_the_best_policy_is_that_of_brute_force(method, monkeypatch, capfd):
    if method == "program":
        monkeypatch.setattr(best_policy, "MAX_SEARCH_WORK", 0)
    for seed in range(120):
        game, terms = random_game(seed, 0 if method == "no chance" else 0.45)
        value, best = brute_value(game, terms), game.best_policy()
        assert best.value == pytest.approx(brute_best(game, value), abs=1e-11), seed
        assert best.value == pytest.approx(value(one_hot(game, best.actions)), abs=1e-11), seed
        assert best.value == game.value(best.actions)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("chance_share", [0, 0.45])
def test_values_are_those_of_brute_force(chance_share):
    rng = np.random.default_rng(0)
    for seed in range(80):
        game, terms = random_game(seed, chance_share, math.inf)
        value = brute_value(game, terms)
        actions = {n: rng.integers(k, size=contexts) for n, (contexts, k) in shapes(game).items()}
        mixed = {n: rng.dirichlet([1] * k, contexts) for n, (contexts, k) in shapes(game).items()}
        first = {game.players[0]: mixed[game.players[0]]}
        certain = one_hot(game, actions)
        for given, meant in [
            (actions, certain),
            (mixed, mixed),
            (actions | first, certain | first),
        ]:
            assert game.value(given) == pytest.approx(value(meant), abs=1e-11), seed


@pytest.mark.parametrize("name", ["tiny-hanabi", "pig-farm", "seven-player"])
def test_a_batch_has_the_values_of_its_policies_to_the_last_bit(name, monkeypatch):
    monkeypatch.setattr(policy_value, "_BATCH_ENTRIES", 500)
    game, rng = load_game(name), np.random.default_rng(0)
    batches = itertools.cycle([(9, 1), (11,), ()])
    tables = {n: rng.integers(k, size=(*next(batches), c)) for n, (c, k) in shapes(game).items()}
    values = game.reward.mean_tables().policy_values(tables)
    assert values.shape == (9, 11)
    for place in np.ndindex(9, 11):
        policy = {n: np.broadcast_to(t, (9, 11, t.shape[-1]))[place] for n, t in tables.items()}
        assert values[place] == game.value(policy)


def test_the_round_picks_the_phase():
    game = Game({"p": {"actions": 2}}, Term(["p"], [0.25, 1], changes={5: [0.5, 0]}))
    values, both = game.reward.mean_tables().policy_values, {"p": np.array([[0], [1]])}
    assert [values(both, n).tolist() for n in (1, 4, 5)] == [[0.25, 1], [0.25, 1], [0.5, 0]]


def test_a_policy_earns_its_value_in_the_environment():
    game = load_game("sensors")
    best, rewards = game.best_policy(), []
    env = dag_env.env(game, max_cycles=4000, observation="context")
    env.reset(seed=0)
    for _ in range(4000):
        for player in game.players:
            env.step(best.actions[player][env.observe(player)])
        rewards.append(env.rewards["player_1"])
    assert np.mean(rewards) == pytest.approx(0.887, abs=0.015)


@pytest.mark.parametrize(
    ("variant", "value"),
    [("A", 2.25 / 3), ("B", 1), ("C", 2.5 / 3), ("D", 2.5 / 3), ("e", 1), ("F", 7 / 9)],
)
def test_tiny_hanabi_has_the_published_values(variant, value):
    assert load_game("tiny-hanabi", variant=variant).best_policy().value == pytest.approx(value)


@pytest.mark.parametrize(
    ("months", "profit"),
    [(3, 764.39), (4, 726.8121), (5, 702.56347), (6, 685.589429), (7, 673.7076)],
)
def test_pig_farm_has_the_published_values(months, profit):
    least = 300 - 100 * (months - 1)
    value = load_game("pig-farm", months=months).best_policy().value
    assert least + value * (1000 - least) == pytest.approx(profit, abs=1e-4)


SOCIAL = {"players": 8, "signal": (0.7, 0.3), "paid": "all"}


@pytest.mark.parametrize(
    ("name", "parameters", "value"),
    [
        ("signaling", {"states": 5, "messages": 3}, 0.6),
        ("signaling", {"states": 6, "skew": 2, "garble": 0.5}, 0.712423),
        ("signaling", {"states": 20}, 1),
        ("signaling", {"states": 12, "messages": 2, "skew": 1}, 1.5 / 3.1032107),
        ("signaling", {"states": 10, "garble": 0.2}, 0.82),
        ("signaling", {"observes": "none"}, 1 / 3),
        ("signaling", {"states": 1}, 1),
        ("sensors", {"observes": "none"}, 0.8),
        ("sensors", {}, 0.887),
        ("sensors", {"observes": "all"}, 0.896),
        ("sensors", {"players": 4}, 0.89915),
        ("sensors", {"players": 4, "observes": "all"}, 0.9248),
        ("sensors", {**SOCIAL, "observes": "none"}, 0.7),
        ("sensors", SOCIAL, 0.736373),
        ("sensors", {**SOCIAL, "observes": "all"}, 0.784517),
    ],
)
def test_known_best_values(name, parameters, value):
    assert load_game(name, **parameters).best_policy().value == pytest.approx(value, abs=1e-6)


def test_a_long_chain_passes_on_a_bit():
    names = ["coin", *(f"p{number}" for number in range(100))]
    players = {name: {"actions": 2, "observes": [seen]} for seen, name in itertools.pairwise(names)}
    terms = [Term(["coin", name], np.eye(2)) for name in players]
    game = Game(players, terms, chance={"coin": {"values": 2}})
    assert game.best_policy().value == pytest.approx(1)
    noisy = dict.fromkeys(players, ((0.9, 0.1), (0.1, 0.9)))
    assert game.value(noisy) == pytest.approx(0.5 + np.mean(0.8 ** np.arange(1, 101)) / 2)


def test_independent_players_are_valued_term_by_term():
    players = {f"p{number}": {"actions": 2} for number in range(30)}
    game = Game(players, [Term(pair, np.eye(2)) for pair in itertools.combinations(players, 2)])
    assert game.value(dict.fromkeys(players, ((0.25, 0.75),))) == pytest.approx(0.625)


def test_without_chance_nodes_no_large_table_is_made():
    game = load_game("0101-chain", players=50, observes="all")
    best, joint = game.best_policy(), game.best_joint_action(1)
    assert len(best.actions[game.players[-1]]) == 2**49
    assert {name: table[-1] for name, table in best.actions.items()} == joint.actions
    assert game.value(best.actions) == best.value == pytest.approx(joint.total)
    with pytest.raises(UsageError, match="no array can hold"):
        load_game("0101-chain", players=70, observes="all").best_policy()


def test_a_python_reward_and_its_stored_form_use_their_means():
    graph, term = load_game("signaling").graph, Term(["state", "receiver"], np.eye(3) / 2)
    game = Game(graph, lambda *_: 0.0, means=term)
    for own in (game, game_from_record(game_to_record(game))):
        assert own.value(own.best_policy().actions) == pytest.approx(0.5)


def test_solutions_and_refusals_are_kept_by_content(monkeypatch):
    first, large = load_game("sensors").best_policy(), load_game("signaling", states=100)
    with pytest.raises(ValueError, match="read-only"):
        first.actions["player_1"][0] = 1
    first.actions.clear()
    with pytest.raises(UsageError, match="too many policies"):
        large.best_policy()
    assert load_game("sensors", signal=(0.4, 0.3, 0.2, 0.1)).best_policy().value < first.value
    monkeypatch.delattr(best_policy, "_solved")
    again = pickle.loads(pickle.dumps(load_game("sensors"))).best_policy()
    assert (again.value, len(again.actions)) == (first.value, 3)
    with pytest.raises(UsageError, match="too many policies"):
        large.reward.check_hindsight(10)


def test_an_optimum_that_is_not_proved_is_refused(monkeypatch):
    monkeypatch.setattr(best_policy, "MAX_SEARCH_WORK", 0)
    monkeypatch.setattr("dag_env.rewards.policy_program.MAX_PROGRAM_WORK", 1000)
    with pytest.raises(UsageError, match="too many policies"):
        load_game("sensors").best_policy()


@pytest.mark.parametrize(
    ("game", "reason"),
    [
        (load_game("taxation"), "depend on earlier play"),
        (load_game("climbing", jam=0.5), "depend on play"),
        (load_game("climbing", switches=1), "change in round 20,001"),
        (Game({"p": {"actions": 2}}, lambda *_: 0.0), "Terms as means"),
    ],
)
def test_other_games_are_refused(game, reason):
    with pytest.raises(UsageError, match=reason):
        game.best_policy()
    with pytest.raises(UsageError, match=reason):
        game.value({name: [0] * contexts for name, (contexts, _) in shapes(game).items()})


def test_comparators_that_ignore_chance_nodes_are_refused():
    game = load_game("signaling")
    with pytest.raises(UsageError, match="best_policy"):
        game.best_joint_action(10)
    with pytest.raises(UsageError, match="chance nodes"):
        game.reward.dynamic_hindsight(np.array([10]))
    changing = Game(game.graph, Term(["state"], [0, 0, 1], changes={9: [1, 0, 0]}))
    with pytest.raises(UsageError, match="change in round 9"):
        changing.reward.check_hindsight(10)


def test_a_value_that_is_too_costly_is_refused():
    game = load_game("network", topology="grid", players=400, actions=4)
    uniform = {name: np.full(shape, 0.25) for name, shape in shapes(game).items()}
    with pytest.raises(UsageError, match="depend on each other"):
        game.value(uniform)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([0], "its 2 contexts"),
        (0, "its 2 contexts"),
        (["a", "b"], "must hold numbers"),
        ([[1, 0], [1]], "must hold numbers"),
        ({0: 0, 1: 1}, "must hold numbers"),
        ([0, 2], r"\[1\] is 2. Give an action from 0 to 1"),
        ([-1, 0], "Give an action"),
        ([0.5, 0.5], "Give an action"),
        ([0, np.nan], "Give an action"),
        ([[1, 0], [0.5, 0.4]], r"\[1\] is .* sum to 1"),
        ([[1.5, -0.5], [1, 0]], "at least 0"),
    ],
)
def test_a_malformed_table_is_named(table, message):
    with pytest.raises(UsageError, match=rf"policy\['receiver'\].*{message}"):
        load_game("signaling", states=2).value({"sender": [0, 1], "receiver": table})


def test_a_policy_names_just_the_players():
    game = load_game("signaling")
    best = game.best_policy()
    with pytest.raises(UsageError, match="not a BestPolicy"):
        game.value(best)
    with pytest.raises(UsageError, match="lacks receiver"):
        game.value({"sender": [0, 1, 2]})
    with pytest.raises(UsageError, match="Unknown player 'state'"):
        game.value({**best.actions, "state": [0]})
    assert game.value({**best.actions, "sender": [[0.333] * 3] * 3}) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("signaling", {"states": 10**5}, "above the limit"),
        ("signaling", {"garble": 2}, "garble must lie"),
        ("tiny-hanabi", {"variant": "G"}, "Unknown variant"),
        ("sensors", {"signal": (0.5, 0.4)}, "signal must list"),
        ("sensors", {"signal": 0.7}, "signal must list"),
        ("sensors", {"paid": "first"}, "Unknown value of paid"),
        ("pig-farm", {"months": 1}, "months must be"),
    ],
)
def test_bad_parameters_of_the_games_are_named(name, parameters, message):
    with pytest.raises(UsageError, match=message):
        load_game(name, **parameters)
