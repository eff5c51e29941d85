"""The report's figures for the taxation game. Call these inside `dag_env.display.style.style`."""

import itertools

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from agents.analysis.record import Record
from agents.analysis.statistics import per_round
from agents.report import layout
from dag_env.display.style import DASHES
from dag_env.rewards.economy import Economy
from dag_env.rewards.taxation import PLANNER, utilities

_MAX_SKILLS, _MAX_BRACKETS = 6, 6
_HATCHES = ("", "////", "....", "xxxx")  # one for each dash pattern of a line
_HOUSE_INCOME, _HOUSE_LABOUR = 10.0, 1.0  # as in the paper's figure


def utility_curves(economy: Economy) -> Figure:
    """Plot a worker's utility against the houses built, as in the paper's Figure 4."""
    skills = sorted(set(economy.skills))[:_MAX_SKILLS]
    labels = [f"skill {skill:g}" for skill in skills]
    figure, (axes,) = layout.stacked_panels(1, 2.7, labels)
    houses = np.geomspace(1, 50_000, 300)
    curves = [
        utilities(houses * _HOUSE_INCOME, houses * _HOUSE_LABOUR / s, economy.eta) for s in skills
    ]
    handles = [
        axes.plot(houses, curve, **layout.line_style(i))[0] for i, curve in enumerate(curves)
    ]
    peak = max(float(np.max(curves)), 1.0)
    layout.set_linear_y_ticks(axes)
    layout.set_log_x_axis(
        axes, 1, houses[-1], "Houses built, each for an income of 10 and a labour of 1"
    )
    axes.set(ylim=(-0.1 * peak, 1.08 * peak), ylabel="Worker utility")
    layout.set_title(axes, f"The utility function, η = {economy.eta:g}")
    layout.add_legend(figure, handles, labels)
    return figure


def tax_rates(results: Record, economy: Economy) -> Figure:
    """Plot the mean tax rate that the planner chose in each bracket, between checkpoints."""
    edges = [0.0, *economy.brackets, np.inf][: _MAX_BRACKETS + 1]
    figure, panels = layout.stacked_panels(len(edges) - 1, 1.15, list(results))
    for bracket, (axes, (low, high)) in enumerate(
        zip(panels, itertools.pairwise(edges), strict=True)
    ):
        handles = []
        for index, team in enumerate(results.values()):
            shares = per_round(team.action_counts[PLANNER].mean(axis=0), results.checkpoints)
            rates = shares @ economy.policies[:, bracket]
            handles += axes.plot(results.checkpoints, rates, **layout.line_style(index))
        layout.set_log_x_axis(axes, 1, results.rounds, "Round" if axes is panels[-1] else "")
        axes.grid(True)
        axes.set_ylim(min(economy.rates[bracket]) - 0.03, max(economy.rates[bracket]) + 0.03)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
        span = f"above {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        layout.set_title(axes, f"Mean tax rate on income {span}", size=10)
    layout.add_legend(figure, handles, list(results))
    return figure


def worker_outcomes(results: Record, economy: Economy) -> Figure:
    """Plot each worker's gross income per round and final utility, averaged over seeds."""
    figure, panels = layout.stacked_panels(2, 1.15, list(results))
    numbers = np.arange(1, len(economy.workers) + 1)
    width = 0.8 / len(results)
    shown = [("income", results.rounds, "Gross income per round"), ("utility", 1, "Final utility")]
    for axes, (quantity, divisor, title) in zip(panels, shown, strict=True):
        handles = []
        for index, team in enumerate(results.values()):
            style = layout.line_style(index)
            heights = team.readings[quantity][:, -1].mean(axis=0) / divisor
            positions = numbers + (index + 0.5) * width - 0.4
            hatch = _HATCHES[DASHES.index(style["linestyle"])] + "o" * ("marker" in style)
            handles.append(
                axes.bar(positions, heights, width, color=style["color"], hatch=hatch)[0]
            )
        layout.set_linear_y_ticks(axes)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(10, integer=True, min_n_ticks=1))
        axes.xaxis.grid(False)
        layout.set_title(axes, title, size=10)
    panels[-1].set_xlabel("Worker")
    layout.add_legend(figure, handles, list(results))
    return figure
