"""The report's figures for any game. Call these inside `dag_env.display.style.style`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from agents.analysis.labels import point_label
from agents.analysis.points import game_part, is_team_key, team_part
from agents.analysis.record import Record, TeamResult
from agents.analysis.statistics import estimates, per_round
from agents.analysis.sweep_record import SweepRecord
from agents.report import curves, layout, sweep_curves
from agents.report.line_styles import bound_style
from dag_env.compute.jit import Floats, Ints
from dag_env.display.style import GREY, PALETTE, shorten_distinctly, shortened

MAX_SHARE_PLAYERS = 8
_MAX_SHARE_ACTIONS = 4
_MAX_DOTS = 300  # per team; with more seeds, those at evenly spaced ranks are shown


def cumulative_regret(results: Record) -> Figure:
    """Plot each team's cumulative regret, with the y axis scaled to the teams, not the bounds."""
    # Reserve wide legend entries, because the label of an off-scale bound includes its value.
    bounds = [name.ljust(56) for name in curves.bound_curves(results, "regret")]
    reserved = [*results, *bounds]
    figure, (axes,) = layout.stacked_panels(1, 2.7, reserved)
    lines = curves.draw_curves(axes, results, "regret", True, "mean", layout.styler(list(results)))
    layout.set_linear_y_ticks(axes)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    axes.set_xlim(0, results.rounds)
    layout.set_title(axes, "Cumulative regret, mean and 95% interval")
    layout.add_legend(figure, lines, [str(line.get_label()) for line in lines], reserved)
    return figure


