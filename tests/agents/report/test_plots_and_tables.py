"""Figures, tables and trajectories, as a researcher takes them into a paper."""

import pickle
import re

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

import agents
import dag_env
from agents.analysis.measures import REGRET
from agents.analysis.statistics import summaries, summarize
from agents.analysis.suite import Suite
from agents.report import figures, sweep_figures
from dag_env import Game, UsageError
from dag_env.display.style import figure_bytes, shorten_distinctly
from examples.hysteretic import hysteretic
from tests.helpers import PAIR
from tests.helpers.teams import careless, papers_team

mpl.use("agg")
AWKWARD = r"_a&b $\bad{$ <i>50%</i>"


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def results():
    return agents.compare("climbing", {AWKWARD: "exp3", "safe": "certified-tsallis-inf"}, 2000, 12)


@pytest.fixture(scope="module")
def swept():
    return agents.sweep(["climbing", "late-bloomer"], {"team.c": [2, 0.5]}, ["ucb", "exp3"], 99, 4)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("quantity", "curve", "is_per_round"),
    [(None, "regret", False), ("regret_per_round", "regret", True), ("reward", "reward", True)],
)
def test_a_plot_shows_the_numbers(results, quantity, curve, is_per_round):
    axes = results.plot(quantity=quantity, bound=False, statistic="median")
    divisor = results.checkpoints if is_per_round else 1
    for line, team in zip(axes.lines, results.values(), strict=True):
        assert line.get_ydata() == pytest.approx(np.median(getattr(team, curve), axis=0) / divisor)
    assert legend(axes) == list(results)
    axes.figure.canvas.draw()  # the label is no formula


def test_a_plot_takes_the_users_axes_and_style_and_changes_neither(results):
    with mpl.style.context(["dark_background", {"axes.prop_cycle": mpl.cycler(color="rgb")}]):
        before, (_, axes) = dict(mpl.rcParams), pyplot.subplots()
        axes.plot([1], [1], label="mine")
        assert results.plot(axes) is axes
        assert dict(mpl.rcParams) == before
    colours = [to_hex(line.get_color()) for line in axes.lines]
    assert colours[1:] == [to_hex("g"), to_hex("b"), "#ffffff", "#ffffff"]
    assert [line.get_ydata()[-1] for line in axes.lines[3:]] == [
        results.bound[-1],
        results.proved_bound[-1],
    ]
    assert legend(axes)[0] == "mine"
    assert "stated" in legend(axes)[3]
    assert "proved" in legend(axes)[4]


def test_a_far_bound_does_not_flatten_the_teams():
    results = agents.compare("taxation", ["exp3"], 2000, 4)
    axes = results.plot()
    assert axes.get_ylim()[1] < 1.3 * results["exp3"].regret.max()
    assert legend(axes)[1] == "stated bound (5,983)"


@pytest.mark.parametrize("shown", ["results", "swept"])
def test_a_plot_touches_nothing_but_its_axes(shown, request):
    figure = pyplot.figure()
    solid = figure.add_subplot(131, projection="3d")
    left, right = figure.add_subplot(132), figure.add_subplot(133)
    right.set_position([0.7, 0.3, 0.2, 0.4])
    positions = [axes.get_position().bounds for axes in figure.axes]
    for axes in (left, right):
        request.getfixturevalue(shown).plot(axes)
    assert [axes.get_position().bounds for axes in figure.axes] == positions
    assert [axes.get_legend().get_visible() for axes in (left, right)] == [True, True]
    assert (solid.get_legend(), figure.legends, figure.get_layout_engine()) == (None, [], None)


def test_figures_can_be_pickled(results):
    logarithmic = agents.sweep("climbing", {"ucb.c": [0.1, 1, 10]}, ["ucb"], 20, 2)
    for shown in (results, logarithmic):
        axes = shown.plot()
        twin = pickle.loads(pickle.dumps(axes.figure))
        twin.canvas.draw()
        assert legend(twin.axes[0]) == legend(axes)


@pytest.mark.parametrize("size", [(3.3, 2.2), (6.4, 4.8)])
@pytest.mark.parametrize("kind", ["crowd", "long names", "sweep"])
def test_a_large_legend_is_below_the_axes_of_a_new_figure(crowd, kind, size):
    shown = crowd
    if kind == "long names":
        shown = agents.compare("climbing", {"a long name " * 8: "ucb", "b": "exp3"}, 20, 2)
    elif kind == "sweep":
        teams = [f"ucb:c={c}" for c in range(10)]
        shown = agents.sweep(["climbing", "late-bloomer", "penalty"], {}, teams, 20, 2)
    with mpl.rc_context({"figure.figsize": size}):
        axes = shown.plot()
        axes.figure.canvas.draw()
    [box] = (legend.get_window_extent() for legend in axes.figure.legends)
    assert box.y1 <= axes.xaxis.get_tightbbox().y0
    assert all(axes.figure.bbox.contains(*corner) for corner in box.corners())
    assert np.all(axes.bbox.size / axes.figure.dpi > np.multiply(size, 0.62))


