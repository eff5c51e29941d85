"""A comparison's figures.

`plot` draws in the user's own matplotlib style. The functions that return a figure are the
report's: call them inside `dag_env.display.style.style`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.analysis.measures import (
    RECENT_REWARD,
    REGRET_PER_ROUND,
    REWARD_PER_ROUND,
    TEST_RETURN,
    Measure,
)
from agents.analysis.record import best_policy_value, has_best_policy, standings
from agents.analysis.statistics import estimates, summaries
from agents.analysis.suite import DIVERGED
from agents.analysis.team_result import TeamResult
from agents.report import layout
from agents.report.parts import BEST_POLICY, number
from agents.rules import tsallis_inf
from dag_env.compute.jit import Floats
from dag_env.display.style import GREY, PALETTE, shorten_distinctly, shortened

if TYPE_CHECKING:
    from agents.experiment.results import Results

_STATED_BOUND = "stated bound"
# The gaps are wider than in any team's line.
_BOUND_DASHES = {_STATED_BOUND: (0, (6, 5)), "proved: certified": (0, (1, 4))}
_OTHER_DASHES = (0, (6, 4, 1, 4))
_MAX_DRAWN = 1e300  # matplotlib's ticks overflow beyond this, and a metric may diverge
_MAX_SHARE_ACTIONS = 4
_MAX_DOTS = 300  # per team; with more seeds, those at evenly spaced ranks are shown
_MOST_DISTINCT_DOTS = 3  # at one value; more cannot be counted by eye
_LOG_SCALE_NOTE = "Regret of zero or less is not drawn: see the linear figure."


def plot(
    axes: Axes, results: Results, measure: Measure, statistic: str = "mean", bound: bool = True
) -> list[Line2D]:
    """Plot the teams' curves and any bounds, with the y axis scaled to the teams."""
    teams = {label: results.get(label) for label in results.definitions}
    lines = draw_curves(axes, teams, results, measure, statistic, teams)
    if bound and lines:
        lines += draw_bounds(axes, results, measure, bound_ceiling(axes))
    return lines


def draw_bounds(axes: Axes, results: Results, measure: Measure, ceiling: float) -> list[Line2D]:
    """Plot each bound on a measure against the rounds, as `draw_bound` does."""
    curves = bound_curves(results, measure).items()
    return [draw_bound(axes, name, results.checkpoints, y, y[-1:], ceiling) for name, y in curves]


def draw_curves(
    axes: Axes,
    teams: Mapping[str, TeamResult | None],
    results: Results,
    measure: Measure,
    statistic: str,
    everyone: Collection[str],
) -> list[Line2D]:
    """Plot curves with 95% intervals, at the checkpoints of `results`. A diverged team is None.

    A team's style follows its place among the labels of `everyone`.
    """
    shown, window = measure.drawn(results.checkpoints)
    rounds, numbers, lines = results.checkpoints[shown], layout.team_numbers(axes, everyone), []
    for label, team in teams.items():
        if team is None or measure.totals(team) is None:
            continue
        curves = measure.values(team, results.checkpoints)[:, shown]
        found = np.array(summaries(curves, statistic)).T
        middle, low, high = np.where(np.abs(found) < _MAX_DRAWN, found, np.nan)
        if measure.kind == "reward":  # a t interval may reach beyond what a round can pay
            low, high = np.clip([low, high], 0, 1)
        lines.append(_draw_line(axes, label, numbers[label], rounds, middle))
        draw_band(axes, lines[-1], low, high, len(teams))
    if diverged := [label for label, team in teams.items() if team is None]:
        note = f"{DIVERGED}: {shortened(', '.join(diverged), 32)}"
        axes.text(
            0.98, 0.02, note, ha="right", size="small", transform=axes.transAxes, **layout.AS_TEXT
        )
    axes.set_xlabel("Round")
    axes.set_ylabel(
        shortened(measure.curve_label, 40) + window, **({} if measure.kind else layout.AS_TEXT)
    )
    if measure.has_log_rounds and np.isfinite(axes.dataLim.x1):  # a metric may have no value
        axes.set_xscale("log")
    layout.shorten_ticks(axes.xaxis)
    layout.shorten_ticks(axes.yaxis)
    return lines


def _draw_line(axes: Axes, label: str, index: int, x: Any, y: Floats) -> Line2D:
    style = layout.line_style(index)
    if not np.isfinite(np.diff(y)).any():  # a line needs two values in a row
        style["markevery"] = None
    return axes.plot(x, y, label=label, **style)[0]


