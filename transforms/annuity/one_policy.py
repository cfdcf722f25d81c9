"""Schedules that show where one policy's value and risk come from."""

import math
from datetime import date

import numpy as np
import polars as pl

from dewitt.transforms.assumptions.calendar import YEAR, month_of

from .book import Book
from .outcomes import outcomes, timelines
from .schedule import is_continuous, refinements, schedule


def instalments(book: Book, start_date: date, valuation_date: date) -> pl.DataFrame:
    """Continuous payment has a row for each piece of a month, dated at the month's first day."""
    expected = pl.col("worth") * pl.col("expected_share") * pl.col("scale")
    rows = schedule(book, 1, pl.all())
    values = sum(
        weight * schedule(book, cells, expected).to_numpy().reshape(-1, cells).sum(axis=1)
        for cells, weight in refinements(book)
    )
    months = ((pl.col("time") - pl.col("start")) // 30).cast(pl.Int64)
    pay_day = pl.lit(start_date).dt.offset_by(pl.format("{}mo", months))
    return rows.select(
        date=month_of(pl.col("time"), valuation_date) if is_continuous(book) else pay_day,
        years=(pl.col("time") / YEAR).round(14),
        payment=pl.col("payment") * pl.col("scale"),
        guaranteed="guaranteed",
        first_alive="first_alive",
        second_alive=pl.when(pl.col("age_2").is_not_null()).then("second_alive"),
        expected_share="expected_share",
        discount="discount",
        present_value=pl.Series(np.asarray(values)),
    )


def mode(distribution: pl.DataFrame) -> float:
    return float(distribution["present_value"][distribution["probability"].arg_max() or 0])


def risk_by_year(book: Book) -> pl.DataFrame:
    """A year's risk is the variance of the change, over that year, in the expected present value.

    The changes are uncorrelated, so the years add up to the variance (Hattendorff). With Y
    centred, the risk is the growth of E[E[Y | deaths so far]²], which is summed here separately
    for each state in which the year can begin.
    """
    years = math.ceil(book.policies.select(pl.max_horizontal("horizon", "horizon_2")).item() / YEAR)
    ends = pl.DataFrame({"time": [YEAR * year for year in range(years + 1)]})
    policy, timeline = next(timelines(book, ends))
    found = outcomes(policy, timeline)
    mass = found.probabilities
    moment = mass * (found.values - (found.values * mass).sum())

    def square(rows: slice, columns: slice, merged: tuple[int, ...] = ()) -> float:
        """E[E[Y]²] over a block of outcomes, of which those along `merged` look alike so far."""
        total, chance = (
            np.asarray(part[rows, columns].sum(axis=merged)) for part in (moment, mass)
        )
        return float((total[chance > 0] ** 2 / chance[chance > 0]).sum())

    seen = np.searchsorted(timeline["time"].to_numpy(), ends["time"].to_numpy()) + 1
    rows = []
    for year in range(years):
        now, then = seen[year : year + 2]
        dead, alive, dying, lasting = (
            slice(now),
            slice(now, None),
            slice(now, then),
            slice(then, None),
        )
        both = square(dying, dying) + square(lasting, dying, (0,)) + square(dying, lasting, (1,))
        rows.append(
            (
                year,
                both + square(lasting, lasting, (0, 1)) - square(alive, alive, (0, 1)),
                square(dying, dead) + square(lasting, dead, (0,)) - square(alive, dead, (0,)),
                square(dead, dying) + square(dead, lasting, (1,)) - square(dead, alive, (1,)),
            )
        )
    states = ["both_alive", "first_only", "second_only"]
    risks = pl.DataFrame(
        rows, {"year": pl.Int64, **dict.fromkeys(states, pl.Float64)}, orient="row"
    )
    risks = risks.with_columns(pl.col(states).clip(lower_bound=0))
    variance = pl.sum_horizontal(states)
    by_state = states if book.policies["age_2"].item() is not None else []
    return risks.select(
        "year", variance.alias("variance"), variance.cum_sum().alias("cumulative"), *by_state
    )


def amortization(yearly: pl.DataFrame, rate: float) -> pl.DataFrame:
    """From the `instalments` of a level annuity-due. Each row is for a borrower then alive.

    `insurance_reserve` is that of an insurance of the loan by level premiums: the part repaid.
    """
    v, alive, payment = 1 / (1 + rate), pl.col("expected_share"), pl.col("payment")
    survives = alive.shift(-1, fill_value=0.0) / alive
    balance, loan = pl.col("balance"), pl.col("present_value").sum()

    def to_come(amounts: pl.Expr) -> pl.Expr:
        return (amounts * alive * pl.col("discount")).cum_sum(reverse=True) / (
            alive * pl.col("discount")
        )

    insurance = loan * to_come(v * (1 - survives))
    return (
        yearly.filter(alive > 0)
        .with_columns(balance=to_come(payment))
        .select(
            year=pl.int_range(pl.len()),
            balance=balance,
            payment=payment,
            interest=(1 - v) * balance,
            death_cover=v * (1 - survives) * balance,
            repayment=v * survives * (balance - balance.shift(-1, fill_value=0.0)),
            insurance_reserve=insurance - insurance.first() / loan * balance,
        )
    )
