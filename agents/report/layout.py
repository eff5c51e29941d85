"""Layout of the report's figures: panels, titles, legends and ticks.

The figures use fixed margins, few ticks and no mathtext, because matplotlib's automatic layout
would take longer than a small experiment does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.analysis.dynamic_best import MAX_MARKED_CHANGES, changes_until
from agents.report.curves import LineStyler, ShortTicks
from agents.report.line_styles import NONE, nth_marker
from dag_env.display.style import DASHES, PALETTE, shorten_distinctly, shortened

if TYPE_CHECKING:
    from agents.experiment.results import Results

# Sizes in inches.
WIDTH = 5.4
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.85, 0.2, 0.4, 0.55  # margins
_GAP = 0.55  # between panels
_LEGEND_ROW = 0.21
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LINE_COLOURS = PALETTE[:-1]  # yellow is too faint for a line
_HATCHES = ("", "////", "....", "xxxx")  # one for each dash pattern of a line


def line_style(index: int) -> dict[str, Any]:
    """Return the style of series `index`. Colours vary first, then dashes, and then markers."""
    cycle, colour = divmod(index, len(_LINE_COLOURS))
    marker, dash = divmod(cycle, len(DASHES))
    style = {"color": _LINE_COLOURS[colour], "linestyle": DASHES[dash]}
    if marker:
        return style | {"marker": nth_marker(marker), "markersize": 4, "markevery": 0.15}
    return style


def bar_style(index: int) -> dict[str, Any]:
    """Return the style of series `index` as bars, which are hatched where its line is dashed."""
    line = line_style(index)
    hatch = _HATCHES[DASHES.index(line["linestyle"])] + "o" * ("marker" in line)
    return {"color": line["color"], "hatch": hatch}


def styler(labels: Sequence[str]) -> LineStyler:
    """Return a styler that gives each line the style for the position of its label in `labels`."""

    def restyle(axes: Axes, line: Line2D) -> None:
        index = labels.index(str(line.get_label()))
        style = line_style(index)
        if line.get_linestyle() == NONE:  # unjoined points differ by their markers instead
            style = {"color": style["color"], "marker": nth_marker(index // len(_LINE_COLOURS))}
        line.set(**style)

    return restyle


def stacked_panels(
    count: int, height: float, legend: Sequence[str] = (), right: float = _RIGHT, extra: float = 0
) -> tuple[Figure, list[Axes]]:
    """Create a figure with a column of panels.

    Args:
        count: The number of panels.
        height: The height of each, in inches.
        legend: The labels for which to reserve space below the panels.
        right: The right margin, in inches.
        extra: Further space below each panel, in inches, for its own axis labels.

    Returns:
        The figure, and its panels from top to bottom.
    """
    below = _BOTTOM + _LEGEND_ROW * math.ceil(len(legend) / _columns(legend)) + 0.1 * bool(legend)
    total = _TOP + count * (height + extra) + (count - 1) * _GAP + below
    figure = Figure(figsize=(WIDTH, total))
    panels = []
    for index in range(count):
        bottom = total - _TOP - height - index * (height + extra + _GAP)
        box = (_LEFT / WIDTH, bottom / total, (WIDTH - _LEFT - right) / WIDTH, height / total)
        panels.append(figure.add_axes(box))
    return figure, panels


def set_title(axes: Axes, text: str, size: float = 11) -> None:
    """Set a panel's title. Passing `y` skips matplotlib's slow automatic placement."""
    axes.set_title(shortened(text, 56), loc="left", y=1.0, size=size)


def add_legend(
    figure: Figure, handles: Sequence[Artist], labels: Sequence[str], reserved: Sequence[str] = ()
) -> None:
    """Add a legend below the panels.

    Args:
        figure: A figure from `stacked_panels`.
        handles: The artists to list.
        labels: Their labels.
        reserved: The labels that were given to `stacked_panels`, if they differ from `labels`.
    """
    columns = _columns(reserved or labels)
    texts = shorten_distinctly(labels, 64)
    figure.legend(handles, texts, loc="lower center", ncols=columns, fontsize=9)


def _columns(labels: Sequence[str]) -> int:
    """Return how many legend columns fit across the figure."""
    return max(1, min(len(labels), 68 // (8 + max(map(len, labels), default=0))))


def set_round_axis(axes: Axes, results: Results, label: str = "Round", *, log: bool = True) -> None:
    """Make the x axis show the rounds of a run, with a dotted line at each of a few changes."""
    if log:
        set_log_x_axis(axes, results.rounds, label)
    else:
        axes.locator_params("x", nbins=5, integer=True, steps=[1, 2, 5, 10])
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        axes.set_xlim(0, results.rounds)
    changes = changes_until(results.game, results.rounds)
    if 0 < len(changes) <= MAX_MARKED_CHANGES:
        for change in changes:
            axes.axvline(change - 1, color="#333333", linewidth=0.8, linestyle=":", zorder=1.8)
        axes.xaxis.grid(False)


def set_log_x_axis(axes: Axes, last: float, label: str) -> None:
    """Make the x axis logarithmic, from 1 to `last`."""
    axes.set(xscale="log", xlim=(1, max(last, 2)), xlabel=label)
    set_log_ticks(axes.xaxis)


def set_log_ticks(axis: Axis) -> None:
    """Put ticks at powers of ten, and also at their multiples of 2 and 5 if the range is short."""
    low, high = axis.get_view_interval()
    multiples = (1, 2, 5) if high < 30 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=10))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: _log_tick_label(value))


def _log_tick_label(value: float) -> str:
    """Format a tick, with Unicode superscripts for a very large or small one."""
    if value < 0:
        return "\N{MINUS SIGN}" + _log_tick_label(-value)
    if value == 0 or 0.01 <= value < 1000:
        return f"{value:g}"
    digit, _, exponent = f"{value:.0e}".partition("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if digit == "1" else f"{digit}·{power}"


def set_y_ticks(axes: Axes) -> None:
    """Give the y axis short tick labels for its scale, such as 20k, and add a grid."""
    if axes.get_yscale() == "linear":
        axes.locator_params("y", nbins=6, steps=[1, 2, 2.5, 5, 10])
        axes.yaxis.set_major_formatter(ShortTicks())
    elif axes.get_yscale() == "log":
        set_log_ticks(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter(lambda value, _: _log_tick_label(value))
    axes.grid(True)
    axes.set_axisbelow(True)
