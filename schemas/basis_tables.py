"""The tables that record a valuation's basis."""

from .columns import DATE, NUMBER, TEXT, WHOLE, Column, Table
from .market_tables import MARKET_PATHS

ENTRY = Column("entry", WHOLE, "Position of the `[[mortality]]` entry, from 1.")
ROLE = Column(
    "role", TEXT, "`before_start` or `widowed` for those rates. Empty for the entry's own."
)
AGE = Column("age", WHOLE, "Whole age.", "years")

MORTALITY_ENTRIES = Table(
    "mortality_entries",
    "Each mortality entry.",
    (
        ENTRY,
        Column("applies_to", TEXT, "Its `when`, as JSON."),
        Column("table_name", TEXT, "The mortality table."),
        Column("table_source", TEXT, "Where the table came from."),
        Column("improvement_name", TEXT, "The improvement scale, if any."),
        Column("improvement_source", TEXT, "Where the scale came from."),
        Column("base_year", WHOLE, "The calendar year that the table's rates are for."),
        Column("multiplier", NUMBER, "Scales the table's rates."),
        ROLE,
        Column("life", TEXT, "`first` or `second`, if the entry is for those lives alone."),
        Column("decimals", WHOLE, "The decimals to which improved rates are rounded, if any."),
    ),
    by_basis=True,
)
MORTALITY_RATES = Table(
    "mortality_rates",
    "Each rate of each table, before improvement and multipliers.",
    (
        ENTRY,
        Column("birth_year", WHOLE, "Only in a table by year of birth."),
        Column("selection_age", WHOLE, "Only for a select rate.", "years"),
        AGE,
        Column("qx", NUMBER, "Probability of dying within the year of age."),
        Column("year", WHOLE, "Only in a table by calendar year."),
        ROLE,
    ),
    by_basis=True,
)
IMPROVEMENT_RATES = Table(
    "improvement_rates",
    "Each rate of each improvement scale.",
    (
        ENTRY,
        AGE,
        Column("year", WHOLE, "Calendar year; only in a two-way scale."),
        Column("rate", NUMBER, "The fall in mortality over the year."),
        ROLE,
    ),
    by_basis=True,
)
CURVE = Table(
    "curve",
    "Each point of the curve, with any spread. A flat rate has one.",
    (
        Column("term", NUMBER, "Term.", "years"),
        Column("rate", NUMBER, "Annually compounded spot rate."),
        Column("source", TEXT, "Where the curve came from."),
    ),
    by_basis=True,
)
CURVE_BEFORE_START = Table(
    "curve_before_start",
    "As `curve`, for any other interest until the start.",
    CURVE.own_columns,
    by_basis=True,
)
INFLATION_CURVES = Table(
    "inflation_curves",
    "Each point of each index's curve, with any spread. A flat rate has one.",
    (Column("name", TEXT, "The index."), *CURVE.own_columns),
    by_basis=True,
)
SCENARIO_CURVES = Table(
    "scenario_curves",
    "Each point of each curve that a scenario gives, with any spread.",
    (Column("name", TEXT, "The scenario."), *CURVE.own_columns),
    by_basis=True,
)
LOCKED_CURVES = Table(
    "locked_curves",
    "Each point of each curve that a column named by `locked_at` may choose, with any spread.",
    (Column("date", DATE, "The curve's own date."), *CURVE.own_columns),
    by_basis=True,
)
INDEX_HISTORY = Table(
    "index_history",
    "Each past level of each index that has a `history`.",
    (
        Column("name", TEXT, "The index."),
        Column("date", DATE, "A month is dated on its first day."),
        Column("level", NUMBER, "The level."),
    ),
    by_basis=True,
)
AGE_TABLES = Table(
    "age_tables",
    "Each figure of each table by age that was read from a file.",
    (
        Column("name", TEXT, "Its key, such as `actives[1].withdrawal`."),
        Column("age", NUMBER, "Age.", "years"),
        Column("figure", NUMBER, "The chance, factor or level of pay."),
    ),
    by_basis=True,
)
BASIS_TABLES = (
    AGE_TABLES,
    MORTALITY_ENTRIES,
    MORTALITY_RATES,
    IMPROVEMENT_RATES,
    CURVE,
    CURVE_BEFORE_START,
    INFLATION_CURVES,
    SCENARIO_CURVES,
    LOCKED_CURVES,
    INDEX_HISTORY,
)

POPULATION = Column("population", TEXT, "Its name, or its `when`.")
TREND_HISTORY = Table(
    "trend_history",
    "With `[trend]`: the deaths and exposures that were fitted.",
    (
        POPULATION,
        Column("year", WHOLE, "Calendar year."),
        AGE,
        Column("deaths", NUMBER, "Deaths."),
        Column("exposure", NUMBER, "Central exposure to risk.", "years"),
    ),
)
STORED_BASES = (*BASIS_TABLES, TREND_HISTORY, MARKET_PATHS)
