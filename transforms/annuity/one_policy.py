"""Schedules that show where one policy's value and risk come from."""

import math
from datetime import date

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.transforms.assumptions.calendar import MONTH, YEAR, month_of
from dewitt.transforms.benefits.payments import Payments

from .book import HORIZON, ROMBERG, Floats, books
from .distribution import outcomes


def instalments(
    payments: Payments, basis: Basis, start_date: date, valuation_date: date
) -> pl.DataFrame:
    """Continuous payment has a row for each piece of a month, dated at the month's first day.

    A policy with sums on death has a row for each monthly date, with their expected amount.
    """
    from . import kernel

    (part,) = kernel.packed(next(books(payments, basis)), by_month=True)
    policy, line, (shares, on_death) = part.batch.policies[0], part.scratch.line, part.expected()
    continuous, values = bool(policy["continuous"]), 0.0
    # The first moment of continuous payment only marks the start.
    for cells, weight in reversed(ROMBERG) if continuous else ((1, 1.0),):
        own = slice(
            continuous, kernel.loops.expect(part.batch, 0, cells, part.scratch, shares, on_death)
        )
        own_values = (line.instalment[own] * shares[own] + on_death[own]) * line.discount[own]
        values += weight * own_values.reshape(-1, cells).sum(axis=1)
    streams = part.batch.streams[0][
        np.searchsorted(line.stream_ends, np.arange(own.stop)[own], "right")
    ]
    both, alone, widower, widow, early_widow = (state[1:] for state in part.scratch.states)
    time = pl.col("time")
    pay_date = (time - policy["start"]) / policy["step"]
    in_stream = pay_date.is_between(pl.lit(streams["first"]), pl.lit(streams["end"]), "left")
    months = ((time - policy["start"]) // MONTH).cast(pl.Int64)
    pay_day = pl.lit(start_date).dt.offset_by(pl.format("{}mo", months))
    rows = pl.DataFrame({"time": line.time[own]}).with_columns(
        date=month_of(time, valuation_date) if continuous else pay_day,
        years=(time / YEAR).round(14),
        payment=line.instalment[own],
        guaranteed=streams["neither"] > 0,
        first_alive=(both + alone + widower)[own],
        second_alive=pl.when(payments.frame["age_2"].item() is not None).then(
            pl.Series((both + widow + early_widow)[own])
        ),
        expected_share=shares[own],
        **({"expected_on_death": on_death[own]} if policy["on_death"] else {}),
        discount=line.discount[own],
        present_value=values,
    )
    return rows.filter(in_stream | (pl.col("present_value") != 0)).drop("time")


def risk_by_year(payments: Payments, basis: Basis) -> pl.DataFrame:
    """A year's risk is the variance of the change, over that year, in the expected present value.

    The changes are uncorrelated, so the years add up to the variance (Hattendorff). With Y
    centred, the risk is the growth of E[E[Y | deaths so far]²], which is summed here separately
    for each state in which the year can begin.
    """
    from . import kernel

    book = next(books(payments, basis))
    (part,) = kernel.packed(book, by_month=True)
    years = math.ceil(book.frame.select(HORIZON).item() / YEAR)
    values, mass = outcomes(part, 0)
    # Deaths are told apart by the year in which they fall, as well as by the moments that they see.
    moments, ends = part.scratch.line.time[: max(values.shape) - 1], YEAR * np.arange(years + 1.0)
    times = np.concatenate([ends, moments])
    order = np.argsort(times, kind="stable")
    moments_seen = np.append(0, (order > years).cumsum())

    def chances(life: str, exists: pl.Expr) -> Floats:
        at_times = book.frame.join(
            pl.DataFrame({"time": times[order]}), how="cross", maintain_order="right"
        )
        alive = at_times.select(
            book.survival.probability(pl.col("time"), life) * exists
        ).to_series()
        return np.maximum(-np.diff(alive.to_numpy(), prepend=1.0, append=0.0), 0.0)

    if book.frame["dependent"].item():
        # A death then counts in the year of its monthly date.
        seen = np.append(0, np.searchsorted(moments, ends[1:], "right"))
        seen[-1] = len(mass)
    else:
        first, second = chances("", pl.lit(1.0)), chances("_2", pl.col("probability_2"))
        second = second[:1] if second[0] == 1 else second
        rows_seen, columns_seen = (moments_seen.clip(max=size - 1) for size in values.shape)
        values = values[np.ix_(rows_seen, columns_seen[: len(second)])]
        mass, seen = np.outer(first, second), np.flatnonzero(order <= years) + 1
    moment = mass * (values - (values * mass).sum())

    def square(rows: slice, columns: slice, merged: tuple[int, ...] = ()) -> float:
        """E[E[Y]²] over a block of outcomes, of which those along `merged` look alike so far."""
        total, chance = (
            np.asarray(part[rows, columns].sum(axis=merged)) for part in (moment, mass)
        )
        return float((total[chance > 0] ** 2 / chance[chance > 0]).sum())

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
            [
                year,
                both + square(lasting, lasting, (0, 1)) - square(alive, alive, (0, 1)),
                square(dying, dead) + square(lasting, dead, (0,)) - square(alive, dead, (0,)),
                square(dead, dying) + square(dead, lasting, (1,)) - square(dead, alive, (1,)),
            ]
        )
    if years and seen[0] and book.frame["probability_2"].item() < 1:
        # Whether the second life exists comes to light in the first year.
        known = sum(square(slice(None), own, (0, 1)) for own in (slice(1), slice(1, None)))
        rows[0][1 if book.frame["alive"].item() else 3] += known
    states = ["both_alive", "first_only", "second_only"]
    risks = pl.DataFrame(
        rows, {"year": pl.Int64, **dict.fromkeys(states, pl.Float64)}, orient="row"
    )
    risks = risks.with_columns(pl.col(states).clip(lower_bound=0))
    variance = pl.sum_horizontal(states)
    by_state = states if book.frame["age_2"].item() is not None else []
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
