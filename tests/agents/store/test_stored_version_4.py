"""A results folder of version 4 and a saved team of version 3, both of `tiny-hanabi`."""

import shutil

import numpy as np
import pytest

import agents
from tests.helpers import DATA

FOLDER = DATA / "results-v4"


def test_the_folder_opens_with_its_regret_and_what_the_teams_learned():
    stored = agents.load_results(FOLDER)
    assert stored["batched-mappo"].regret[:, -1] == pytest.approx([176.6, 162.8, 189.6])
    assert stored["batched-mappo"].test_return[:, -1] == pytest.approx([0.8] * 3)
    assert stored["batched-mappo"].greedy["player_2"][2].tolist() == [2, 1, 0, 2, 1, 2]
    assert stored.cross_play("tsallis-inf", "batched-mappo")[1] == pytest.approx([0.9, 0.9, 0.65])


def test_the_folder_resumes_as_a_new_run(tmp_path):
    out = shutil.copytree(FOLDER, tmp_path / "results")
    resumed, new = (
        agents.compare("tiny-hanabi", ["tsallis-inf"], 400, 4, checkpoints=4, out=folder)
        for folder in (out, None)
    )
    assert not (out / "set-aside").exists()
    assert np.array_equal(resumed["tsallis-inf"].regret, new["tsallis-inf"].regret)
    stored = agents.load_results(FOLDER)["tsallis-inf"].test_return
    wanted = [*stored, new["tsallis-inf"].test_return[3]]
    assert np.array_equal(resumed["tsallis-inf"].test_return, wanted)


def test_the_saved_bandit_and_deep_learner_keep_their_policies():
    team = agents.load_team(DATA / "team-v3.npz")
    assert team["player_1"].strategy(0) == pytest.approx([0.041307, 0.039069, 0.919625], abs=1e-6)
    assert team["player_2"].strategy(4) == pytest.approx([0.013873, 0.981165, 0.004962], abs=1e-6)
