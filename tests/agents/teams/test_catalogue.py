"""The catalogue of named teams: their parameters, stored definitions and costs."""

import dataclasses
import re
import warnings

import numpy as np
import pytest

import agents
from agents.cli import actions
from agents.experiment.experiment import RunOptions
from agents.named_teams import prepare
from agents.rules import RULES, ucb
from agents.teams import catalogue
from dag_env import Game, Term, UsageError, load_game
from tests.helpers import ROOT, run_python


def first_warning(game, teams, **options):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as caught:
        agents.compare(game, teams, workers=2, **options)
    return str(caught.value)


def test_a_users_rule_has_its_own_parameters(monkeypatch):
    parameters = {"max_cells": 1.0, "learning_rate": 1, "epsilon": 0.1}
    monkeypatch.setitem(
        RULES, "mine", dataclasses.replace(ucb.RULE, name="mine", parameters=parameters)
    )
    label = "mine:max_cells=0.5,learning_rate=0.5,epsilon=2"
    definition = agents.compare("climbing", [label], 5, 1).definitions[label]
    values = {"max_cells": 0.5, "learning_rate": 0.5, "epsilon": 2}
    assert definition == {"name": "mine", "parameters": values}


def test_only_a_named_teams_own_parameter_is_read_as_a_count(computed, tmp_path, monkeypatch):
    (tmp_path / "owner.py").write_text(
        "def team(game, seed, max_cells=1.0):\n    return dict.fromkeys(game.players, 0)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert catalogue.read_label("owner:team:max_cells=0.5") == ("owner:team", {"max_cells": 0.5})
    sweeps = ["owner:team.max_cells=0.5", "factored-thompson.max-cells=1k"]
    teams, out = ["owner:team", "Factored_Thompson"], tmp_path / "out"
    actions.compare(
        "climbing", teams, [], sweeps, [], out, 1, None, None, RunOptions(5, 1), False, False
    )
    ((point, results),) = agents.load_sweep(out).points
    assert list(point.values()) == [0.5, 1000]
    assert repr(results.definitions["factored-thompson"]["parameters"]) == "{'max_cells': 1000.0}"


@pytest.mark.parametrize("team", ["centralized", "synchronized-ucb", "certified-tsallis-inf"])
def test_a_team_that_would_take_hours_is_named_before_it_starts(team):
    sizes, names = [25, 7, 7, 7, 7], list("abcde")
    players = {p: {"actions": sizes[i], "observes": names[:i]} for i, p in enumerate(names)}
    message = first_warning(Game(players, [Term(names, np.zeros(sizes))]), ["exp3", team])
    assert message.startswith(f"{team} will take roughly")
    assert "60,025 joint actions" in message


@pytest.mark.parametrize("name", agents.list_teams())
def test_no_bandit_team_is_thought_slow_on_the_papers_game(name):
    _, _, cost = prepare(catalogue.find_entry(name), {}, load_game("taxation"), 10**6)
    assert 0 < cost.seconds * 10**6 * 100 < 3600


def test_listing_the_teams_imports_no_torch(tmp_path):
    code = "import sys, agents.cli.actions as a; a.list_names(); print('torch' in sys.modules)"
    assert run_python(["-c", code], tmp_path).endswith("False\n")


def test_the_list_begins_with_the_teams_that_the_docs_advise(capsys):
    advice = (ROOT / "docs" / "teams.md").read_text(encoding="utf-8").partition("\n## ")[0]
    advised = re.findall(r"^\|[^|]+\| `([\w-]+)` \|", advice, re.M)
    actions.list_names()
    first_lines = capsys.readouterr().out.partition("\n\n")[0].splitlines()[1:]
    assert [line.split()[0] for line in first_lines] == advised
    assert len(advised) == 5
    assert set(advised) <= set(catalogue.catalogue())


def test_make_team_says_how_to_train_a_deep_learner():
    with pytest.raises(UsageError, match="only compare and sweep train"):
        agents.make_team("batched-mappo", "climbing")
