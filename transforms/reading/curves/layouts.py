"""Finding the curves in a sheet: terms down the page, or across it with a row for each date."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from dewitt.schemas.basis_settings import CurveSettings
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.grids import Grid, is_blank, letter_of
from dewitt.transforms.reading.files.wording import plain

from .conventions import publisher_of
from .dating import are_dates, dates_of
from .quotes import Quote, Quotes
from .terms import LONGEST_TERM, Term, is_term_heading, is_unit, plain_term, term_in, unit_in

HEADING_ROWS = 50
_EIOPA_PARAMETERS = {"coupon_freq", "llp", "convergence", "ufr", "alpha", "cra", "va"}


def curves_in(path: Path, grid: Grid, settings: CurveSettings) -> list[Quotes]:
    """A column that is called the term comes first, and one that only looks like it last."""
    top = list(enumerate(grid.texts[:HEADING_ROWS]))
    for at, row in top:
        # Beside a column called the term, one called the year has calendar years.
        for column, text in sorted(enumerate(row), key=lambda cell: is_unit(cell[1])):
            below = [cells[column] for cells in grid.texts[at + 1 :]]
            if is_term_heading(text) and any(plain_term(cell, "d") for cell in below):
                return _down(path, grid, column, at, settings)
    for at, row in top:
        if "obs_value" in map(plain, row):
            return _observations(path, grid, at, settings)
        if curves := _across(path, grid, at, settings):
            return curves
    for column in range(len(grid.texts[0]) if grid.texts else 0):
        if any(plain_term(row[column]) is not None for row in grid.texts):
            return _down(path, grid, column, -1, settings)
    return []


def _text(grid: Grid, rows: Sequence[int], columns: Sequence[int] | None = None) -> str:
    cells = (enumerate(grid.texts[at]) for at in rows)
    return " ".join(t for row in cells for c, t in row if t and (columns is None or c in columns))


def _quotes(grid: Grid, cells: Sequence[tuple[float, int, int]], *, dated: bool) -> list[Quote]:
    """From terms, rows and columns. Any curve may end early, and a dated one may skip a term."""
    quotes = [Quote(t, grid.texts[at][c], grid.values[at][c], grid.rows[at]) for t, at, c in cells]
    while quotes and is_blank(quotes[-1].text):
        quotes.pop()
    return [quote for quote in quotes if not (dated and is_blank(quote.text))]


def _date_column(
    grid: Grid, rows: Sequence[int], columns: Sequence[int], form: str | None
) -> int | None:
    return next((c for c in columns if are_dates([grid.texts[at][c] for at in rows], form)), None)


def _dates(
    path: Path, grid: Grid, rows: Sequence[int], column: int, form: str | None
) -> dict[int, date]:
    cells = [(grid.rows[at], grid.texts[at][column]) for at in rows]
    return dict(zip(rows, dates_of(path, grid, cells, form), strict=True))


def _families(row: Sequence[str], unit: str) -> dict[str, dict[int, Term]]:
    """The columns of each curve whose terms a row may name."""
    families: dict[str, dict[int, Term]] = {}
    for column, text in enumerate(row):
        if term := term_in(text, unit):
            families.setdefault(term.family, {})[column] = term
    # A row of like numbers, such as multipliers, names no terms.
    return {
        name: members
        for name, members in families.items()
        if len(set(members.values())) > 1 or len(members) == 1
    }


def _across(path: Path, grid: Grid, header: int, settings: CurveSettings) -> list[Quotes]:
    """The curves under a row, if that row names terms."""
    row, titles = (
        grid.texts[header],
        [at for at in range(header) if sum(map(bool, grid.texts[at])) <= 2],
    )
    families = _families(row, unit_in(f"{_text(grid, [header], [0])} {_text(grid, titles)}"))
    columns = sorted(column for terms in families.values() for column in terms)
    rows = [
        at
        for at in range(header + 1, len(grid.texts))
        if any(grid.values[at][column] is not None for column in columns)
    ]
    if not rows:
        return []
    others = [column for column in range(len(row)) if column not in columns]
    publisher = publisher_of(_text(grid, range(header + 1)))
    form = settings.date_format or (publisher.date_format if publisher else None)
    # Units, the terms once more or error cells may stand between the header and the first date.
    numbered = [at for at in rows if re.search(r"\d", _text(grid, [at], others))]
    day_column = _date_column(grid, numbered, others, form)
    if day_column is not None:
        if are_dates([row[day_column]], form):
            return []
        first = next(at for at in rows if re.search(r"\d", grid.texts[at][day_column]))
        rows = [at for at in rows if at >= first]
        if _repeats_dates(grid, rows, day_column) and _term_column(grid, rows, others):
            return []
    else:
        # With no dates, only rising terms and no terms down the page show which way the curve runs.
        families = {
            family: terms
            for family, terms in families.items()
            if _rise(list(terms.values()))
            and (not family or all(t.has_unit for t in terms.values()))
        }
        if _term_column(grid, rows, others) or (not others and len(rows) > 1):
            return []
    days = {} if day_column is None else _dates(path, grid, rows, day_column, form)
    curves = []
    for family, terms in families.items():
        if len(terms) == 1 and not (publisher or all(term.has_unit for term in terms.values())):
            continue
        for column, term in terms.items():
            if term.years > LONGEST_TERM:
                raise InputError(
                    f'{path}, row {grid.rows[header]}: "{row[column]}" is not a term of 0 to '
                    f"{LONGEST_TERM} years. Write its unit, as in 360M."
                )
        # A title counts wherever it stands. The headings of other curves do not.
        own = [at for at in range(rows[0]) if at not in titles]
        heading = f"{_text(grid, titles)} {_text(grid, own, [*others, *terms])}"
        for at in rows:
            cells = [(term.years, at, column) for column, term in terms.items()]
            name = "" if days else _text(grid, [at], others) or f"row {grid.rows[at]}"
            label = f"{family} {name}".strip() or "the terms alone"
            if points := _quotes(grid, cells, dated=True):
                headings = tuple(row[column] for column in terms)
                curves.append(Quotes(points, label, f"{heading} {name}", days.get(at), headings))
    return curves


def _rise(terms: Sequence[Term]) -> bool:
    """Rates may rise too, so bare numbers must reach a whole number of years."""
    years = [term.years for term in terms]
    plausible = any(term.has_unit or term.years.is_integer() for term in terms)
    return len(years) > 1 and plausible and years == sorted(set(years))


def _repeats_dates(grid: Grid, rows: Sequence[int], column: int) -> bool:
    return len({grid.texts[at][column] for at in rows}) <= len(rows) / 2


def _term_column(grid: Grid, rows: Sequence[int], columns: Sequence[int]) -> bool:
    return any(plain_term(grid.texts[at][column]) for column in columns for at in rows)


def _observations(path: Path, grid: Grid, header: int, settings: CurveSettings) -> list[Quotes]:
    """SDMX: a row for each series and date, with the term in the series' key."""
    names, rows = (
        list(map(plain, grid.texts[header])),
        [at for at in range(header + 1, len(grid.texts)) if any(grid.texts[at])],
    )
    key = next((names.index(name) for name in ("key", "data_type_fm") if name in names), None)
    if key is None or "time_period" not in names:
        return []
    days = _dates(path, grid, rows, names.index("time_period"), settings.date_format)
    cells: dict[tuple[str, date], list[tuple[float, int, int]]] = {}
    for at in rows:
        if (term := term_in(grid.texts[at][key])) and term.has_unit:
            cell = (term.years, at, names.index("obs_value"))
            cells.setdefault((term.family, days[at]), []).append(cell)
    return [
        Quotes(points, family, family, day)
        for (family, day), quoted in cells.items()
        if (points := _quotes(grid, quoted, dated=True))
    ]


