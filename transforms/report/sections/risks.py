"""The sections on what may turn out otherwise than expected."""

import polars as pl

from dewitt.schemas.analysis_tables import (
    CAPITAL,
    FUND_REQUIREMENTS,
    RUN_OFF,
    SENSITIVITIES,
    TOTAL_DISTRIBUTION,
)
from dewitt.schemas.settings import in_percent
from dewitt.transforms.portfolio.funds.headline import headline
from dewitt.transforms.report import charts
from dewitt.transforms.report.exhibits import Chart, Row, Section, Table, Total, chance_of, percent
from dewitt.transforms.report.report import Report
from dewitt.transforms.report.wording import MODEL_RISK, scenario_name

# Two routes to one reserve can differ by this share of it.
ROUNDING = 1e-10
# The ladder, by the method of each fund.
RISKS = {
    "exact": "Chance in who dies when",
    "systematic": "Chance, and the level of mortality",
    "trend": "Chance, and the trend in mortality",
    "market": "Chance, and the markets",
    "all": "All of these together",
}


def _funds(report: Report) -> pl.DataFrame:
    return report.valuation.read(FUND_REQUIREMENTS)


def headline_fund(report: Report) -> tuple[float, str]:
    """The one fund of the first screen, and what it means."""
    widest = headline(_funds(report), report.book["fund_95"])
    held = "Held in cash, this" if widest.method == "all" else "This"
    return widest.fund, f"{held} is enough 19 times in 20. {widest.leaves_out}"


def funds(report: Report) -> Section | None:
    rows, reserve = _funds(report), report.words.reserve
    if rows.is_empty() or not (report.book["std_dev"] or "all" in rows["method"]):
        return None
    fund = {
        (method, level): amount
        for method, level, amount in rows["method", "confidence", "fund"].rows()
    }
    levels, methods = sorted(set(rows["confidence"])), [m for m in RISKS if (m, 0.95) in fund]
    widest = headline(rows, report.book["fund_95"]).method
    ladder: list[Row] = [[f"Nothing: the {reserve}", *[report.money(report.reserve)] * len(levels)]]
    for method in methods:
        amounts = (report.money(fund[method, level]) for level in levels)
        ladder.append((Total if method == widest else list)([RISKS[method], *amounts]))
    normal = (
        f"The database also has a 95% fund of {report.amount(report.book['fund_95'])}"
        ". It allows for chance alone, by a bell curve in place of the true distribution."
    )
    notes = [
        "The 95% fund of the first page is in bold. The margins do not add up, since the risks are "
        "unlikely all to go wrong at once.",
        *(([normal]) if (report.document != "board_report") else []),
        *(([MODEL_RISK]) if ("trend" in methods) else []),
        *(
            (["No fund allows for changes in interest or inflation."])
            if ("market" not in methods)
            else []
        ),
    ]
    margins = pl.DataFrame(
        {
            "name": [RISKS[m] for m in methods],
            "amount": [fund[m, 0.95] - report.reserve for m in methods],
        }
    )
    headings = ["Allowing for", *(f"{in_percent(level)} fund" for level in levels)]
    return Section(
        "funds",
        "How much is enough?",
        f"The {reserve} is the average of what may be needed. To be surer takes a margin, whose "
        "size depends on the risks allowed for.",
        [
            Chart(
                "The margin for a 95% fund",
                charts.bars(margins, report.in_money(f"above the {reserve}")),
            ),
            Table(report.in_money("the ladder of risks"), headings, ladder, notes),
        ],
    )


def distribution(report: Report) -> Section | None:
    rows = report.valuation.read(TOTAL_DISTRIBUTION).drop("valuation_date")
    if rows.is_empty() or not report.book["std_dev"]:
        return None
    # Beside the markets, the risks of mortality would all be one upright line.
    groups = {
        "The risks of mortality": ("exact", "systematic", "trend"),
        "With the markets": ("market", "all"),
    }
    parts = [
        Chart(title, charts.total_distribution(rows, shown, report.in_money("fund")))
        for title, methods in groups.items()
        if (shown := {method: RISKS[method] for method in methods if method in rows["method"]})
    ]
    lead = "Each line gives the chance that a fund of any size is enough. The dashes are at 95%."
    return Section("distribution", "The distribution of the cost", lead, parts)


def _scenarios(report: Report) -> tuple[pl.DataFrame, bool]:
    """Those that may be shown, and whether their surplus may be too."""
    rows = report.valuation.read(SENSITIVITIES)
    has_assets = rows["surplus"].is_not_null().any() and not report.hides_insured
    return rows.filter(~pl.col("scenario").is_in(report.scenarios_of_a_few)), has_assets


