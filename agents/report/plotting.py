"""What `Results.plot` and `Sweep.plot` do. matplotlib is imported only when they are called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from agents.analysis.record import Record
from agents.analysis.sweep_record import SweepRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    shown: Record | SweepRecord[Any],
    ax: Axes | None,
    bound: bool,
    quantity: str | None,
    statistic: str,
    legend: bool,
) -> Axes:
    """Draw a comparison's curves, or a sweep's final values."""
    from agents.report import curves, panels, sweep_curves
    from agents.report.line_styles import make_distinct

    records = [shown] if isinstance(shown, Record) else [record for _, record in shown.points]
    quantity = curves.checked_quantity(records, quantity)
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
    panels.finish(ax, lines, legend)
    return ax
