"""Rendering the HTML templates, for report pages and notebooks. Users' text is escaped."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jinja2

from agents.analysis.record import chosen_measure
from agents.analysis.suite import Suite
from agents.report import sweep_tables, tables

if TYPE_CHECKING:
    from agents.experiment.results import Results


def render(template: str, **values: Any) -> str:
    """Render the named file in `templates/` with these values."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("agents.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return pages.get_template(template).render(values)


def ranking_html(record: Results) -> str:
    """Return the ranked table with its heading and notes."""
    ranking = tables.ranking(record, [chosen_measure([record], None)])
    section = (tables.heading(record), ranking, tables.ranking_notes(record))
    return render("notebook.html", sections=[section])


def sweep_html(suite: Suite) -> str:
    """Return the sweep's summary table, followed by its teams' settings and its games."""
    return render("notebook.html", sections=sweep_tables.sections([suite]))
