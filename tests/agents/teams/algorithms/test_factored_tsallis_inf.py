"""`factored-tsallis-inf`, against enumeration, SciPy and the inequalities of its proof."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import agents
import dag_env
from agents import bounds
from agents.junction_tree import SOLVER_FLOATS, junction_tree, layout
from agents.teams.algorithms.factored_tsallis_inf import algorithm, solver
from agents.teams.catalogue import plan_team
from agents.teams.structure import Structure
from dag_env import Game, Term, UsageError
from tests.helpers import table_games
from tests.helpers.engines import assert_same_actions, block

NAME = "factored-tsallis-inf"


class Tree:
    """A game's junction tree, with every joint action and its cells listed in NumPy."""

    def __init__(self, game):
        self.sizes = game.graph.sizes(game.players)
        self.bags = junction_tree(game.graph, Structure.of(game).scopes)
        self.layout = np.array(layout(self.sizes, self.bags), float)
        self.joints = np.array(list(itertools.product(*map(range, self.sizes))))
        self.blocks = [self.indicators(bag.players) for bag in self.bags]
        self.phi = np.hstack([np.zeros((len(self.joints), 0)), *self.blocks])
        self.counts = [block.shape[1] for block in self.blocks]
        self.uniform = self.phi.mean(axis=0)

    def indicators(self, players):
        """Mark, for each joint action, its part on some players."""
        index = np.zeros(len(self.joints), int)
        for player in players:
            index = index * self.sizes[player] + self.joints[:, player]
        return np.eye(index.max() + 1)[index]

    def distribution(self, q):
        """Return the probability of each joint action. Players in no bag play 0."""
        p = np.ones(len(self.joints))
        parts = np.split(q, np.cumsum(self.counts))
        for bag, cells, part in zip(self.bags, self.blocks, parts, strict=False):
            groups = self.indicators(bag.separator)
            p *= (cells @ part) / (groups @ part.reshape(groups.shape[1], -1).sum(axis=1))
        held = {player for bag in self.bags for player in bag.players}
        idle = [player for player in range(len(self.sizes)) if player not in held]
        return p * ~self.joints[:, idle].any(axis=1)


def trained(game, rounds):
    """Return a player after some rounds of arbitrary rewards, about to learn from the next."""
    player, rng = agents.make_team(NAME, game)[game.players[0]], np.random.default_rng(0)
    for _ in range(rounds):
        player.act({})
        player.update(rng.random())
    player.act({})
    return player._policy.bandit


def arrays(bandit):
    return [
        part[:, 0] for part in algorithm.cell_arrays.py_func(bandit.state(()), bandit.parameters)
    ]


@given(table_games(most_players=7))
def test_the_bags_cover_every_table_and_those_of_a_player_are_connected(drawn):
    game, terms = drawn
    tree = Tree(game)
    for term in terms:
        choosers = {p for p in map(game.graph.position, term.players) if tree.sizes[p] > 1}
        assert not choosers or any(choosers <= set(bag.players) for bag in tree.bags)
    own = [player for bag in tree.bags for player in bag.own]
    assert len(own) == len(set(own))  # so each player's bags have one root
    for number, bag in enumerate(tree.bags):
        assert (bag.parent is None) == (not bag.separator)
        if bag.separator:
            assert bag.parent < number
            assert set(bag.separator) < set(tree.bags[bag.parent].players)


@given(table_games(), st.integers(0, 999))
def test_the_estimate_is_unbiased_by_enumeration(drawn, seed):
    tree = Tree(drawn[0])
    assume(tree.bags)
    bandit = trained(drawn[0], 40)
    _, u, q, _ = arrays(bandit)
    p, state = tree.distribution(q), bandit.state(()).copy()
    np.testing.assert_allclose(p @ tree.phi, q, atol=1e-9)
    cell_losses = np.random.default_rng(seed).random(len(q)) / len(tree.bags)
    loss, mean_estimate = tree.phi @ cell_losses, np.zeros(len(q))
    for joint in np.flatnonzero(p):
        bandit.state(())[:], u[:] = state, 0.0
        bandit.policy[len(tree.sizes) :, 0] = [cells[joint].argmax() for cells in tree.blocks]
        bandit.learn((), float(1 - loss[joint]))
        assert u.sum() == pytest.approx(0, abs=1e-12)  # which is <g, q>
        mean_estimate += p[joint] * u / q
    np.testing.assert_allclose(tree.phi @ mean_estimate, loss - p @ loss, atol=1e-6)