def test_the_bounds_entries_fit_a_half_width_panel():
    teams = ["certified-tsallis-inf", "factored-tsallis-inf"]
    figure, (axes, _) = pyplot.subplots(1, 2, figsize=(7, 3))
    agents.compare("climbing", teams, 2000, 2).plot(axes)
    figure.canvas.draw()
    assert len(axes.lines) == 5
    assert axes.get_legend().get_window_extent().width < axes.bbox.width


def test_without_a_legend_the_lines_keep_their_labels(results, swept):
    for shown in (results, swept.select(game="climbing")):
        axes = shown.plot(bound=False, legend=False)
        assert axes.get_legend() is None
        assert [line.get_label() for line in axes.lines] == legend(shown.plot(bound=False))


def look(line):
    return to_rgb(line.get_color()), line.get_linestyle(), line.get_marker()


def in_black(line):
    """Return the pixels of a sample of a line, drawn in black."""
    figure = Figure((1, 0.2))
    sample = figure.add_artist(Line2D([0.1, 0.9], [0.5, 0.5]))
    sample.update_from(line)
    sample.set(color="k", linewidth=1.5, transform=figure.transFigure, clip_on=False)
    return figure_bytes(figure, "raw")


@pytest.fixture(scope="module")
def crowd():
    return agents.compare("climbing", [f"ucb:c={c}" for c in range(1, 26)], 20, 2)


@pytest.mark.parametrize(
    "style",
    [
        "default",
        "grayscale",
        {"axes.prop_cycle": mpl.cycler(color="kr")},
        {"axes.prop_cycle": mpl.cycler(color="kkk", linestyle=["-", "--", ":"])},
    ],
)
def test_no_two_lines_look_alike_without_their_colours(crowd, style):
    with mpl.style.context(style):
        lines = crowd.plot(legend=False).lines
    assert len(set(map(in_black, lines))) == 26


def test_the_reports_lines_differ_without_their_colours_too(crowd, swept):
    (axes,) = figures.learning_curves(crowd, REGRET).axes
    assert len(set(map(in_black, axes.lines))) == 26
    for sweep, count in [(swept, 4), (swept.select(**{"team.c": 2}), 2)]:
        assert len(set(map(in_black, sweep.plot(bound=False).lines))) == count


def test_a_team_keeps_its_look_across_panels():
    _, panels = pyplot.subplots(1, 2)
    for axes, teams in zip(panels, [["ucb", "exp3"], ["random", "exp3", "ucb"]], strict=True):
        agents.compare("climbing", teams, 20, 2).plot(axes, bound=False, legend=False)
    left, right = ({line.get_label(): look(line) for line in axes.lines} for axes in panels)
    assert left.items() < right.items()
    assert len(set(right.values())) == 3


def test_a_cleared_figure_begins_the_styles_again(results, crowd):
    figure = crowd.plot().figure
    figure.clear()
    reused, new = results.plot(figure.add_subplot()), results.plot()
    assert list(map(look, reused.lines)) == list(map(look, new.lines))


def test_two_sweeps_can_share_their_axes():
    first, second = (agents.sweep("penalty", {"k": [-2, 0]}, [t], 9, 2) for t in ("ucb", "exp3"))
    axes = second.plot(first.plot(bound=False), bound=False)
    assert legend(axes) == ["ucb", "exp3"]
    assert len(set(map(in_black, axes.lines))) == 2


def test_a_graph_ablation_has_a_bound_only_where_it_applies():
    graphs = ["none", {"leader": ["follower"]}, "all"]
    sweep = agents.sweep("climbing", {"observes": graphs}, ["ucb"], 50, 2)
    axes = sweep.plot()
    ticks = [tick.get_text() for tick in axes.get_xticklabels()]
    assert ticks == ["none", "{follower -> leader}", "all"]
    bounds = [np.nan, *(results.bound[-1] for _, results in sweep.points[1:])]
    assert axes.lines[-1].get_ydata() == pytest.approx(bounds, nan_ok=True)


def test_a_legend_names_a_graph_as_the_tables_do():
    grid = {"ucb.c": [0.5, 1], "observes": ["none", {"leader": ["follower"]}]}
    axes = agents.sweep("climbing", grid, ["ucb"], 50, 2).plot(bound=False)
    assert legend(axes) == ["ucb", "observes=none", "observes={follower -> leader}"]


def test_a_logarithmic_axis_of_rounds_has_short_labels():
    axes = agents.compare("climbing", "ucb", 20_000, 2).plot(quantity="test-return")
    assert {"1", "1k", "10k"} <= {label.get_text() for label in axes.get_xticklabels()}