def draw_band(axes: Axes, line: Line2D, low: Floats, high: Floats, bands: int = 1) -> None:
    """Shade an interval around a line, in the line's colour. It is fainter if `bands` are many."""
    alpha = min(0.16, 1 / bands)
    axes.fill_between(line.get_xdata(), low, high, color=line.get_color(), alpha=alpha, linewidth=0)


def bound_curves(results: Results, measure: Measure) -> dict[str, Floats]:
    """Return each bound that applies to a measure at every checkpoint, keyed by name.

    The best policy's value bounds the mean of a reward per round. Without chance nodes it is marked
    only for test return, since the others have a comparator that follows any changes.
    """
    is_reward = measure.kind == "reward" and measure.is_per_round
    is_marked = measure is TEST_RETURN or (is_reward and has_best_policy(results))
    if is_marked and (best := best_policy_value(results)) is not None:
        return {BEST_POLICY: np.full(len(results.checkpoints), best)}
    bounds = {_STATED_BOUND: results.bound}
    for label, curve in results.proved_bounds.items():
        name = results.definitions[label]["name"].removesuffix(f"-{tsallis_inf.RULE.name}")
        bounds[f"proved: {name}"] = curve
    return {
        name: measure.scale(curve, results.checkpoints)
        for name, curve in bounds.items()
        if measure.is_bounded and curve is not None
    }


def _bound_style(axes: Axes, name: str) -> dict[str, Any]:
    """Return a bound's line style. It uses the text colour, which is visible on any background."""
    colour, dashes = axes.xaxis.label.get_color(), _BOUND_DASHES.get(name, _OTHER_DASHES)
    return {"label": name, "color": colour, "linestyle": dashes, "linewidth": 1.1}


def bound_ceiling(axes: Axes) -> float:
    """Return how high a bound may extend the y axis: to twice the height of the teams' curves.

    A logarithmic axis has room for a hundred times their height.
    """
    low, high = axes.dataLim.intervaly
    return 2 * high - min(low, 0) if axes.get_yscale() == "linear" else 100 * abs(high)


def draw_bound(
    axes: Axes, name: str, x: Any, y: Floats, key_values: Floats, ceiling: float
) -> Line2D:
    """Plot a bound without letting it flatten the teams' curves.

    The y axis is extended to show those `key_values` that are at most `ceiling`. If there are
    none, the axis stays as it is, and the legend gives the smallest one.
    """
    line = Line2D(x, y, **_bound_style(axes, name))
    axes.add_artist(line)  # unlike plot(), this does not change the axis limits
    if key_values.min() > ceiling:
        line.set_label(f"{name} ({number(key_values.min())})")
    else:
        axes.update_datalim([(x[0], key_values[key_values <= ceiling].max())])
        axes.autoscale_view()
        if key_values.max() > max(ceiling, axes.get_ylim()[1]):
            line.set_label(f"{name} (in part)")
    return line


def _hide_off_scale(axes: Axes, lines: list[Line2D], bounds: Mapping[str, Floats]) -> None:
    """Show only the value of a bound that ends above the axes: its line would hug the y axis.

    The bounds' lines are the last of `lines`.
    """
    for line, name in zip(reversed(lines), reversed(list(bounds)), strict=False):
        if (final := bounds[name][-1]) > axes.get_ylim()[1]:
            line.set(label=f"{name}: {number(final)}, off the scale", visible=False)


def learning_curves(results: Results, measure: Measure) -> Figure:
    """Plot each team's curve, with the bounds on a regret, or the best that a reward could be."""
    title = f"{shortened(measure.curve_label, 32)}, with 95% intervals"
    figure, (axes,) = layout.panels([title], 2.7)
    lines, name, best = plot(axes, results, measure), "", None
    if measure is REWARD_PER_ROUND:
        name, best = "best constant joint action", results.best_totals
        axes.set_ylim(-0.02, 1.02)
    elif measure is RECENT_REWARD:
        name, best = "best of each round", results._dynamic_best.totals
    _hide_off_scale(axes, lines, bound_curves(results, measure))
    if best is not None:
        shown, _ = measure.drawn(results.checkpoints)
        curve = measure.scale(best, results.checkpoints)
        lines += axes.plot(results.checkpoints[shown], curve[shown], **_bound_style(axes, name))
    layout.set_round_axis(axes, results, log=measure.has_log_rounds)
    layout.legend_below(figure, lines)
    return figure


