"""The figures that users will publish. REFERENCE is from a prototype that shares no code.

Long runs have `workers=1`: one block of seeds takes much less processor time than two halves.
"""

import math

import numpy as np
import pytest
from scipy import stats

import agents
import dag_env
from agents import bounds
from benchmarks import scalar_loops
from benchmarks.trap_search import trap_game
from dag_env import Game, Term

OPTIMISTIC = "optimistic-tsallis-inf"
REFERENCE = {  # seeds, then (mean, standard deviation) at 10**3 to 10**6 rounds
    "tsallis-inf": (100, [(120.9, 4.4), (460, 27), (818, 71), (1222, 122)]),
    "independent": (30, [(106, 14), (295, 31), (527, 35), (785, 37)]),
    "centralized": (6, [(346, 4), (1656, 12), (3819, 17), (6284, 31)]),
}


def final(results):
    return {label: team.regret[:, -1].mean() for label, team in results.items()}


def test_taxation_regret_matches_an_independent_prototype():
    results = agents.compare("taxation", list(REFERENCE), 10**6, 16, workers=1)
    columns = np.searchsorted(results.checkpoints, [10**3, 10**4, 10**5, 10**6])
    for name, (seeds, figures) in REFERENCE.items():
        for regret, (mean, std) in zip(results[name].regret.T[columns], figures, strict=True):
            error = math.sqrt(std**2 / seeds + regret.var(ddof=1) / len(regret))
            assert abs(regret.mean() - mean) < 3.5 * error, name


@pytest.mark.parametrize(
    ("name", "loop"),
    [
        ("tsallis-inf", scalar_loops.papers_team),
        ("independent", scalar_loops.independent_team),
        ("centralized", scalar_loops.centralized_team),
    ],
)
def test_the_engine_and_the_scalar_loop_have_one_distribution(name, loop):
    ours = agents.compare("taxation", [name], 2000, 200)[name].reward[:, -1]
    assert stats.ks_2samp(ours, [loop(seed, 2000) for seed in range(200)]).pvalue > 0.001


def test_independent_learners_lose_the_climbing_game():
    regret = final(agents.compare("climbing", ["tsallis-inf", "independent"], 10**5, 32))
    assert regret["tsallis-inf"] == pytest.approx(169, abs=20)
    assert regret["independent"] > 5000


@pytest.mark.parametrize(("game", "bound"), [("needle", 45_660), ("late-bloomer", 13_660)])
def test_the_papers_team_breaks_its_bound_and_is_flagged(game, bound):
    results = agents.compare(game, ["tsallis-inf", OPTIMISTIC, "centralized"], 10**6, 16, workers=1)
    assert round(results.bound[-1]) == bound
    assert [s.label for s in results.ranking() if s.exceeds_bound] == ["tsallis-inf"]
    (flagged,) = (line for line in str(results).splitlines() if "EXCEEDS BOUND" in line)
    assert flagged.split()[1] == "tsallis-inf"
    if game == "needle":
        assert final(results)[OPTIMISTIC] < 1.5 * final(results)["centralized"]


@pytest.mark.parametrize(
    "game", [*(g for g in dag_env.list_games() if dag_env.load_game(g).cliques), *range(8)]
)
def test_the_optimistic_team_stays_under_the_bound(game):
    game = trap_game(game, 50_000) if isinstance(game, int) else game
    results = agents.compare(game, [OPTIMISTIC], 50_000, 8, workers=1)
    regret = results[OPTIMISTIC].regret.mean(axis=0)
    assert (regret < bounds.unweighted_bound(game, results.checkpoints)).all()


def test_the_theorems_in_closed_form():
    assert bounds.single_player(9, 400) == 4 * 60 + 1
    assert bounds.two_players(4, 9, 100) == 4 * 60 + 4 * 20 + 4 + 1
    assert bounds.clique([4, 9, 16], 100) == 40 * (2 + 6 + 24) + 4 + 36 + 1
    assert bounds.decentralization_penalty([4, 9, 16], 100) == 40 * (2 + 6) + 4 + 36
    assert bounds.stated_bound("taxation", 10**6) == pytest.approx(131_256.4, abs=0.05)
    terms = [Term(["a"], np.zeros(4), weight=3), Term(["b"], np.zeros(9))]
    game = Game({"a": {"actions": 4}, "b": {"actions": 9}}, terms)
    assert bounds.stated_bound(game, 100) == 0.75 * 81 + 0.25 * 121
    assert bounds.unweighted_bound(game, 100) == 81 + 121
    assert bounds.stated_bound("0101-chain", 100) is None