def largest_risk(report: Report) -> str:
    """A sentence on the scenario that lowers the surplus most, if any does."""
    rows, has_assets = _scenarios(report)
    if not (has_assets and report.funding and rows.height):
        return ""
    name, surplus = rows.sort("surplus", "scenario")["scenario", "surplus"].row(0)
    if (fall := report.funding["surplus"] - surplus) <= ROUNDING * report.reserve:
        return ""
    lost, left = (report.amount(abs(each), roughly=True) for each in (fall, surplus))
    return (
        f"Of the scenarios, the largest risk is “{scenario_name(name)}”, which costs {lost} and "
        f"leaves a {'surplus' if surplus >= 0 else 'deficit'} of {left}."
    )


def sensitivities(report: Report) -> Section | None:
    (rows, has_assets), reserve = _scenarios(report), report.words.reserve
    rows = rows.filter((pl.col("change").abs() > ROUNDING * pl.col("reserve")) | has_assets)
    if rows.is_empty():
        return None
    order = [scenario.name for scenario in report.valuation.config.all_scenarios]
    rows = rows.sort(pl.col("scenario").cast(pl.Enum(order)))
    rows = rows.with_columns(name=pl.Series(map(scenario_name, rows["scenario"])), amount="change")
    lines: list[Row] = [
        [
            row["name"],
            report.money(row["reserve"]),
            percent(row["change"], report.reserve, signed=True),
            *(([report.money(row["surplus"])]) if (has_assets) else []),
        ]
        for row in rows.to_dicts()
    ]
    surplus = [report.money(report.funding["surplus"])] if has_assets and report.funding else []
    lines.insert(0, Total(["As valued", report.money(report.reserve), "", *surplus]))
    headings = [
        "Scenario",
        reserve.capitalize(),
        "Change",
        *(["Surplus or deficit"] if has_assets else []),
    ]
    drawn = charts.bars(rows, report.in_money(f"change in the {reserve}"), changes=True)
    if has_assets and report.funding:
        change = pl.col("surplus") - report.funding["surplus"]
        axis = report.in_money("change in the surplus")
        drawn = charts.surplus_changes(rows.with_columns(amount=change), axis)
    return Section(
        "sensitivities",
        "Sensitivities",
        f"The {reserve} is worked out again with the assumptions changed.",
        [
            Chart("The effect of each scenario", drawn),
            Table(report.in_money("each scenario"), headings, lines),
        ],
    )


def capital(report: Report) -> Section | None:
    years, settings = report.valuation.read(RUN_OFF), report.valuation.config.capital
    if years.height < 2 or not settings:
        return None
    held, reserve = report.valuation.read(CAPITAL).row(0, named=True), report.words.reserve
    rows: list[Row] = [
        [reserve.capitalize(), report.money(report.reserve)],
        ["Risk margin", report.money(held["risk_margin"])],
        Total(["Both together", report.money(report.reserve + held["risk_margin"])]),
        ["Longevity capital", report.money(held["longevity_capital"])],
    ]
    is_insured = held["net_longevity_capital"] not in (None, held["longevity_capital"])
    if is_insured and not report.hides_insured:
        rows += [
            ["Risk margin, net of the insured share", report.money(held["net_risk_margin"])],
            ["Capital, net of the insured share", report.money(held["net_longevity_capital"])],
        ]
    margin = "The risk margin is the cost of holding the capital until the last payment."
    if (chance := held["margin_confidence"]) is not None:
        risks = RISKS.get(held["method"], RISKS["exact"]).lower()
        margin += (
            f" With it, the chance of having enough is {chance_of(chance)}, allowing for {risks}."
        )
    notes = [
        margin,
        f"The capital counts only the people whose {reserve} rises, and may be measured on a "
        "sample. "
        "So it can differ from the sensitivity to the same fall in death rates.",
    ]
    shown = years.filter(pl.col("reserve") > 0.001 * pl.max("reserve"))
    return Section(
        "capital",
        "Run-off and capital",
        f"This capital covers a lasting fall of {in_percent(settings.longevity_shock)} in death "
        "rates, and no other risk.",
        [
            Chart(
                "The run-off",
                charts.run_off(
                    shown, reserve.capitalize(), report.in_money("expected at the time")
                ),
            ),
            Table(report.in_money("margin and capital"), ["Item", "Amount"], rows, notes),
        ],
    )
