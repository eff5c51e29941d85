"""Release 0.5 stored these with a user's rule named `exp3s`, which is now a reserved name."""

import dataclasses
import pickle
import shutil

import numpy as np
import pytest

import agents
import dag_env
from agents.rules import RULES
from dag_env import UsageError
from tests.helpers import DATA

# The leader is the built-in exp3s, and the follower is the user's independent-exp3s.
REWARDS = [1, 1, 1, 1, 0, 1, 0, 1]
STRATEGIES = [[0.489163, 0.177382, 0.333455], [0.166371, 0.265490, 0.568139]]


@pytest.mark.parametrize("is_from_a_pickle", [False, True])
def test_a_saved_team_needs_the_rule_under_a_new_name(is_from_a_pickle, tmp_path, monkeypatch):
    path = DATA / "team-v1-own-rule.npz"
    if is_from_a_pickle:
        path = tmp_path / "team.npz"
        agents.save_team(pickle.loads((DATA / "pickles-0.5" / "own-rule.pkl").read_bytes()), path)
    with pytest.raises(UsageError, match=r"'independent-exp3s-own'.*register_rule"):
        agents.load_team(path)

    monkeypatch.setitem(RULES, "exp3s-own", dataclasses.replace(RULES["exp3"], name="exp3s-own"))
    team = agents.load_team(path)
    assert agents.play(dag_env.env("climbing", 8), team, 2).tolist() == REWARDS
    np.testing.assert_allclose([own.strategy() for own in team.values()], STRATEGIES, atol=1e-6)


def test_stored_seeds_are_not_taken_for_the_built_in_teams(tmp_path):
    def regret(team, **options):
        return agents.compare("climbing", [team], 50, 2, workers=1, **options)[team].regret

    folder = shutil.copytree(DATA / "results-v1-own-rule", tmp_path / "out")
    stored = agents.load_results(folder)
    np.testing.assert_array_equal(stored["exp3s"].regret, regret("exp3"))
    with pytest.raises(UsageError, match="compare"):
        stored.team("exp3s", 0)
    np.testing.assert_array_equal(regret("exp3s", out=folder, trust=True), regret("exp3s"))
