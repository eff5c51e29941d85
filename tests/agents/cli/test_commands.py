import base64
import csv
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest

import agents
import dag_env
from agents.cli import main
from tests.helpers import COMMAND, DATA, ROOT, run_python

SMALL = ["--rounds", "100", "--seeds", "3"]
AWKWARD = """name = "<b>$x$ [red]\\\\frac"
[players."=1+1"]
actions = ["<script>alert(1)</script>", "_under"]
[players."[/red]$\\\\bad{$"]
actions = 2
observes = ["=1+1"]
[[rewards]]
players = ["=1+1"]
means = [1, 0]
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, error = capsys.readouterr()
        assert ended.value.code == status, error
        return out + error

    return call


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.addresses = set(), "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def links(self):
        return {unquote(address) for address in self.addresses if not address.startswith("data:")}

    def plot_texts(self):
        embedded = (address for address in self.addresses if address.startswith("data:"))
        images = (base64.b64decode(address.partition(",")[2]) for address in embedded)
        return {text for image in images for text in ElementTree.fromstring(image).itertext()}


def test_the_main_job(cli):
    printed = cli("compare", "taxation", "--rounds", "1e3", "--seeds", "1_0")
    assert "taxation: 10 seeds of 1,000 rounds" in printed
    (folder,) = Path("results").iterdir()
    rows = table(folder / "regret.csv")
    assert list(rows[0]) == ["agent", "round", "mean", "std", "ci_low", "ci_high", "bound"]
    assert {row["agent"] for row in rows} == {"tsallis-inf", "exp3", "independent"}
    assert {path.stem for path in folder.glob("*.png")} == {
        "regret_linear",
        "regret_log",
        "utility",
    }
    page = Page(folder / "report.html")
    assert page.links() == {f"./{p.name}" for p in folder.iterdir() if p.suffix in (".csv", ".png")}
    for section in (
        "Ranking",
        "Paired differences",
        "Action shares",
        "Final joint",
        "Gross income",
    ):
        assert section in page.text
    assert "Mean tax rate on income above 14" in page.plot_texts()
    assert any(text.startswith("stated bound") for text in page.plot_texts())

    cli("compare", "taxation", "--set", "workers=1", "eta=1", "--agents", "random", *SMALL)
    assert len(list(Path("results").iterdir())) == 2
    assert table(folder / "regret.csv") == rows


def test_report_redraws_without_running(cli, monkeypatch):
    cli("compare", DATA / "games/needle.toml", "--agents", "ucb:c=0.5", "--out", "out", *SMALL)
    page = Path("out/report.html").read_bytes()
    Path("out/report.html").unlink()
    monkeypatch.delattr("agents.experiment.run_spec.RunSpec.run")
    cli("report", "out")
    assert (
        Path("out/report.html").read_bytes().split(b"<h2>Files")[0] == page.split(b"<h2>Files")[0]
    )
    assert "./graph.pdf" in Page("out/report.html").links()
    pdfs = {path.stem for path in Path("out").glob("*.pdf")}
    assert (
        {"graph", "reward", "regret_log"}
        < pdfs
        == {path.stem for path in Path("out").glob("*.png")}
    )


def test_one_seed_of_one_round_outside_the_model(cli):
    printed = cli(
        "compare", "0101-chain", "--agents", "exp3", "--rounds", 1, "--seeds", 1, "--out", "o"
    )
    assert "outside the paper's model" in printed
    (row,) = table("o/regret.csv")
    assert row["std"] == row["ci_low"] == row["bound"] == ""


def test_rewards_only(cli):
    assert "Regret is unknown" in cli("compare", "climbing", "--rewards-only", "--out", "o", *SMALL)
    assert {path.name for path in Path("o").glob("*.csv")} == {"reward.csv", "test_return.csv"}
    assert "Regret is unknown" in Page("o/report.html").text


def test_a_sweep_adds_regret_in_its_default_folder(cli):
    command = ["compare", "penalty", "--sweep", "k=0", "--agents", "exp3", *SMALL]
    cli(*command, "--rewards-only")
    assert "Resuming" in cli(*command)
    cli(*command, "--rewards-only")
    (folder,) = Path("results").iterdir()
    assert agents.load_sweep(folder).quantity == "regret"


def test_a_sweep_and_its_report_rank_by_a_quantity(cli):
    command = ["compare", "climbing", "--set", "period=30", "--sweep", "switches=0,2", *SMALL]
    command += ["--agents", "ucb", "--checkpoints", "20", "--out", "o"]
    printed = cli(*command, "--quantity", "dynamic_regret")
    assert printed.index("Dynamic regret on climbing") < printed.index("Regret on climbing")
    teams = [results["ucb"] for _, results in agents.load_sweep("o").points]
    for name, curve in [("sweep", "regret"), ("sweep_dynamic_regret", "dynamic_regret")]:
        means = [float(row["mean"]) for row in table(f"o/{name}.csv")]
        assert means == [getattr(team, curve)[:, -1].mean() for team in teams]
    (point,) = Path("o").glob("switches=2*")
    assert "55" in [row["round"] for row in table(point / "recent_reward.csv")]
    assert "met 2 of the game's 2 switches" in Page(point / "report.html").text


def test_a_remade_report_ranks_by_a_quantity_whose_file_stays_current(cli, monkeypatch):
    monkeypatch.setattr("agents.report.writer.figure_bytes", lambda *_: b"")
    command = ["compare", "climbing", "--agents", "exp3", "--rounds", 20, "--out", "o"]
    cli(*command, "--seeds", 1)
    cli("report", "o", "--quantity", "recent-reward")
    assert "Recent reward is" in Page("o/report.html").text
    cli(*command, "--seeds", 2)
    assert table("o/recent_reward.csv")[-1]["std"]


@pytest.mark.parametrize("games", ["taxation", "climbing,taxation"])
def test_an_unknown_quantity_is_refused_before_any_work(cli, games):
    assert "earlier play" in cli("compare", games, "--quantity", "dynamic-regret", status=2)
    assert "Did you mean 'regret'" in cli("compare", games, "--quantity", "regert", status=2)
    assert not list(Path().iterdir())


def test_a_page_has_all_of_a_long_joint_action_and_ranks_ties_alike(cli):
    game = dag_env.load_game("0101-chain", players=60)
    results = agents.compare(game, {"a": "random", "b": "random"}, 5, 2, out="o")
    assert re.findall(r"^(\d)  ([ab])", str(results), re.MULTILINE) == [("1", "a"), ("1", "b")]
    text = Page("o/report.html").text
    assert text.count(f"{game.players[-1]} = ") >= 2
    assert not re.search(r"and \d+ more", text)


def test_names_stay_text(cli):
    Path("game.toml").write_text(AWKWARD)
    names = ["<b>$x$ [red]\\frac", "=1+1", "[/red]$\\bad{$"]
    for printed in (
        cli("show", "game.toml", "--draw", "g.png"),
        cli("compare", "game.toml", *SMALL),
    ):
        assert all(name in printed for name in names)
    agents.compare("game.toml", {"=cmd|x": "random", "_$y$": "exp3"}, 10, 2, out="out")
    page = Page("out/report.html")
    assert not page.tags & {"b", "script"}
    assert all(name in page.text for name in [*names, "<script>alert(1)</script>"])
    assert {*names, "_under", "_$y$"} <= page.plot_texts()
    assert {row["agent"] for row in table("out/regret.csv")} == {"'=cmd|x", "_$y$"}


def test_a_sweep_is_a_grid_of_comparisons_that_can_grow(cli):
    command = ["compare", "penalty", "--agents", "exp3", "--out", "out", *SMALL]
    cli(*command, "--sweep", "k=-5,0", "--sweep", "noise=none")
    assert "Resuming" in cli(*command, "--sweep", "k=0,-1", "noise=none")
    rows = table("out/sweep.csv")
    assert [(row["k"], row["noise"]) for row in rows] == [
        ("-5", "none"),
        ("0", "none"),
        ("-1", "none"),
    ]
    alone = agents.compare(dag_env.load_game("penalty", k=-5, noise="none"), ["exp3"], 100, 3)
    assert float(rows[0]["mean"]) == alone.ranking()[0].regret.mean
    assert [Path("out", link).is_file() for link in Page("out/report.html").links()] == [True] * 5
    (point,) = Path("out").glob("k=-1*/report.html")
    assert "the point k=-1, noise=none of a sweep" in Page(point).text
    assert "../report.html" in Page(point).links()
    assert Path("out/sweep.png").is_file()
    assert "sweep.keys" in cli(*command, "--sweep", "k=0", status=2)
    assert "another experiment" in cli(*command, status=2)


def test_a_users_own_team(cli):
    shutil.copy(ROOT / "examples" / "own_player.py", ".")
    label = "own_player:greedy_follower:epsilon=0.5"
    printed = cli("compare", "climbing", "--agents", label, *SMALL)
    assert f"1  {label}  " in printed


def test_list_and_show(cli):
    printed = cli("list")
    assert all(name in printed for name in [*dag_env.list_games(), *agents.list_teams(), "qmix"])
    printed = cli("show", "taxation", "--set", "workers=2", "--rounds", "1k", "--draw", "g.pdf")
    assert re.search(r"3 +worker_2 +3 +27 +planner, worker_1", printed)
    assert "within the paper's model" in printed
    assert "planner = 50%/50%" in printed
    assert Path("g.pdf").read_bytes().startswith(b"%PDF")
    assert "overlap in player_2" in cli(
        "show", "0101-chain", "--set", "players=1000", "--draw", "g.png"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare taxaton", "Did you mean 'taxation'"),
        ("compare taxation --agents exp3 tsalis-inf", "Did you mean 'tsallis-inf'"),
        ("compare taxation --rounds 1.5", "not a whole number"),
        ("compare taxation --rounds 1.000", "ambiguous"),
        ("show taxation --set incomes=5,000", "ambiguous"),
        ("compare taxation --sweep team.c=1,2", "No team takes"),
        ("compare taxation --rounds nan", "not a whole number"),
        ("compare taxation --rounds 0", "at least 1"),
        ("compare taxation --set workers", "key=value"),
        ("compare taxation --set workers=many", "whole number"),
        ("compare taxation --set workers=30 --agents centralized", "too large to centralize"),
        ("compare taxation --sweep workers=1,0", "at least 1"),
        ("compare taxation --sweep workers=1 --set workers=2", "both set and swept"),
        ("compare taxation --agents mine.py:team", "write my_team:team"),
        ("compare taxation --agents json:team", "Unknown factory"),
        ("show missing.toml", "Cannot read"),
        ("show climbing --draw g.bmp", ".png"),
        ("report .", "has no manifest.json"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2)
    assert not list(Path().iterdir())


def test_help_imports_nothing_heavy(tmp_path):
    code = "import sys, agents.cli; print({'numpy', 'numba', 'dag_env'} & set(sys.modules))"
    assert run_python(["-c", code], tmp_path) == "set()\n"


@pytest.mark.parametrize("error", ["EOFError", "FileNotFoundError", "BrokenPipeError"])
@pytest.mark.parametrize("indent", ["    ", ""], ids=["in play", "on import"])
def test_any_error_in_a_users_code_keeps_its_traceback(cli, error, indent):
    module = f"broken_{error}_{len(indent)}"
    Path(f"{module}.py").write_text(
        f"def team(game, seed):\n    pass\n{indent}raise {error}('why')"
    )
    printed = cli("compare", "climbing", "--agents", f"{module}:team", *SMALL, status=1)
    assert f'{module}.py", line 3' in printed
    assert f"{error}: why" in printed


@pytest.mark.parametrize(
    "landing",
    [
        "type('Doomed', (), {'__del__': interrupt})()\nfor _ in range(3000): time.sleep(0.01)",
        "try:\n    interrupt()\nfinally:\n    raise ValueError('cannot close')",
    ],
    ids=["in a finalizer", "before a clean-up that fails"],
)
def test_ctrl_c_ends_the_command_wherever_it_lands(tmp_path, landing):
    start = "import signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "def interrupt(*_):\n    signal.raise_signal(signal.SIGINT)\n"
    (tmp_path / "mine.py").write_text(start + landing)
    command = [*COMMAND, "compare", "climbing", "--agents", "mine:team"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.split()[0]) == (130, "Interrupted.")


def test_options_as_people_type_them(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    teams = ["--agents", "Tsallis_INF,UCB:C=2,", "EXP3"]
    options = ["--set", "Workers=2,eta=0.5", "--rounds", "1k", "--seeds=2", "--out=~/results"]
    assert "taxation: 2 seeds of 1,000 rounds" in cli("compare", "Taxation", *teams, *options)
    results = agents.load_results("~/results")
    assert list(results) == ["tsallis-inf", "ucb:C=2", "exp3"]
    assert results["EXP3"] is results["exp3"]
    assert (len(results.game.players), results.game.reward.economy.eta) == (3, 0.5)
    assert not Path("~").exists()
    assert re.fullmatch(r"dag-bandit \d+\.\d+\.\d+\n", cli("--version"))


def test_several_games_and_a_teams_parameter(cli):
    command = ["compare", "climbing,Penalty", "--agents", "ucb", "--sweep", "team.c=0.5,2"]
    assert "chosen on these seeds" in cli(*command, "--out", "out", *SMALL)
    points = [(row["game"], row["team.c"]) for row in table("out/sweep.csv")]
    assert points == [("climbing", "0.5"), ("climbing", "2"), ("penalty", "0.5"), ("penalty", "2")]
    assert "chosen on these seeds" in Page("out/report.html").text


OWN_GAME = """
from dag_env import Game, load_game