def _down(
    path: Path, grid: Grid, column: int, header: int, settings: CurveSettings
) -> list[Quotes]:
    """`header` is the row that names the column of terms, or -1."""
    width, named = len(grid.texts[0]), header >= 0
    unit = unit_in(f"{_text(grid, [header], [column])} {_text(grid, range(max(header, 0)))}")
    terms = {}
    for at, row in list(enumerate(grid.texts))[header + 1 :]:
        # A unit may have a column of its own.
        terms[at] = plain_term(row[column], next(filter(is_unit, row), unit))
    rows = [at for at, term in terms.items() if term is not None]
    others = [c for c in range(width) if c != column and any(grid.texts[at][c] for at in rows)]
    if not others:
        return []
    for at, term in terms.items():
        text = grid.texts[at][column]
        values = [value for c in others if (value := grid.values[at][c]) is not None]
        # Where no header names the terms, years and dates above them are part of the heading.
        is_heading = at < rows[0] and (
            plain(text) in _EIOPA_PARAMETERS or (not named and all(v.is_integer() for v in values))
        )
        if term is None and values and not is_heading:
            raise InputError(
                f'{path}, row {grid.rows[at]}, term: "{text}" is not a term of '
                f"0 to {LONGEST_TERM} years. Correct it."
            )
    if not named:
        header = next((at for at in range(rows[0]) if grid.texts[at][others[0]]), -1)
    # The terms' heading may have a row to itself, below those of the rates.
    is_named = [any(grid.texts[at][c] for c in others) for at in (header - 1, header)]
    if header > 0 and is_named == [True, False]:
        header -= 1
    day_column = _date_column(grid, rows, others, settings.date_format)
    by_date: dict[date | None, list[int]] = {None: rows}
    if day_column is not None:
        by_date = {}
        for at, day in _dates(path, grid, rows, day_column, settings.date_format).items():
            by_date.setdefault(day, []).append(at)
    _check_terms(
        path,
        grid,
        column,
        [[terms[at] or 0.0 for at in places] for places in by_date.values()],
        named,
    )
    figures = [
        c for c in others if c != day_column and any(grid.values[at][c] is not None for at in rows)
    ]
    labels = _column_labels(grid, header, figures)
    headed: dict[int, date] = {}
    if (
        len(figures) > 1
        and settings.column not in labels.values()
        and are_dates([*labels.values()], settings.date_format)
    ):
        cells = [(grid.rows[header], label) for label in labels.values()]
        headed = dict(zip(labels, dates_of(path, grid, cells, settings.date_format), strict=True))
    above = range(rows[0])
    titles = _text(grid, [at for at in above if at < header])
    # The names of the other curves tell the publisher, but not what this curve is.
    siblings = _text(grid, above) if publisher_of(_text(grid, above)) else ""
    return [
        Quotes(
            points,
            labels[c],
            f"{titles} {_text(grid, [at for at in above if at >= header], [column, c])} {siblings}",
            day or headed.get(c),
        )
        for day, places in by_date.items()
        for c in figures
        if (points := _quotes(grid, [(terms[at] or 0.0, at, c) for at in places], dated=False))
    ]


