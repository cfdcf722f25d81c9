"""Policies turned into the numbers that fix their outstanding instalments.

Instalment j falls `start + lag + j × step` days from now. Those from `first` up to `end` are
outstanding, and those before `guarantee_end` are guaranteed. A continuous annuity has a step of one
day, and its three limits need not be whole. The yearly amount is `scale × amount`.
"""

from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import CONTINUOUS, LIVES, has_life
from dewitt.transforms.assumptions.arithmetic import power
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, months_until
from dewitt.transforms.benefits.lives import life_terms

NO_END = 1e9
IS_CONTINUOUS = pl.col("per_year") == YEAR

# Valuing one unit lets policies that differ only in size share the work.
_PROPORTIONAL = pl.col("escalation_amount") == 0
SCALE = pl.when(_PROPORTIONAL).then("annual_amount").otherwise(1.0)
UNIT_AMOUNT = pl.when(_PROPORTIONAL).then(1.0).otherwise("annual_amount")


def policy_terms(policies: pl.DataFrame, basis: Basis, valuation_date: date) -> pl.DataFrame:
    """One row for each validated policy, in the same order."""
    start_date = pl.col("start_date").fill_null(valuation_date)
    start = day_number(start_date) - day_number_of(valuation_date)
    if "deferred_years" in policies.columns:
        start = pl.coalesce((pl.col("deferred_years") * YEAR).round().cast(pl.Int64), start)
    continuous = pl.col("frequency") == CONTINUOUS
    per_year = pl.col("frequency").cast(pl.Int64, strict=False).fill_null(YEAR)
    in_arrears = ((pl.col("timing") == "arrears") & ~continuous).cast(pl.Int64)
    months = months_until(
        start_date, valuation_date, on_the_day=basis.due_on_valuation_date == "unpaid"
    )
    first = pl.when(continuous).then(-start).otherwise((months * per_year + 11) // 12 - in_arrears)

    def periods_within(years: str) -> pl.Expr:
        periods = (pl.col(years) * per_year).round(9)
        return pl.when(continuous).then(periods).otherwise(periods.ceil())

    end = periods_within("term_years").fill_null(NO_END)
    died_by_start = pl.col("death_date") <= start_date.clip(upper_bound=valuation_date)
    couple = has_life("_2")
    return (
        policies.lazy()
        .select(
            *(
                term
                for life in LIVES
                for term in life_terms(life, basis, valuation_date, policies.schema)
            ),
            scale=SCALE,
            amount=UNIT_AMOUNT,
            growth=1 + pl.col("escalation_rate"),
            increase="escalation_amount",
            anniversaries=(
                (months_until(start_date, valuation_date, on_the_day=False) - 1) // 12
            ).clip(lower_bound=0),
            per_year=per_year,
            step=YEAR // per_year,
            start=start,
            lag=in_arrears * (YEAR // per_year),
            first=first.clip(lower_bound=0).cast(pl.Float64),
            guarantee_end=pl.when(died_by_start)
            .then(0.0)
            .otherwise(pl.min_horizontal(periods_within("guarantee_years"), end)),
            end=end,
            member_share=pl.when(couple).then("member_share").otherwise(1.0),
            survivor_share=pl.when(couple).then("survivor_share").otherwise(0.0),
        )
        .collect(engine="in-memory")
    )


def time_of(instalment: pl.Expr) -> pl.Expr:
    return pl.col("start") + pl.col("lag") + instalment * pl.col("step")


def unclipped_amount(policy_year: pl.Expr) -> pl.Expr:
    """The yearly amount in a year counted from the start. Where negative, nothing is paid."""
    rises = policy_year - pl.col("anniversaries")
    return pl.col("amount") * power(pl.col("growth"), rises) + pl.col("increase") * rises
