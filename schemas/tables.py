"""Every table of the lake."""

from .analysis_tables import ANALYSIS_TABLES
from .basis_tables import STORED_BASES
from .results import (
    BASIS_TOTALS,
    BASIS_VALUES,
    NOTICES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    REJECTS,
    RUNS,
    SEGMENTS,
)

# Format 2 adds tables and columns to format 1. A file that lacks a column has its default.
FORMAT_VERSION = 2

COMPUTED = (POLICY_VALUES, PORTFOLIO, SEGMENTS, BASIS_VALUES, BASIS_TOTALS, *ANALYSIS_TABLES)
TABLES = (*COMPUTED, REJECTS, NOTICES, RUNS, POLICIES, *STORED_BASES)
# Birth dates and the like stay out of the file that is handed round.
DATABASE_TABLES = tuple(table for table in TABLES if table != POLICIES)