def test_the_markers_of_a_single_category_stay_near_its_tick():
    teams = ["ucb", "exp3", "random"]
    axes = agents.sweep("climbing", {"observes": ["all"]}, teams, 50, 2).plot(bound=False)
    low, high = axes.get_xlim()
    shares = [(line.get_xdata()[0] - low) / (high - low) for line in axes.lines]
    assert 0.4 < shares[0] < shares[1] < shares[2] < 0.6


def test_games_of_very_different_scales_get_a_logarithmic_axis():
    def game(gap):
        return Game({"a": {"actions": 2}}, dag_env.Term(["a"], [0, gap]), name=f"gap {gap}")

    assert agents.sweep([game(1), game(0.001)], {}, ["random"], 50, 2).plot().get_yscale() == "log"
    assert agents.sweep([game(1), game(0.5)], {}, ["random"], 50, 2).plot().get_yscale() == "linear"


def test_a_team_is_drawn_once_for_each_of_its_own_settings():
    grid = {"ucb.c": [0.5, 1, 2], "exp3.rate": [0.5, 1]}
    sweep = agents.sweep("climbing", grid, ["ucb", "exp3", "random"], 50, 2)
    assert legend(sweep.plot(bound=False)) == ["ucb", "exp3", "random", "rate=0.5", "rate=1"]
    panels = sweep_figures.final_against_parameter(Suite(sweep.points, REGRET)).axes
    shown = {axes.get_xlabel(): [line.get_label() for line in axes.lines] for axes in panels}
    assert shown == {"ucb.c": ["ucb", "random"], "exp3.rate": ["exp3", "random"]}


def test_the_page_has_one_regret_figure_and_the_papers_are_files(tmp_path):
    agents.compare("climbing", ["exp3"], 20, 2, out=tmp_path)
    descriptions = re.findall('<img [^>]*alt="([^"]*)"', (tmp_path / "report.html").read_text())
    assert [text for text in descriptions if "regret" in text.lower()] == ["Cumulative regret"]
    assert {"regret_linear", "regret_log"} <= {path.stem for path in tmp_path.glob("*.png")}


@pytest.mark.parametrize("action", [0, 1])
def test_the_log_figure_says_when_it_leaves_regret_out(action):
    game = Game({"a": {"actions": 2}}, dag_env.Term(["a"], [0, 1]))
    results = agents.compare(game, {"fixed": {"a": action}}, 20, 2)
    (axes,) = figures.regret(results, logarithmic=True).axes
    assert ["not drawn" in text.get_text() for text in axes.texts] == [True] * action


