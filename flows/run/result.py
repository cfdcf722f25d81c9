"""What a published run gives back."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from dewitt.schemas.addresses import as_given
from dewitt.schemas.results import PORTFOLIO

from .context import Run
from .record import Record
from .summary import run_summary


@dataclass(frozen=True)
class Result:
    """A published valuation. `report` is None if none was asked for. On object storage, the three
    places are addresses."""

    valuation_date: date
    policies: int
    rejected: int
    reserve: float
    fund_95: float
    warnings: list[str]
    database: Path | str
    lake: Path | str
    report: Path | str | None
    summary: str = field(repr=False)


def result_of(run: Run, record: Record) -> Result:
    output, report = run.output, run.output.report(run.day)
    place = as_given if output.lake.is_remote else Path
    book = output.lake.read(PORTFOLIO, run.day).select("policies", "rejected", "reserve", "fund_95")
    return Result(
        run.day,
        **book.row(0, named=True),
        warnings=record.facts()["warnings"],
        database=place(output.database),
        lake=place(output.lake.root),
        report=place(report) if report.exists() else None,
        summary=as_given(run_summary(run, record)),
    )