def make(size: int = 2, scale=1):
    def pay(round_number, actions, rng=None):
        return scale * actions["leader"] / size
    return Game(load_game("climbing").graph, pay, means=pay)
"""
TINY = ["--rounds", "10", "--seeds", "1", "--workers", "1"]


@pytest.fixture
def own_game(tmp_path):
    (tmp_path / "own_game_module.py").write_text(OWN_GAME)
    yield "own_game_module:make"
    sys.modules.pop("own_game_module", None)


@pytest.mark.usefixtures("computed")
def test_merge(cli):
    common = ["compare", "climbing", "--agents", "ucb", "--rounds", 10]
    for seed, seeds, out in [(0, 2, "job-0"), (2, 1, "job-1"), (0, 3, "one")]:
        cli(*common, "--seed", seed, "--seeds", seeds, "--out", out)
    assert "Wrote all" in cli("merge", "job-1", "job-0", "--out", "all")
    assert Path("all/regret.csv").read_bytes() == Path("one/regret.csv").read_bytes()
    assert "overlaps the input" in cli("merge", "job-0", "--out", "job-0", status=2)


@pytest.mark.usefixtures("computed")
def test_a_function_builds_the_game_and_each_setting_has_its_own_folder(cli, own_game):
    assert "follower" in cli("show", own_game, "--set", "size=1k,observes=none", "--rounds", 10)
    assert "changes tables" in cli("show", own_game, "--set", "switches=1k,period=1k", status=2)
    assert "ambiguous" in cli("show", own_game, "--set", "switches=1,period=20.000", status=2)
    assert "size, scale" in cli("show", own_game, "--set", "sise=3", status=2)
    for settings in ("size=1k,scale=0.5", "scale=0.5,size=1000", "size=4"):
        cli("compare", own_game, "--agents", "ucb", "--set", settings, *TINY)
    best = [agents.load_results(path).best_totals[-1] for path in Path("results").iterdir()]
    assert sorted(best) == pytest.approx([0.01, 5])


@pytest.mark.usefixtures("computed")
@pytest.mark.parametrize("game", ["climbing", DATA / "games" / "needle.toml"])
def test_observes_is_set_and_swept(cli, game):
    first, second = dag_env.load_game(game).players
    mapping = f'{{"{first}": ["{second}"], "{second}": []}}'
    common = ["compare", game, "--agents", "ucb", *TINY]
    for value in ("none", mapping):
        cli(*common, "--set", f"observes={value}")
    graphs = [agents.load_results(path).game.graph for path in Path("results").iterdir()]
    parents = {(graph.parents[first], graph.parents[second]) for graph in graphs}
    assert parents == {((), ()), ((second,), ())}
    cli(*common, "--sweep", f"observes=none,all,{mapping}", "--out", "out")
    values = [point["observes"] for point, _ in agents.load_sweep("out").points]
    assert values == ["none", "all", {first: [second], second: []}]
    assert "also takes observes" in cli("list")


def test_the_list_offers_a_game_only_the_parameters_that_it_takes(cli):
    taxation, others = cli("list").split("seven-player", 1)
    assert "observes" in taxation
    assert "jam" not in taxation
    assert "k, noise, observes, switches, period, swing, jam, memory" in others
    assert "factored-thompson-restart  Factored" in cli("list")


@pytest.mark.usefixtures("computed")
def test_a_function_is_swept(cli, own_game):
    options = ["--set", "scale=0.5", "--sweep", "size=2,1k", "--out", "out"]
    cli("compare", own_game, "--agents", "ucb", *options, *TINY)
    best = [results.best_totals[-1] for _, results in agents.load_sweep("out").points]
    assert best == pytest.approx([5, 0.01])


@pytest.mark.usefixtures("computed")
def test_a_swept_key_names_a_team_with_hyphens(cli):
    teams = ["--agents", "ucb", "independent-ucb", "factored-thompson"]
    grid = ["--sweep", "independent-ucb.c=3", "factored-thompson.max-cells=1k"]
    cli("compare", "climbing", *teams, *grid, *TINY, "--out", "out")
    ((_, results),) = agents.load_sweep("out").points
    parameters = {label: team["parameters"] for label, team in results.definitions.items()}
    assert parameters["independent-ucb"]["c"] == 3 != parameters["ucb"]["c"]
    assert parameters["factored-thompson"]["max_cells"] == 1000


WEATHER = """[chance.sky]
values = ["<i>rain</i>", "sun", "snow"]
probabilities = [0.3, 0.7, 0]
[players.scout]
actions = ["quiet", "shout"]
observes = ["sky"]
[players.walker]
actions = ["<b>coat</b>", "hat"]
observes = ["scout"]
[[rewards]]
players = ["sky", "scout", "walker"]
means = [[[0.9, 0], [1, 0]], [[0, 1], [0, 0.5]], [[0, 0], [0, 0]]]
"""


def cells(printed):
    return [re.split(r" {2,}", line.strip()) for line in printed.splitlines()]


def test_show_lists_nature_and_the_best_policy_in_the_contexts_that_it_meets(cli):
    Path("weather.toml").write_text(WEATHER)
    rows = cells(cli("show", "weather.toml"))
    assert ["sky", "<i>rain</i>, sun, snow", "nothing"] in rows
    start = rows.index(["The best policy, which earns 1.0000 a round"])
    assert rows[start + 4 : start + 9] == [
        ["scout", "sky = <i>rain</i>", "shout"],
        ["scout", "sky = sun", "quiet"],
        ["walker", "scout = quiet", "hat"],
        ["walker", "scout = shout", "<b>coat</b>"],
        [""],
    ]
    large = cli("show", "pig-farm", "--set", "months=3")
    assert "joint action" not in large
    assert "cut short" not in large
    assert "cut short" in cli("show", "signaling", "--set", "states=50", "--set", "messages=1")
    refused = cli("show", "signaling", "--set", "states=2000")
    assert "Chance node" in refused
    assert "too many policies" in refused


def test_a_sweep_shows_each_graphs_best_value_beside_what_the_teams_reached(cli):
    Path("weather.toml").write_text(WEATHER)
    command = ["compare", "weather.toml", "--sweep", "observes=none,previous", "--out", "out"]
    printed = cli(*command, "--agents", "ucb", "--rounds", "2000", "--seeds", "3")
    rows = cells(printed)
    best = rows.index(["(best policy)", "0.7000", "1.0000"])
    reached = [float(cell.strip("*").split()[0]) for cell in rows[best + 1][2:]]
    assert reached == pytest.approx([0.7, 1], abs=0.05)
    assert ["observes=none", "no edges between players", "0.7000"] in rows
    assert ["observes=previous", "scout -> walker", "1.0000"] in rows

    cli("report", "out")
    pages = {path: path.read_text() for path in Path("out").rglob("report.html")}
    assert len(pages) == 3
    for text in [printed, *pages.values()]:
        assert "the best policy on the same draws of nature" in text
        assert not re.search("joint action|adversary|[Ss]tated bound|<i>rain|<b>coat", text)
    for path, text in pages.items():
        assert ("sky = &lt;i&gt;rain" in text) == (path.parent.name != "out")
        figures = [base64.b64decode(svg) for svg in re.findall(r'base64,([^"]+)', text)]
        assert any(b">best policy<" in figure for figure in figures)


def test_rewards_only_shows_no_best_policy(cli):
    printed = cli("compare", "signaling", "--agents", "ucb", "--rewards-only", *SMALL)
    assert "Regret is unknown" in printed
    assert "best policy" not in printed


def test_list_offers_no_switches_for_a_game_with_chance_nodes(cli):
    printed = cli("list")
    assert "unless it has chance nodes" in printed
    assert re.search(r"\n  pig-farm .*\n +months, observes\n", printed)
