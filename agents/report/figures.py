"""The figures that every game has. Call these inside `dag_env.display.style.style`."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from agents.report import canvas
from agents.store.record import Record, TeamResult
from agents.store.statistics import estimate, estimates, per_round
from agents.store.sweeps import SweepRecord, point_text
from dag_env.compute.jit import Floats, Ints
from dag_env.display.style import GREY, PALETTE, shortened

MAX_SHARE_PLAYERS = 8
_MAX_SHARE_ACTIONS = 4
_BOUND = "the paper's stated bound"


def regret(results: Record, logarithmic: bool) -> Figure:
    """The paper's Figures 5 and 6: R(T)/T with two standard deviations, and the stated bound."""
    rounds, labels = results.checkpoints, [*results, *[_BOUND] * (results.bound is not None)]
    figure, (axes,) = canvas.panels(1, 2.7, labels)
    handles, means, tops, bottoms = [], [], [], []
    for index, team in enumerate(results.values()):
        assert team.regret is not None
        mean, std = np.nan_to_num(np.array(estimates(team.regret / rounds)).T[:2])
        handles.append(_band(axes, rounds, mean, mean - 2 * std, mean + 2 * std, index))
        means.append(mean)
        tops.append(mean + 2 * std)
        bottoms.append(mean - 2 * std)
    if results.bound is not None:
        handles += axes.plot(rounds, results.bound / rounds, **canvas.BOUND_STYLE)
    canvas.plain_ticks(axes)
    if logarithmic:
        positive = np.array(means)[np.array(means) > 1e-12]
        top = 1.0 if results.bound is None else min(results.bound[-1] / rounds[-1] * 100, 1e12)
        axes.set_ylim(positive.min(initial=0.1) / 2, max(top, 1.0))
        axes.set_yscale("log")
        canvas.decade_ticks(axes.yaxis)
    else:
        axes.set_ylim(
            max(min(np.min(bottoms), 0.0), np.min(means, initial=0) * 1.5),
            np.clip(np.max(tops) * 1.05, 0.01, 1.0),
        )
    canvas.log_rounds(axes, 1, results.rounds, "Rounds, T")
    axes.set_ylabel("R(T) / T")
    canvas.set_title(axes, f"{shortened(results.game.name, 20)}: regret per round, mean ± 2 s.d.")
    canvas.add_legend(figure, handles, labels)
    return figure


def reward(results: Record) -> Figure:
    """Each team's average reward so far, beside that of the best constant joint action."""
    rounds, best = results.checkpoints, results.best_totals
    labels = [*results, *["the best constant joint action"] * (best is not None)]
    figure, (axes,) = canvas.panels(1, 2.7, labels)
    handles = []
    for index, team in enumerate(results.values()):
        mean, _, low, high = np.array(estimates(team.reward / rounds)).T
        handles.append(_band(axes, rounds, mean, low, high, index))
    if best is not None:
        handles += axes.plot(rounds, best / rounds, **{**canvas.BOUND_STYLE, "linestyle": ":"})
    canvas.plain_ticks(axes)
    canvas.log_rounds(axes, 1, results.rounds, "Rounds, T")
    axes.set(ylim=(-0.02, 1.02), ylabel="Total reward / T")
    canvas.set_title(axes, "Reward per round, mean and 95% interval")
    canvas.add_legend(figure, handles, labels)
    return figure


def action_shares(results: Record, team: TeamResult) -> Figure:
    """How often each player took each action between checkpoints, over all seeds."""
    players, graph = list(team.action_counts)[:MAX_SHARE_PLAYERS], results.game.graph
    figure, stack = canvas.panels(len(players), 0.75, right=1.55)
    for axes, player in zip(stack, players, strict=True):
        shares = per_round(team.action_counts[player].mean(axis=0), results.checkpoints)
        # An action has one colour in every team's figure, so all teams decide which are named.
        overall = sum(other.action_counts[player][:, -1].mean(axis=0) for other in results.values())
        named = np.sort(np.argsort(-np.array(overall), kind="stable")[:_MAX_SHARE_ACTIONS])
        layers = list(shares.T[named])
        labels = [shortened(graph.label(player, action), 16) for action in named]
        colours = list(PALETTE[: len(named)])
        if len(named) < shares.shape[1]:
            layers.append(1 - np.sum(layers, axis=0))
            labels.append(f"{shares.shape[1] - len(named)} more")
            colours.append(GREY)
        axes.stackplot(results.checkpoints, layers, colors=colours, linewidth=0)
        is_last = axes is stack[-1]
        canvas.log_rounds(axes, 1, results.rounds, "Round" if is_last else "")
        axes.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0%", "100%"])
        if not is_last:
            axes.set_xticks([])
        canvas.set_title(axes, player, size=10)
        handles = [Patch(color=colour) for colour in colours]
        tight = {"handlelength": 1, "labelspacing": 0.15, "fontsize": 8.5}
        axes.legend(
            handles[::-1], labels[::-1], loc="center left", bbox_to_anchor=(1, 0.5), **tight
        )
    return figure


def final_against_parameter(sweep: SweepRecord) -> Figure:
    """The last round against the first swept parameter, with a panel per value of the others."""
    key, *others = sweep.points[0][0]
    groups: dict[str, list[tuple[Any, Record]]] = {}
    for point, results in sweep.points:
        groups.setdefault(point_text({k: point[k] for k in others}), []).append(
            (point[key], results)
        )
    labels = list(dict.fromkeys(itertools.chain(*(results for _, results in sweep.points))))
    figure, stack = canvas.panels(len(groups), 2.5, labels)
    handles = {}
    for axes, (title, group) in zip(stack, groups.items(), strict=True):
        places = _places(axes, [value for value, _ in group])
        for index, label in enumerate(labels):
            finals = sorted(
                (place, *estimate(getattr(results[label], sweep.quantity)[:, -1]))
                for place, (_, results) in zip(places, group, strict=True)
                if label in results
            )
            if finals:
                x, mean, _, low, _ = np.array(finals).T
                look = {"marker": "o", "markersize": 4, **canvas.line_style(index)}
                handles[label] = axes.errorbar(
                    x, mean, np.nan_to_num(mean - low), capsize=3, **look
                )[0]
        canvas.plain_ticks(axes)
        axes.set_ylabel(f"{sweep.quantity.capitalize()} after {group[0][1].rounds:,} rounds")
        canvas.set_title(axes, title or f"{group[0][1].game.name}: mean and 95% interval")
    stack[-1].set_xlabel(key)
    canvas.add_legend(figure, [handles[label] for label in labels], labels)
    return figure


def _places(axes: Axes, values: Sequence[Any]) -> Sequence[float]:
    """Return where each swept value stands: at itself if all are numbers, else evenly spaced."""
    if all(isinstance(value, int | float) for value in values):
        is_whole = all(isinstance(value, int) for value in values)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=is_whole, steps=[1, 2, 5, 10]))
        return values
    axes.set_xticks(
        range(len(values)), [shortened(str(v), max(6, 54 // len(values))) for v in values]
    )
    return range(len(values))


def _band(axes: Axes, rounds: Ints, mean: Floats, low: Floats, high: Floats, index: int) -> Any:
    look = canvas.line_style(index)
    axes.fill_between(rounds, low, high, color=look["color"], alpha=0.16, linewidth=0)
    return axes.plot(rounds, mean, marker="o" if len(rounds) == 1 else None, **look)[0]
