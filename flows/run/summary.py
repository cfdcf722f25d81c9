"""What a run says when it ends."""

import textwrap
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from dewitt.schemas.addresses import as_given
from dewitt.schemas.analysis_tables import CAPITAL, CAPITAL_BY_RISK, FUND_REQUIREMENTS, MOVEMENTS
from dewitt.schemas.basis import MAIN
from dewitt.schemas.market_tables import ADEQUACY, FUNDING
from dewitt.schemas.results import PORTFOLIO
from dewitt.transforms.portfolio.funds.headline import headline
from dewitt.transforms.report.wording import MODEL_RISK

from .context import Run
from .fingerprints import shown
from .record import DEFAULTS, Record

WIDTH = 100
_FUNDS = {
    "normal": "normal approximation",
    "exact": "exact distribution",
    "systematic": "with systematic risk",
    "trend": "with trend risk",
    "market": "with market risk",
    "all": "with all risks",
}


def inputs_summary(record: Record, *, in_full: bool = True) -> list[str]:
    """The same defaults apply night after night, so a run leaves them to `check` and the report."""
    read, rejected = record.rows_read or 0, record.rejected or 0
    policies = (
        (f" as {record.policies or 0:,} policies")
        if (record.policies != record.rows_valued)
        else ""
    )
    lines = [f"Rows read {read:,}, valued {record.rows_valued:,}{policies}, rejected {rejected:,}"]
    lines += [f"  {fault}" for fault in record.first_faults]
    lines += [f"  All faults are in {record.rejects_file}"] if rejected else []
    if in_full and not record.findings.defaults:
        lines.append("Defaults applied: none")
    if in_full and not record.findings.ignored:
        lines.append("Columns ignored: none")
    for notice in record.notices():
        if not in_full and notice.finding.startswith(DEFAULTS):
            continue
        accepted = f"Warning: {notice.finding} Accepted as {notice.code}."
        text = accepted if notice.level == "doubt" else notice.finding
        lines += textwrap.wrap(
            text, WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
    return lines


def _funding(run: Run) -> list[str]:
    figures, lake = [], run.output.lake
    for row in lake.read(FUNDING, run.day).filter(basis=MAIN).to_dicts():
        figures += [("Assets", f"{row['assets']:,.2f}")]
        if row["insured"]:
            figures.append(("  of which insured", f"{row['insured']:,.2f}"))
        figures += [("Surplus", f"{row['surplus']:,.2f}")]
        figures += [("Funding level", f"{row['funding_level'] or 0:.1%}")]
    for row in lake.read(ADEQUACY, run.day).filter(confidence=0.95).to_dicts():
        figures += [("Chance that they suffice", f"{row['probability']:.1%}")]
        figures += [("Top-up for 95%", f"{row['top_up']:,.2f}")]
    return [f"{name:<26}{text:>22}" for name, text in figures]


def run_summary(run: Run, record: Record) -> str:
    output = run.output
    valuation = replace(run.staged, lake=output.lake)
    book = output.lake.read(PORTFOLIO, run.day).row(0, named=True)
    figures = [("Reserve", book["reserve"])]
    figures += [("  of which expenses", book["expenses"])] if book["expenses"] else []
    for opening in valuation.read(MOVEMENTS).filter(step="opening").iter_rows(named=True):
        figures.append(
            (f"  change since {opening['previous_date']}", book["reserve"] - opening["amount"])
        )
    funds = valuation.read(FUND_REQUIREMENTS).filter(confidence=0.95)
    widest = headline(funds, book["fund_95"])
    figures += [("Standard deviation", book["std_dev"]), ("95% fund", widest.fund)]
    if funds.height:
        figures += [
            (f"  {_FUNDS[method]}", fund) for method, fund in funds["method", "fund"].rows()
        ]
    figures += [("Service cost for a year", book["service_cost"])] if book["service_cost"] else []
    for capital in valuation.read(CAPITAL).to_dicts():
        for title, key in (
            ("Longevity capital", "longevity_capital"),
            ("Risk margin", "risk_margin"),
        ):
            figures.append((title, capital[key]))
            if capital[f"net_{key}"] != capital[key]:
                figures.append(("  net of the insured share", capital[f"net_{key}"]))
    if run.config.capital and run.config.capital.risks:
        gross, net = valuation.read(CAPITAL_BY_RISK).filter(risk="total")["gross", "net"].row(0)
        figures.append(("Capital for all risks", gross))
        figures += [("  net of the insured share", net)] if net != gross else []
    for basis in run.config.bases:
        figures.append((f"Reserve on {basis}", valuation.on(basis).totals["reserve"]))
    lines = [f"{name:<26}{amount:>22,.2f}" for name, amount in figures] + _funding(run)
    name, currency = run.config.name, run.config.currency
    labels = list(filter(None, (name, currency and f"amounts in {currency}")))
    places = [
        ("Database", output.database),
        ("Lake", output.lake.root),
        ("Report", output.report(run.day)),
        ("Board", output.report(run.day, "board_report")),
        ("Workbook", output.report(run.day, "workbook")),
    ]
    return "\n".join(
        [
            f"Valuation at {run.day}"
            + ((", replacing an earlier run") if (record.replaced_run_id) else ""),
            *([", ".join(labels)] if labels else []),
            "",
            *lines,
            *textwrap.wrap(
                f"The 95% fund is by the method {widest.method}. {widest.leaves_out}", WIDTH
            ),
            *(textwrap.wrap(MODEL_RISK, WIDTH) if "trend" in funds["method"] else ()),
            "",
            *inputs_summary(record, in_full=False),
            "",
            *(f"{name:<10}{shown(path, Path.cwd())}" for name, path in places if path.exists()),
        ]
    )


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
