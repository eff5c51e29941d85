"""Plotting learning curves and regret bounds on given axes.

`Results.plot` uses these functions with the user's own matplotlib style, and the report's figures
use them with ours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import blended_transform_factory, offset_copy

from agents.analysis.measures import Measure
from agents.analysis.record import teams_with
from agents.analysis.statistics import summarize
from agents.analysis.suite import DIVERGED
from agents.analysis.team_result import TeamResult
from agents.analysis.windows import windows
from agents.report.line_styles import STATED_BOUND, bound_style
from agents.report.table import number
from agents.rules import tsallis_inf
from dag_env.compute.jit import Floats, Ints
from dag_env.display.style import shorten_distinctly, shortened

if TYPE_CHECKING:
    from agents.experiment.results import Results

_DOTS: dict[str, Any] = {"marker": "o"}
_MAX_DRAWN = 1e300  # matplotlib's ticks overflow beyond this, and a metric may diverge

LineStyler = Callable[[Axes, Line2D], None]
"""Sets the colour, dashes and marker of a labelled line that was just drawn on the axes."""


def bound_curves(record: Results, measure: Measure) -> dict[str, Floats]:
    """Return each regret bound that applies to a measure at every checkpoint, keyed by name."""
    bounds = {STATED_BOUND: record.bound}
    for label, curve in record.proved_bounds.items():
        name = record.definitions[label]["name"].removesuffix(f"-{tsallis_inf.RULE.name}")
        bounds[f"proved: {name}"] = curve
    return {
        name: measure.scale(curve, record.checkpoints)
        for name, curve in bounds.items()
        if measure.is_bounded and curve is not None
    }


def draw_curves(
    axes: Axes,
    record: Results,
    measure: Measure,
    bound: bool,
    statistic: str,
    styler: LineStyler,
    teams: Mapping[str, TeamResult | None] | None = None,
) -> list[Line2D]:
    """Plot each team's learning curve with its 95% interval. The y axis is scaled to the teams.

    Args:
        axes: Where to plot.
        record: The results.
        measure: What to plot.
        bound: Whether to plot the regret bounds too.
        statistic: How to summarize the seeds: "mean", "median" or "iqm".
        styler: Styles each team's line.
        teams: The teams to plot, if they are not those of the record. One that diverged is None.

    Returns:
        The teams' lines, followed by the bounds' lines.
    """
    shown = drawn_checkpoints(record, measure)
    rounds = record.checkpoints[shown]
    lines = []
    if teams is None:
        teams = {**record, **dict.fromkeys(record.diverged)}
    _note_diverged(axes, [label for label, team in teams.items() if team is None])
    drawn = teams_with({label: team for label, team in teams.items() if team is not None}, measure)
    for label, team in drawn.items():
        columns = np.ascontiguousarray(measure.values(team, record.checkpoints).T[shown])
        summaries = np.array([summarize(column, statistic) for column in columns]).T
        middle, low, high = np.where(np.abs(summaries) < _MAX_DRAWN, summaries, np.nan)
        is_joined = np.isfinite(np.diff(middle)).any()  # a line needs two values in a row
        if measure.kind == "reward":  # a t interval may reach beyond what a round can pay
            low, high = np.clip([low, high], 0, 1)
        (line,) = axes.plot(rounds, middle, label=label, **({} if is_joined else _DOTS))
        styler(axes, line)
        draw_band(axes, line, low, high, len(drawn))
        lines.append(line)
    window = f"\n({windows(record.checkpoints).text})" if measure.is_recent else ""
    axes.set_xlabel("Round")
    as_text: dict[str, Any] = {} if measure.kind else {"parse_math": False, "usetex": False}
    axes.set_ylabel(shortened(measure.curve_label, 40) + window, **as_text)
    if measure.has_log_rounds and np.isfinite(axes.dataLim.x1):  # a metric may have no value
        axes.set_xscale("log")
    for axis, scale in [(axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale())]:
        if scale == "linear" and axis.isDefault_majfmt:
            axis.set_major_formatter(ShortTicks())
    if bound and drawn:
        ceiling = bound_ceiling(axes)
        for name, curve in bound_curves(record, measure).items():
            lines.append(draw_bound(axes, name, rounds, curve, curve[-1:], ceiling))
    return lines


def _note_diverged(axes: Axes, names: Sequence[str]) -> None:
    """Say in a corner of the axes what is missing from them because it diverged, if anything."""
    if names:
        text = f"{DIVERGED}: {shortened(', '.join(names), 32)}"
        options: dict[str, Any] = {"size": "small", "parse_math": False, "usetex": False}
        axes.text(0.98, 0.02, text, ha="right", va="bottom", transform=axes.transAxes, **options)


def drawn_checkpoints(record: Results, measure: Measure) -> Ints | slice:
    """Return the indices of the checkpoints at which a measure's curves are drawn."""
    return windows(record.checkpoints).drawn if measure.is_recent else slice(None)


