"""The report's sections. A section with nothing to show is None or empty."""

import json
from typing import Any

import polars as pl

from dewitt.schemas import analysis_tables as analyses
from dewitt.schemas.basis import LIVES
from dewitt.schemas.policies import is_dead
from dewitt.schemas.results import (
    BASIS_TOTALS,
    NOTICES,
    POLICIES,
    POLICY_VALUES,
    PORTFOLIO,
    SEGMENTS,
    WHOLE_BOOK,
)
from dewitt.transforms.assumptions.calendar import whole_years
from dewitt.transforms.benefits.lives import exact_age
from dewitt.transforms.lake.files import scan_files
from dewitt.transforms.lake.valuation import Valuation
from dewitt.transforms.portfolio.sql.queries import connect, fetch, lake_rows, sql_text

from . import charts
from .assumptions import Assumption, assumptions
from .drawing import GREY, NAVY, TEAL, svg
from .headline import steps
from .wording import MODEL_RISK, scenario_name

Section = dict[str, Any] | None

# These keep the page small, whatever the size of the book.
MOST_SEGMENT_VALUES = 12
MOST_POLICIES = 10
MOST_INPUTS = 50
AGE_BAND = 5
# Two routes to one reserve can differ by this share of it.
ROUNDING = 1e-10
# Ratios to fewer expected deaths are noise: in the table, and in the chart by age.
FEWEST_DEATHS, FEWEST_DEATHS_DRAWN = 1, 3


def movement(valuation: Valuation) -> Section:
    if (rows := steps(valuation)).is_empty():
        return None
    return {"steps": rows.to_dicts(), "chart": svg(charts.waterfall(rows))}


def movers(valuation: Valuation) -> Section:
    rows = valuation.lake.scan(analyses.POLICY_MOVEMENTS, valuation.day)
    size = [pl.col("change").abs(), pl.col("policy_id")]
    largest = rows.top_k(MOST_POLICIES, by=size).sort(size, descending=True).collect()
    if largest.is_empty():
        return None
    events = rows.group_by("event").agg(pl.len(), pl.sum("change")).sort("event")
    return {"largest": largest.to_dicts(), "events": events.collect().rows()}


def history(valuation: Valuation) -> Section:
    lake, names = valuation.lake, ("valuation_date", "policies_in_force", "reserve")
    dates = [day for day in lake.dates() if day <= valuation.day]
    if len(dates) < 2:
        return None
    files = [path for day in dates for path in lake.files(PORTFOLIO, day)]
    found = scan_files(
        files, schema=PORTFOLIO.schema, missing_columns="insert", extra_columns="ignore"
    )
    rows = found.select(names).sort(names[0]).collect()
    return {"recent": rows.tail(8).to_dicts(), "chart": svg(charts.history(rows))}


def distribution(valuation: Valuation, book: dict[str, Any], funds: dict[str, float]) -> Section:
    rows = valuation.read(analyses.TOTAL_DISTRIBUTION).drop("valuation_date")
    if rows.is_empty() or not book["std_dev"]:
        return None
    marks = {"Reserve": (book["reserve"], GREY)}
    marks |= {
        f"95% {method}": (funds[method], label[1])
        for method, label in charts.METHODS.items()
        if method in funds
    }
    levels = valuation.read(analyses.FUND_REQUIREMENTS).filter(segment=WHOLE_BOOK)
    return {
        "chart": svg(charts.total_distribution(rows, marks)),
        "levels": levels.pivot("method", index="confidence", values="fund").to_dicts(),
        "model_risk": MODEL_RISK,
    }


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
        "key_rates": valuation.read(analyses.KEY_RATES)
        .select("term", "pv01")
        .filter(pl.col("pv01") != 0)
        .rows(),
    }


def sensitivities(valuation: Valuation) -> Section:
    rows = valuation.read(analyses.SENSITIVITIES)
    rows = rows.filter(pl.col("change").abs() > ROUNDING * pl.col("reserve"))
    if rows.is_empty():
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
        others = rest.select(pl.len(), pl.sum("policies_in_force", "reserve")).row(0, named=True)
        found.append({"name": name, "rows": shown.to_dicts(), "others": others})
    return found


