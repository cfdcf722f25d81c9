"""Running and querying valuations from Python."""

import datetime
from pathlib import Path

import polars as pl

from dewitt._frames import checked_date
from dewitt.schemas.basis import MAIN
from dewitt.transforms.portfolio.accounts.reconciliation import Stated
from dewitt.transforms.portfolio.sql.catalog import query_frame

from . import operations, periods
from .publishing.access import with_output
from .run.context import Runner
from .run.record import Record
from .run.summary import Result

Day = datetime.date | str


def run(config: str | Path, date: Day | None = None, accept: bool = False) -> Result:
    """Value and publish one date, by default today, as `dewitt value --direct` does."""
    return operations.value(Path(config), checked_date(date), Runner(), Record(), accept)


def query(config: str | Path, sql: str) -> pl.DataFrame:
    """One statement that only reads, over the results of all dates."""
    return with_output(Path(config), lambda output: query_frame(output.lake, sql))


def movements(
    config: str | Path,
    first: Day,
    last: Day,
    basis: str = MAIN,
    *,
    opening_basis: str | Path | None = None,
) -> pl.DataFrame:
    """Each `step` and its `amount` between two stored dates. `opening_basis` is a configuration
    whose basis the first date is to be valued on, in place of the stored one."""
    opening = Path(opening_basis) if opening_basis else None
    return periods.movements(Path(config), checked_date(first), checked_date(last), basis, opening)


def accounts(
    config: str | Path,
    first: Day,
    last: Day,
    basis: str = MAIN,
    *,
    opening_basis: str | Path | None = None,
    paid: float | None = None,
    past_service: float = 0.0,
    contributions: float = 0.0,
) -> pl.DataFrame:
    """Each `item` of the year-end accounts and its `amount`, between two stored dates."""
    opening, stated = (
        Path(opening_basis) if opening_basis else None,
        Stated(paid, past_service, contributions),
    )
    given = Path(config), checked_date(first), checked_date(last), basis, opening, stated
    return with_output(Path(config), lambda output: periods.accounts(output, *given))


def bridge(config: str | Path, first: str, last: str, date: Day | None = None) -> pl.DataFrame:
    """Each `step` between the reserves on two bases, by default at the latest date."""
    return periods.between_bases(Path(config), checked_date(date) if date else None, first, last)
