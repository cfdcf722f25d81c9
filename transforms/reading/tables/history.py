"""A population's deaths and exposures, by calendar year and age."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dewitt.schemas.errors import InputError
from dewitt.schemas.file_settings import Layout
from dewitt.schemas.trend_settings import Population, TrendSettings
from dewitt.transforms.reading.files.grids import Grid, read_grids
from dewitt.transforms.reading.files.wording import listed, plain
from dewitt.transforms.storage import located

from . import labels
from .series import words

# Fewer steps than this say too little about their own spread.
FEWEST_YEARS = 10
_HEADINGS = {
    "deaths": r"deaths?|dx|dxt|d",
    "exposure": r"(central_)?exposures?(_to_risk)?|ex|ext|e|etr|person_years",
}


@dataclass(frozen=True)
class Counts:
    """One file's deaths or exposures: by year and age, the row and its figure, if that is a
    number."""

    path: Path
    what: str
    cells: dict[tuple[int, int], tuple[int, float | None]]

    def at(self, year: int, age: int) -> float:
        row, figure = self.cells.get((year, age), (0, None))
        place = f"{self.path}, row {row}" if row else self.path
        remedy = "Fill it in, or change `ages`, `years` or `exclude_years` under [trend]."
        if figure is None:
            raise InputError(
                f"{place}: there is no figure for {self.what} at age {age} in {year}. {remedy}"
            )
        if figure < 0 or (figure == 0 and self.what == "exposure"):
            raise InputError(f"{place}: {self.what} at age {age} in {year} is {figure:g}. {remedy}")
        return figure


def read_history(settings: TrendSettings, folder: Path) -> pl.DataFrame:
    """The rows of `trend_history`: every population has every age and year that is fitted."""
    counts = {population.label: _both(population, folder) for population in settings.populations}
    spans = [[year for year, _ in table.cells] for pair in counts.values() for table in pair]
    first, last = settings.years or (max(map(min, spans)), min(map(max, spans)))
    years = [year for year in range(first, last + 1) if year not in settings.exclude_years]
    if len(years) < FEWEST_YEARS:
        raise InputError(
            f"trend: {len(years)} years of history are too few; at least {FEWEST_YEARS} are needed "
            "that every population has. Widen `years`, or use a longer history."
        )
    rows = []
    for name, (deaths, exposures) in counts.items():
        for year in years:
            for age in range(settings.ages[0], settings.ages[1] + 1):
                rows.append((name, year, age, deaths.at(year, age), exposures.at(year, age)))
    history = pl.DataFrame(rows, ["population", "year", "age", "deaths", "exposure"], orient="row")
    for name, died, exposed in (
        history.group_by("population").agg(pl.sum("deaths", "exposure")).rows()
    ):
        if not 1e-4 < died / exposed < 0.7:
            raise InputError(
                f"{counts[name][0].path}: {died:,.0f} deaths in an exposure of {exposed:,.0f} is "
                "not human mortality. Give counts, and check that the two are not exchanged."
            )
    return history


def _both(population: Population, folder: Path) -> tuple[Counts, Counts]:
    files = {"deaths": population.deaths, "exposure": population.exposures}
    deaths, exposures = (
        _counts(located(folder, name or population.history or ""), what, population)
        for what, name in files.items()
    )
    return deaths, exposures


def _counts(path: Path, what: str, population: Population) -> Counts:
    grids = [read() for read in read_grids(path, Layout(sheet=population.sheet))]
    found = {
        grid.sheet: counts
        for grid in grids
        if (counts := list(_cells(path, grid, what, population)))
    }
    if len(found) > 1:
        raise InputError(f"{path} holds several histories. Choose with `sheet`: {listed(found)}.")
    if not found:
        raise InputError(
            f"{path}: no {what} by year and age were found. "
            "The simplest history has the header year,age,deaths,exposure."
        )
    cells: dict[tuple[int, int], tuple[int, float | None]] = {}
    for year, age, row, figure in next(iter(found.values())):
        if (earlier := cells.setdefault((year, age), (row, figure))[0]) != row:
            raise InputError(
                f"{path}: rows {earlier} and {row} are both for age {age} in {year}. Keep one."
            )
    return Counts(path, what, cells)


def _cells(
    path: Path, grid: Grid, what: str, population: Population
) -> Iterator[tuple[int, int, int, float | None]]:
    """The year, age, row and figure of each: in a long layout, or with ages down and years
    across."""
    for top, headings in enumerate(grid.texts[:20]):
        keys = [labels.key_of(heading) for heading in headings]
        ages = [at for at, heading in enumerate(headings) if labels.is_age_heading(heading)]
        across = {
            at: year
            for at, text in enumerate(headings)
            if (year := labels.year_of(text.lstrip("X")))
        }
        long = "year" in keys and ages
        if not long and (len(across) < FEWEST_YEARS or population.history):
            continue
        _check_title(path, " ".join(" ".join(cells) for cells in grid.texts[:top]), what)
        column = (
            _column(path, headings, what, population, {keys.index("year"), ages[0]}) if long else 0
        )
        sex = _sex(path, grid, top, keys.index("sex"), population) if "sex" in keys else None
        for row, texts, values in list(zip(grid.rows, grid.texts, grid.values, strict=True))[
            top + 1 :
        ]:
            age = labels.age_of(texts[ages[0] if ages else 0])
            # An open interval is not a year of age.
            if age is None or age[1] or (sex and words(texts[keys.index("sex")]) != sex):
                continue
            # Where a territory changed, the Database gives the year before (-) and after (+).
            years = {column: labels.year_of(texts[keys.index("year")])} if long else across
            yield from ((year, age[0], row, values[at]) for at, year in years.items() if year)
        return


def _check_title(path: Path, title: str, what: str) -> None:
    kind = labels.HMD_TITLE.search(plain(title))
    if kind and (not kind[1].startswith(what) or kind[2] in ("cohort", "1_year", "lexis")):
        held = kind[1].replace("_", " ").capitalize()
        raise InputError(
            f'{path} holds "{held}" ({kind[2]}), not {what} by period. Check the file named.'
        )


def _column(
    path: Path, headings: list[str], what: str, population: Population, keys: set[int]
) -> int:
    others = {
        at: text
        for at, text in enumerate(headings)
        if text and at not in keys and labels.key_of(text) != "sex"
    }
    named = [at for at, text in others.items() if re.fullmatch(_HEADINGS[what], plain(text))]
    if not named and not population.history:
        chosen = (
            at for at, text in others.items() if words(text) == words(population.column or text)
        )
        named = list(chosen)
    if len(named) == 1:
        return named[0]
    remedy = f"Head one of them {what}" if population.history else "Choose with `column`"
    raise InputError(f"{path}: which column has the {what}? {remedy}: {listed(others.values())}.")


def _sex(path: Path, grid: Grid, top: int, at: int, population: Population) -> set[str]:
    found = list(dict.fromkeys(texts[at] for texts in grid.texts[top + 1 :] if texts[at]))
    chosen = [text for text in found if words(text) == words(population.column or text)]
    if len(chosen) != 1:
        raise InputError(f"{path}: choose the sex with `column`: {listed(found)}.")
    return words(chosen[0])
