"""Rendering the HTML templates, for report pages and notebooks. Users' text is escaped."""

from typing import Any

import jinja2

from agents.analysis.record import Record, chosen_measure
from agents.analysis.sweep_record import SweepRecord
from agents.report import sweep_tables, tables


def render(template: str, **values: Any) -> str:
    """Render the named file in `templates/` with these values."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("agents.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return pages.get_template(template).render(values)


def ranking_html(record: Record) -> str:
    """Return the ranked table with its heading and notes."""
    ranking = tables.ranking(record, [chosen_measure([record], None)])
    section = (tables.heading(record), ranking, tables.ranking_notes(record))
    return render("notebook.html", sections=[section])


def sweep_html(sweep: SweepRecord[Any]) -> str:
    """Return the sweep's summary table, followed by its teams' settings and its games."""
    return render("notebook.html", sections=sweep_tables.sections([sweep._suite(None)]))
