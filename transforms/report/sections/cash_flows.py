"""The sections on when payments fall due, and so on the risk from interest and inflation."""

from collections.abc import Iterator

import polars as pl

from dewitt.schemas.analysis_tables import CASH_FLOWS, INTEREST_RISK, KEY_RATES
from dewitt.schemas.market_tables import HEDGING
from dewitt.transforms.benefits.lives import exact_age
from dewitt.transforms.report import charts
from dewitt.transforms.report.exhibits import Chart, Figure, Row, Section, Table, Total, percent
from dewitt.transforms.report.privacy import FEWEST_PEOPLE, FOLLOWS_A_RULE
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted, joined

# On a page, the years are listed up to the first of these, and then in spans up to the others.
SPANS = (5, 10, 20, 30, 50)
OLD_AGE = 100
_PARTS = {"on_death": "sums on death", "cash": "cash at retirement", "expenses": "expenses"}


def cash_flows(report: Report) -> Section | None:
    months = report.valuation.read(CASH_FLOWS)
    if months.is_empty():
        return None
    year, paid = pl.col("year"), pl.col("expected_payment")
    parts = {name: words for name, words in _PARTS.items() if months[name].sum()}
    first_full, last_full = 0, 9999
    if report.is_for_board:
        parts, (first_full, last_full) = {}, _years_with_many_paid(report)
    sums = pl.sum("expected_payment", "present_value", *parts)
    years = months.group_by(year=pl.col("month").dt.year()).agg(sums).sort("year")
    columns = {"expected_payment": "Payments", "present_value": "Present value"}
    if report.document == "workbook":
        span = year
        columns |= {name: f"Of which {words}" for name, words in parts.items()}
    else:
        ahead = year.clip(first_full, last_full) - report.valuation.day.year
        span = pl.sum_horizontal(ahead.clip(upper_bound=SPANS[0]), *(ahead > end for end in SPANS))
    spans = years.group_by(span=span, maintain_order=True).agg(
        sums, first=year.min(), last=year.max()
    )
    rows: list[Row] = [
        [
            Figure(first, grouped=False) if first == last else f"{first} to {last}",
            *map(report.money, amounts),
        ]
        for first, last, *amounts in spans.select("first", "last", *columns).rows()
    ]
    total = years.select(sums).row(0, named=True)
    rows.append(Total(["Total", *(report.money(total[name]) for name in columns)]))
    notes = [f"The present values add up to the {report.words.reserve}."]
    if among := [
        f"{report.amount(total[n], roughly=True)} in {words}" for n, words in parts.items()
    ]:
        notes.append(f"The payments include {joined(among)}.")
    drawn = years.filter(paid.cum_sum(reverse=True) > 0.0005 * paid.sum())
    # What is left out at either end includes a year in which many are paid.
    if first_full > years["year"][0]:
        drawn = drawn.filter(year > first_full)
    drawn = drawn.filter(year < last_full)
    table = Table(report.in_money("expected payments"), ["Year", *columns.values()], rows, notes)
    chart = Chart(
        "Payments in each calendar year", charts.cash_flows(drawn, report.in_money("in the year"))
    )
    return Section(
        "cash-flows",
        "Expected cash flows",
        "Each payment is weighted by the chance that it will be made.",
        [chart, table] if drawn.height else [table],
    )


def _years_with_many_paid(report: Report) -> tuple[int, int]:
    """From when enough people have started, to when too few of them may be alive."""
    day = report.valuation.day
    starts = pl.col("start_date").fill_null(day).dt.year().clip(lower_bound=day.year)
    ends = day.year + OLD_AGE - exact_age("", day)
    each = report.policies.group_by("#person").agg(start=starts.min(), end=ends.max())
    if each.height < FEWEST_PEOPLE:
        return day.year + 2 * OLD_AGE, day.year + 2 * OLD_AGE
    first = each["start"].sort()[FEWEST_PEOPLE - 1]
    return first, max(first, int(each["end"].sort()[-FEWEST_PEOPLE]))


def interest_risk(report: Report) -> Section | None:
    if report.valuation.read(CASH_FLOWS).is_empty():
        return None
    risk, reserve = report.valuation.read(INTEREST_RISK).row(0, named=True), report.words.reserve
    rows: list[Row] = [
        ["Modified duration, in years", Figure(risk["modified_duration"], 2)],
        ["Convexity", Figure(risk["convexity"], 1)],
        ["Equivalent flat rate", percent(risk["equivalent_rate"], decimals=3)],
    ]
    if abs(risk["ie01"] or 0) >= 0.005 and not report.hides(FOLLOWS_A_RULE):
        rows.append([report.in_money("IE01"), report.money(risk["ie01"])])
    terms = report.valuation.read(KEY_RATES).filter(pl.col("pv01") != 0)["term", "pv01"].rows()
    by_term: list[Row] = [[counted(term, "year"), report.money(pv01)] for term, pv01 in terms]
    by_term.append(Total(["All terms", report.money(risk["pv01"])]))
    return Section(
        "interest-risk",
        "Interest and inflation risk",
        f"A basis point is 0.01% a year. PV01 is the fall in the {reserve} if interest rates rise "
        "by one, and IE01 is its rise if inflation does.",
        [
            Table("Measures of risk", ["Measure", "Value"], rows),
            Table(report.in_money("PV01 by key term"), ["Term", "PV01"], by_term),
            *_hedging(report),
        ],
    )


def _hedging(report: Report) -> Iterator[Table]:
    found = report.valuation.read(HEDGING).filter(
        pl.any_horizontal(pl.col("liabilities", "assets") != 0)
    )
    if report.hides(FOLLOWS_A_RULE):
        found = found.filter(risk="interest")
    for (risk,), terms in found.group_by("risk", maintain_order=True):
        rows: list[Row] = [
            (list if term else Total)(
                [
                    counted(term, "year") if term else "All terms",
                    *(report.money(amount, signed=True) for amount in amounts),
                    percent(ratio, decimals=0),
                ]
            )
            for term, *amounts, ratio in terms["term", "liabilities", "assets", "ratio"].rows()
        ]
        headings = ["Term", report.words.reserve.capitalize(), "Assets", "Hedged"]
        note = (
            "The total is PV01, as a fall. Here the longest term is split between 30 and 50 years."
            if risk == "interest"
            else "These come from yearly cash flows, so the total can differ a little from IE01."
        )
        yield Table(report.in_money(f"one basis point more {risk}"), headings, rows, [note])
