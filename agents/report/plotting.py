"""What `Results.plot` and `Sweep.plot` do. matplotlib is imported only when they are called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from agents.analysis.record import Record, chosen_measure
from agents.analysis.suite import Suite
from agents.analysis.sweep_record import SweepRecord, records_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In a figure that is made here, a longer legend goes beside the axes.
_MAX_LINES_WITH_LEGEND_INSIDE = 8
_BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "x-small"}


def plot(
    shown: Record | SweepRecord[Any],
    ax: Axes | None,
    bound: bool,
    quantity: str | None,
    statistic: str,
    legend: bool,
) -> Axes:
    """Draw a comparison's curves, or a sweep's final values."""
    from agents.report import curves, sweep_curves
    from agents.report.line_styles import make_distinct

    measure = chosen_measure(records_of(shown), quantity).plotted
    is_own_figure = ax is None
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    if isinstance(shown, Record):
        lines = curves.draw_curves(ax, shown, measure, bound, statistic, make_distinct)
    else:
        suite = Suite(shown.points, measure)
        key = sweep_curves.main_key(suite.points)
        series = sweep_curves.final_series(suite, suite.points, key, statistic)
        lines = sweep_curves.draw_final_values(
            ax, suite.points, key, series, measure, bound, make_distinct
        )
    if legend:
        is_beside = is_own_figure and len(lines) > _MAX_LINES_WITH_LEGEND_INSIDE
        curves.add_legend(ax, lines, **(_BESIDE if is_beside else {}))
    return ax
