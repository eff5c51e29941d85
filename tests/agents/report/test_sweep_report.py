"""A sweep's figures and page, and the pages of its points."""

import re
from urllib.parse import unquote

import matplotlib as mpl
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import agents
from agents.cli.commands import app
from agents.report import writer

mpl.use("agg")
TEAMS = ["ucb", "exp3", "random"]


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


@pytest.fixture
def quick_points(monkeypatch):
    """Leave the figures out of the points' pages."""
    images = dict.fromkeys(["curves", "spread", "graph"], [("", "")] * 3)
    write = writer._write_results_page
    monkeypatch.setattr(writer, "_figures", lambda *_: [])
    monkeypatch.setattr(
        writer, "_write_results_page", lambda *own: write(*own[:4], own[4] | images)
    )


@pytest.fixture(scope="module")
def tuned():
    tune = {"ucb.c": [0.1, 3], "exp3.rate": [1, 8]}
    games = ["climbing", "penalty", "needle"]
    return agents.sweep(games, {"observes": ["none", "all"]}, TEAMS, 99, 3, tune=tune)


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def colours(lines):
    return {(line.get_label().split(",")[0], line.get_color()) for line in lines}


def links(page):
    return [page.parent / unquote(to) for to in re.findall('href="([^"]*)"', page.read_text())]


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


def test_a_panel_shows_each_team_at_its_best_setting_on_that_game(tuned):
    figure = tuned.plot_curves()
    least = tuned.to_dataframe().groupby(["game", "observes", "agent"])["mean"].min()
    assert len(figure.axes) == 6
    for axes in figure.axes:
        game, graph = axes.get_title().split("\nobserves=")
        assert axes.get_subplotspec().colspan.start == ["none", "all"].index(graph)
        finals = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
        assert finals == least[game, graph].to_dict()
    assert texts(*figure.legends) == TEAMS


def test_a_team_has_one_colour_and_one_legend_entry(tuned):
    axes = tuned.plot(bound=False)
    games = ["game=climbing", "game=penalty", "game=needle"]
    assert texts(axes.get_legend()) == [*TEAMS, *games]
    panels = [line for panel in tuned.plot_curves().axes for line in panel.lines]
    assert len(colours([*axes.lines, *panels])) == 3
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 9


def test_on_one_game_the_first_tuned_key_is_the_x_axis(tuned):
    one = tuned.select(game="climbing", observes="all")
    axes, frame = one.plot(bound=False), one.to_dataframe()
    ucb, exp3, _ = axes.lines
    assert ucb.get_xydata().tolist() == frame[["ucb.c", "mean"]].dropna().to_numpy().tolist()
    assert exp3.get_ydata().tolist() == [frame[frame.agent == "exp3"]["mean"].min()] * 2


def test_names_in_the_panels_stay_text():
    name = r"_$\bad{$"
    figure = agents.sweep(["climbing"], {}, {name: "ucb"}, 9, 1).plot_curves()
    figure.canvas.draw()
    assert texts(*figure.legends) == [name]


def test_the_report_command_adds_the_pages_of_a_tuned_sweep(tmp_path, quick_points):
    run = ["compare", "penalty", "--set", "k=-7", "--agents", "ucb,random", "--tune", "ucb.c=1,2"]
    run += ["--rounds", 9, "--out", tmp_path, "--workers", 1]
    command(*run, "--seeds", 2, "--quantity", "reward")
    page = tmp_path / "report.html"
    assert not list(tmp_path.glob("*/report.html"))
    assert all(target.exists() for target in links(page))
    assert "Learning curves" in page.read_text()

    command("report", tmp_path)
    points = [target for target in links(page) if target.name == "report.html"]
    assert len(points) == 3
    assert all("Game parameters: k=-7" in each.read_text() for each in [page, *points])
    assert all("The total reward is" in each.read_text() for each in points)
    assert (tmp_path / "sweep_curves.pdf").exists()
    command(*run, "--seeds", 3)
    assert all("3 seeds" in each.read_text() for each in points)


@pytest.mark.parametrize(("count", "pages"), [(24, 24), (25, 0)])
def test_a_large_sweep_has_no_pages_of_points_and_no_panels(tmp_path, quick_points, count, pages):
    agents.sweep("penalty", {"k": range(-count, 0)}, ["ucb"], 3, 1, out=tmp_path, workers=1)
    page = tmp_path / "report.html"
    assert len(list(tmp_path.glob("*/report.html"))) == pages
    assert all(target.exists() for target in links(page))
    assert "Learning curves" not in page.read_text()


def test_the_games_settings_survive_a_merge_and_an_evaluation(tmp_path, quick_points):
    for seed in (0, 1):
        run = ["compare", "penalty", "--set", "k=-7", "--agents", "ucb", "--rounds", 9]
        command(*run, "--seeds", 1, "--seed", seed, "--out", tmp_path / f"job-{seed}")
    command("merge", *tmp_path.glob("job-*"), "--out", tmp_path / "all")
    tuning = agents.sweep("penalty", {"ucb.c": [1]}, ["ucb"], 9, 1, parameters={"k": -7})
    tuning.evaluate(1, out=tmp_path / "final")
    for name in ("job-0", "all", "final"):
        assert "Game parameters: k=-7" in (tmp_path / name / "report.html").read_text()
