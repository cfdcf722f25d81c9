"""The one section with rows about single people. `dewitt erase` looks for its tables' style."""

from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import POLICY_MOVEMENTS
from dewitt.schemas.results import POLICY_VALUES
from dewitt.transforms.report.exhibits import Figure, Row, Section, Table, percent
from dewitt.transforms.report.report import Report

MOST_POLICIES = 10


def individuals(report: Report) -> Section | None:
    if report.document != "report" or not (tables := [*_movers(report), *_largest(report)]):
        return None
    lead = "These values are of the benefits alone, without expenses."
    return Section("individuals", f"Single {report.words.policies}", lead, tables)


def _movers(report: Report) -> Iterator[Table]:
    found = report.valuation.read(POLICY_MOVEMENTS).lazy()
    found = found.filter((pl.col("opening") != 0) | (pl.col("closing") != 0))
    size = [pl.col("change").abs(), pl.col("policy_id")]
    rows: list[Row] = [
        [
            row["policy_id"],
            f"Changed: {row['changed_fields'].replace('_', ' ')}"
            if row["event"] == "changed" and row["changed_fields"]
            else row["event"].capitalize(),
            report.money(row["opening"]),
            report.money(row["closing"]),
            report.money(row["change"], signed=True),
        ]
        for row in found.top_k(MOST_POLICIES, by=size)
        .sort(size, descending=True)
        .collect()
        .to_dicts()
    ]
    if rows:
        headings = [report.words.policy.capitalize(), "Event", "Opening", "Closing", "Change"]
        title = report.in_money("the largest changes that came with an event")
        yield Table(title, headings, rows, style="people")


def _largest(report: Report) -> Iterator[Table]:
    words = report.words
    values = report.valuation.lake.scan(POLICY_VALUES, report.valuation.day).filter(
        pl.col("epv") > 0
    )
    ranked = values.select("epv").collect().to_series().sort(descending=True)
    if (count := len(ranked)) < 2:
        return
    by = ["epv", "policy_id"]
    largest = values.select("policy_id", "annual_amount", "epv", "std_dev").top_k(
        MOST_POLICIES, by=by
    )
    rows: list[Row] = [
        [name, *map(report.money, amounts)]
        for name, *amounts in largest.sort(by, descending=True).collect().rows()
    ]
    headings = [words.policy.capitalize(), "Yearly amount", "Value", "Standard deviation"]
    yield Table(report.in_money(f"the largest {words.policies}"), headings, rows, style="people")
    if count > MOST_POLICIES:
        running = ranked.cum_sum() / ranked.sum()
        sizes = sorted({1, 10, count // 100, count // 10, count // 2} - {0})
        rows = [
            [
                f"The largest {Figure(size)}",
                percent(size, count, 3),
                percent(running[size - 1], decimals=2),
            ]
            for size in sizes
        ]
        yield Table(
            "Concentration",
            [words.policies.capitalize(), "Share of number", "Share of value"],
            rows,
        )
