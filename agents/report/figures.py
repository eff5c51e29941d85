"""The report's figures for any game. Call these inside `dag_env.display.style.style`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from agents.analysis.labels import point_label
from agents.analysis.measures import RECENT_REWARD, REGRET_PER_ROUND, REWARD_PER_ROUND, Measure
from agents.analysis.points import Point, is_team_key
from agents.analysis.record import teams_with
from agents.analysis.statistics import estimates
from agents.analysis.suite import Suite
from agents.analysis.team_result import TeamResult
from agents.report import curves, layout, panels, sweep_curves
from agents.report.line_styles import bound_style
from dag_env.compute.jit import Floats
from dag_env.display.style import GREY, PALETTE, shorten_distinctly, shortened

if TYPE_CHECKING:
    from agents.experiment.results import Results

_MAX_SHARE_ACTIONS = 4
_LOG_SCALE_NOTE = "Regret of zero or less is not drawn: see the linear figure."
_SHARES_LEGEND: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": 8.5}
_SHARES_LEGEND |= {"handlelength": 1, "labelspacing": 0.15}
_MAX_DOTS = 300  # per team; with more seeds, those at evenly spaced ranks are shown


def learning_curves(results: Results, measure: Measure) -> Figure:
    """Plot each team's curve, with the y axis scaled to the teams, not the bounds."""
    rounds, shown = results.checkpoints, curves.drawn_checkpoints(results, measure)
    best = _best_rewards(results, measure)
    # Reserve wide legend entries, because the label of an off-scale bound includes its value.
    bounds = [name.ljust(len(name) + 8) for name in curves.bound_curves(results, measure)]
    reserved = [*teams_with(results, measure), *bounds, *best]
    figure, (axes,) = layout.stacked_panels(1, 2.7, reserved)
    lines = curves.draw_curves(axes, results, measure, True, "mean", layout.styler(list(results)))
    for name, totals in best.items():
        curve = measure.scale(totals, rounds)[shown]
        lines += axes.plot(rounds[shown], curve, "k-.", linewidth=1.2, label=name)
    layout.set_y_ticks(axes)
    layout.set_round_axis(axes, results, log=measure.has_log_rounds)
    if measure is REWARD_PER_ROUND:
        axes.set_ylim(-0.02, 1.02)
    layout.set_title(axes, f"{shortened(measure.curve_label, 32)}, with 95% intervals")
    layout.add_legend(figure, lines, [str(line.get_label()) for line in lines], reserved)
    return figure


def _best_rewards(results: Results, measure: Measure) -> dict[str, Floats]:
    """Return the totals to draw beside the teams' rewards, if any, by their name."""
    if measure is REWARD_PER_ROUND and results.best_totals is not None:
        return {"best constant joint action": results.best_totals}
    if measure is RECENT_REWARD and (totals := results._dynamic_best.totals) is not None:
        return {"best of each round": totals}
    return {}


def seed_distribution(results: Results, measure: Measure) -> Figure:
    """Plot each seed's final result as a dot, to reveal outliers that an interval would hide."""
    labels = [standing.label for standing in results.ranking(measure.name)]
    figure, (axes,) = layout.stacked_panels(1, 0.42 * len(labels) + 0.1)
    for row, (label, text) in enumerate(zip(labels, shorten_distinctly(labels, 60), strict=True)):
        finals = np.sort(measure.finals(results[label], results.checkpoints))
        ranks = np.linspace(0, len(finals) - 1, min(len(finals), _MAX_DOTS))
        shown = finals[ranks.round().astype(int)]
        # Multiples of the golden ratio give an even, deterministic jitter.
        heights = row + 0.3 * (np.arange(len(shown)) * 0.618 % 1 - 0.5)
        colour = layout.line_style(list(results).index(label))["color"]
        axes.plot(shown, heights, "o", color=colour, markersize=4, alpha=0.7, markeredgewidth=0)
        axes.plot([np.median(finals)] * 2, [row - 0.2, row + 0.2], color="black", linewidth=1.2)
        axes.text(0.01, row - 0.25, text, size=8.5, transform=axes.get_yaxis_transform())
    when = measure.window(results.checkpoints) or " at the last round"
    axes.set(ylim=(len(labels) - 0.65, -0.6), yticks=[], xlabel=measure.label + when)
    axes.spines["left"].set_visible(False)
    low, high = axes.dataLim.intervalx
    if 0 < 30 * low < high:
        axes.set_xscale("log")
        layout.set_log_ticks(axes.xaxis)
    else:
        axes.locator_params("x", nbins=5)
    layout.set_title(axes, "Every seed, and the median")
    return figure