def seed_distribution(results: Record) -> Figure:
    """Plot each seed's final result as a dot, to reveal outliers that an interval would hide."""
    labels = [standing.label for standing in results.ranking()]
    figure, (axes,) = layout.stacked_panels(1, 0.42 * len(labels) + 0.1)
    for row, (label, text) in enumerate(zip(labels, shorten_distinctly(labels, 60), strict=True)):
        finals = np.sort(getattr(results[label], results.quantity)[:, -1])
        ranks = np.linspace(0, len(finals) - 1, min(len(finals), _MAX_DOTS))
        shown = finals[ranks.round().astype(int)]
        # Multiples of the golden ratio give an even, deterministic jitter.
        heights = row + 0.3 * (np.arange(len(shown)) * 0.618 % 1 - 0.5)
        colour = layout.line_style(list(results).index(label))["color"]
        axes.plot(shown, heights, "o", color=colour, markersize=4, alpha=0.7, markeredgewidth=0)
        axes.plot([np.median(finals)] * 2, [row - 0.2, row + 0.2], color="black", linewidth=1.2)
        axes.text(0.01, row - 0.25, text, size=8.5, transform=axes.get_yaxis_transform())
    axes.set(ylim=(len(labels) - 0.65, -0.6), yticks=[], xlabel=f"Final {results.quantity}")
    axes.spines["left"].set_visible(False)
    low, high = axes.dataLim.intervalx
    if 0 < 30 * low < high:
        axes.set_xscale("log")
        layout.set_log_ticks(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    layout.set_title(axes, "Every seed, and the median")
    return figure


def regret(results: Record, logarithmic: bool) -> Figure:
    """Plot regret per round with two standard deviations, as in the paper's Figures 5 and 6."""
    bounds = curves.bound_curves(results, "regret-per-round")
    rounds = results.checkpoints
    labels = [*results, *bounds]
    figure, (axes,) = layout.stacked_panels(1, 2.7, labels)
    handles, means, tops, bottoms = [], [], [], []
    for index, team in enumerate(results.values()):
        assert team.regret is not None
        mean, std = np.nan_to_num(np.array(estimates(team.regret / rounds)).T[:2])
        handles.append(_plot_with_band(axes, rounds, mean, mean - 2 * std, mean + 2 * std, index))
        means.append(mean)
        tops.append(mean + 2 * std)
        bottoms.append(mean - 2 * std)
    for name, bound in bounds.items():
        handles += axes.plot(rounds, bound, **bound_style(axes, name))
    layout.set_linear_y_ticks(axes)
    if logarithmic:
        positive = np.array(means)[np.array(means) > 1e-12]
        top = 1.0 if results.bound is None else min(results.bound[-1] / rounds[-1] * 100, 1e12)
        axes.set_ylim(positive.min(initial=0.1) / 2, max(top, 1.0))
        axes.set_yscale("log")
        layout.set_log_ticks(axes.yaxis)
    else:
        axes.set_ylim(
            max(min(np.min(bottoms), 0.0), np.min(means, initial=0) * 1.5),
            np.clip(np.max(tops) * 1.05, 0.01, 1.0),
        )
    layout.set_log_x_axis(axes, 1, results.rounds, "Rounds, T")
    axes.set_ylabel("R(T) / T")
    layout.set_title(axes, f"{shortened(results.game.name, 20)}: regret per round, mean ± 2 s.d.")
    layout.add_legend(figure, handles, labels)
    return figure


def reward(results: Record) -> Figure:
    """Plot each team's average reward so far, and that of the best constant joint action."""
    rounds = results.checkpoints
    best = results.best_totals
    labels = list(results)
    if best is not None:
        labels.append("the best constant joint action")
    figure, (axes,) = layout.stacked_panels(1, 2.7, labels)
    handles = curves.draw_curves(
        axes, results, "reward", False, "mean", layout.styler(list(results))
    )
    if best is not None:
        handles += axes.plot(rounds, best / rounds, "k-.", linewidth=1.2)
    layout.set_linear_y_ticks(axes)
    layout.set_log_x_axis(axes, 1, results.rounds, "Rounds, T")
    axes.set(ylim=(-0.02, 1.02), ylabel="Total reward / T")
    layout.set_title(axes, "Reward per round, mean and 95% interval")
    layout.add_legend(figure, handles, labels)
    return figure


def action_shares(results: Record, team: TeamResult) -> Figure:
    """Plot how often each player took each action between checkpoints, averaged over seeds."""
    graph = results.game.graph
    players = list(team.action_counts)[:MAX_SHARE_PLAYERS]
    figure, panels = layout.stacked_panels(len(players), 0.75, right=1.55)
    for axes, player in zip(panels, players, strict=True):
        shares = per_round(team.action_counts[player].mean(axis=0), results.checkpoints)
        # Name the actions most played by all teams together, so colours match across figures.
        overall = sum(other.action_counts[player][:, -1].mean(axis=0) for other in results.values())
        named = np.sort(np.argsort(-np.array(overall), kind="stable")[:_MAX_SHARE_ACTIONS])
        layers = list(shares.T[named])
        labels = shorten_distinctly([graph.label(player, action) for action in named], 16)
        colours = list(PALETTE[: len(named)])
        if len(named) < shares.shape[1]:
            layers.append(1 - np.sum(layers, axis=0))
            labels.append(f"{shares.shape[1] - len(named)} more")
            colours.append(GREY)
        axes.stackplot(results.checkpoints, layers, colors=colours, linewidth=0)
        is_last = axes is panels[-1]
        layout.set_log_x_axis(axes, 1, results.rounds, "Round" if is_last else "")
        axes.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0%", "100%"])
        if not is_last:
            axes.set_xticks([])
        layout.set_title(axes, player, size=10)
        handles = [Patch(color=colour) for colour in colours]
        tight = {"handlelength": 1, "labelspacing": 0.15, "fontsize": 8.5}
        axes.legend(
            handles[::-1], labels[::-1], loc="center left", bbox_to_anchor=(1, 0.5), **tight
        )
    return figure


def final_against_parameter(sweep: SweepRecord[Any]) -> Figure:
    """Plot final results against a swept key, with a panel for each setting of the game."""
    contents = list(_sweep_panels(sweep))
    names = list(dict.fromkeys(name for *_, series in contents for name in series))
    is_slanted = any(sweep_curves.has_slanted_ticks(points, key) for _, points, key, _ in contents)
    extra = 0.55 if is_slanted else 0.25 * (len(contents) > 1)
    figure, panels = layout.stacked_panels(len(contents), 2.5, names, extra=extra)
    titles = shorten_distinctly([title for title, *_ in contents], 56)
    handles: dict[Any, Any] = {}
    for axes, title, (_, points, key, series) in zip(panels, titles, contents, strict=True):
        lines = sweep_curves.draw_final_values(
            axes, points, key, series, sweep.quantity, False, layout.styler(names)
        )
        handles |= {line.get_label(): line for line in lines}
        if axes.get_yscale() == "linear":
            layout.set_linear_y_ticks(axes)
        else:
            layout.set_log_y_ticks(axes)
        layout.set_title(axes, title or "Mean and 95% interval")
    layout.add_legend(figure, [handles[name] for name in names], names)
    return figure


def _sweep_panels(
    sweep: SweepRecord[Any],
) -> Iterator[tuple[str, sweep_curves.Points, str, dict[str, sweep_curves.Series]]]:
    """Yield the title, points, x key and series of each panel of a sweep's figure.

    When the x axis is a team's parameter, teams that are tuned by other keys get further panels.
    """
    main_key = sweep_curves.main_key(sweep.points)
    games: dict[str, list[tuple[dict[str, Any], Record]]] = {}
    for point, record in sweep.points:
        others = {key: value for key, value in point.items() if key != main_key}
        games.setdefault(point_label(game_part(others)), []).append((point, record))
    for title, points in games.items():
        point, record = points[0]
        x_keys = {}  # for each tuned team, the first of its own keys
        if is_team_key(main_key):
            for label in record:
                own = team_part(point, label, record.definitions[label])
                if own:
                    x_keys[label] = main_key if main_key in own else next(iter(own))
        for key in dict.fromkeys([main_key, *x_keys.values()]):
            series = sweep_curves.final_series(points, key, sweep.quantity, "mean")
            shown = {name: s for name, s in series.items() if x_keys.get(s.label, key) == key}
            yield title, points, key, shown


def _plot_with_band(
    axes: Axes, rounds: Ints, mean: Floats, low: Floats, high: Floats, index: int
) -> Any:
    """Plot a mean with a shaded band in the style of series `index`, and return the line."""
    style = layout.line_style(index)
    style = {"marker": "o" if len(rounds) == 1 else None} | style
    (line,) = axes.plot(rounds, mean, **style)
    curves.draw_band(axes, line, low, high)
    return line
