"""The workbook's sheet of accounts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.accounts.nights import Night
from dewitt.transforms.portfolio.accounts.reconciliation import Stated, reconcile
from dewitt.transforms.report.exhibits import Figure, Row, Section, Table, Total, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import dated, scenario_name

_TOTALS = ("opening", "closing", "assets_opening", "assets_closing")


@dataclass(frozen=True)
class Accounts:
    """What `reconcile` gives for each basis."""

    since: date
    bases: Mapping[str, pl.DataFrame]
    stated: Stated


def since_previous(earlier: Valuation, later: Valuation) -> Accounts:
    """On each basis that has stored movements, while both dates' policies are kept."""
    both = earlier.partitions() and later.partitions()
    found = {
        each.name: reconcile(earlier.on(each.name), each, [night], Stated())
        for each in later.each_basis()
        if both and (night := Night.stored_in(each))
    }
    return Accounts(earlier.day, found, Stated())


def accounts(report: Report, found: Accounts | None) -> Section:
    if not found or not found.bases:
        lead = "Accounts need the movements from an earlier date, and both dates' data."
        return Section("accounts", "Accounts", lead)
    bases = [dict(rows.rows()) for rows in found.bases.values()]
    rows: list[Row] = [
        (Total if item in _TOTALS else list)(
            [_name(item), *(_figure(report, item, each.get(item)) for each in bases)]
        )
        for item in dict.fromkeys(item for each in bases for item in each)
    ]
    notes = [
        f"The obligation is the {report.words.reserve} without expenses.",
        "The service cost is that of the period, valued at its start.",
        "The duration is the mean time to payment of the obligation, weighted by value. The "
        "modified duration, under interest risk, divides that by one plus the rate of interest, "
        "and includes any expenses.",
        "Financial assumptions include any gap between the interest cost, which is at one rate, "
        "and the interest on the basis itself.",
        *(
            (["The benefits paid are worked out from the data."])
            if (found.stated.paid is None)
            else []
        ),
        *(
            (["Any contributions are within the other return."])
            if ("contributions" in bases[0] and not found.stated.contributions)
            else []
        ),
    ]
    table = Table(
        report.in_money("the obligation and the assets"), ["Item", *found.bases], rows, notes
    )
    return Section("accounts", "Accounts", f"From {dated(found.since)} to {report.day}.", [table])


def _name(item: str) -> str:
    if item.startswith("sensitivity_"):
        return f"Sensitivity: {scenario_name(item.removeprefix('sensitivity_'))}"
    return (f"obligation_{item}" if item in _TOTALS[:2] else item).replace("_", " ").capitalize()


def _figure(report: Report, item: str, amount: float | None) -> Figure:
    if item.endswith("discount_rate"):
        return percent(amount, decimals=3)
    return Figure(amount, 2) if item == "duration" else report.money(amount)
