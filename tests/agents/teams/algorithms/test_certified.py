"""The certified team, against SciPy and each step of its proof in docs/theory/certified.md."""

import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import agents
import dag_env
from agents import bounds
from agents.teams.algorithms.certified import solve_with_bonus
from benchmarks.trap_search import trap_game
from tests.helpers import MIRRORING, TWO_BY_TWO
from tests.helpers.games import clique

NAME = "certified-tsallis-inf"
TIGHT = {"xtol": 1e-300, "rtol": 1e-15}


def by_bracketing(losses, exposure, n, w, weight):
    """Solve each arm's equation, and then their sum, with no closed form and no Newton step."""
    before = weight * np.sqrt(exposure)
    gaps = (losses - losses.min()) - before
    gaps -= gaps.min()

    def rise(u):  # the left side less the bonus so far, without the cancellation
        return math.sqrt(n) * u + weight * w * u**2 / (
            np.sqrt(exposure + w * u**2) + np.sqrt(exposure)
        )

    def strategy(d):
        low, high = (gaps + d) / (math.sqrt(n) + weight * math.sqrt(w)), (gaps + d) / math.sqrt(n)
        for _ in range(70):
            is_over = rise(middle := (low + high) / 2) > gaps + d
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        return high**-2

    most = 1.01 * math.sqrt(len(gaps)) * (math.sqrt(n) + weight * math.sqrt(w))
    return strategy(optimize.brentq(lambda d: strategy(d).sum() - 1, 0.99 * n**0.5, most, **TIGHT))


@pytest.mark.parametrize("arms", [1, 2, 9, 243, 10_000])
@pytest.mark.parametrize("rounds", [1, 1e3, 1e9])
def test_the_solver_agrees_with_scipy(arms, rounds):
    rng = np.random.default_rng(arms)
    for spread, offset, weight, w, start in [
        (0, 0, 3.7, 1, 0),
        (1, 1e12, 0.01, 1, 1e3),
        (rounds**0.5, 0, 26.3, 1e6, 0),
        (1e6, 1e6, 4e3, 3, 1e9),
        (1e12, 0, 3.7, 100, 1),
    ]:
        losses = offset + spread * rng.random(arms)
        exposure = (rounds - 1) * w * arms * (1 + rng.random(arms) ** 8)
        policy, work = np.zeros((arms, 1)), np.zeros((6, 1))
        work[:2, 0] = rounds * w, w
        columns = losses[:, None].copy(), exposure[:, None].copy()
        solve_with_bonus(
            *columns, weight, np.full(1, float(start)), policy, work, *np.zeros((2, arms, 1))
        )
        expected = by_bracketing(losses, exposure, rounds * w, w, weight)
        assert policy[:, 0] == pytest.approx(expected, abs=1e-9)


@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.lists(st.sampled_from([0.0, 0.0, 1.0]) | st.floats(0, 1), min_size=5, max_size=40),
    st.sampled_from([1, 1, 0.3, 0]),
    st.integers(0, 99),
)
def test_the_three_facts_of_the_proof_hold_on_every_run(sizes, rewards, scale, seed):
    team = list(agents.make_team(NAME, clique(*sizes), seed, scale=scale).values())
    constants = [0.0]
    for size in reversed(sizes):
        constants.insert(0, 4 * size**0.5 - 2 + size**0.5 * constants[0])
    losses, exposure, slack = defaultdict(float), defaultdict(float), defaultdict(float)
    for reward in rewards:
        rho, path, strategies = {(): 1.0}, (), {}
        for level, player in enumerate(team):
            for node in np.ndindex(*sizes[:level]):
                strategies[node] = player.strategy(node)
                rho |= {(*node, a): rho[node] * p for a, p in enumerate(strategies[node])}
        for player in team:
            path += (player.act(path),)
            player.update(reward)
        earlier = exposure.copy()
        for node, probability in rho.items():
            exposure[node] += 1 / probability

        for node, p in strategies.items():
            arms, weight = [(*node, a) for a in range(len(p))], scale * constants[len(node) + 1]
            root, growth = exposure[node] ** 0.5, exposure[node] ** 0.5 - earlier[node] ** 0.5
            bonus, last = (weight * np.sqrt([s[arm] for arm in arms]) for s in (exposure, earlier))
            # The arms' equation: they share one x.
            xs = np.array([losses[arm] for arm in arms]) - bonus - root / np.sqrt(p)
            assert np.ptp(xs) <= 1e-9 * np.abs(xs).max()
            assert p.sum() == pytest.approx(1, abs=1e-11)
            # Step 3: what the bonus costs in this round.
            assert p @ (bonus - last) <= weight * len(p) ** 0.5 * growth * (1 + 1e-9)
            # Step 1: the regret on the estimates, against every arm.
            e = np.array([(1 - reward) / rho[arm] * (arm == path[: len(arm)]) for arm in arms])
            slack[node] += p**1.5 @ e**2 / root + p @ (bonus - last) - p @ e
            for arm, estimate, own in zip(arms, e, bonus, strict=True):
                losses[arm] += estimate
                assert -losses[arm] <= (2 * len(p) ** 0.5 - 2) * root + slack[node] - own + 1e-7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MIRRORING)