@given(table_games(), st.sampled_from([0, 3, 100]), st.sampled_from([1, 1000]), st.integers(0, 99))
def test_the_solver_agrees_with_scipy(drawn, alpha, scale, seed):
    tree = Tree(drawn[0])
    assume(tree.bags)
    losses = scale * np.random.default_rng(seed).normal(size=len(tree.uniform))
    basis = linalg.orth((tree.phi - tree.uniform).T)  # the directions within Q

    def objective(z):
        q = tree.uniform + basis @ z
        if q.min() <= 0:
            return np.inf, np.zeros_like(z)
        value = losses @ q - 2 * alpha * np.sqrt(q).sum() - 1.5 * np.log(q).sum()
        return value, basis.T @ (losses - alpha / np.sqrt(q) - 1.5 / q)

    def hessian(z):
        q = np.abs(tree.uniform + basis @ z)
        return basis.T * (0.5 * alpha * q**-1.5 + 1.5 / q**2) @ basis

    start = np.zeros(basis.shape[1])
    best = optimize.minimize(objective, start, jac=True, hess=hessian, method="trust-exact").x
    q = tree.uniform.copy()
    scratch = np.zeros(len(q) + int(tree.layout[SOLVER_FLOATS]))
    assert solver.solve(tree.layout, losses.copy(), float(alpha), q, scratch) < 60
    np.testing.assert_allclose(q, tree.uniform + basis @ best, rtol=1e-4)


@settings(max_examples=15)
@given(table_games(most_players=4))
def test_the_proofs_inequalities_hold_against_an_adaptive_adversary(drawn):
    game, rounds = drawn[0], 400
    tree = Tree(game)
    assume(tree.bags)
    bandit = trained(game, 0)
    _, u, q, _ = arrays(bandit)
    state, cells, epochs = bandit.state(())[:, 0], sum(tree.counts), []
    for number in range(1, rounds + 1):
        played = (tree.joints == bandit.policy[: len(tree.sizes), 0]).all(axis=1).argmax()
        favoured = tree.phi[played] @ (q > tree.uniform) / len(tree.bags)
        bandit.learn((), float(favoured if number % 150 < 100 else 1 - favoured))
        if np.abs(u).max() >= 0.25 or number == rounds:
            epochs.append((u.copy(), q.copy(), state[algorithm.ALPHA]))
        bandit.choose(())

    u, q, alpha = map(np.array, zip(*epochs, strict=True))
    span = 2 * sum(math.sqrt(count) - 1 for count in tree.counts)
    deltas = (u**2 / (alpha[:, None] * np.sqrt(q) + 1.5 + u)).sum(axis=1)
    assert np.abs(u).max() < 1.25
    np.testing.assert_allclose(alpha * span, np.cumsum(deltas) - deltas, atol=1e-9)
    # Step 2, for the comparator of each joint action.
    v = (1 - 1 / rounds) * tree.phi + tree.uniform / rounds
    barrier = -np.log(v / tree.uniform).sum(axis=1)
    regret = u.sum() - v @ (u / q).sum(axis=0)
    assert (regret <= alpha[-1] * span + 1.5 * barrier + deltas.sum()).all()
    assert barrier.max() <= cells * math.log(rounds)
    # Step 3.
    z = (u**2 / np.sqrt(q)).sum(axis=1)
    assert deltas.max() <= 6.25 * cells
    assert (alpha * deltas <= z + 1e-12).all()
    assert deltas.sum() <= math.sqrt(2 * span * z.sum()) + 6.25 * cells


def test_the_draws_follow_the_marginals():
    game = dag_env.load_game("random-dag", players=4)
    tree, bandit, counts = Tree(game), trained(game, 200), 0
    for number in range(6000):
        bandit.state(())[algorithm.ROUNDS] = 1000 + number  # which indexes the stream
        bandit.choose(())
        counts += (tree.joints == bandit.policy[:4, 0]).all(axis=1)
    p = tree.distribution(arrays(bandit)[2])
    assert np.abs(counts - 6000 * p).max() < 4 * np.sqrt(6000 * p.max())


