"""A valuation in a lake: its configuration, basis and policies."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path

import polars as pl

from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.basis_tables import (
    BASIS_TABLES,
    TREND_HISTORY,
)
from dewitt.schemas.columns import Table
from dewitt.schemas.config import Config
from dewitt.schemas.market_tables import MARKET_PATHS
from dewitt.schemas.results import (
    BASIS_TOTALS,
    BASIS_VALUES,
    ERASURES,
    FIGURES_BY_BASIS,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    SEGMENTS,
    WHOLE_BOOK,
)
from dewitt.schemas.tables import OF_NAMED_BASES
from dewitt.transforms.assumptions.markets import Paths, paths_from, simulated
from dewitt.transforms.assumptions.trend import Trend, fit_trend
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
        return Valuation(self.lake, self.day, whole.on_basis(name), name, whole)

    def each_basis(self) -> list["Valuation"]:
        return list(map(self.on, self.main.config.basis_names))

    def read(self, table: Table) -> pl.DataFrame:
        if self.name != MAIN and table in OF_NAMED_BASES:
            return self._own(OF_NAMED_BASES[table]).collect()
        rows = self.lake.read(table, self.day)
        if self.name != MAIN and table in (PORTFOLIO, SEGMENTS):
            whole = pl.col("segment") == WHOLE_BOOK
            own = self._own(BASIS_TOTALS).filter(whole if table == PORTFOLIO else ~whole).collect()
            return rows.with_columns(*own.select(name for name in own.columns if name in rows))
        return rows

    def _own(self, table: Table) -> pl.LazyFrame:
        files = self._own_files(table)
        rows = scan_table(table, files) if files else pl.LazyFrame(schema=table.schema)
        return rows.filter(basis=self.name).drop("basis")

    def _own_files(self, table: Table) -> list[Path]:
        """A file whose name has no basis's number may have the rows of any."""
        folder, number = (
            self.lake.folder(table, self.day),
            self.main.config.basis_names.index(self.name),
        )
        return sorted([*folder.glob(f"{number:03}-*.parquet"), *folder.glob("part-*.parquet")])

    def write(self, table: Table, rows: pl.DataFrame, number: int = 0) -> None:
        part = part_name(number)
        if self.name != MAIN:
            table, rows = OF_NAMED_BASES[table], rows.with_columns(basis=pl.lit(self.name))
            part = f"{self.main.config.basis_names.index(self.name):03}-{part}"
        self.lake.write(table, self.day, rows, part)

    def files(self, table: Table) -> list[str]:
        return list(map(str, self.lake.files(table, self.day)))

    def partitions(self) -> range:
        return range(len(self.lake.files(POLICIES, self.day)))

    def scan(self, table: Table, number: int | None = None) -> pl.LazyFrame:
        """`policies` or `policy_values`, which have the same partitions, row for row."""

        def rows_of(table: Table) -> pl.LazyFrame:
            files = self.lake.files(table, self.day)
            return scan_table(table, files if number is None else [files[number]])

        rows = with_own_columns_apart(rows_of(table), table, self.main.config)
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
        tables = BASIS_TABLES if own.name == MAIN else [OF_NAMED_BASES[t] for t in BASIS_TABLES]
        content = tuple(fetched(p).read_bytes() for table in tables for p in own._own_files(table))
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
