"""What all figures share: the teams' line styles, ticks, legends, and the report's panels."""

from __future__ import annotations

import math
import weakref
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from agents.analysis.dynamic_best import MAX_MARKED_CHANGES, changes_until
from dag_env.display.style import shorten_distinctly, shortened

if TYPE_CHECKING:
    from agents.experiment.results import Results

WIDTH = 5.4  # of the report's figures, in inches
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # for users' names

_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 1.5, 1, 1.5, 1, 1.5)))
_HATCHES = ("", "////", "....", "xxxx", "||||")
_MARKERS = "os^DvP*X<>"
_labels_by_figure: weakref.WeakKeyDictionary[Any, list[Any]] = weakref.WeakKeyDictionary()


def team_numbers(axes: Axes, labels: Collection[str]) -> dict[str, int]:
    """Number some teams for their styles, alike in all panels, and after the user's own lines."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    if not any(panel.lines for panel in figure.axes):  # it may have been cleared
        _labels_by_figure.pop(figure, None)
    known = _labels_by_figure.setdefault(figure, [line.get_label() for line in axes.lines])
    known += [label for label in labels if label not in known]
    return {label: known.index(label) for label in labels}


def nth_marker(index: int) -> str:
    """Return a different marker for each index: first shapes, and then numbers."""
    return _MARKERS[index] if index < len(_MARKERS) else f"${index - len(_MARKERS) + 1}$"


def line_style(index: int) -> dict[str, Any]:
    """Return the style's colour for a series, with dashes and a marker that no other has.

    Dashes alone are hard to tell apart in a small panel. The markers of neighbours are staggered.
    """
    turn = index % len(_DASHES)
    line = {"color": to_hex(f"C{index}"), "linestyle": _DASHES[turn]}
    return line | {"marker": nth_marker(index), "markersize": 4.5, "markevery": (0.04 * turn, 0.2)}


def bar_style(index: int) -> dict[str, Any]:
    """Return the style of a series as bars, which are hatched where its line is dashed."""
    lap, hatch = divmod(index, len(_HATCHES))
    return {"color": to_hex(f"C{index}"), "hatch": _HATCHES[hatch] + "o" * lap}


def shorten_ticks(axis: Axis) -> None:
    """Give an axis that has no format of its own short labels, such as 20k."""
    if not axis.isDefault_majfmt:
        return
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log":
        is_short = high < 300 * low  # the powers of ten alone could be a single tick
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_short else (1,)))
        axis.set_minor_locator(ticker.NullLocator())
        low *= 1 if is_short else 10  # above 0.1, no power of ten is a fraction
    if axis.get_scale() != "linear":
        axis.set_major_formatter(ticker.EngFormatter(sep="") if low >= 1 else "{x:g}")
    elif 1e4 <= max(-low, high) < 1e15:
        axis.set_major_formatter(ticker.EngFormatter(sep=""))


def add_legend(axes: Axes, lines: Sequence[Any], may_go_below: bool) -> None:
    """Give the axes a legend. What else is labelled there comes first, unless `lines` stand for it.

    With `may_go_below`, the figure is ours, and a legend that would hide much of it goes below.
    """
    own = tuple(f"{line.get_label()}, " for line in lines)
    handles, labels = axes.get_legend_handles_labels()
    others = [
        h for h, label in zip(handles, labels, strict=True) if not f"{label}, ".startswith(own)
    ]
    legend = _legend(axes, others, lines, 72)
    if not may_go_below:
        return
    box, room = legend.get_window_extent(), axes.figure.bbox
    if box.width > 0.7 * room.width or box.height > 0.45 * room.height:
        legend.remove()
        legend_below(axes.figure, lines)


def legend_below(figure: Any, lines: Sequence[Any]) -> None:
    """Add a legend below a figure's panels, and make the figure taller by as much."""
    size = 0.9 * rcParams["font.size"]
    characters = int(figure.get_figwidth() * 72 / (0.6 * size))  # one is about 0.6 sizes wide
    most = max(characters - 8, 12)
    longest = max((len(line.get_label()) for line in lines), default=0)
    columns = max(characters // (longest + 8), 1)
    _legend(figure, [], lines, most, loc="outside lower center", ncols=columns, fontsize=size)
    old, added = figure.get_figheight(), math.ceil(len(lines) / columns) * size / 42 + 0.1
    figure.set_figheight(old + added)
    if figure.get_layout_engine() is None:  # move the panels up, and keep their size
        edges = np.array([figure.subplotpars.bottom, figure.subplotpars.top])
        bottom, top = (edges * old + added) / (old + added)
        figure.subplots_adjust(bottom=bottom, top=top)


def _legend(
    owner: Axes | Figure, others: Sequence[Any], lines: Sequence[Any], most: int, **options: Any
) -> Legend:
    """List `others` as they are labelled, then `lines` in about `most` characters of plain text."""
    labels = [other.get_label() for other in others]
    labels += shorten_distinctly([line.get_label() for line in lines], most)
    legend = owner.legend([*others, *lines], labels, handlelength=2.8, **options)
    for text in legend.get_texts()[len(others) :]:
        text.set(**AS_TEXT)
    return legend


def new_figure() -> Figure:
    """Create a figure for the user, which pyplot can show."""
    from matplotlib import pyplot  # the report does without it

    return pyplot.figure(layout="constrained")


def panels(titles: Sequence[str], height: float) -> tuple[Figure, list[Axes]]:
    """Create a figure of the report, with a panel of `height` inches below each title.

    Its margins are fixed, since constrained layout nearly doubles the time that a report takes.
    """
    total = len(titles) * (height + 0.55) + 0.4
    figure = Figure(figsize=(WIDTH, total))
    figure.subplots_adjust(0.16, 0.55 / total, 0.96, 1 - 0.4 / total, hspace=0.55 / height)
    stack = list(figure.subplots(len(titles), squeeze=False).flat)
    for axes, title in zip(stack, titles, strict=True):
        axes.set_title(shortened(title, 56), loc="left", y=1.0)  # without y, placing it is slow
        axes.locator_params(nbins=6)
        axes.set_axisbelow(True)
        axes.grid(True)
    return figure, stack


def set_round_axis(axes: Axes, results: Results, label: str = "Round", *, log: bool = True) -> None:
    """Make the x axis show the rounds of a run, with a dotted line at each of a few changes."""
    axes.set(xscale="log" if log else "linear", xlim=(int(log), max(results.rounds, 2)))
    axes.set_xlabel(label)
    shorten_ticks(axes.xaxis)
    changes = changes_until(results.game, results.rounds)
    if 0 < len(changes) <= MAX_MARKED_CHANGES:
        for change in changes:
            axes.axvline(change - 1, color="#333333", linewidth=0.8, linestyle=":", zorder=1.8)
        axes.xaxis.grid(False)