def _check_terms(
    path: Path, grid: Grid, column: int, by_date: list[list[float]], named: bool
) -> None:
    """Terms that change from date to date, or go up and down, are some other figures."""
    counts = Counter(term for terms in by_date for term in terms)
    one_each = len(by_date) > 1 and all(len(terms) == 1 for terms in by_date)
    changing = len(by_date) > 1 and max(counts.values()) == 1
    in_order = all(sorted(terms) in (terms, terms[::-1]) for terms in by_date)
    if (one_each and changing) or (
        not named and (one_each or changing or not in_order or max(counts) < 1)
    ):
        raise InputError(
            f"{path}: no terms were found. The figures in column {letter_of(column)} change from "
            "date to date, or are not in order. Head each column of rates with its term, such as "
            "10Y, or give the header term,rate."
        )


def _column_labels(grid: Grid, header: int, columns: Sequence[int]) -> dict[int, str]:
    """A heading that is repeated, as months are, takes the one above it, or else its letter."""
    labels = {c: " ".join(grid.texts[header][c].split()) if header >= 0 else "" for c in columns}
    months = all(re.fullmatch(r"[A-Za-z]{3,9}", label) for label in labels.values())
    over, spread = {}, ""
    for column in columns:
        over[column] = spread = (grid.texts[header - 1][column] if header > 0 else "") or spread
    if len(set(labels.values())) < len(labels) or (months and spread.isdecimal()):
        labels = {column: f"{label} {over[column]}".strip() for column, label in labels.items()}
    counts = Counter(labels.values())
    return {
        c: label if label and counts[label] == 1 else f"{label} {letter_of(c)}".strip()
        for c, label in labels.items()
    }
