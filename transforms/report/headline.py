"""The report's first screen: the reserve, why it moved, the fund, and whether to trust the run."""

from typing import Any

import polars as pl

from dewitt.schemas.analysis_tables import FUND_REQUIREMENTS, MOVEMENTS
from dewitt.schemas.results import NOTICES, PORTFOLIO, REJECTS, RUNS, WHOLE_BOOK
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.comparison.controls import COMPARED, is_breach

MOST_CAUSES = 4
MOST_REASONS = 5


def headline(valuation: Valuation) -> dict[str, Any]:
    book, lake = valuation.read(PORTFOLIO).row(0, named=True), valuation.lake
    funds = valuation.read(FUND_REQUIREMENTS).filter(segment=WHOLE_BOOK, confidence=0.95)
    earlier = lake.neighbours(valuation.day)[0]
    return {
        "book": book,
        "run": valuation.read(RUNS).filter(run_id=book["run_id"]).row(0, named=True),
        "previous": lake.read(PORTFOLIO, earlier).row(0, named=True) if earlier else None,
        "causes": _causes(steps(valuation)),
        "funds": dict(funds.select("method", "fund").rows()),
        "checks": _checks(valuation),
    }


def steps(valuation: Valuation) -> pl.DataFrame:
    """Those of the movements that show at a cent, with the two ends, each with its `name`."""
    name = pl.col("step").str.replace("_", " ")
    return (
        valuation.read(MOVEMENTS)
        .filter((pl.col("amount").abs() >= 0.005) | pl.col("step").is_in(["opening", "closing"]))
        .sort("step_order")
        .with_columns(name=name.str.head(1).str.to_uppercase() + name.str.slice(1))
    )


def _causes(steps: pl.DataFrame) -> list[tuple[Any, ...]]:
    """The largest steps, and the rest together."""
    ranked = steps[1:-1].sort(pl.col("amount").abs(), descending=True).select("name", "amount")
    if ranked.height <= MOST_CAUSES:
        return ranked.rows()
    rest = ranked.slice(MOST_CAUSES - 1)["amount"].sum()
    return [*ranked.head(MOST_CAUSES - 1).rows(), ("All else", rest)]


def _checks(valuation: Valuation) -> dict[str, Any]:
    notices = valuation.read(NOTICES)
    warnings, notes = (notices.filter(level=level)["message"] for level in ("warning", "note"))
    compared = notes.filter(notes.str.starts_with(COMPARED)).str.strip_prefix(COMPARED)
    reasons = (
        valuation.read(REJECTS)
        .group_by("field", pl.col("reason").str.replace(r"( of .* row \d+)?;.*", ""))
        .len()
    )
    return {
        "compared_with": compared.first(),
        "breaches": [text for text in warnings if is_breach(text)],
        "warnings": [text for text in warnings if not is_breach(text)],
        "reasons": reasons.sort("len", "field", "reason", descending=True)
        .head(MOST_REASONS)
        .rows(),
        "unexplained": valuation.read(MOVEMENTS).filter(step="unexplained")["amount"].first(),
    }
