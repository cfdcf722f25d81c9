"""A valuation in a lake: its configuration, basis and policies."""

import json
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import polars as pl

from dewitt.schemas.basis import Basis, Curve, ImprovementScale, Mortality, MortalityTable
from dewitt.schemas.basis_rules import BASIS_SCHEMAS
from dewitt.schemas.basis_tables import (
    BASIS_TABLES,
    CURVE,
    IMPROVEMENT_RATES,
    MORTALITY_ENTRIES,
    MORTALITY_RATES,
)
from dewitt.schemas.checks import broken_rules
from dewitt.schemas.columns import Table
from dewitt.schemas.config import Config
from dewitt.schemas.errors import InputError
from dewitt.schemas.results import POLICIES

from .files import Lake, scan_table


@dataclass(frozen=True)
class Valuation:
    """Small enough to send to a worker, which reads the rest from the lake."""

    lake: Lake
    day: date
    config: Config

    def read(self, table: Table) -> pl.DataFrame:
        return self.lake.read(table, self.day)

    def files(self, table: Table) -> list[str]:
        return list(map(str, self.lake.files(table, self.day)))

    def partitions(self) -> range:
        return range(len(self.lake.files(POLICIES, self.day)))

    def partition(self, table: Table, number: int, columns: str = "*") -> pl.DataFrame:
        """`policies` and `policy_values` have the same partitions, row for row."""
        return (
            scan_table(table, [self.lake.files(table, self.day)[number]])
            .select(columns)
            .collect()
            .rechunk()
        )

    def write_basis(self, mortality: tuple[Mortality, ...], curve: Curve) -> None:
        entries, rates, scales = [], [], []
        for number, entry in enumerate(mortality, start=1):
            table, scale = entry.table, entry.improvement
            names = (scale.name, scale.source) if scale else (None, None)
            when = json.dumps(entry.when, ensure_ascii=False)
            entries.append(
                (
                    self.day,
                    number,
                    when,
                    table.name,
                    table.source,
                    *names,
                    entry.base_year,
                    entry.multiplier,
                )
            )
            rates.append(table.rates.with_columns(entry=number))
            if table.select is not None:
                age = pl.col("selection_age") + pl.col("duration")
                rates.append(table.select.select("selection_age", "qx", age=age, entry=number))
            if scale:
                scales.append(scale.rates.with_columns(entry=number))
        points = pl.DataFrame(
            {"term": curve.terms, "rate": curve.rates, "source": curve.source or None}
        )
        for stored, parts in (
            (MORTALITY_ENTRIES, [pl.DataFrame(entries, MORTALITY_ENTRIES.schema, orient="row")]),
            (MORTALITY_RATES, rates),
            (IMPROVEMENT_RATES, scales),
            (CURVE, [points]),
        ):
            rows = pl.concat([pl.DataFrame(schema=stored.schema), *parts], how="diagonal_relaxed")
            self.lake.write(stored, self.day, _checked(stored, rows.cast(stored.schema)))

    def basis(self) -> Basis:
        paths = [path for table in BASIS_TABLES for path in self.lake.files(table, self.day)]
        mortality, curve = _read_basis(
            self.lake, self.day, tuple(path.read_bytes() for path in paths)
        )
        config = self.config
        return Basis(
            mortality, curve, config.age_basis, config.fractional_ages, config.due_on_valuation_date
        )


def _checked(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    for _, field, reason in broken_rules(BASIS_SCHEMAS[table], rows).head(1).iter_rows():
        raise InputError(f"The basis is not valid: in {table.name}, {field} is {reason}.")
    return rows


@lru_cache(maxsize=4)
def _read_basis(
    lake: Lake, day: date, content: tuple[bytes, ...]
) -> tuple[tuple[Mortality, ...], Curve]:
    """Every step asks for it. `content` tells a date's files from those that they replaced."""
    entries, rates, scales, points = (
        _checked(table, lake.read(table, day)).drop("valuation_date") for table in BASIS_TABLES
    )
    mortality = []
    for entry in entries.iter_rows(named=True):
        own = rates.filter(entry=entry["entry"])
        is_select = pl.col("selection_age").is_not_null()
        duration = pl.col("age") - pl.col("selection_age")
        select = own.filter(is_select).select("selection_age", duration.alias("duration"), "qx")
        table = MortalityTable(
            entry["table_name"],
            entry["table_source"],
            _used_columns(own.filter(~is_select)),
            select if select.height else None,
        )
        scale = entry["improvement_name"] and ImprovementScale(
            entry["improvement_name"],
            entry["improvement_source"],
            _used_columns(scales.filter(entry=entry["entry"])),
        )
        when = json.loads(entry["applies_to"])
        mortality.append(Mortality(table, scale, entry["base_year"], entry["multiplier"], when))
    curve = Curve(tuple(points["term"]), tuple(points["rate"]), points["source"][0] or "")
    return tuple(mortality), curve


def _used_columns(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(column.name for column in rows.drop("entry") if not column.has_nulls())
