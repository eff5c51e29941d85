"""Progress in a log and on a terminal."""

import re
import sys
import time

import pytest

import agents
from agents.experiment.workers.progress import Progress
from dag_env import Game
from tests.helpers import PAIR


@pytest.fixture
def talkative(monkeypatch):
    monkeypatch.setattr("agents.experiment.workers.progress._LOG_SECONDS", 0)
    monkeypatch.setattr("agents.experiment.workers.progress._UPDATE_SECONDS", 0)


def test_a_log_gets_the_share_that_is_done_and_the_time_remaining(talkative, capsys):
    progress = Progress(shown=True)
    with progress.shown(), progress.task("Playing", 1000) as task:
        for _ in range(4):
            time.sleep(0.02)
            task.add(10)
    assert re.search(r"Playing: \d%, 0:\d\d:\d\d remaining", capsys.readouterr().err)


def test_a_long_search_shows_progress(talkative, capsys):
    game = Game(PAIR, lambda *_: 0.25, means=lambda *_: time.sleep(0.01) or 0.25)
    agents.compare(game, ["random"], 5, 1, progress=True)
    assert "Finding the best joint action: " in capsys.readouterr().err


def test_the_bar_leaves_a_redirected_stdout_alone(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # which makes standard error count as a terminal
    redirected = sys.stdout
    with Progress(shown=True).shown():
        assert sys.stdout is redirected