def draw_band(axes: Axes, line: Line2D, low: Floats, high: Floats, bands: int = 1) -> None:
    """Shade an interval around a line, in the line's colour. It is fainter if `bands` are many."""
    alpha = min(0.16, 1 / bands)
    axes.fill_between(line.get_xdata(), low, high, color=line.get_color(), alpha=alpha, linewidth=0)


def add_legend(axes: Axes, lines: Sequence[Line2D], most: int = 72, **options: Any) -> Legend:
    """Give the axes a legend, in which `lines` have plain text of about `most` characters.

    What else is labelled on the axes comes first, except the lines that those stand for.
    """
    own = tuple(f"{line.get_label()}, " for line in lines)
    entries = zip(*axes.get_legend_handles_labels(), strict=True)
    others = {handle: label for handle, label in entries if not f"{label}, ".startswith(own)}
    return plain_legend(axes, lines, most, others, **options)


def plain_legend(
    owner: Axes | Figure, lines: Sequence[Line2D], most: int, others: Any = (), **options: Any
) -> Legend:
    """Add a legend of the handles and labels in `others`, and then of `lines` as plain text."""
    labels = shorten_distinctly([str(line.get_label()) for line in lines], most)
    # Start with placeholders, because matplotlib hides a label that begins with an underscore.
    legend = owner.legend([*others, *lines], [*dict(others).values(), *"-" * len(lines)], **options)
    for text, label in zip(legend.get_texts()[len(others) :], labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
    return legend


def fit_legend(figure: Figure, axes: Axes, lines: Sequence[Line2D]) -> None:
    """Add a legend to a figure of our own. A large one goes below, and makes the figure taller."""
    room, inside = figure.bbox, add_legend(axes, lines).get_window_extent()
    if inside.width < 0.7 * room.width and inside.height < 0.45 * room.height:
        return
    width, size = figure.get_figwidth(), 0.8 * rcParams["font.size"]
    most = max(int(width * 72 / (0.6 * size)) - 8, 12)  # a character is about 0.6 of the size wide
    options: dict[str, Any] = {"fontsize": size, "columnspacing": 0.8, "loc": "upper center"}
    column = add_legend(axes, lines, most, **options).get_window_extent()
    columns = max(int(0.95 * room.width / column.width), 1)
    legend = add_legend(axes, lines, most, ncols=columns, **options)
    labelled = axes.xaxis.get_tightbbox() or axes.bbox
    below = offset_copy(axes.transAxes, figure, y=(labelled.y0 - axes.bbox.y0) / figure.dpi)
    legend.set_bbox_to_anchor((0.5, 0), blended_transform_factory(figure.transFigure, below))
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


class ShortTicks(ticker.EngFormatter):
    """Labels a linear axis with ticks such as 20k once it reaches 10,000."""

    def __init__(self) -> None:
        super().__init__(sep="")

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Return the label of the tick at `x`."""
        size = np.abs(self.axis.get_view_interval()).max() if self.axis else 1
        if 1e4 <= size < 1e15:
            return super().__call__(x, pos)
        return self.fix_minus(f"{x if abs(x) > 1e-9 * size else 0:g}")


def bound_ceiling(axes: Axes) -> float:
    """Return how high a bound may extend the y axis: to twice the height of the teams' curves.

    A logarithmic axis has room for a hundred times their height.
    """
    low, high = axes.dataLim.intervaly
    if axes.get_yscale() != "linear":
        return 100 * abs(high)
    return 2 * high - min(low, 0)


def draw_bound(
    axes: Axes, name: str, x: Any, y: Floats, key_values: Floats, ceiling: float
) -> Line2D:
    """Plot a bound without letting it flatten the teams' curves.

    The y axis is extended to show those `key_values` that are at most `ceiling`. If there are
    none, the axis stays as it is, and the legend gives the smallest one.
    """
    line = Line2D(x, y, label=name, **bound_style(axes, name))
    axes.add_artist(line)  # unlike plot(), this does not change the axis limits
    if key_values.min() > ceiling:
        line.set_label(f"{name} ({number(key_values.min())})")
    else:
        axes.update_datalim([(x[0], key_values[key_values <= ceiling].max())])
        axes.autoscale_view()
        if key_values.max() > max(ceiling, axes.get_ylim()[1]):
            line.set_label(f"{name} (in part)")
    return line