def regret(results: Results, logarithmic: bool) -> Figure:
    """Plot regret per round with two standard deviations, as in the paper's Figures 5 and 6."""
    bounds = curves.bound_curves(results, REGRET_PER_ROUND)
    rounds = results.checkpoints
    labels = [*results, *bounds]
    figure, (axes,) = layout.stacked_panels(1, 2.7, labels)
    summaries = [estimates(REGRET_PER_ROUND.values(team, rounds)) for team in results.values()]
    means, stds, *_ = np.nan_to_num(summaries).transpose(2, 0, 1)  # each is (teams, checkpoints)
    bottoms, tops, handles = means - 2 * stds, means + 2 * stds, []
    for index, mean in enumerate(means):
        style: dict[str, Any] = {"marker": "o" if len(rounds) == 1 else None}
        handles += axes.plot(rounds, mean, **style | layout.line_style(index))
        curves.draw_band(axes, handles[-1], bottoms[index], tops[index])
    for name, bound in bounds.items():
        handles += axes.plot(rounds, bound, **bound_style(axes, name))
    if logarithmic:
        positive = means[means > 1e-12]
        top = 1.0 if results.bound is None else min(results.bound[-1] / rounds[-1] * 100, 1e12)
        axes.set(ylim=(positive.min(initial=0.1) / 2, max(top, 1.0)), yscale="log")
        if positive.size < np.size(means):
            note = axes.text(0.02, 0.96, _LOG_SCALE_NOTE, va="top", transform=axes.transAxes)
            note.set(size=8, backgroundcolor="white")  # a bound's line may pass behind it
    else:
        bottom = max(bottoms.min(initial=0), 1.5 * means.min(initial=0))
        axes.set_ylim(bottom, np.clip(1.05 * tops.max(), 0.01, 1.0))
    layout.set_y_ticks(axes)
    layout.set_round_axis(axes, results, "Rounds, T")
    axes.set_ylabel("R(T) / T")
    layout.set_title(axes, f"{shortened(results.game.name, 20)}: regret per round, mean ± 2 s.d.")
    layout.add_legend(figure, handles, labels)
    return figure


def action_shares(results: Results, team: TeamResult, players: list[str]) -> Figure:
    """Plot how often each player took each action between checkpoints, averaged over seeds."""
    graph = results.game.graph
    figure, stack = layout.stacked_panels(len(players), 0.75, right=1.55)
    for axes, player in zip(stack, players, strict=True):
        shares = team._action_shares(player, results.checkpoints)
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
        is_last = axes is stack[-1]
        layout.set_round_axis(axes, results, "Round" if is_last else "")
        axes.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0%", "100%"])
        if not is_last:
            axes.set_xticks([])
        layout.set_title(axes, player, size=10)
        handles = [Patch(color=colour) for colour in colours]
        axes.legend(handles[::-1], labels[::-1], **_SHARES_LEGEND)
    return figure


def curves_by_game(suite: Suite) -> Figure:
    """Plot a sweep's learning curves, with a panel for each game."""
    figure = Figure(layout="constrained")
    panels.draw_panels(figure, suite, "mean", layout.styler(list(suite.teams)))
    return figure


def final_against_parameter(suite: Suite) -> Figure:
    """Plot final results against a swept key, with a panel for each setting of the game."""
    contents = list(_sweep_panels(suite))
    markers = sweep_curves.case_markers(contents)
    shown = {each.label for panel in contents for each in panel.series.values()}
    names = [*(label for label in suite.teams if label in shown), *filter(None, markers)]
    is_slanted = any(map(sweep_curves.has_slanted_ticks, contents))
    extra = 0.55 if is_slanted else 0.25 * (len(contents) > 1)
    figure, stack = layout.stacked_panels(len(contents), 2.5, names, extra=extra)
    titles = shorten_distinctly([panel.title for panel in contents], 56)
    handles: dict[Any, Any] = {}
    styler = layout.styler(list(suite.teams))
    for axes, title, panel in zip(stack, titles, contents, strict=True):
        lines = sweep_curves.draw_final_values(axes, panel, suite.measure, False, styler, markers)
        handles |= {line.get_label(): line for line in lines}
        layout.set_y_ticks(axes)
        layout.set_title(axes, title or "Mean and 95% interval")
    layout.add_legend(figure, [handles[name] for name in names], names)
    return figure


def _sweep_panels(suite: Suite) -> Iterator[sweep_curves.Panel]:
    """Yield each panel of a sweep's figure.

    When the x axis is a team's parameter, teams that are tuned by other keys get further panels.
    Under `tune` there is a panel for each tuned key instead, with its teams on all games.
    """
    for key in suite.tuned_keys:
        tuned = [(point, record) for point, record in suite.points if key in point]
        yield sweep_curves.Panel(tuned, key, sweep_curves.final_series(suite, tuned, key, "mean"))
    if suite.tuned_keys:
        return
    main_key = sweep_curves.main_key(suite)
    games: dict[Point, list[tuple[Point, Results]]] = {}
    for point, record in suite.points:
        games.setdefault(point.without(main_key).game, []).append((point, record))
    for game, points in games.items():
        point, record = points[0]
        x_keys = {}  # for each tuned team, the first of its own keys
        if is_team_key(main_key):
            for label in record.definitions:
                if own := suite.setting(point, label):
                    x_keys[label] = main_key if main_key in own else next(iter(own))
        for key in dict.fromkeys([main_key, *x_keys.values()]):
            series = sweep_curves.final_series(suite, points, key, "mean")
            shown = {name: s for name, s in series.items() if x_keys.get(s.label, key) == key}
            yield sweep_curves.Panel(points, key, shown, point_label(game))