def test_the_report_ignores_the_users_style(tmp_path):
    agents.compare("climbing", ["exp3"], 20, 3, out=tmp_path / "plain")
    with mpl.style.context(["dark_background", {"lines.linewidth": 9, "savefig.bbox": "tight"}]):
        agents.compare("climbing", ["exp3"], 20, 3, out=tmp_path / "dark")
    for name in ("report.html", "regret_log.png"):
        assert (tmp_path / "dark" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()


def test_long_labels_stay_distinct():
    stem = "x" * 80
    labels = [f"{stem}{a}{stem}{b}{stem}" for a in "12" for b in "34"] + ["short"]
    cuts = shorten_distinctly(labels, 30)
    assert (len(set(cuts)), cuts[-1]) == (5, "short")
    assert max(map(len, cuts)) <= 34


def test_a_sweeps_plot_has_a_line_for_each_team_and_game(swept):
    axes, frame = swept.plot(bound=False), swept.to_dataframe().sort_values("team.c")
    assert axes.get_xlabel() == "team.c"
    assert len(axes.lines) == 4
    for line in axes.lines:
        agent, game = line.get_label().split(", game=")
        rows = frame[(frame.agent == agent) & (frame.game == game)]
        assert line.get_xydata().tolist() == rows[["team.c", "mean"]].to_numpy().tolist()
    assert len(swept.plot().lines) == 6


def test_what_cannot_be_plotted_is_named(results):
    unknown_name_error = agents.compare(Game(PAIR, lambda *_: 1), ["random"], 5, 2)
    assert unknown_name_error.plot().get_ylabel() == "Mean reward since round 1"
    with pytest.raises(UsageError, match="Regret is unknown"):
        unknown_name_error.plot(quantity="regret")
    with pytest.raises(UsageError, match="Did you mean 'median'"):
        results.plot(statistic="medain")


@pytest.mark.parametrize("count", [5, 12, 101])
def test_robust_statistics_match_scipy(count):
    samples = np.random.default_rng(count).lognormal(size=count)
    for name, function in [
        ("median", np.median),
        ("iqm", lambda x, axis: stats.trim_mean(x, 0.25, axis)),
    ]:
        ours = summarize(samples, name)
        assert ours.value == pytest.approx(function(samples, axis=0))
        assert ours == summarize(samples[::-1], name)
        options = {"method": "percentile", "random_state": np.random.default_rng(0)}
        theirs = stats.bootstrap([samples], function, **options).bootstrap_distribution
        for end, share in [(ours.ci_low, 0.025), (ours.ci_high, 0.975)]:
            assert (
                np.mean(theirs < end - 1e-9) - 0.012 < share < np.mean(theirs <= end + 1e-9) + 0.012
            )


@pytest.mark.parametrize("name", ["median", "iqm"])
def test_each_checkpoint_has_the_bootstrap_interval_of_its_known_values(name):
    curves = np.random.default_rng(0).exponential(size=(21, 4))
    curves[:5, 1], curves[0, 2], curves[:, 3] = np.nan, np.inf, 0.1
    statistic = {"median": np.median, "iqm": lambda x, axis: stats.trim_mean(x, 0.25, axis)}[name]
    for column, ours in zip(curves.T, summaries(curves, name), strict=True):
        known = np.sort(column[~np.isnan(column)])
        drawn = known[np.random.RandomState(0).randint(len(known), size=(2000, len(known)))]
        ends = np.quantile(statistic(drawn, axis=1), [0.025, 0.975])
        assert ours == pytest.approx([statistic(known, axis=0), *ends], rel=1e-12)
    assert ours == (0.1, 0.1, 0.1)


def test_latex_tables(results, swept):
    rows = results.to_latex("iqm").splitlines()
    assert rows[:4] == [
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        r"Team & Interquartile mean regret & 95\% interval & Median & Worst seed \\",
        r"\midrule",
    ]
    name = r"\_a\&b \$\textbackslash{}bad\{\$ "
    name += r"\textless{}i\textgreater{}50\%\textless{}/i\textgreater{}"
    assert rows[4].startswith(f"{name} & {results.summary('iqm')[AWKWARD].value:.0f} & ")
    rows = [row.split(" & ") for row in swept.to_latex().splitlines()]
    assert rows[2] == ["Team", "climbing", r"late-bloomer \\"]
    assert [row[0] for row in rows[4:7]] == ["ucb, team.c=2", "ucb, team.c=0.5", "exp3"]
    assert swept.to_latex().count(r"\textbf") == 2


def test_a_notebook_gets_tables_and_a_drawing(results, swept):
    assert "&lt;i&gt;50%" in results._repr_html_()
    assert len(re.findall("<tr>", swept._repr_html_())) == 3 * (1 + 3) + (1 + 2)
    assert results.game._repr_png_().startswith(b"\x89PNG")
    assert len(repr(results["safe"]).splitlines()) == 3


@pytest.mark.parametrize("game", ["taxation", "needle"])
def test_a_trajectory_is_what_the_environment_plays(game, tmp_path, computed):
    agents.compare(game, ["exp3"], 300, 3, seed=5, out=tmp_path)
    results = agents.load_results(tmp_path)
    frame, graph = results.trajectory("exp3", 6), results.game.graph
    turns = list(agents.collect(dag_env.env(game, 300), agents.make_team("exp3", game, 6), 6))
    assert list(frame) == ["round", *graph.players, "reward", "expected_reward"]
    assert frame[list(graph.players)].to_numpy().ravel().tolist() == [
        graph.label(t.player, t.action) for t in turns
    ]
    assert frame.reward.tolist() == [turn.reward for turn in turns[:: len(graph.players)]]
    regret = results.best_totals[-1] - frame.expected_reward.sum()
    assert regret == pytest.approx(results["exp3"].regret[1, -1])
    assert results.trajectory("exp3", 6, rounds=77).equals(frame[:77])


def test_users_teams_have_trajectories_while_their_code_is_at_hand(tmp_path):
    teams = [hysteretic, agents.online(papers_team), lambda game, seed: dict.fromkeys(PAIR, 1)]
    results = agents.compare("climbing", [*teams, careless], 60, 3)
    for label in results:  # the last is replayed with its whole block
        assert results.trajectory(label, 2).reward.sum() == results[label].reward[2, -1]
    with pytest.raises(UsageError, match="seeds 0 to 2"):
        results.trajectory("hysteretic", 3)
    agents.compare("climbing", [careless], 60, 1, out=tmp_path)
    resumed = agents.compare("climbing", [careless], 60, 3, out=tmp_path, trust=True)
    with pytest.raises(UsageError, match="Streams"):  # its block is no longer known
        resumed.trajectory("careless", 1)
    with pytest.raises(UsageError, match="hold no code"):
        pickle.loads(pickle.dumps(results)).trajectory("hysteretic")