def seed_distribution(results: Results, measure: Measure) -> Figure:
    """Plot each seed's final result as a dot, to reveal outliers that an interval would hide."""
    labels = [standing.label for standing in standings(results, measure)]
    figure, (axes,) = layout.panels(["Every seed, and the median"], 0.42 * len(labels) + 0.1)
    numbers = layout.team_numbers(axes, results.definitions)
    for row, (label, text) in enumerate(zip(labels, shorten_distinctly(labels, 60), strict=True)):
        finals = np.sort(measure.finals(results[label], results.checkpoints))
        ranks = np.linspace(0, len(finals) - 1, min(len(finals), _MAX_DOTS))
        shown = finals[ranks.round().astype(int)]
        # Multiples of the golden ratio give an even, deterministic jitter.
        heights = row + 0.3 * (np.arange(len(shown)) * 0.618 % 1 - 0.5)
        colour = layout.line_style(numbers[label])["color"]
        axes.plot(shown, heights, "o", color=colour, markersize=4, alpha=0.7, markeredgewidth=0)
        axes.plot([np.median(finals)] * 2, [row - 0.2, row + 0.2], color="black", linewidth=1.2)
        values, counts = np.unique(finals.round(9), return_counts=True)
        if counts.max() > _MOST_DISTINCT_DOTS:
            place = values[counts.argmax()], row + 0.22
            axes.text(*place, f"{counts.max():,} tied", size=7, ha="center", va="top")
        axes.text(0.01, row - 0.25, text, size=8.5, transform=axes.get_yaxis_transform())
    when = measure.window(results.checkpoints) or " at the last round"
    axes.set(ylim=(len(labels) - 0.5, -0.6), yticks=[], xlabel=measure.label + when)
    low, high = axes.dataLim.intervalx
    axes.set_xscale("log" if 0 < 30 * low < high else "linear")
    layout.shorten_ticks(axes.xaxis)
    return figure


def regret(results: Results, logarithmic: bool) -> Figure:
    """Plot regret per round with two standard deviations, as in the paper's Figures 5 and 6."""
    title = f"{shortened(results.game.name, 20)}: regret per round, mean ± 2 s.d."
    figure, (axes,) = layout.panels([title], 2.7)
    rounds, numbers = results.checkpoints, layout.team_numbers(axes, results.definitions)
    found = [estimates(REGRET_PER_ROUND.values(team, rounds)) for team in results.values()]
    means, stds, *_ = np.nan_to_num(found).transpose(2, 0, 1)  # each is (teams, checkpoints)
    bottoms, tops, lines = means - 2 * stds, means + 2 * stds, []
    for label, mean, low, high in zip(results, means, bottoms, tops, strict=True):
        lines.append(_draw_line(axes, label, numbers[label], rounds, mean))
        draw_band(axes, lines[-1], low, high, len(results))
    for name, bound in bound_curves(results, REGRET_PER_ROUND).items():
        lines += axes.plot(rounds, bound, **_bound_style(axes, name))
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
    _hide_off_scale(axes, lines, bound_curves(results, REGRET_PER_ROUND))
    axes.set_ylabel("R(T) / T")
    layout.shorten_ticks(axes.yaxis)
    layout.set_round_axis(axes, results, "Rounds, T")
    layout.legend_below(figure, lines)
    return figure


def action_shares(results: Results, team: TeamResult, players: list[str]) -> Figure:
    """Plot how often each player took each action between checkpoints, averaged over seeds."""
    figure, stack = layout.panels(players, 0.75)
    figure.subplots_adjust(right=0.71)  # for the legends
    for axes, player in zip(stack, players, strict=True):
        shares = team._action_shares(player, results.checkpoints)
        # Name the actions most played by all teams together, so colours match across figures.
        overall = sum(other.action_counts[player][:, -1].mean(axis=0) for other in results.values())
        named = np.sort(np.argsort(-np.array(overall), kind="stable")[:_MAX_SHARE_ACTIONS])
        layers = list(shares.T[named])
        labels = shorten_distinctly([results.game.graph.label(player, a) for a in named], 16)
        if len(named) < shares.shape[1]:
            layers.append(1 - np.sum(layers, axis=0))
            labels.append(f"{shares.shape[1] - len(named)} more")
        areas = axes.stackplot(results.checkpoints, layers, colors=[*PALETTE[: len(named)], GREY])
        layout.set_round_axis(axes, results)
        axes.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0%", "100%"])
        axes.xaxis.set_visible(axes is stack[-1])
        options: dict[str, Any] = {"fontsize": 8.5, "handlelength": 1, "labelspacing": 0.15}
        axes.legend(areas, labels, loc=(1.02, 0), reverse=True, **options)
    return figure