def ages(valuation: Valuation) -> Section:
    first, second = (exact_age(life, valuation.day) for life in LIVES)
    age = pl.when(is_dead("", valuation.day)).then(second.fill_null(first)).otherwise(first)
    band = whole_years(age) // AGE_BAND * AGE_BAND
    lives = valuation.lake.scan(POLICIES, valuation.day).select(band=band).collect()
    values = valuation.lake.scan(POLICY_VALUES, valuation.day).select("epv", "median").collect()
    in_force = lives.hstack(values).filter(pl.col("epv") > 0)
    rows = (
        in_force.group_by("band")
        .agg(Reserve=pl.sum("epv"), Mean=pl.mean("epv"), Median=pl.mean("median"))
        .sort("band")
        .with_columns(age=pl.col("band").cast(pl.String))
    )
    if rows.height < 2 or in_force.height <= MOST_POLICIES:
        return None
    return {
        "reserve": svg(charts.paired(rows, {"Reserve": NAVY}, "Reserve")),
        "values": svg(charts.paired(rows, {"Mean": NAVY, "Median": TEAL}, "Average for a policy")),
    }


def concentration(valuation: Valuation) -> Section:
    values = valuation.lake.scan(POLICY_VALUES, valuation.day).filter(pl.col("epv") > 0)
    ranked = values.select("epv").collect().to_series().sort(descending=True)
    if (count := len(ranked)) < 2:
        return None
    largest = values.select("policy_id", "annual_amount", "epv", "std_dev").top_k(
        MOST_POLICIES, by=["epv", "policy_id"]
    )
    running = ranked.cum_sum() / ranked.sum()
    sizes = sorted(
        {size for size in (1, 10, count // 100, count // 10, count // 2) if 0 < size < count}
    )
    return {
        "largest": largest.sort("epv", descending=True).collect().to_dicts(),
        "shares": [
            (size, size / count, running[size - 1]) for size in sizes if count > MOST_POLICIES
        ],
    }


def experience(valuation: Valuation) -> Section:
    """Over all periods up to this date."""
    lake, table = valuation.lake, analyses.EXPERIENCE
    dates = [day for day in lake.dates(table) if day <= valuation.day]
    if valuation.day not in dates:
        return None
    with connect() as connection:
        connection.execute(sql_text("macros"))
        connection.execute(f"create table experience as {lake_rows(lake, table, dates)}")
        periods = fetch(connection.table("experience"))
        rows = fetch(connection.sql(sql_text("experience_summary ratios")))
    deaths, expected = pl.sum("actual_deaths", "expected_deaths"), pl.col("expected_deaths")
    exits, died = periods.filter(life="first").select(pl.sum("exits", "actual_deaths")).row(0)
    if not (exits or any(periods.select(deaths).row(0))):
        return None
    rows = rows.with_columns(pl.when(expected >= FEWEST_DEATHS).then(pl.col("^.*_ratio.*$")))
    by_age = rows.drop_nulls("age_band").filter(expected >= FEWEST_DEATHS_DRAWN)
    by_age = by_age.sort(pl.col("age_band").str.extract(r"\d+", 0).cast(pl.Int64))
    latest = periods.filter(valuation_date=valuation.day).select(deaths, pl.max("previous_date"))
    return {
        "since": periods["previous_date"].min(),
        "latest": latest.row(0, named=True) if dates[1:] else None,
        "exits": exits if exits > max(died, 0) else 0,
        "rows": rows.filter(pl.col("age_band").is_null()).to_dicts(),
        "chart": svg(charts.death_ratios(by_age)) if by_age.height else None,
    }


def inputs(valuation: Valuation, run: dict[str, Any]) -> dict[str, Any]:
    files = json.loads(run["inputs"])
    return {
        "assumptions": list(assumptions(valuation.basis())),
        "notes": valuation.read(NOTICES).filter(level="note")["message"].to_list(),
        "files": files[:MOST_INPUTS],
        "more_files": len(files[MOST_INPUTS:]),
    }
