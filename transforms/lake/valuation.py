"""A valuation in a lake: its configuration, basis and policies."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import polars as pl

from dewitt.schemas.basis import MAIN, Basis
from dewitt.schemas.basis_tables import (
    BASIS_TABLES,
    OF_NAMED_BASES,
    TREND_HISTORY,
)
from dewitt.schemas.columns import Table
from dewitt.schemas.config import Config
from dewitt.schemas.market_tables import MARKET_PATHS
from dewitt.schemas.own_columns import set_apart
from dewitt.schemas.results import ERASURES, POLICIES, PORTFOLIO
from dewitt.transforms.assumptions.markets import Paths, paths_from, simulated
from dewitt.transforms.assumptions.trend import Trend, fit_trend
from dewitt.transforms.reading.basis import basis_of

from .basis import Rates, from_rows, to_rows
from .files import Lake, scan_table


@dataclass(frozen=True)
class Valuation:
    """Small enough to send to a worker, which reads the rest from the lake."""

    lake: Lake
    day: date
    config: Config

    def read(self, table: Table) -> pl.DataFrame:
        return self.lake.read(table, self.day)

    def write(self, table: Table, rows: pl.DataFrame) -> None:
        self.lake.write(table, self.day, rows)

    def files(self, table: Table) -> list[str]:
        return list(map(str, self.lake.files(table, self.day)))

    def partitions(self) -> range:
        return range(len(self.lake.files(POLICIES, self.day)))

    def scan(self, table: Table, number: int | None = None) -> pl.LazyFrame:
        """`policies` or `policy_values`, which have the same partitions, row for row."""
        files = self.lake.files(table, self.day)
        rows = scan_table(table, files if number is None else [files[number]])
        return set_apart(rows, self.config.own_columns, table.columns)

    def partition(self, table: Table, number: int, columns: str = "*") -> pl.DataFrame:
        return self.scan(table, number).select(columns).collect().rechunk()

    def write_bases(self, bases: Mapping[str, Basis]) -> None:
        rows = {name: to_rows(basis) for name, basis in bases.items()}
        for table, main in rows.pop(MAIN).items():
            self.lake.write(table, self.day, main)
            if named := [
                tables[table].with_columns(basis=pl.lit(name)) for name, tables in rows.items()
            ]:
                self.lake.write(OF_NAMED_BASES[table], self.day, pl.concat(named))

    def basis(self, name: str = MAIN) -> Basis:
        paths = [
            path
            for table in (*BASIS_TABLES, *OF_NAMED_BASES.values())
            for path in self.lake.files(table, self.day)
        ]
        content = tuple(path.read_bytes() for path in paths)
        return basis_of(self.config, name, *_stored_rates(self.lake, self.day, name, content))

    def erased(self) -> int:
        """The policies that the totals include, and whose rows are gone."""
        runs = self.read(PORTFOLIO)["run_id"].implode()
        return int(self.read(ERASURES).filter(pl.col("run_id").is_in(runs))["policies"].sum())

    def trend(self) -> Trend | None:
        if not (settings := self.config.trend):
            return None
        (path,) = self.lake.files(TREND_HISTORY, self.day)
        return _fitted(path.read_bytes(), settings.model)

    def paths(self) -> Paths:
        """Of `[markets]`, which it must have."""
        settings = self.config.markets
        assert settings
        if settings.paths:
            return paths_from(self.read(MARKET_PATHS), self.basis(), settings.holding_years or 0)
        return simulated(settings, self.basis())

    def bases(self) -> dict[str, Basis]:
        return {name: self.basis(name) for name in self.config.basis_names}


@lru_cache(maxsize=16)
def _stored_rates(lake: Lake, day: date, name: str, content: tuple[bytes, ...]) -> Rates:
    """Every step asks for them. `content` tells a date's files from those that they replaced."""
    if name == MAIN:
        return from_rows({table: lake.read(table, day) for table in BASIS_TABLES})
    named = OF_NAMED_BASES.items()
    return from_rows(
        {table: lake.read(twin, day).filter(basis=name).drop("basis") for table, twin in named}
    )


@lru_cache(maxsize=2)
def _fitted(history: bytes, model: str) -> Trend:
    return fit_trend(pl.read_parquet(history), model)
