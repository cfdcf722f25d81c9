"""The past levels of a price index, as statistics offices publish them."""

import calendar
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dewitt.schemas.basis_settings import InflationSettings
from dewitt.schemas.errors import InputError
from dewitt.transforms.reading.files.grids import Grid, is_blank, letter_of, read_grids
from dewitt.transforms.reading.files.wording import listed, plain, squeezed

from .dating import are_dates, dates_of

_MONTHS = {
    form: number
    for number, name in enumerate(map(str.lower, calendar.month_name))
    for form in (name, name[:3], name[:4], f"m{number:02}", f"{number:02}", str(number))
    if number
}
# A quarter's level is in force by its last month.
_QUARTERS = {f"q{zero}{number}": 3 * number for number in range(1, 5) for zero in ("", "0")}
_YEAR = r"(?:18|19|20|21)\d\d"
# No price index moves by this factor in a month, unless it has been given a new base. Nor does one
# fall by it from one figure to the next.
LARGEST_STEP = 1.15


class Level(NamedTuple):
    day: date
    row: int
    text: str
    value: float | None


def read_levels(
    path: Path, settings: InflationSettings, day: date
) -> tuple[tuple[date, float], ...]:
    """Up to the valuation date. Averages of years and quarters among the months are left out."""
    found = defaultdict[str, list[Level]](list)
    for grid in (read() for read in read_grids(path, settings.history_layout)):
        for series, level in _levels_in(path, grid, settings.date_format, day):
            if not is_blank(level.text):
                found[f"{grid.sheet} {series}".strip()].append(level)
    chosen = found[_chosen(path, list(found), settings.history_column)]
    levels = sorted((level.day, level.row, _value(path, level)) for level in chosen)
    for (before, earlier, was), (after, row, now) in pairwise(levels):
        if before == after:
            raise InputError(f"{path}: rows {earlier} and {row} are both for {after}. Keep one.")
        months = max((after - before).days / 30, 1)
        if not 1 / LARGEST_STEP <= now / was <= LARGEST_STEP**months:
            raise InputError(
                f"{path}, row {row}: the level goes from {was:g} to {now:g}. Give the index's "
                "levels on one base, and not its rates of change."
            )
    if levels[0][0] > day:
        raise InputError(f"{path}: the first level is of {levels[0][0]}. Give earlier ones.")
    return tuple((when, level) for when, _, level in levels if when <= day)


def _value(path: Path, level: Level) -> float:
    if level.value is None or level.value <= 0 or level.text.endswith("%"):
        raise InputError(
            f"{path}, row {level.row}: not a level above 0. Give the index's levels, "
            "such as 131.5, and not its rates of change."
        )
    return level.value


def _chosen(path: Path, found: list[str], wanted: str | None) -> str:
    if not found:
        raise InputError(
            f"{path}: no levels by date or month were found. The simplest history has the header "
            "date,level. For another, give its `cells` and `headings` in `history_layout`."
        )
    names = [name for name in found if squeezed(name) == squeezed(wanted or name)] or [
        name for name in found if set(plain(wanted or "").split("_")) <= set(plain(name).split("_"))
    ]
    if len(names) != 1:
        raise InputError(f"{path}: choose the series with `history_column`: {listed(found)}.")
    return names[0]


def _levels_in(path: Path, grid: Grid, form: str | None, today: date) -> list[tuple[str, Level]]:
    """Time runs down the sheet, or across it, or both ways with a row for each year."""
    if not grid.texts:
        return []
    if by_year := list(_months_across(grid)):
        return by_year
    for sheet in (grid, grid.transposed()):
        for parts in (_MONTHS, _QUARTERS):
            columns, days = _periods_down(path, sheet, parts, form, today)
            if levels := list(_beside(sheet, columns, days)):
                return levels
    return []


def _months_across(grid: Grid) -> Iterator[tuple[str, Level]]:
    for top, texts in enumerate(grid.texts):
        months = {at: _MONTHS[key] for at, key in enumerate(map(plain, texts)) if key in _MONTHS}
        if {"jan", "dec"} <= {plain(texts[at])[:3] for at in months}:
            for row in range(top + 1, len(grid.texts)):
                year = next(filter(None, grid.texts[row]), "")
                for column in months if re.fullmatch(_YEAR, year) else ():
                    yield "", _level(grid, date(int(year), months[column], 1), row, column)
            return


