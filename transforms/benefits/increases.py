"""How the instalment grows: by revaluation until the start, and then by a fixed escalation at each
anniversary or by a named rule, on anniversaries or on a common date."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.arithmetic import ratio
from dewitt.transforms.assumptions.calendar import (
    MONTH,
    YEAR,
    add_months,
    day_number_of,
    month_number,
    year_last_passed,
)
from dewitt.transforms.assumptions.indices import Indices

from .contract import FIRST_PAY_DATE, START
from .members import from_leaving
from .payments import PER_YEAR, Instalment
from .revaluation import common_date


def increase_years(basis: Basis, when: pl.Expr, day: date) -> tuple[pl.Expr, pl.Expr]:
    """The calendar year before that of a policy's first increase, and the year of its last on or
    before a date."""
    start = pl.col("start_date").fill_null(day)
    on = common_date(basis, pl.col("increases")).fill_null(start)
    before_first = year_last_passed(on, start)
    return before_first, pl.max_horizontal(year_last_passed(on, when), before_first)


def increases_made(basis: Basis, when: pl.Expr, day: date) -> pl.Expr:
    """From the start up to a date. Those of an escalation count too."""
    before_first, last = increase_years(basis, when, day)
    return last - before_first


def last_increase(basis: Basis, day: date) -> pl.Expr:
    """The date of the last increase on or before a day, if there has been one."""
    before_first, year = increase_years(basis, pl.lit(day), day)
    on = common_date(basis, pl.col("increases")).fill_null(pl.col("start_date").fill_null(day))
    return pl.when(year > before_first).then(add_months(on, 12 * (year - on.dt.year())))


def increase_dates(terms: pl.DataFrame, basis: Basis, day: date) -> pl.DataFrame:
    """How many increases have been `made` by the valuation date. Of the first: its `time`, the
    whole `months` from the start to it, and the first `pay_date` that has it."""
    made = increases_made(basis, pl.lit(day), day)
    usual = {"time": START + YEAR, "months": pl.lit(12)}
    usual |= {"pay_date": FIRST_PAY_DATE + PER_YEAR}
    if not any(rule.on for rule in basis.increases.values()):
        return terms.select(made=made, **usual)

    on, start, year = pl.col("on"), pl.col("start_date").fill_null(day), pl.col("first_year")
    month, months, pay_day = year * 12 + on.dt.month() - 1, pl.col("to_first"), pl.col("pay_day")
    missed = (pay_day - FIRST_PAY_DATE < on.dt.day()).cast(pl.Int64)
    common = {
        "time": month * MONTH + on.dt.day().clip(upper_bound=MONTH) - 1 - day_number_of(day),
        "months": months - (pay_day > on.dt.day()).cast(pl.Int64),
        "pay_date": ((months + missed) * PER_YEAR + 11) // 12,
    }
    return (
        terms.lazy()
        .with_columns(on=common_date(basis, pl.col("increases")))
        .with_columns(
            first_year=year_last_passed(on, start) + 1,
            pay_day=pl.min_horizontal(start.dt.day(), on.dt.days_in_month()),
        )
        .with_columns(to_first=month - month_number(start))
        .select(made=made, **{name: value.fill_null(usual[name]) for name, value in common.items()})
        .collect(engine="in-memory")
    )


def instalment_of(terms: pl.DataFrame, basis: Basis, day: date) -> tuple[Instalment, Indices]:
    """With the indices in which it has its places."""
    dates, rules = increase_dates(terms, basis, day), terms["increases"]
    days = pl.DataFrame({"rule": rules, "day": dates["time"] % YEAR}).drop_nulls()
    revalued = terms.select("revaluation", "start").drop_nulls()
    indices = Indices(
        basis,
        day_number_of(day),
        days.unique().sort("rule", "day"),
        revalued["revaluation"].unique().sort().to_list(),
        max(revalued.select(START.max()).item() or 0, 0),
    )
    in_part = [name for name, rule in basis.increases.items() if rule.first == "proportionate"]
    part = pl.when(pl.col("increases").is_in(in_part)).then(ratio(pl.lit(dates["months"]), 12))
    instalment = Instalment(
        ratio(pl.col("annual_amount"), PER_YEAR),
        first_change=pl.lit(dates["pay_date"]),
        changes_made=pl.lit(dates["made"]),
        growth=1 + pl.col("escalation_rate"),
        increase=ratio(pl.col("escalation_amount"), PER_YEAR),
    )
    if days.height:
        index = pl.lit(indices.place_of_increase(rules, dates["time"]))
        instalment = replace(instalment, index=index, first_part=part.otherwise(1.0))
    if revalued.height:
        place = indices.place_of_revaluation(pl.col("revaluation"), START)
        instalment = replace(instalment, revaluation=place)
    if terms["amount_at_leaving"].count():
        instalment = from_leaving(instalment, indices, day)
    return instalment, indices
