"""What the report shows. A section with nothing to show is None or empty."""

import json
from typing import Any

import polars as pl

from dewitt.schemas import analysis_tables as analyses
from dewitt.schemas.results import (
    BASIS_TOTALS,
    NOTICES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    REJECTS,
    RUNS,
    SEGMENTS,
    WHOLE_BOOK,
)
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.catalog import lake_rows
from dewitt.transforms.portfolio.queries import connect, fetch, sql_text

from . import charts
from .assumptions import Assumption, assumptions
from .drawing import GREY, NAVY, TEAL, svg
from .wording import MODEL_RISK, scenario_name

Section = dict[str, Any] | None

# These keep the page small, whatever the size of the book.
MOST_SEGMENT_VALUES = 12
MOST_POLICIES = 10
MOST_INPUTS = 50
AGE_BAND = 5


def headline(valuation: Valuation) -> dict[str, Any]:
    lake, day = valuation.lake, valuation.day
    files = [
        path for known in lake.dates() if known <= day for path in lake.files(PORTFOLIO, known)
    ]
    history = scan_files(files).select("valuation_date", "policies", "reserve").collect()
    book, notices = valuation.read(PORTFOLIO).row(0, named=True), valuation.read(NOTICES)
    funds = valuation.read(analyses.FUND_REQUIREMENTS).filter(segment=WHOLE_BOOK)
    run = valuation.read(RUNS).filter(run_id=book["run_id"]).row(0, named=True)
    reasons = (
        lake.scan(REJECTS, day)
        .group_by("field", pl.col("reason").str.replace(r"( of .* row \d+)?;.*", ""))
        .len()
    )
    inputs = json.loads(run["inputs"])
    return {
        "book": book,
        "run": run,
        "inputs": inputs[:MOST_INPUTS],
        "more_inputs": len(inputs[MOST_INPUTS:]),
        "previous": history.row(-2, named=True) if history.height > 1 else None,
        "recent": history.tail(8).to_dicts(),
        "history": svg(charts.history(history)) if history.height > 1 else None,
        "funds": dict(funds.filter(confidence=0.95).select("method", "fund").rows()),
        "fund_levels": funds.pivot("method", index="confidence", values="fund").to_dicts(),
        "warnings": notices.filter(level="warning")["message"].to_list(),
        "notes": notices.filter(level="note")["message"].to_list(),
        "reasons": reasons.sort("len", "field", "reason", descending=True).head(5).collect().rows(),
        "assumptions": list(assumptions(valuation.basis())),
    }


def movement(valuation: Valuation) -> Section:
    steps = valuation.read(analyses.MOVEMENTS).sort("step_order")
    if steps.is_empty():
        return None
    name = pl.col("step").str.replace("_", " ")
    steps = steps.with_columns(name=name.str.head(1).str.to_uppercase() + name.str.slice(1))
    drawn = steps.filter(
        (pl.col("amount").abs() >= 0.5) | pl.col("step").is_in(["opening", "closing"])
    )
    return {"steps": steps.to_dicts(), "chart": svg(charts.waterfall(drawn))}


def distribution(valuation: Valuation, book: dict[str, Any], funds: dict[str, float]) -> Section:
    rows = valuation.read(analyses.TOTAL_DISTRIBUTION).drop("valuation_date")
    if rows.is_empty() or not book["std_dev"]:
        return None
    marks = {"Reserve": (book["reserve"], GREY)}
    marks |= {
        f"95% {method}": (funds[method], own[1])
        for method, own in charts.METHODS.items()
        if method in funds
    }
    return {"chart": svg(charts.total_distribution(rows, marks)), "model_risk": MODEL_RISK}


def cash_flows(valuation: Valuation) -> Section:
    months = valuation.read(analyses.CASH_FLOWS)
    if months.is_empty():
        return None
    paid = pl.col("expected_payment")
    years = (
        months.group_by(year=pl.col("month").dt.year())
        .agg(pl.sum("expected_payment", "present_value"))
        .sort("year")
    )
    return {
        "chart": svg(
            charts.cash_flows(years.filter(paid.cum_sum(reverse=True) > 0.0005 * paid.sum()))
        ),
        "total": months["expected_payment"].sum(),
        "on_death": months["on_death"].sum(),
        "expenses": months["expenses"].sum(),
        "risk": valuation.read(analyses.INTEREST_RISK).row(0, named=True),
        "key_rates": valuation.read(analyses.KEY_RATES).select("term", "pv01").rows(),
    }


def sensitivities(valuation: Valuation) -> Section:
    rows = valuation.read(analyses.SENSITIVITIES)
    if not (rows["change"] != 0).any():
        return None
    order = [scenario.name for scenario in valuation.config.all_scenarios]
    rows = rows.sort(pl.col("scenario").cast(pl.Enum(order)))
    rows = rows.with_columns(name=pl.Series(map(scenario_name, rows["scenario"])), amount="change")
    return {
        "rows": rows.to_dicts(),
        "chart": svg(charts.bars(rows, "Change in the reserve", changes=True)),
    }


