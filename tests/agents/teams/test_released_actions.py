"""Users publish seeds, so a released team's actions under a seed change only with its revision."""

import json

import numpy as np
import pytest

import agents
import dag_env
from tests.helpers import DATA, TEAMS


def revision(file):
    return int(file.stem.partition("-revision-")[2] or 1)


def released_counts(game_name):
    """Return the pins of a game. Those of a later revision supersede the earlier ones."""
    files = sorted(DATA.glob("released-actions*.json"), key=revision)
    released = {k: v for file in files for k, v in json.loads(file.read_text()).items()}
    return {key.split()[1]: own for key, own in released.items() if key.split()[0] == game_name}


def present_counts(game, teams):
    results = agents.compare(game, list(teams), 20_000, 2, rewards_only=True, workers=1)
    return {
        name: np.hstack([counts[:, -1] for counts in team.action_counts.values()]).tolist()
        for name, team in results.items()
    }


@pytest.mark.parametrize("game", ["taxation", "seven-player", "late-bloomer"])
def test_a_released_teams_actions_never_change(game):
    wanted = released_counts(game)
    assert present_counts(game, wanted) == wanted
    assert set(TEAMS) == set(wanted)  # a new team gets a new file


def test_nor_do_the_factored_teams_where_terms_overlap_and_the_elimination_order_matters():
    wanted = released_counts("grid")
    grid = dag_env.load_game("network", topology="grid", players=25)
    assert present_counts(grid, wanted) == wanted
    assert set(wanted) == {name for name in TEAMS if name.startswith("factored")}
