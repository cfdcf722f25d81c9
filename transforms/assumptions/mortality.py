"""The yearly death rates ahead of a life, and whether its table covers it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from dewitt.schemas.basis import (
    MAX_POPULATIONS,
    Basis,
    ImprovementScale,
    Mortality,
    MortalityTable,
)

from .arithmetic import Floats, Integers
from .calendar import whole_years

# The value of `widowed` for one of a couple, on the rates that would apply after the other's death.
IF_WIDOWED = 2

# Lives that agree on these meet the same rates, but for their own multiplier.
# Validation keeps each within a range of this size.
PATH = {
    "entry": 1024,
    "table_age": 512,
    "selection_age": 1024,
    "birth_year": 1024,
    "year": 1024,
    "years_to_start": 256,
    "widowed": 3,
    "population": MAX_POPULATIONS + 1,
}
# The same as one number, which is quicker to group by.
PATH_NUMBER = reduce(
    lambda number, part: number * PATH[part] + pl.col(part), PATH, pl.lit(0, pl.Int64)
)


def path_of(life: str) -> dict[str, pl.Expr]:
    age = whole_years(pl.col(f"age{life}"))
    return {
        "entry": pl.col(f"entry{life}"),
        "table_age": age + pl.col(f"rating{life}"),
        "selection_age": pl.col(f"selection_age{life}") + pl.col(f"rating{life}"),
        "birth_year": pl.col(f"birth_year{life}"),
        "year": pl.col(f"birth_year{life}") + age,
        "years_to_start": (pl.col(f"age_at_start{life}") - age).clip(lower_bound=0),
        "widowed": pl.col(f"widowed{life}").cast(pl.Int64),
        "population": pl.col(f"population{life}"),
    }


class Rates(NamedTuple):
    """A row for each path, and a column for each year of age from the present one.

    `qx` is the table's rate, or NaN where it has none. `factor` is what multiplies it.
    """

    qx: Floats
    factor: Floats


def rates_ahead(paths: pl.DataFrame, basis: Basis) -> Rates:
    """Far enough for every table to have ended."""
    known = {name: paths[name].to_numpy()[:, None] for name in PATH}
    kinds = list(_kinds_of_life(paths, basis))
    ends = (last_age(entry.table) + 2 - known["table_age"][rows].min() for rows, entry in kinds)
    ahead = np.arange(max([1, *ends]))
    rates = Rates(np.full((paths.height, len(ahead)), np.nan), np.ones((paths.height, len(ahead))))
    for rows, entry in kinds:
        years = {name: column[rows] for name, column in known.items()}
        years |= {"age": years["table_age"] + ahead, "year": years["year"] + ahead}
        qx, factor = _rates_of(entry, years, closed=True)
        if entry.before_start:
            early = _rates_of(entry.before_start, years, closed=False)
            last = last_age(entry.table)
            applies = (ahead < years["years_to_start"]) | (np.isnan(qx) & (years["age"] < last))
            applies &= ~np.isnan(early.qx) & ((years["age"] <= last + 1) | (ahead == 0))
            qx, factor = np.where(applies, early, (qx, factor))
        if departure := basis.departure:
            _, ages, span = departure.multipliers.shape
            age, year = years["age"].clip(0, ages - 1), years["year"] - departure.year
            factor = (
                factor * departure.multipliers[years["population"], age, year.clip(0, span - 1)]
            )
        rates.qx[rows], rates.factor[rows] = qx, factor
    return rates


def _kinds_of_life(paths: pl.DataFrame, basis: Basis) -> Iterator[tuple[Integers, Mortality]]:
    """The paths that meet each entry's own rates, or its rates for the widowed."""
    kinds = paths["entry"].to_numpy() * 2 + (paths["widowed"].to_numpy() > 0)
    for kind in np.unique(kinds):
        entry = basis.mortality[kind // 2]
        widowed = replace(entry.widowed or entry, before_start=entry.before_start)
        yield np.flatnonzero(kinds == kind), widowed if kind % 2 else entry


def last_widowed_ages(basis: Basis) -> pl.Series:
    """For each entry, the last age at which its table for the widowed has a rate, a closing one
    included."""
    tables = ((entry.widowed or entry).table.rates for entry in basis.mortality)
    last = (rates.sort("age", "qx").select("age", "qx").row(-1) for rates in tables)
    return pl.Series([age + (qx < 1) for age, qx in last])


class Grid(NamedTuple):
    """Figures by two whole numbers, of which these are the least. NaN marks a gap."""

    figures: Floats
    first_row: int
    first_column: int

    @classmethod
    def of(cls, rows: Integers, columns: Integers, figures: Floats) -> "Grid":
        dense = np.full((np.ptp(rows) + 1, np.ptp(columns) + 1), np.nan)
        dense[rows - rows.min(), columns - columns.min()] = figures
        return cls(dense, int(rows.min()), int(columns.min()))

    def nearest(self, row: Integers, column: Integers) -> Floats:
        height, width = self.figures.shape
        row, column = row - self.first_row, column - self.first_column
        return np.asarray(self.figures[row.clip(0, height - 1), column.clip(0, width - 1)])

    def at(self, row: Integers, column: Integers, *, any_row: bool = False) -> Floats:
        height, width = self.figures.shape
        within = (column >= self.first_column) & (column < self.first_column + width)
        within = within & (any_row | ((row >= self.first_row) & (row < self.first_row + height)))
        return np.where(within, self.nearest(row, column), np.nan)


@lru_cache(maxsize=1024)
def last_age(table: MortalityTable) -> int:
    return int(table.rates["age"].to_numpy().max())


@lru_cache(maxsize=1024)
def _ultimate(table: MortalityTable, closed: bool) -> Grid:
    """By any year, and age. If `closed`, a last rate below 1 is followed by a rate of 1."""
    ages, qx = (table.rates[name].to_numpy() for name in ("age", "qx"))
    years = table.rates[table.by[0]].to_numpy() if table.by else 0 * ages
    last = np.lexsort((ages, years))[np.append(np.diff(np.sort(years)) > 0, True)]
    last = last[(qx[last] < 1) & closed]
    return Grid.of(np.r_[years, years[last]], np.r_[ages, ages[last] + 1], np.r_[qx, 1 + 0 * last])


def _rates_of(entry: Mortality, years: dict[str, Integers], closed: bool) -> Rates:
    table, age = entry.table, years["age"]
    by = table.by[0] if table.by else "year"
    qx = _ultimate(table, closed).at(years[by], age, any_row=by == "year")
    if table.select is not None:
        grid = Grid.of(*(table.select[n].to_numpy() for n in ("selection_age", "duration", "qx")))
        select = grid.at(years["selection_age"], age - years["selection_age"])
        qx = np.where(np.isnan(select), qx, select)
    factor = np.ones(qx.shape)
    if entry.improvement and entry.base_year is not None:
        # Whole centuries, so that batches can share the result.
        span = int(years["year"].min()) // 100 * 100, int(years["year"].max()) // 100 * 100 + 99
        factor = _improvement(entry.improvement, entry.base_year, *span).nearest(age, years["year"])
    if entry.decimals is not None:
        # The excess makes a half go up though a float falls just short of it.
        units = np.floor(qx * factor * 10**entry.decimals * (1 + 1e-14) + 0.5)
        qx = np.where(qx == 1, qx, np.minimum(units * (1 / 10**entry.decimals), 1))
        factor = np.ones(qx.shape)
    return Rates(qx, factor * entry.multiplier)


@lru_cache(maxsize=64)
def _improvement(scale: ImprovementScale, base: int, earliest: int, latest: int) -> Grid:
    """What improvement makes of a rate of the base year, by age and year."""
    ages, rates = (scale.rates[name].to_numpy() for name in ("age", "rate"))
    given = scale.rates["year"].to_numpy() if "year" in scale.rates.columns else 0 * ages
    years = np.arange(min(earliest, base), max(latest, base) + 1)
    every_age = np.arange(ages.min(), ages.max() + 1)[:, None]
    kept = 1 - Grid.of(ages, given, rates).nearest(every_age, years)
    since_base = np.where(years > base, kept, 1).cumprod(axis=1)
    following = np.where(years < base, np.roll(kept, -1, axis=1), 1)
    until_base = following[:, ::-1].cumprod(axis=1)[:, ::-1]
    return Grid(since_base / until_base, int(ages.min()), int(years[0]))


def is_covered(terms: pl.DataFrame, life: str, basis: Basis) -> pl.Series:
    """Whether the life's table has a rate for each year from now until death is certain."""
    lives = terms.lazy().select(**path_of(life)).with_columns(path=PATH_NUMBER).collect()
    paths = lives.unique("path").drop_nulls()
    qx = rates_ahead(paths, basis).qx
    first_end = ((qx == 1) | np.isnan(qx)).argmax(axis=1)
    covered = paths["path"].filter(qx[np.arange(len(qx)), first_end] == 1)
    return lives["path"].is_in(covered.implode()).fill_null(False)


def period_expectancy(rates: pl.Series) -> pl.Series:
    """At each age of a table as it stands, with uniform deaths and the usual closing rate."""
    later, expectancies = 0.5, []
    for rate in rates.reverse():
        later = rate / 2 + (1 - rate) * (1 + later)
        expectancies.append(later)
    return pl.Series(expectancies).reverse()