def capital(valuation: Valuation) -> Section:
    years = valuation.read(analyses.RUN_OFF)
    if years.height < 2:
        return None
    shown = years.filter(pl.col("reserve") > 0.001 * pl.max("reserve"))
    return valuation.read(analyses.CAPITAL).row(0, named=True) | {
        "chart": svg(charts.run_off(shown))
    }


def bases(valuation: Valuation) -> Section:
    if not valuation.config.bases:
        return None
    rows = valuation.read(BASIS_TOTALS).filter(segment=WHOLE_BOOK)
    main = list(assumptions(valuation.basis()))
    return {
        "rows": rows.to_dicts(),
        "chart": svg(charts.bars(rows.select(name="basis", amount="reserve"), "Reserve")),
        "differences": {
            name: _differences(main, list(assumptions(valuation.basis(name))))
            for name in valuation.config.bases
        },
    }


def _differences(main: list[Assumption], own: list[Assumption]) -> list[Assumption]:
    kinds = {name.partition(",")[0] for name, _, _ in own}
    gone = dict.fromkeys(
        kind for name, _, _ in main if (kind := name.partition(",")[0]) not in kinds
    )
    return [row for row in own if row not in main] + [(kind, "None", "") for kind in gone]


def segments(valuation: Valuation) -> list[dict[str, Any]]:
    found = []
    for name in valuation.config.segments:
        rows = (
            valuation.read(SEGMENTS).filter(segment=name).sort("reserve", "value", descending=True)
        )
        shown, rest = rows.head(MOST_SEGMENT_VALUES), rows.slice(MOST_SEGMENT_VALUES)
        others = rest.select(pl.len(), pl.sum("policies", "reserve")).row(0, named=True)
        found.append({"name": name, "rows": shown.to_dicts(), "others": others})
    return found


def ages(valuation: Valuation) -> Section:
    born = (day_number_of(valuation.day) - day_number(pl.col("birth_date"))) // YEAR
    band = (pl.coalesce(born, "age") // AGE_BAND * AGE_BAND).cast(pl.Int64)
    lives = valuation.lake.scan(POLICIES, valuation.day).select(band=band).collect()
    values = valuation.lake.scan(POLICY_VALUES, valuation.day).select("epv", "median").collect()
    rows = (
        lives.hstack(values)
        .group_by("band")
        .agg(Reserve=pl.sum("epv"), Mean=pl.mean("epv"), Median=pl.mean("median"))
        .sort("band")
        .with_columns(age=pl.col("band").cast(pl.String))
    )
    if rows.height < 2:
        return None
    return {
        "reserve": svg(charts.paired(rows, {"Reserve": NAVY}, "Reserve")),
        "values": svg(charts.paired(rows, {"Mean": NAVY, "Median": TEAL}, "Average for a policy")),
    }


def concentration(valuation: Valuation, book: dict[str, Any]) -> Section:
    values = valuation.lake.scan(POLICY_VALUES, valuation.day)
    count = book["policies"] - valuation.erased()
    if count < 2 or not book["reserve"] or not valuation.partitions():
        return None
    largest = values.select("policy_id", "annual_amount", "epv", "std_dev").top_k(
        MOST_POLICIES, by=["epv", "policy_id"]
    )
    running = (
        values.select("epv").collect().to_series().sort(descending=True).cum_sum() / book["reserve"]
    )
    sizes = sorted(
        {size for size in (1, 10, count // 100, count // 10, count // 2) if 0 < size < count}
    )
    return {
        "largest": largest.sort("epv", descending=True).collect().to_dicts(),
        "shares": [(size, size / count, running[size - 1]) for size in sizes],
    }


def experience(valuation: Valuation) -> Section:
    if (
        not valuation.read(analyses.EXPERIENCE)
        .select(pl.sum_horizontal("expected_deaths", "exits").sum())
        .item()
    ):
        return None
    with connect() as connection:
        connection.execute(sql_text("macros"))
        connection.execute(
            "create view experience as "
            f"{lake_rows(valuation.lake, analyses.EXPERIENCE, [valuation.day])}"
        )
        rows = fetch(connection.sql(sql_text("experience_summary ratios")))
    by_age = rows.filter(pl.col("age_band").is_not_null(), pl.col("expected_deaths") >= 3)
    by_age = by_age.sort(pl.col("age_band").str.extract(r"\d+", 0).cast(pl.Int64))
    first_lives = valuation.read(analyses.EXPERIENCE).filter(life="first")
    exits, deaths = first_lives.select(pl.sum("exits", "actual_deaths")).row(0)
    return {
        "exits": exits if exits > max(deaths, 0) else 0,
        "rows": rows.filter(pl.col("age_band").is_null()).to_dicts(),
        "chart": svg(charts.death_ratios(by_age)) if by_age.height else None,
    }