def test_private_copies_stay_equal_to_the_bit(name):
    team = agents.make_team(name, TWO_BY_TWO)
    env = dag_env.env(TWO_BY_TWO, 20_000, observation="context")
    env.reset(seed=0)
    while env.agents:
        agents.play(env, team, rounds=2000, reset=False)
        for _ in range(2):  # looking, and acting again, must not move a copy either
            team["leader"].strategy()
            team["leader"].act(0)
        team["follower"].act(team["leader"].act(0))
        first, second = (player._policy.bandit.states[()] for player in team.values())
        if "synchronized" not in name:  # the root's S and solver, and its children's L and S
            first, second = first[[1, 2, 3, 4, 5, 6]], second[[1, 2, 7, 8, 9, 14]]
        assert np.isfinite(first).all()
        assert first.tobytes() == second.tobytes()


def test_the_proved_bound():
    for name, value in {"climbing": 13_464, "needle": 40_828, "late-bloomer": 8_828}.items():
        assert round(bounds.proved_bound(name, 10**6)) == value
    for sizes in ([1], [2], [9, 3, 3, 3], [2] * 19):
        assert bounds.certified(sizes, 100) < 40 * np.sqrt(np.cumprod(sizes)).sum()
    parts = [bounds.certified([2] * size, 9) for size in (3, 2, 1, 1)]
    assert bounds.proved_bound("seven-player", [9]) == pytest.approx([sum(parts)])
    assert bounds.proved_bound("taxation", 9) is bounds.proved_bound("0101-chain", 9) is None


@pytest.mark.parametrize(
    ("game", "expected"),
    [("climbing", (1557, 778)), ("needle", (5884, 3311)), ("late-bloomer", (-5149, -3081))],
)
def test_its_regret_matches_a_scalar_prototypes_four_seeds(game, expected):
    results = agents.compare(game, [NAME, f"{NAME}:scale=0.5"], 10**6, 8, workers=1)
    for team, theirs in zip(results.values(), expected, strict=True):
        ours = team.regret[:, -1]
        assert abs(ours.mean() - theirs) < 3 * ours.std(ddof=1) * math.sqrt(1 / 8 + 1 / 4)


def test_it_keeps_its_bound_on_the_built_in_games_and_on_traps():
    games = [name for name in dag_env.list_games() if bounds.proved_bound(name, 1)]
    assert len(games) == 10
    for game in [*games, *(trap_game(number, 30_000) for number in range(8))]:
        results = agents.compare(game, [NAME], 30_000, 8, workers=1)
        assert (results[NAME].regret.mean(axis=0) < results.proved_bound).all()


def test_only_the_proved_setting_is_given_the_proved_bound():
    results = agents.compare("climbing", {"mine": NAME, "half": f"{NAME}:scale=0.5"}, 100, 2)
    assert results.certified == ["mine"]
    assert "The proved bound, for mine alone: 135" in str(results)
    for game, team in [("taxation", NAME), ("climbing", "exp3")]:
        assert "proved" not in str(agents.compare(game, [team], 100, 2))
