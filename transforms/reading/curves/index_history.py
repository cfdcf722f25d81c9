"""The past levels of a price index, as statistics offices publish them."""

import calendar
import re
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
_YEAR = r"(?:18|19|20|21)\d\d"
_LONGER_PERIOD = rf"{_YEAR}(_?[qhs]\d+|_?m13|_annual)?|q\d_{_YEAR}"
# No price index moves by this factor in a month, unless it has been given a new base.
LARGEST_STEP = 1.15


class Cell(NamedTuple):
    series: str
    day: date
    row: int
    column: int


def read_levels(
    path: Path, settings: InflationSettings, day: date
) -> tuple[tuple[date, float], ...]:
    """Up to the valuation date. Averages of years and quarters among the months are left out."""
    found: dict[str, list[tuple[Grid, Cell]]] = {}
    for grid in (read() for read in read_grids(path, None)):
        for cell in _cells(path, grid, settings):
            if not is_blank(grid.texts[cell.row][cell.column]):
                found.setdefault(f"{grid.sheet} {cell.series}".strip(), []).append((grid, cell))
    cells = found[_chosen(path, list(found), settings.history_column)]
    levels = sorted((c.day, grid.rows[c.row], _level(path, grid, c)) for grid, c in cells)
    for (before, earlier, was), (after, row, now) in pairwise(levels):
        if before == after:
            raise InputError(f"{path}: rows {earlier} and {row} are both for {after}. Keep one.")
        if max(now / was, was / now) > LARGEST_STEP ** max((after - before).days / 30, 1):
            raise InputError(
                f"{path}, row {row}: the level goes from {was:g} to {now:g}. Give the index's "
                "levels on one base, and not its rates of change."
            )
    if levels[0][0] > day:
        raise InputError(f"{path}: the first level is of {levels[0][0]}. Give earlier ones.")
    return tuple((when, level) for when, _, level in levels if when <= day)


def _level(path: Path, grid: Grid, cell: Cell) -> float:
    level = grid.values[cell.row][cell.column]
    if level is None or level <= 0 or grid.texts[cell.row][cell.column].endswith("%"):
        raise InputError(
            f"{path}, row {grid.rows[cell.row]}: not a level above 0. Give the index's levels, "
            "such as 131.5, and not its rates of change."
        )
    return level


def _chosen(path: Path, found: list[str], wanted: str | None) -> str:
    if not found:
        raise InputError(
            f"{path}: no levels by date or month were found. The simplest history has the header "
            "date,level."
        )
    names = [name for name in found if squeezed(name) == squeezed(wanted or name)] or [
        name for name in found if set(plain(wanted or "").split("_")) <= set(plain(name).split("_"))
    ]
    if len(names) != 1:
        raise InputError(f"{path}: choose the series with `history_column`: {listed(found)}.")
    return names[0]


def _cells(path: Path, grid: Grid, settings: InflationSettings) -> Iterator[Cell]:
    for top, texts in enumerate(grid.texts):
        keys = list(map(plain, texts))
        if {"jan", "dec"} <= {key[:3] for key in keys if key in _MONTHS}:
            return _months_across(grid, top, keys)
        if "year" in keys and {"period", "month"} & set(keys):
            return _year_and_period(grid, top, keys)
    return _dates_down(path, grid, settings)


def _months_across(grid: Grid, top: int, keys: list[str]) -> Iterator[Cell]:
    """The Bureau of Labor Statistics' table, with a row for each year."""
    for row in range(top + 1, len(grid.texts)):
        year = next((text for text in grid.texts[row] if text), "")
        for column, key in enumerate(keys):
            if key in _MONTHS and re.fullmatch(_YEAR, year):
                yield Cell("", date(int(year), _MONTHS[key], 1), row, column)


def _year_and_period(grid: Grid, top: int, keys: list[str]) -> Iterator[Cell]:
    """Its downloads, with periods from M01 to M12 and perhaps several series."""
    year, month = keys.index("year"), keys.index("period" if "period" in keys else "month")
    others = [at for at, key in enumerate(keys) if key and at not in (year, month)]
    for row, texts in list(enumerate(grid.texts))[top + 1 :]:
        if re.fullmatch(_YEAR, texts[year]) and plain(texts[month]) in _MONTHS:
            day = date(int(texts[year]), _MONTHS[plain(texts[month])], 1)
            series = texts[keys.index("series_id")] if "series_id" in keys else ""
            for column in [keys.index("value")] if "value" in keys else others:
                yield Cell(series or grid.texts[top][column], day, row, column)


def _month(text: str) -> date | None:
    """Such as 2025 JAN, Jan-2025, 2025-01 or 2025M01."""
    match = re.fullmatch(rf"({_YEAR})(?:_|(?=m))(\w+)|(\w+)_({_YEAR})", plain(text))
    month = _MONTHS.get(match[2] or match[3]) if match else None
    return date(int(match[1] or match[4]), month, 1) if match and month else None


def _dates_down(path: Path, grid: Grid, settings: InflationSettings) -> Iterator[Cell]:
    """The ONS's and FRED's: a month or a date, and a level for each series, below any titles."""
    first = min((at for texts in grid.texts for at, text in enumerate(texts) if text), default=0)
    labels = {row: texts[first] for row, texts in enumerate(grid.texts) if texts and texts[first]}
    dated = {
        row: text
        for row, text in labels.items()
        if not re.fullmatch(_LONGER_PERIOD, plain(text))
        and (_month(text) or (re.search(r"\d", text) and any(grid.values[row][first + 1 :])))
    }
    days = {row: month for row, text in dated.items() if (month := _month(text))}
    written = {row: text for row, text in dated.items() if row not in days}
    if days or are_dates(list(written.values()), settings.date_format):
        cells = [(grid.rows[row], text) for row, text in written.items()]
        days |= zip(written, dates_of(path, grid, cells, settings.date_format), strict=True)
    above = grid.texts[: min(days, default=0)]
    # The ONS names a series in the row CDID, and others just above its figures.
    names = next((t for t in above if plain(t[first]) == "cdid"), None)
    names = names or next((t for t in reversed(above) if any(t[first + 1 :])), None)
    for column in range(first + 1, len(grid.texts[0]) if days else 0):
        if any(grid.values[row][column] is not None for row in days):
            series = (names and names[column]) or letter_of(column)
            yield from (Cell(series, day, row, column) for row, day in days.items())