@settings(max_examples=15)
@given(table_games())
def test_a_strategy_is_the_conditional_of_the_teams_distribution(drawn):
    game = drawn[0]
    tree, team = Tree(game), agents.compare(game, [NAME], 60, 1).team(NAME, 0)
    p = tree.distribution(arrays(team[game.players[0]]._policy._after_next_choice())[2])
    joint = tree.joints[p.argmax()]
    for place, (seat, player) in enumerate(team.items()):
        seen = {name: game.graph.position(name) for name in game.graph.parents[seat]}
        places = list(seen.values())
        given_parents = p * (tree.joints[:, places] == joint[places]).all(axis=1)
        expected = np.bincount(tree.joints[:, place], given_parents) / given_parents.sum()
        found = player.strategy({name: joint[at] for name, at in seen.items()})
        np.testing.assert_allclose(found, expected, atol=1e-9)


@settings(max_examples=8)
@given(table_games())
def test_seeds_that_solve_at_different_times_agree_with_the_players(drawn):
    assert_same_actions(drawn[0], NAME, 80)


@pytest.mark.parametrize("noise", ["none", "bernoulli"])
def test_the_marginals_stay_consistent_in_a_long_run(noise):
    means = [[0.2, 1.0], [0.9, 0.0]]
    players = {name: {"actions": 2} for name in "abcd"}
    game = Game(players, [Term(list(pair), means, noise=noise) for pair in ("ab", "bc", "cd")])
    tree, running = Tree(game), block(game, NAME, range(2))
    running.play(10**6)
    for q in algorithm.cell_arrays.py_func(running._team.state, tree.layout)[2].T:
        np.testing.assert_allclose(tree.distribution(q) @ tree.phi, q, rtol=1e-6)
        assert tree.joints[tree.distribution(q).argmax()].tolist() == [0, 1, 0, 1]


def test_a_star_takes_no_more_memory_than_a_chain():
    def floats(pairs):
        graph = dag_env.Graph({str(player): {"actions": 3} for player in range(2000)})
        scopes = [map(str, pair) for pair in pairs]
        (spec,) = plan_team(NAME, {}, Structure.of_graph(graph, scopes)).bandits
        return spec.state_rows + spec.scratch + len(spec.parameters)

    star, chain = ((0, leaf) for leaf in range(1, 2000)), itertools.pairwise(range(2000))
    assert floats(star) == pytest.approx(floats(chain), rel=0.01)


@pytest.mark.parametrize(
    ("game", "parameters", "message"),
    [
        ("taxation", {"workers": 12}, "100,000 cells"),
        ("network", {"topology": "grid", "players": 900}, "100,000 cells"),
        ("network", {"topology": "grid", "players": 25, "actions": 4}, "separator.*256"),
    ],
)
def test_a_game_past_the_limits_is_refused(game, parameters, message):
    game = dag_env.load_game(game, **parameters)
    with pytest.raises(UsageError, match=f"{message}.*another team, such as 'tsallis-inf'"):
        agents.compare(game, [NAME], 10**6, 100)
    assert bounds.factored_bound(game, 100) is None


def test_the_bound_is_the_theorems_and_results_show_it():
    game, rounds = dag_env.load_game("0101-chain", players=8, swing=0.5), 20_000
    results = agents.compare(game, [NAME, "tsallis-inf"], rounds, 8)
    expected = 5 * 14 * math.sqrt(rounds) + 28 * (1.5 * math.log(rounds) + 13) + 1
    assert bounds.factored_bound(game, rounds) == pytest.approx(expected)
    assert list(results.proved_bounds) == [NAME]
    assert results.proved_bounds[NAME][-1] == pytest.approx(expected)
    assert f"{expected:,.0f}" in str(results)
    own, papers = (team.regret[:, -1].mean() for team in results.values())
    assert own < min(expected, papers)
    assert bounds.factored_bound("taxation", rounds) is None
