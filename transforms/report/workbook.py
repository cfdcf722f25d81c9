"""The report's tables as a workbook, with every figure as a number at full precision.

Tables with different headings stand side by side, so that one frozen row serves them all.
"""

import io
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from textwrap import wrap
from typing import Any

from .drawing import GREY, NAVY
from .exhibits import Figure, Row, Section, Table, Total
from .report import Report
from .sections import APPENDICES, BODY, controls, sections, summary
from .sections.accounts import Accounts, accounts

FIRST_SHEETS = (
    "summary",
    "basis",
    "membership",
    "movements",
    "cash-flows",
    "sensitivities",
    "accounts",
)
# Above it are the title, up to three lines of introduction, and the tables' own titles.
HEADINGS_ROW, LEAD_WIDTH = 5, 110
# A column's width in characters, and a line's height in points.
NARROWEST, WIDEST, LINE = 8, 70, 15
# The characters that fit across a sheet of A4 at full size.
PAGE_WIDTH = 125
_HEADING = {"bold": True, "font_color": "white", "bg_color": NAVY}
_TOTAL = {"bold": True, "top": 1}


def _summary(report: Report) -> Section:
    rows: list[Row] = [list(answer) for answer in summary.answers(report)]
    notes = [
        summary.in_force(report),
        summary.change(report),
        *(text for _, text in controls.state(report)),
    ]
    notes.append(f"Made by dewitt {report.run['version']}, from run {report.run['run_id']}.")
    table = Table(
        report.in_money("the main figures"),
        ["Figure", "Value", "Meaning"],
        rows,
        list(filter(None, notes)),
    )
    return Section("summary", report.name, f"Valued at {report.day}.", [table])


def _number_format(figure: Figure) -> str:
    digits = (
        (("#,##") if (figure.grouped) else "")
        + "0"
        + ((f".{'0' * figure.decimals}") if (figure.decimals) else "")
        + (("%") if (figure.in_percent) else "")
    )
    return f"+{digits};-{digits};{digits}" if figure.signed else digits


def workbook(report: Report, reconciled: Accounts | None) -> bytes:
    import xlsxwriter

    made = [_summary(report), accounts(report, reconciled)]
    made += [section for section in sections(report, (*BODY, *APPENDICES)) if section.tables]
    order = {key: at for at, key in enumerate(FIRST_SHEETS)}
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        style = cache(lambda **settings: book.add_format({"valign": "top", **settings}))
        for section in sorted(made, key=lambda section: order.get(section.key, len(order))):
            sheet = book.add_worksheet(section.key.replace("-", " ").capitalize())
            sheet.write_string(0, 0, section.title, style(bold=True, font_size=14, font_color=NAVY))
            for number, line in enumerate(wrap(section.lead, LEAD_WIDTH), 1):
                sheet.write_string(number, 0, line, style(font_color=GREY))
            sheet.freeze_panes(HEADINGS_ROW + 1, 0)
            sheet.hide_gridlines(2)
            sheet.set_landscape()
            sheet.set_paper(9)  # A4
            sheet.repeat_rows(HEADINGS_ROW)
            left, heights, pages, width = 0, Counter[int](), list[int](), 0
            widest = PAGE_WIDTH
            for _, alike in groupby(section.tables, lambda table: list(table.headings)):
                heights |= _write(sheet, style, tables := list(alike), left)
                # A table that would not fit beside the last is printed on a page of its own.
                if width and width + sum(_widths(tables)) > PAGE_WIDTH:
                    pages, width = [*pages, left], 0
                width += sum(_widths(tables)) + NARROWEST
                widest = max(widest, width - NARROWEST)
                left += len(tables[0].headings) + 1
            sheet.set_v_pagebreaks(pages)
            sheet.set_print_scale(int(100 * PAGE_WIDTH / widest))
            for number, lines in heights.items():
                sheet.set_row(number, LINE * lines)
    return content.getvalue()


def _widths(tables: Sequence[Table]) -> list[int]:
    rows = [tables[0].headings, *(row for table in tables for row in table.rows)]
    longest = (max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True))
    first, *others = (min(WIDEST, max(NARROWEST, length) + 3) for length in longest)
    return [max(first, *(len(table.title) - sum(others) for table in tables)), *others]


def _write(sheet: Any, style: Any, tables: Sequence[Table], left: int) -> Counter[int]:
    """Tables with the same headings, one below another. Returns the lines that each row needs.

    Text goes through `write_string`, which never makes a formula or a link of it.
    """
    widths, heights, number = _widths(tables), Counter[int](), HEADINGS_ROW - 1
    for at, width in enumerate(widths):
        sheet.set_column(left + at, left + at, width)
    for table in tables:
        sheet.write_string(number, left, table.title, style(bold=True))
        for row in (table.headings, *table.rows):
            number += 1
            look = _HEADING if row is table.headings else _TOTAL if isinstance(row, Total) else {}
            for at, cell in enumerate(row):
                own = look | (
                    {"align": "left", "indent": min(at, 1)}
                    if table.is_text(at)
                    else {"align": "right"}
                )
                if isinstance(cell, Figure) and cell.value is not None:
                    sheet.write_number(
                        number, left + at, cell.value, style(num_format=_number_format(cell), **own)
                    )
                else:
                    sheet.write_string(number, left + at, str(cell), style(text_wrap=True, **own))
                    heights[number] = max(heights[number], len(wrap(str(cell), widths[at] - 3)))
        number += 2
        for line in (line for note in table.notes for line in wrap(note, sum(widths))):
            sheet.write_string(number, left, line, style(font_color=GREY))
            number += 1
        number += bool(table.notes)
    return heights
