"""What a published run gives back."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from dewitt.schemas.results import PORTFOLIO

from .context import Run
from .record import Record
from .summary import run_summary


@dataclass(frozen=True)
class Result:
    """A published valuation. `report` is None if none was asked for."""

    valuation_date: date
    policies: int
    rejected: int
    reserve: float
    fund_95: float
    warnings: list[str]
    database: Path
    lake: Path
    report: Path | None
    summary: str = field(repr=False)


def result_of(run: Run, record: Record) -> Result:
    output, report = run.output, run.output.report(run.day)
    book = output.lake.read(PORTFOLIO, run.day).select("policies", "rejected", "reserve", "fund_95")
    return Result(
        run.day,
        **book.row(0, named=True),
        warnings=record.facts()["warnings"],
        database=output.database,
        lake=output.lake.root,
        report=report if report.exists() else None,
        summary=run_summary(run, record),
    )
