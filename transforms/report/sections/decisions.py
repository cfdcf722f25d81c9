"""The sections that lead to a decision: the capital for each risk, and a scheme's contributions."""

from collections.abc import Iterator

from dewitt.schemas.analysis_tables import CAPITAL_BY_RISK
from dewitt.schemas.policies import IS_IN_SERVICE
from dewitt.transforms.portfolio.accounts.contributions import deficit_payment, rates
from dewitt.transforms.report.exhibits import Row, Section, Table, Total, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import counted

PLANS = (3, 5, 10, 15)


def capital_by_risk(report: Report) -> Section | None:
    rows, config = report.valuation.read(CAPITAL_BY_RISK), report.valuation.config
    if not config.capital or not config.capital.risks or rows.is_empty():
        return None
    if set(config.capital.scenarios) & set(report.scenarios_of_a_few):
        return None
    is_insured = (rows["gross"] != rows["net"]).any() and not report.hides_insured
    headings = ["Risk", "Capital", *(["Net of the insured share"] if is_insured else [])]
    *risks, (_, gross, net) = rows.select("risk", "gross", "net").rows()
    saved = gross - sum(each for _, each, _ in risks), net - sum(each for _, _, each in risks)
    lines: list[Row] = [[name.capitalize(), *map(report.money, each)] for name, *each in risks]
    lines += [
        ["Diversification", *map(report.money, saved)],
        Total(["Total", *map(report.money, (gross, net))]),
    ]
    table = Table(report.in_money("each risk"), headings, lines).with_columns(range(len(headings)))
    what = "fall in the surplus" if config.assets else f"rise in the {report.words.reserve}"
    lead = (
        f"A risk's capital is the largest {what} under its scenarios. The total allows for their "
        "correlations. The risk margin is for longevity alone."
    )
    return Section("capital-by-risk", "Capital by risk", lead, [table])


def contributions(report: Report) -> Section | None:
    """An insurer with no members in service is paid none."""
    tables = [*_service(report), *_recovery(report)]
    if not tables or not (report.book["payroll"] or report.valuation.config.wording == "scheme"):
        return None
    lead = "These pay for the coming year's service, and clear any deficit, if all goes as assumed."
    return Section("contributions", "Contributions", lead, tables)


def _service(report: Report) -> Iterator[Table]:
    rows: list[Row] = [
        [each.name, report.money(totals["payroll"]), *map(percent, rates(totals).values())]
        for each in report.valuation.each_basis()
        if (totals := each.totals)["payroll"]
    ]
    if rows and not report.hides(IS_IN_SERVICE):
        headings = ["Basis", report.in_money("payroll"), "Cost of service", "Employer's part"]
        note = "The payroll is the value of the coming year's pay. The rates are shares of it."
        yield Table("The cost of a year's service", headings, rows, [note])


def _recovery(report: Report) -> Iterator[Table]:
    if report.funding and (deficit := -report.funding["surplus"]) > 0:
        curve = report.valuation.basis().curve
        rows: list[Row] = [
            [counted(years, "year"), report.money(deficit_payment(deficit, curve, years))]
            for years in PLANS
        ]
        note = "They are level, paid monthly in arrears, and earn the main basis's interest."
        title = report.in_money("payments that clear the deficit")
        yield Table(title, ["Over", "Each year"], rows, [note])
