"""The sections on whether the run can be trusted: its controls, rejected rows and inputs."""

import json
import re
from collections.abc import Iterator
from datetime import date

import polars as pl

from dewitt.schemas.results import CONTROLS, INPUT_TOTALS, NOTICES, REJECTS
from dewitt.transforms.portfolio.comparison.controls import COMPARED, is_breach
from dewitt.transforms.report.exhibits import Figure, Row, Section, Table, Total, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted, dated

# These keep the page small, whatever the size of the book.
MOST_REASONS, MOST_INPUTS = 5, 50
_NAMES = {
    "max_reserve_change": "Change in the {0.reserve}",
    "max_policy_change": "Change in the number of {0.policies}, ended ones included",
    "max_asset_change": "Change in the assets",
    "allow_identical_book": "Data the same as before",
    "max_exits": "Number of {0.policies} gone",
    "max_new_policies": "Number of {0.policies} added",
    "max_days_ahead": "Days by which the date is in the future",
}


def _notices(report: Report, level: str) -> list[str]:
    return report.valuation.read(NOTICES).filter(level=level)["message"].to_list()


def _statement(warning: str) -> str:
    """What follows a warning's first sentence is advice to the operator."""
    return re.split(r"(?<=\.) (?=[A-Z`])", warning)[0].replace("`", "")


def _results(report: Report) -> Iterator[tuple[str, str | Figure, str | Figure, bool]]:
    for _, key, value, limit, breached in report.valuation.read(CONTROLS).rows():
        name = _NAMES[key].format(report.words)
        if key.endswith("_change"):
            yield name, percent(value, signed=True), percent(limit), breached
        elif key.startswith("allow_"):
            yield name, "Yes" if value else "No", "Either" if limit else "No", breached
        else:
            yield name, Figure(value), Figure(limit), breached


def _compared_with(report: Report) -> str:
    notes = (note for note in _notices(report, "note") if note.startswith(COMPARED))
    other = next(notes, "").removeprefix(f"{COMPARED} ")
    return re.sub(r"\d{4}-\d\d-\d\d", lambda day: dated(date.fromisoformat(day[0])), other)


def state(report: Report) -> list[tuple[str, str]]:
    """For the first screen: each sentence, after `breached`, `warned` or `passed`."""
    warnings, results = _notices(report, "warning"), list(_results(report))
    breaches = [
        f"{name}: {value}, where the limit is {limit}."
        for name, value, limit, bad in results
        if bad
    ]
    # Lake formats 1 and 2 have only the warnings.
    if breaches := breaches or [_statement(text) for text in warnings if is_breach(text)]:
        found = [("breached", f"A control was breached. {text}") for text in breaches]
    elif _compared_with(report):
        found = [("passed", "Every control on the data and the result was passed.")]
    else:
        found = [("", "The run was not checked against another valuation.")]
    if rejected := report.book["rejected"]:
        rows = f"{rejected:,} of the {report.run['rows_read']:,} rows of data"
        text = f"The {report.words.reserve} leaves out {rows}, which could not be valued."
        found.append(("warned", text))
    others = [_statement(text) for text in warnings if not is_breach(text)]
    # A warning may point to one person's row.
    if others and report.document == "board_report":
        others = [f"The run gave {counted(len(others), 'warning')}. The full report has the text."]
    return found + [("warned", text) for text in others]


def controls(report: Report) -> Section:
    rows: list[Row] = [
        (Total if breached else list)([name, value, limit, "Breached" if breached else "Passed"])
        for name, value, limit, breached in _results(report)
    ]
    other = _compared_with(report)
    lead = f"The run was compared with {other}." if other else "No other valuation was compared."
    lead += " This date was stored without its controls' values." * (not rows)
    # A run that rejects more is not published.
    limit = percent(report.valuation.config.policies.max_rejected, decimals=2)
    rows.append(
        [
            "Rows rejected",
            percent(report.book["rejected"], report.run["rows_read"], 2),
            limit,
            "Passed",
        ]
    )
    tables = [Table("Each control", ["Control", "Value", "Limit", "Result"], rows)]
    reason = pl.col("reason").str.replace(r"( of .* row \d+)?;.*", "")
    if (faults := report.valuation.read(REJECTS).group_by("field", reason).len()).height:
        commonest = faults.sort("len", "field", "reason", descending=True).head(MOST_REASONS)
        rows = [[field or "", text, Figure(count)] for field, text, count in commonest.rows()]
        title = f"The commonest of {counted(sum(faults['len']), 'fault')} in the rejected rows"
        tables.append(Table(title, ["Field", "Fault", "Rows"], rows))
    return Section("controls", "Controls", lead, tables)


def inputs(report: Report) -> Section | None:
    if report.document == "board_report":
        return None
    files, policies = json.loads(report.run["inputs"]), report.valuation.config.policies
    rows: list[Row] = [[entry["file"], entry["sha256"]] for entry in files[:MOST_INPUTS]]
    notes = [f"The table runs lists {len(files) - MOST_INPUTS:,} more."] * (
        len(files) > MOST_INPUTS
    )
    notes += [f"The query, on {policies.database}, was: {policies.query}"] * bool(policies.query)
    tables = [Table("Files", ["Input", "SHA-256"], rows, notes)]
    sums = pl.sum("read", "valued", "rejected")
    totals = report.valuation.read(INPUT_TOTALS).group_by("heading", maintain_order=True).agg(sums)
    if rows := [[name, *(Figure(x, 2) for x in amounts)] for name, *amounts in totals.rows()]:
        note = "These are in the files' own units, and include rows on which nothing more is due."
        tables.append(
            Table("Totals of the data", ["Heading", "Read", "Valued", "Rejected"], rows, [note])
        )
    notices = report.valuation.read(NOTICES)["level", "message"].rows()
    if rows := [[level.capitalize(), message] for level, message in notices]:
        tables.append(Table("The run's own messages", ["Kind", "Message"], rows))
    return Section("inputs", "Inputs", "What was read, and what was noticed in reading it.", tables)
