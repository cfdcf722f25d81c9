"""Every table of the lake, and the views through which people read them."""

from typing import NamedTuple

from .analysis_tables import ANALYSIS_TABLES, FUND_REQUIREMENTS
from .basis import MAIN
from .basis_tables import STORED_BASES
from .columns import COMBINED, WHOLE_BOOK, Column, Table
from .ledger_tables import ABSENT, TRANSACTIONS
from .market_tables import ASSETS, MARKET_PATHS, MARKET_TABLES
from .results import (
    BASIS_VALUES,
    CONTROLS,
    ERASURES,
    IN_FORCE,
    INPUT_TOTALS,
    LIFE_VALUES,
    LISTED_EXITS,
    NOTICES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    REJECTS,
    RUNS,
    TOTALS,
)

# A file that lacks a column has its default.
FORMAT_VERSION = 4

# These outlive the results of their date.
LOGS = (RUNS, ERASURES)
COMPUTED = (
    POLICY_VALUES,
    LIFE_VALUES,
    PORTFOLIO,
    TOTALS,
    BASIS_VALUES,
    *ANALYSIS_TABLES,
    *MARKET_TABLES,
)
# All that is needed to compute them again.
INGESTED = (POLICIES, REJECTS, LISTED_EXITS, ASSETS, TRANSACTIONS, *STORED_BASES)
TABLES = (*COMPUTED, INPUT_TOTALS, CONTROLS, NOTICES, *LOGS, *INGESTED)
# Birth dates and the like stay out of the file that is handed round.
DATABASE_TABLES = tuple(
    table for table in TABLES if table not in (POLICIES, LISTED_EXITS, ABSENT, MARKET_PATHS)
)


class View(NamedTuple):
    """Some rows of a table. `basis` and `segments` are conditions in SQL."""

    name: str
    table: Table
    description: str
    columns: tuple[Column, ...]
    basis: str = "true"
    segments: str = "true"


IS_MAIN, IS_NAMED = f"basis = '{MAIN}'", f"basis != '{MAIN}'"
IS_WHOLE_BOOK, IS_NOT_COMBINED = f"segment = '{WHOLE_BOOK}'", f"segment != '{COMBINED}'"
IS_SEGMENT = f"segment not in ('{WHOLE_BOOK}', '{COMBINED}')"


def _view(name: str, table: Table, basis: str, segments: str, words: str) -> View:
    """It has the keys by which its rows differ."""
    same = {"basis"} if basis == IS_MAIN else set()
    same |= {"segment", "value"} if segments == IS_WHOLE_BOOK else set()
    columns = tuple(column for column in table.columns if column.name not in same)
    return View(name, table, f"{table.description} {words}".strip(), columns, basis, segments)


def views_of(table: Table) -> list[View]:
    """A plain sum over any of them never counts the book twice, but for the two that say so."""
    name, with_whole = table.name, f"For the whole book, `segment` is `{WHOLE_BOOK}`."
    if not table.by_basis:
        return []
    if table == TOTALS:
        segments = _view("segments", table, IS_MAIN, IS_SEGMENT, "By segment.")
        bases = _view("basis_totals", table, "true", IS_NOT_COMBINED, f"Every basis. {with_whole}")
        of_the_book = ("policies", "annual_amount", "variance", *(c.name for c in IN_FORCE))
        return [
            segments._replace(columns=tuple(c for c in segments.columns if c.name != "variance")),
            bases._replace(columns=tuple(c for c in bases.columns if c.name not in of_the_book)),
        ]
    splits = {"": (IS_WHOLE_BOOK, ""), "segment_": (IS_SEGMENT, "By segment.")}
    if table == FUND_REQUIREMENTS:
        splits = {"": (IS_NOT_COMBINED, with_whole)}
    elif not table.by_segment:
        splits = {"": ("true", "")}
    return [
        view
        for prefix, (segments, words) in splits.items()
        for view in (
            _view(f"{prefix}{name}", table, IS_MAIN, segments, words),
            _view(f"basis_{prefix}{name}", table, IS_NAMED, segments, f"{words} Of named bases."),
        )
    ]


# A table's key is `valuation_date` and whichever of these it has, but for the exceptions.
_KEY_COLUMNS = (
    "segment value policy_id scenario method confidence probability month step "
    "population index name entry role birth_year year selection_age age term life sex age_band "
    "asset_id path risk increases"
)
_OTHER_KEYS = {
    "policies": "policy_id",
    "policy_values": "policy_id",
    "policy_movements": "policy_id event",
    "events": "policy_id kind reason",
    "payments": "policy_id life_id",
    "ledger_totals": "segment value kind",
    "reported_deaths": "death_date",
    "transactions": "file row",
    "new_business": "",
    "life_values": "life_id",
    "input_totals": "source heading",
    "index_history": "name date",
    "locked_curves": "date term",
    "exits": "reason",
    "asset_values": "asset_id",
    "assets": "asset_id",
    "adequacy": "confidence",
    "capital": "",
    "basis_values": "policy_id",
    "controls": "control",
    "rejects": "file row field reason heading",
    "notices": "level message",
    "runs": "run_id",
    "erasures": "erased_at",
}


def key_of(table: Table) -> list[str]:
    names = ["basis", *_OTHER_KEYS.get(table.name, _KEY_COLUMNS).split()]
    return ["valuation_date", *(name for name in table.schema if name in names)]