def _level(grid: Grid, day: date, row: int, column: int) -> Level:
    return Level(day, grid.rows[row], grid.texts[row][column], grid.values[row][column])


def _period(text: str, parts: dict[str, int], today: date) -> date | None:
    """Such as 2025 JAN, Jan-2025, Jan-25, 2025-01, 2025M01 or 2025Q1."""
    words = plain(text)
    if match := re.fullmatch(rf"({_YEAR})(?:_|(?=[mq]))(\w+)|(\w+)_({_YEAR})", words):
        year, part = int(match[1] or match[4]), match[2] or match[3]
    elif match := re.fullmatch(r"([a-z]{3,9})_(\d\d)", words):
        # A history has no later year than the next.
        year, part = today.year + 1 - (today.year + 1 - int(match[2])) % 100, match[1]
    else:
        return None
    # A number such as 2010.5 is a level.
    is_number = re.fullmatch(r"\d+[.,]\d", text)
    return date(year, parts[part], 1) if part in parts and not is_number else None


def _periods_down(
    path: Path, grid: Grid, parts: dict[str, int], form: str | None, today: date
) -> tuple[set[int], dict[int, date]]:
    """The columns that give the time, and each row's. They are those that give the most periods."""
    found: list[tuple[set[int], dict[int, date]]] = [(set(), {})]
    columns = list(zip(*grid.texts, strict=True))
    for at, texts in enumerate(columns):
        periods = {row: _period(text, parts, today) for row, text in enumerate(texts) if text}
        found.append(({at}, {row: day for row, day in periods.items() if day}))
        if at and any(re.fullmatch(_YEAR, text) for text in columns[at - 1]):
            year, days = "", {}
            for row, text in enumerate(texts):
                # A year may be written once, above its months.
                year = columns[at - 1][row] or year
                if re.fullmatch(_YEAR, year) and plain(text) in parts:
                    days[row] = date(int(year), parts[plain(text)], 1)
            found.insert(0, ({at - 1, at}, days))
    best = max(found, key=lambda each: len(set(each[1].values())))
    if best[1] or parts is not _MONTHS:
        return best
    for at, texts in enumerate(columns):
        rows = [
            row
            for row, text in enumerate(texts)
            if re.search(r"\d", text) and any(v for c, v in enumerate(grid.values[row]) if c != at)
        ]
        if are_dates([texts[row] for row in rows], form):
            # A date whose level cannot be read is a fault, and not a title or a note.
            near = {*range(max(rows[0] - 1, 0), min(rows[-1] + 2, len(texts)))} - {*rows}
            unread = (row for row in near if sum(not is_blank(t) for t in grid.texts[row]) > 1)
            rows = sorted([*rows, *(row for row in unread if are_dates([texts[row]], form))])
            cells = [(grid.rows[row], texts[row]) for row in rows]
            return {at}, dict(zip(rows, dates_of(path, grid, cells, form), strict=True))
    return best


def _beside(grid: Grid, of_time: set[int], days: dict[int, date]) -> Iterator[tuple[str, Level]]:
    """Each column of figures is a series. Where dates repeat, columns of text tell more apart."""
    others = [column for column in range(len(grid.texts[0])) if column not in of_time]
    figures = [c for c in others if any(grid.values[row][c] is not None for row in days)]
    keys: list[int] = []
    for column in (column for column in others if column not in figures):
        known = {(days[row], *(grid.texts[row][c] for c in keys)) for row in days}
        if len({(days[row], *(grid.texts[row][c] for c in (*keys, column))) for row in days}) > len(
            known
        ):
            keys.append(column)
    above = grid.texts[: min(days, default=0)]
    for column in figures:
        heading = _heading(above, column, figures)
        if len(figures) == 1 and not keys:
            # The one series may have its code beside it.
            codes = {grid.texts[row][c] for row in days for c in others if c != column}
            heading = " ".join([heading, *sorted(codes)]) if len(codes) < len(others) else heading
        for row, day in days.items():
            names = [grid.texts[row][c] for c in keys]
            names += [heading] if figures[1:] or not keys else []
            yield " ".join(names), _level(grid, day, row, column)


def _heading(above: list[list[str]], column: int, figures: list[int]) -> str:
    """The ONS names a series in the row CDID. Others do so in the rows just above its figures."""
    for row in (row for row in above if "cdid" in map(plain, row)):
        return row[column]
    rows = [row for row in above if any(row[each] for each in figures)]
    return " ".join(row[column] for row in rows[-2:]).strip() or letter_of(column)
