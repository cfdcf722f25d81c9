"""The report as one HTML file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import jinja2

from .drawing import svg
from .exhibits import Chart, Table, Total
from .report import Report
from .sections import APPENDICES, BODY, controls, sections, summary

# Beside a table's first, so many columns of money fit across A4.
MOST_COLUMNS = 5


def _across_a_page(table: Table) -> Iterator[Table]:
    """A table that is too wide goes on in another, with its first column again."""
    widths = (max(len(str(row[at])) for row in table.rows) for at in range(1, len(table.headings)))
    if len(table.headings) <= MOST_COLUMNS + 1 or sum(widths) <= 12 * MOST_COLUMNS:
        yield table
        return
    end = MOST_COLUMNS + 1
    yield replace(table.with_columns(range(end)), notes=())
    yield from _across_a_page(table.with_columns([0, *range(end, len(table.headings))]))


def page(report: Report) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "svg": svg,
        "across_a_page": _across_a_page,
        # In a style sheet, only this keeps the user's text from being read as rules.
        "css": lambda text: "".join(f"\\{ord(letter):06x}" for letter in text),
    }
    environment.tests |= {
        "chart": lambda part: isinstance(part, Chart),
        "total": lambda row: isinstance(row, Total),
        "text_of": lambda column, table: table.is_text(column),
    }
    text = environment.get_template("report.html").render(
        report=report,
        currency=report.valuation.config.currency,
        in_force=summary.in_force(report),
        answers=summary.answers(report),
        change=summary.change(report),
        state=controls.state(report),
        accepted=controls.accepted_doubts(report),
        body=sections(report, BODY),
        appendices=sections(report, APPENDICES),
    )
    return text.encode()
