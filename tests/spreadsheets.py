"""Workbooks made for a test."""

import io

import openpyxl
import xlsxwriter


def workbook(rows, more_sheets=()):
    """A cell given as a pair is a number and its format."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.active, *map(book.create_sheet, more_sheets)):
        for number, row in enumerate(rows, start=1):
            for column, cell in enumerate(row, start=1):
                value, style = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(number, column, value)
                written.number_format = style or written.number_format
    book.save(content)
    return content.getvalue()


def written(fill, **options):
    """As a program writes one that cannot calculate. `fill` is given the sheet."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, options) as book:
        fill(book.add_worksheet())
    return content.getvalue()
