"""What a page says of each thing that changes its game."""

import html
import shutil

import numpy as np
import pytest

import agents
from agents.analysis.measures import REGRET
from agents.report import changes, figures, tables, writer
from dag_env import Game, Term, load_game
from tests.helpers import ROOT

PLAYER = {"a": {"actions": 3}}
TERM = Term(["a"], [0.1, 0.5, 0.9])
pytestmark = pytest.mark.filterwarnings("ignore:The run ends in round")


def attack(round_number, previous, rng):
    return [np.array([0.1, 0.5, 0.9])]


def pay(round_number, actions, rng):
    return 0.5


def mean(round_number, actions):
    return 0.5


def run(game, rounds=25, **options):
    return agents.compare(game, ["random"], rounds, 2, workers=1, **options)


def page(folder):
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


SWITCHES = "The run met 2 of the game's 4 switches, in round 11 and round 21."
# The phases last 1, 2, 3, 4, 7, 10, ... rounds, so they begin in 1, 2, 4, 7, 11, 18, 28, ...
SWINGS = "by 0.2 on a scale from 0 to 1. The run met 5 swings, from round 2 to round 18."
SHOCK = {"skills": [20, 50], "later_skills": [50, 20], "brackets": [40]}
CASES = {
    "stationary": (lambda: load_game("climbing"), []),
    "chance nodes": (lambda: load_game("signaling"), []),
    "switches": (lambda: load_game("seven-player", switches=4, period=10), [SWITCHES]),
    "swing": (lambda: load_game("seven-player", swing=0.2), [SWINGS]),
    "all, with a switch and a swing in round 11": (
        lambda: load_game("climbing", jam=0.8, switches=4, period=10, swing=0.2),
        ["played in the last round by 80%", SWITCHES, SWINGS],
    ),
    "memory": (
        lambda: load_game("climbing", jam=0.5, memory=1000),
        ["by 50% times the share of about the last 1,000 rounds"],
    ),
    "own change": (
        lambda: load_game("late-bloomer", change=15, switches=4, period=10),
        [SWITCHES, "one, in round 15, and the run met it."],
    ),
    "own change at a switch and a swing": (
        lambda: load_game("late-bloomer", change=11, switches=4, period=10, swing=0.2, jam=0.5),
        ["A jammer", SWITCHES, SWINGS, "one, in round 11, and the run met it."],
    ),
    "two swings": (lambda: load_game(load_game("climbing", swing=0.5), swing=0.2), ["by 0.6 on"]),
    "late change": (lambda: load_game("late-bloomer", change=26), ["26, and the run ended before"]),
    "shock at a switch": (
        lambda: load_game("optimal-tax", **SHOCK, shock=11, switches=4, period=10),
        [SWITCHES, "round 11 changes the workers' skills from (20, 50) to (50, 20). The run met"],
    ),
    "late shock": (lambda: load_game("optimal-tax", **SHOCK, shock=26), ["run ended before it"]),
    "taxation": (lambda: load_game("taxation"), ["earlier play"]),
    "adversary": (lambda: Game(PLAYER, [TERM], adversary=attack), ["attack chooses each round's"]),
    "function": (lambda: Game(PLAYER, pay), ["may follow the round or the play"]),
    "means function": (lambda: Game(PLAYER, pay, means=mean), ["a means function gives"]),
    "means tables": (
        lambda: Game(
            PLAYER, pay, means=[Term(["a"], [0.5] * 3, changes={90: [0, 0.5, 1], 99: [1, 1, 0]})]
        ),
        [
            "tables give their means",
            "met 0 of the game's 2 changes, since the first is in round 90.",
        ],
    ),
}


@pytest.mark.parametrize(("build", "expected"), CASES.values(), ids=CASES)
def test_each_change_has_a_sentence_in_fresh_and_loaded_results(
    build, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(writer, "write_outputs", lambda *arguments, **options: None)
    found = changes.sentences(run(build(), out=tmp_path))
    assert changes.sentences(agents.load_results(tmp_path)) == found
    for part, sentence in zip(expected, found, strict=True):
        assert part in sentence


def test_the_page_of_an_earlier_release_describes_its_jammer(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "results-v3-jam", tmp_path / "jam")
    agents.write_report(folder)
    assert "by 80% times the share of about the last 3 rounds" in page(folder)


def test_a_merged_folder_keeps_the_causes_of_its_changes(tmp_path):
    game = load_game("late-bloomer", change=11, switches=4, period=10)
    for seed in (0, 2):
        run(game, seed=seed, out=tmp_path / f"job-{seed}")
    agents.merge(list(tmp_path.iterdir()), tmp_path / "all")
    assert SWITCHES in page(tmp_path / "all")


def test_a_sweep_says_which_games_each_sentence_is_about(tmp_path):
    game = load_game("climbing", switches=4, period=10)
    agents.sweep(
        [game],
        {"jam": [0, 0.5], "observes": ["none", "all"]},
        ["random"],
        25,
        2,
        workers=1,
        out=tmp_path,
    )
    text = page(tmp_path)
    assert text.count(SWITCHES) == text.count("<p>At a switch") == 1
    assert text.count("A jammer") == text.count("<p>With jam=0.5: A jammer") == 1


def test_the_curves_mark_the_switches_under_a_jammer():
    results = run(load_game("climbing", jam=0.5, switches=1, period=10))
    [axes] = figures.learning_curves(results, REGRET).axes
    assert [10, 10] in [list(line.get_xdata()) for line in axes.lines]
    assert "dotted" in tables.marks_note(results)
