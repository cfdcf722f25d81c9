"""A valuation in a lake: its configuration, basis and policies."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.basis_tables import (
    BASIS_TABLES,
    TREND_HISTORY,
)
from dewitt.schemas.columns import WHOLE_BOOK, Table
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.market_tables import MARKET_PATHS
from dewitt.schemas.results import (
    BASIS_VALUES,
    ERASURES,
    FIGURES_BY_BASIS,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    TOTALS,
)
from dewitt.schemas.settings import nearest
from dewitt.transforms.assumptions.markets import Paths, paths_from, simulated
from dewitt.transforms.assumptions.trend import Trend, fit_trend
from dewitt.transforms.benefits.derived import derived
from dewitt.transforms.reading.basis import basis_of
from dewitt.transforms.storage import fetched

from .basis import Rates, from_rows, to_rows
from .earlier import with_own_columns_apart
from .files import Lake, format_of, part_name, scan_table

# Every step asks for a basis. Its rates are kept by its name and the content of its files.
_RATES: dict[tuple[str, tuple[bytes, ...]], Rates] = {}
MOST_KEPT = 500


@dataclass(frozen=True)
class Valuation:
    """On the basis of this `name`, whose settings `config` has in the main one's place. It reads
    and writes that basis's rows of any table.

    It is small enough to send to a worker, which reads the rest from the lake.
    """

    lake: Lake
    day: date
    config: Config
    name: str = MAIN
    # The configuration as it was written, if `config` is not that.
    whole: Config | None = None

    @property
    def main(self) -> "Valuation":
        return Valuation(self.lake, self.day, self.whole or self.config)

    def on(self, name: str) -> "Valuation":
        whole = self.main.config
        if name not in whole.basis_names:
            raise InputError(f'{self.day} has no basis "{name}".{nearest(name, whole.basis_names)}')
        return Valuation(self.lake, self.day, whole.on_basis(name), name, whole)

    def each_basis(self) -> list["Valuation"]:
        return list(map(self.on, self.main.config.basis_names))

    def read(self, table: Table) -> pl.DataFrame:
        """For the whole book."""
        rows = self.read_all(table)
        return (
            rows.filter(segment=WHOLE_BOOK).drop("segment", "value") if table.by_segment else rows
        )

    def read_all(self, table: Table) -> pl.DataFrame:
        """With the rows of any segments and combinations."""
        rows = scan_table(table, self.files(table))
        return (rows.filter(basis=self.name).drop("basis") if table.by_basis else rows).collect()

    @property
    def totals(self) -> dict[str, Any]:
        return self.read(TOTALS).row(0, named=True)

    def write(self, table: Table, rows: pl.DataFrame, part: str = part_name(0)) -> None:
        if "basis" in table.schema:
            rows, part = rows.with_columns(basis=pl.lit(self.name)), f"{self._number}-{part}"
        self.lake.write(table, self.day, rows, part)

    @property
    def _number(self) -> str:
        return f"{self.main.config.basis_names.index(self.name):03}"

    def files(self, table: Table) -> list[Path]:
        """A file whose name has no basis's number may have the rows of any."""
        if not (table.by_basis or table == BASIS_VALUES):
            return self.lake.files(table, self.day)
        patterns = ("part-*", f"{self._number}-*")
        return [path for each in patterns for path in self.lake.files(table, self.day, each)]

    def partitions(self) -> range:
        return range(len(self.lake.files(POLICIES, self.day)))

    def scan(self, table: Table, number: int | None = None) -> pl.LazyFrame:
        """`policies` or `policy_values`, which have the same partitions, row for row. The
        policies are as this basis's formulas change them."""

        def rows_of(table: Table) -> pl.LazyFrame:
            files = self.files(table)
            return scan_table(table, files if number is None else [files[number]])

        rows = with_own_columns_apart(rows_of(table), table, self.main.config)
        if (
            self.name != MAIN
            and table == POLICIES
            and (formulas := self.main.config.bases[self.name].derive)
        ):
            return derived(rows.collect(), formulas, self.day).lazy()
        if self.name == MAIN or table != POLICY_VALUES:
            return rows
        own = rows_of(BASIS_VALUES).filter(basis=self.name).select(FIGURES_BY_BASIS)
        own = own.with_columns(std_dev=pl.col("variance").sqrt())
        return pl.concat([rows.drop(*FIGURES_BY_BASIS, "std_dev"), own], how="horizontal")

    def partition(self, table: Table, number: int, columns: str = "*") -> pl.DataFrame:
        return self.scan(table, number).select(columns).collect().rechunk()

    def write_bases(self, bases: Mapping[str, Basis]) -> None:
        for name, basis in bases.items():
            for table, rows in to_rows(basis).items():
                self.on(name).write(table, rows)

    def basis(self, name: str | None = None) -> Basis:
        own = self.on(name) if name else self
        files = (path for table in BASIS_TABLES for path in own.files(table))
        content = tuple(fetched(path).read_bytes() for path in files)
        if not (rates := _RATES.get(key := (own.name, content))):
            if len(_RATES) >= MOST_KEPT:
                _RATES.clear()
            rates = _RATES[key] = from_rows({table: own.read(table) for table in BASIS_TABLES})
        return basis_of(self.main.config, own.name, *rates)

    def format(self) -> int:
        """That in which it was stored."""
        return format_of(self.lake.files(PORTFOLIO, self.day)[0])

    def erased(self) -> int:
        """The policies that the totals include, and whose rows are gone."""
        runs = self.read(PORTFOLIO)["run_id"].implode()
        return int(self.read(ERASURES).filter(pl.col("run_id").is_in(runs))["policies"].sum())

    def trend(self) -> Trend | None:
        if not (settings := self.config.trend):
            return None
        (path,) = self.lake.files(TREND_HISTORY, self.day)
        return _fitted(fetched(path).read_bytes(), settings.model)

    def paths(self) -> Paths:
        """Of `[markets]`, which it must have."""
        settings = self.config.markets
        assert settings
        if settings.paths:
            return paths_from(self.read(MARKET_PATHS), self.basis(), settings.holding_years or 0)
        return simulated(settings, self.basis())

    def bases(self) -> dict[str, Basis]:
        return {name: self.basis(name) for name in self.main.config.basis_names}


@lru_cache(maxsize=2)
def _fitted(history: bytes, model: str) -> Trend:
    return fit_trend(pl.read_parquet(history), model)
