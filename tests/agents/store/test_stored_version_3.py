"""Results folders of version 3: of `optimal-tax`, and of a jammed game."""

import json
import shutil

import pytest

import agents
from dag_env import load_game
from tests.helpers import DATA

GAMES = {
    "results-v3-optimal-tax": (
        "optimal-tax",
        {"workers": 3, "rates": [-0.1, 0.4], "shock": 20, "later_skills": [90, 50, 10]},
    ),
    "results-v3-jam": ("climbing", {"jam": 0.8, "memory": 3}),
}


@pytest.mark.parametrize("folder", GAMES)
def test_it_loads_and_resumes_as_a_new_run(folder, tmp_path):
    name, parameters = GAMES[folder]
    game = load_game(name, **parameters)
    assert json.loads((DATA / folder / "manifest.json").read_text())["version"] == 3
    stored = agents.load_results(DATA / folder)
    replayed = agents.compare(stored.game, ["exp3"], 40, 2, checkpoints=4)
    assert (stored["exp3"].regret == replayed["exp3"].regret).all()
    out = shutil.copytree(DATA / folder, tmp_path / folder)
    resumed = agents.compare(game, ["exp3"], 40, 3, checkpoints=4, out=out)
    new = agents.compare(game, ["exp3"], 40, 3, checkpoints=4)
    assert (resumed["exp3"].regret == new["exp3"].regret).all()
