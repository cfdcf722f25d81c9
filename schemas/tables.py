"""Every table of the lake."""

from .analysis_tables import ANALYSIS_TABLES, COMPARED, NAMED_BASIS_ANALYSES
from .basis_tables import NAMED_BASIS_TABLES, STORED_BASES
from .columns import Table
from .market_tables import ASSETS, MARKET_PATHS, MARKET_TABLES
from .mart_tables import CROSSED, CROSSED_COMPARISONS
from .results import (
    BASIS_TOTALS,
    BASIS_VALUES,
    CONTROLS,
    ERASURES,
    INPUT_TOTALS,
    LIFE_VALUES,
    LISTED_EXITS,
    NOTICES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    REJECTS,
    RUNS,
    SEGMENTS,
)

# Each format adds tables or columns to the one before. A file that lacks a column has its default.
FORMAT_VERSION = 4

# These outlive the results of their date.
LOGS = (RUNS, ERASURES)
COMPUTED = (
    POLICY_VALUES,
    LIFE_VALUES,
    PORTFOLIO,
    SEGMENTS,
    BASIS_VALUES,
    BASIS_TOTALS,
    *ANALYSIS_TABLES,
    *MARKET_TABLES,
    *CROSSED,
)
# These depend on the previous date too, so they are made again when that changes.
COMPARISONS = (*COMPARED, *CROSSED_COMPARISONS)
# All that is needed to compute them again.
INGESTED = (POLICIES, REJECTS, LISTED_EXITS, ASSETS, *STORED_BASES)
TABLES = (*COMPUTED, INPUT_TOTALS, CONTROLS, NOTICES, *LOGS, *INGESTED)
OF_NAMED_BASES = NAMED_BASIS_TABLES | NAMED_BASIS_ANALYSES
# Birth dates and the like stay out of the file that is handed round.
DATABASE_TABLES = tuple(
    table for table in TABLES if table not in (POLICIES, LISTED_EXITS, MARKET_PATHS, *CROSSED)
)

# A table's key is `valuation_date` and whichever of these it has, but for the exceptions.
_KEY_COLUMNS = (
    "combination segment value policy_id scenario method confidence probability month step "
    "population index name entry role birth_year year selection_age age term life sex age_band "
    "asset_id path risk increases"
)
_OTHER_KEYS = {
    "policies": "policy_id",
    "policy_values": "policy_id",
    "policy_movements": "policy_id event",
    "life_values": "life_id",
    "input_totals": "source heading",
    "index_history": "name date",
    "exits": "reason",
    "asset_values": "asset_id",
    "assets": "asset_id",
    "adequacy": "confidence",
    "capital": "",
    "controls": "control",
    "rejects": "file row field reason heading",
    "notices": "level message",
    "runs": "run_id",
    "erasures": "erased_at",
}


def key_of(table: Table) -> list[str]:
    names = ["basis", *_OTHER_KEYS.get(table.name.removeprefix("basis_"), _KEY_COLUMNS).split()]
    return ["valuation_date", *(name for name in table.schema if name in names)]
