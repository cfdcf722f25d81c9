"""What a stored basis must satisfy, as pandera schemas. Checked when written and when read."""

import polars as pl

from .basis_tables import (
    AGE_TABLES,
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
from .checks import Rule, schema_of


def _between(name: str, low: float, high: float, *, closed: bool = False) -> Rule:
    within = pl.col(name).is_between(low, high, closed="both" if closed else "none")
    return name, within.fill_null(False), f"not between {low} and {high}"


def _unique(*names: str) -> Rule:
    return names[-1], pl.struct(names).is_unique(), "given twice"


_POINTS = (_between("term", 0, 1000), _between("rate", -1, 2))
BASIS_SCHEMAS = {
    table: schema_of({column.name: column.dtype for column in table.own_columns}, rules)
    for table, rules in {
        MORTALITY_ENTRIES: [_between("multiplier", 0, 100), _unique("role", "entry")],
        MORTALITY_RATES: [
            _between("qx", 0, 1, closed=True),
            _unique("entry", "role", "birth_year", "year", "selection_age", "age"),
        ],
        IMPROVEMENT_RATES: [_between("rate", -1, 1), _unique("entry", "role", "year", "age")],
        CURVE: [*_POINTS, _unique("term")],
        CURVE_BEFORE_START: [*_POINTS, _unique("term")],
        INFLATION_CURVES: [*_POINTS, _unique("name", "term")],
        SCENARIO_CURVES: [*_POINTS, _unique("name", "term")],
        LOCKED_CURVES: [*_POINTS, _unique("date", "term")],
        AGE_TABLES: [_between("figure", 0, 1e15, closed=True), _unique("name", "age")],
        INDEX_HISTORY: [_between("level", 0, 1e15), _unique("name", "date")],
    }.items()
}
