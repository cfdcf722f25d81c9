"""The sections on whether the run can be trusted: its controls, rejected rows and inputs."""

import json
from collections.abc import Iterator

import polars as pl

from dewitt.schemas.results import CONTROLS, INPUT_TOTALS, NOTICES, REJECTS
from dewitt.transforms.portfolio.comparison.controls import AHEAD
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


def accepted_doubts(report: Report) -> list[str]:
    """A board's report has only their number, since one may point to a person's row."""
    return _in_words(report, _warnings(report))


def _warnings(report: Report) -> pl.DataFrame:
    return report.valuation.read(NOTICES).filter(level="warning")


def _in_words(report: Report, doubts: pl.DataFrame) -> list[str]:
    if doubts.height and report.is_for_board:
        count = counted(_warnings(report).height, "doubt")
        return [f"The run went on despite {count} in all. The full report has the text."]
    return [message.replace("`", "") for message in doubts["message"]]


def _results(report: Report) -> Iterator[tuple[str, str | Figure, str | Figure, str]]:
    """Each control's name, value, limit and result. A breach that is no doubt is only noted."""
    noted = set(report.valuation.read(NOTICES).filter(level="note")["code"])
    rows = report.valuation.read(CONTROLS).select("control", "value", "limit_value", "breached")
    for key, value, limit, breached in rows.iter_rows():
        name = _NAMES[key].format(report.words)
        result = "Passed" if not breached else "Noted" if key in noted else "Breached"
        if key.endswith("_change"):
            yield name, percent(value, signed=True), percent(limit), result
        elif key.startswith("allow_"):
            yield name, "Yes" if value else "No", "Either" if limit else "No", result
        else:
            yield name, Figure(value), Figure(limit), result


def _comparison(report: Report) -> str:
    rows = report.valuation.read(CONTROLS)
    if rows.is_empty():
        return "This date was stored without its controls' values."
    for other in rows.filter(pl.col("control") != AHEAD)["compared_with"].head(1):
        if other == report.valuation.day:
            return "The run was compared with the run that it replaces."
        return f"The run was compared with {dated(other) if other else 'another valuation'}."
    return "The run was not checked against another valuation."


def state(report: Report) -> list[tuple[str, str]]:
    """For the first screen: each sentence, after `breached`, `warned` or `passed`."""
    results, found = list(_results(report)), []
    for name, value, limit, result in results:
        text = f"{name}: {value}, where the limit is {limit}."
        if result == "Breached":
            found.append(("breached", f"A control was breached. {text}"))
        elif result == "Noted":
            found.append(("", text))
    if not found and len(results) > 1:
        found.append(("passed", "Every control on the data and the result was passed."))
    elif not found:
        found.append(("", _comparison(report)))
    if rejected := report.book["rejected"]:
        rows = f"{rejected:,} of the {report.run['rows_read']:,} rows of data"
        text = f"The {report.words.reserve} leaves out {rows}, which could not be valued."
        found.append(("warned", text))
    if assets := report.valuation.read(REJECTS)["asset_id"].drop_nulls().n_unique():
        found.append(("warned", f"The assets leave out {assets:,} that could not be valued."))
    others = _warnings(report).filter(~pl.col("code").is_in(list(_NAMES)).fill_null(False))
    return found + [("warned", text) for text in _in_words(report, others)]


def controls(report: Report) -> Section:
    rows: list[Row] = [
        (Total if result == "Breached" else list)([name, value, limit, result])
        for name, value, limit, result in _results(report)
    ]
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
    return Section("controls", "Controls", _comparison(report), tables)


def inputs(report: Report) -> Section | None:
    if report.is_for_board:
        return None
    files, policies = json.loads(report.run["inputs"]), report.valuation.config.policies
    rows: list[Row] = [[entry["file"], entry["sha256"]] for entry in files[:MOST_INPUTS]]
    notes = (
        ([f"The table runs lists {len(files) - MOST_INPUTS:,} more."])
        if (len(files) > MOST_INPUTS)
        else []
    )
    if policies.query:
        notes.append(f"The query, on {policies.database}, was: {policies.query}")
    tables = [Table("Files", ["Input", "SHA-256"], rows, notes)]
    sums = pl.sum("read", "valued", "rejected")
    totals = report.valuation.read(INPUT_TOTALS).group_by("heading", maintain_order=True).agg(sums)
    if rows := [[name, *(Figure(x, 2) for x in amounts)] for name, *amounts in totals.rows()]:
        note = (
            "These are the files' own figures, in their own units. They differ from the yearly "
            "benefits in force, which leave out rows that have ended, take a survivor's share, and "
            "add the pensions that are worked out from service or from an amount at leaving."
        )
        tables.append(
            Table("Totals of the data", ["Heading", "Read", "Valued", "Rejected"], rows, [note])
        )
    notices = report.valuation.read(NOTICES)["level", "message"].rows()
    if rows := [[level.capitalize(), message] for level, message in notices]:
        tables.append(Table("The run's own messages", ["Kind", "Message"], rows))
    return Section("inputs", "Inputs", "What was read, and what was noticed in reading it.", tables)
