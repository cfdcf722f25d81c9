"""A basis as the rows of the lake's tables, and back."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from dewitt.schemas.basis import Basis, Curve, ImprovementScale, Index, Mortality, MortalityTable
from dewitt.schemas.basis_rules import BASIS_SCHEMAS
from dewitt.schemas.basis_tables import (
    AGE_TABLES,
    BASIS_TABLES,
    CURVE,
    CURVE_BEFORE_START,
    IMPROVEMENT_RATES,
    INDEX_HISTORY,
    INFLATION_CURVES,
    LOCKED_CURVES,
    MORTALITY_ENTRIES,
    MORTALITY_RATES,
    SCENARIO_CURVES,
)
from dewitt.schemas.checks import broken_rules
from dewitt.schemas.choice_settings import AgeTable
from dewitt.schemas.columns import Table
from dewitt.schemas.errors import InputError
from dewitt.schemas.formulas import Formula

Rates = tuple[
    list[Mortality],
    Curve,
    dict[str, Index],
    dict[str, AgeTable],
    dict[str, Curve],
    dict[date, Curve],
]


def to_rows(basis: Basis) -> dict[Table, pl.DataFrame]:
    """What came from files. The rest of a basis is in the stored configuration."""
    parts: dict[Table, list[pl.DataFrame]] = {table: [] for table in BASIS_TABLES}
    for number, main in enumerate(basis.mortality, start=1):
        for role, entry in ((None, main), *main.roles.items()):
            for table, rows in _entry_rows(entry, main):
                parts[table].append(rows.with_columns(entry=number, role=pl.lit(role, pl.String)))
    parts[CURVE].append(_points(basis.curve))
    if basis.curve.before_start:
        parts[CURVE_BEFORE_START].append(_points(basis.curve.before_start))
    for name, index in basis.inflation.items():
        parts[INFLATION_CURVES].append(_points(index.curve).with_columns(name=pl.lit(name)))
        levels = [(name, *level) for level in index.history]
        parts[INDEX_HISTORY].append(pl.DataFrame(levels, ["name", "date", "level"], orient="row"))
    for name, curve in basis.scenario_curves.items():
        parts[SCENARIO_CURVES].append(_points(curve).with_columns(name=pl.lit(name)))
    for day, curve in basis.rate_column.curves if basis.rate_column else ():
        parts[LOCKED_CURVES].append(_points(curve).with_columns(date=day))
    figures = [(name, *row) for name, table in basis.age_tables.items() for row in table.items()]
    parts[AGE_TABLES].append(pl.DataFrame(figures, ["name", "age", "figure"], orient="row"))
    return {
        table: _checked(
            table,
            pl.concat([pl.DataFrame(schema=table.schema), *frames], how="diagonal_relaxed").cast(
                table.schema
            ),
        )
        for table, frames in parts.items()
    }


def _entry_rows(entry: Mortality, main: Mortality) -> list[tuple[Table, pl.DataFrame]]:
    table, scale = entry.table, entry.improvement
    facts = {
        "applies_to": json.dumps(main.when, default=str, ensure_ascii=False),
        "life": main.life,
        "table_name": table.name,
        "table_source": table.source,
        "improvement_name": scale.name if scale else None,
        "improvement_source": scale.source if scale else None,
        "base_year": entry.base_year,
        "multiplier": entry.multiplier,
        "decimals": entry.decimals,
    }
    rows = [(MORTALITY_ENTRIES, pl.DataFrame([facts])), (MORTALITY_RATES, table.rates)]
    if table.select is not None:
        age = pl.col("selection_age") + pl.col("duration")
        rows.append((MORTALITY_RATES, table.select.select("selection_age", "qx", age=age)))
    return [*rows, (IMPROVEMENT_RATES, scale.rates)] if scale else rows


def _points(curve: Curve) -> pl.DataFrame:
    return pl.DataFrame({"term": curve.terms, "rate": curve.rates, "source": curve.source or None})


def _checked(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    for _, field, reason in broken_rules(BASIS_SCHEMAS[table], rows).head(1).iter_rows():
        raise InputError(f"The basis is not valid: in {table.name}, {field} is {reason}.")
    return rows


def from_rows(stored: Mapping[Table, pl.DataFrame]) -> Rates:
    """The mortality entries, the curve, each index, each table by age, each scenario's curve and
    each locked one."""
    rows = {table: _checked(table, frame).drop("valuation_date") for table, frame in stored.items()}
    entries = rows[MORTALITY_ENTRIES]
    mortality = []
    for main in entries.filter(pl.col("role").is_null()).to_dicts():
        others = entries.filter(entry=main["entry"]).drop_nulls("role").to_dicts()
        mortality.append(
            _entry(main, rows, **{other["role"]: _entry(other, rows) for other in others})
        )
    early, past = rows[CURVE_BEFORE_START], rows[INDEX_HISTORY]
    indices = rows[INFLATION_CURVES].partition_by("name", as_dict=True)
    return (
        mortality,
        replace(_curve(rows[CURVE]), before_start=_curve(early) if early.height else None),
        {
            name: Index(_curve(points), history=tuple(past.filter(name=name).drop("name").rows()))
            for (name,), points in indices.items()
        },
        {
            name: dict(figures.drop("name").rows())
            for (name,), figures in rows[AGE_TABLES].group_by("name", maintain_order=True)
        },
        {name: _curve(points) for (name,), points in rows[SCENARIO_CURVES].group_by("name")},
        {day: _curve(points) for (day,), points in rows[LOCKED_CURVES].group_by("date")},
    )


def _entry(
    facts: dict[str, Any], rows: Mapping[Table, pl.DataFrame], **roles: Mortality
) -> Mortality:
    rates, scale_rates = (
        rows[table]
        .filter(pl.col("role").eq_missing(facts["role"]), entry=facts["entry"])
        .drop("entry", "role")
        for table in (MORTALITY_RATES, IMPROVEMENT_RATES)
    )
    is_select = pl.col("selection_age").is_not_null()
    duration = pl.col("age") - pl.col("selection_age")
    select = rates.filter(is_select).select("selection_age", duration.alias("duration"), "qx")
    table = MortalityTable(
        facts["table_name"],
        facts["table_source"],
        _used_columns(rates.filter(~is_select)),
        select if select.height else None,
    )
    scale = facts["improvement_name"] and ImprovementScale(
        facts["improvement_name"], facts["improvement_source"], _used_columns(scale_rates)
    )
    when = json.loads(facts["applies_to"])
    return Mortality(
        table,
        scale,
        facts["base_year"],
        facts["multiplier"],
        Formula(when) if isinstance(when, str) else when,
        facts["life"],
        facts["decimals"],
        **roles,
    )


def _curve(points: pl.DataFrame) -> Curve:
    return Curve(tuple(points["term"]), tuple(points["rate"]), points["source"][0] or "")


def _used_columns(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(column.name for column in rows if not column.has_nulls())
