"""What `Results.plot` and `Sweep.plot` do. matplotlib is imported only when they are called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from agents.analysis.record import Record
from agents.analysis.sweep_record import SweepRecord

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

    records = [shown] if isinstance(shown, Record) else [record for _, record in shown.points]
    quantity = curves.checked_quantity(records, quantity)
    is_own_figure = ax is None
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    if isinstance(shown, Record):
        lines = curves.draw_curves(ax, shown, quantity, bound, statistic, make_distinct)
    else:
        key = sweep_curves.main_key(shown.points)
        series = sweep_curves.final_series(shown.points, key, quantity, statistic)
        lines = sweep_curves.draw_final_values(
            ax, shown.points, key, series, quantity, bound, make_distinct
        )
    if legend:
        is_beside = is_own_figure and len(lines) > _MAX_LINES_WITH_LEGEND_INSIDE
        curves.add_legend(ax, lines, **(_BESIDE if is_beside else {}))
    return ax
