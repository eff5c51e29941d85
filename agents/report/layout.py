"""Layout of the report's figures: panels, titles, legends and ticks.

The figures use fixed margins, few ticks and no mathtext, because matplotlib's automatic layout
would take longer than a small experiment does.
"""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.report.curves import LineStyler, ShortTicks
from agents.report.line_styles import NONE, nth_marker
from dag_env.display.style import DASHES, PALETTE, shorten_distinctly, shortened

# Sizes in inches.
WIDTH = 5.4
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.85, 0.2, 0.4, 0.55  # margins
_GAP = 0.55  # between panels
_LEGEND_ROW = 0.21
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LINE_COLOURS = PALETTE[:-1]  # yellow is too faint for a line


def line_style(index: int) -> dict[str, Any]:
    """Return the style of series `index`. Colours vary first, then dashes, and then markers."""
    cycle, colour = divmod(index, len(_LINE_COLOURS))
    marker, dash = divmod(cycle, len(DASHES))
    style = {"color": _LINE_COLOURS[colour], "linestyle": DASHES[dash]}
    if marker:
        return style | {"marker": nth_marker(marker), "markersize": 4, "markevery": 0.15}
    return style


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
    below = _BOTTOM + _LEGEND_ROW * math.ceil(len(legend) / _columns(legend))
    if legend:
        below += 0.1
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
    figure.legend(
        handles, shorten_distinctly(labels, 64), loc="lower center", ncols=columns, fontsize=9
    )


def _columns(labels: Sequence[str]) -> int:
    """Return how many legend columns fit across the figure."""
    return max(1, min(len(labels), 68 // (8 + max(map(len, labels), default=0))))


def set_log_x_axis(axes: Axes, first: float, last: float, label: str = "Round") -> None:
    """Make the x axis logarithmic, with limits `first` and `last`."""
    axes.set_xscale("log")
    axes.set(xlim=(first, max(last, first + 1)), xlabel=label)
    set_log_ticks(axes.xaxis)


def set_log_ticks(axis: Axis) -> None:
    """Put ticks at powers of ten, and also at their multiples of 2 and 5 if the range is short."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,), numticks=10)
    )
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


def set_linear_y_ticks(axes: Axes) -> None:
    """Give a linear y axis short tick labels, such as 20k, and add a grid."""
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(ShortTicks())
    axes.grid(True)
    axes.set_axisbelow(True)


def set_log_y_ticks(axes: Axes) -> None:
    """Label a logarithmic or symmetric logarithmic y axis without mathtext, and add a grid."""
    if axes.get_yscale() == "log":
        set_log_ticks(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter(lambda value, _: _log_tick_label(value))
    axes.grid(True)
    axes.set_axisbelow(True)
