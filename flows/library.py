"""Running and querying valuations from Python."""

import datetime
from pathlib import Path

import polars as pl

from dewitt._frames import checked_date
from dewitt.transforms.portfolio.sql.catalog import query_frame

from .pipeline import run_valuation
from .run.context import Output, Run, Runner
from .run.record import Record
from .run.result import Result


def run(
    config: str | Path, date: datetime.date | str | None = None, accept: bool = False
) -> Result:
    """Value and publish one date, by default today, as `dewitt value --direct` does."""
    return run_valuation(Run.of(Path(config), checked_date(date), accept), Runner(), Record())


def query(config: str | Path, sql: str) -> pl.DataFrame:
    """One statement that only reads, over the results of all dates."""
    return query_frame(Output.of(Path(config)).lake, sql)
