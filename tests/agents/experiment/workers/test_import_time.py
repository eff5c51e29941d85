"""Runs that a module starts while it is being imported, and so while Python holds its lock."""

import subprocess
import sys

MODULE = """
import dataclasses, importlib
from concurrent.futures import ThreadPoolExecutor
import agents, dag_env
from agents.rules import kernel, random_play, register_rule

@kernel
def choose(state, policy, work, parameters, keys, turn, action):
    action[:] = 1

def factory(game, seed):
    importlib.import_module(__name__)
    return dict.fromkeys(game.players, 1)

def means(round_number, actions):
    importlib.import_module(__name__)
    return 0.5

print("imported")
importlib.import_module("agents.experiment.workers.executors")._TURNS_WORTH_A_PROCESS = 0
register_rule(dataclasses.replace(random_play.RULE, name="one", choose=choose))
for executor in (None, ThreadPoolExecutor(2)):
    results = agents.compare("climbing", ["one", factory], 10, 2, workers=2, executor=executor)
    print([int(team.final_actions.sum()) for team in results.values()])
game = dag_env.Game({"a": {"actions": 2}}, lambda t, actions, rng: 0.5, means=means)
print(len(agents.sweep(game, {"ucb.c": [1, 2]}, ["ucb", "one"], 10, 2, workers=2).points))
"""


def test_compare_and_sweep_run_users_code_during_its_import(tmp_path):
    (tmp_path / "study.py").write_text(MODULE)
    command = [sys.executable, "-c", "import study"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=600)
    assert printed.splitlines() == ["imported", "[4, 4]", "[4, 4]", "2"]
