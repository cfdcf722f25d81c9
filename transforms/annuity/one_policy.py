"""Schedules that show where one policy's value and risk come from."""

import math
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from dewitt.schemas.basis import LIVES
from dewitt.transforms.assumptions.arithmetic import Floats
from dewitt.transforms.assumptions.calendar import MONTH, YEAR, month_of
from dewitt.transforms.benefits.payments import Stream, names_of

from .batch import Batch
from .distribution import outcomes
from .expected import Projection
from .romberg import ROMBERG


def _laid_out(batch: Batch, row: int, cells: int) -> Any:
    """A choice as the kernel leaves it, with what it is expected to pay."""
    projection = Projection(batch, by_month=True)
    projection.run(np.array([row]), cells=cells)
    return projection.choices[0]


def instalments(batch: Batch, valuation_date: date) -> pl.DataFrame:
    """Continuous payment has a row for each piece of a month, dated at the month's first day.

    A policy with lump sums has a row for each monthly date, with their expected amount. One with
    several starts has the rows of each `start_date`, whose chances include that of the start.
    """
    rows = pl.concat((_schedule(batch, row) for row in range(batch.frame.height)), how="diagonal")
    step, age_2 = batch.frame.select("step", "age_2").row(0)
    time, keys = pl.col("time"), ("start_date", "start", "time")
    if batch.frame.height > 1:
        fixed, expected = pl.col("guaranteed", "discount"), "^(.*_alive|expected_.*|present_value)$"
        merged = rows.group_by(keys).agg(fixed.first(), pl.max("payment"), pl.col(expected).sum())
        rows = merged.sort(keys).select(rows.columns)
    months = ((time - pl.col("start")) // MONTH).cast(pl.Int64)
    pay_day = pl.col("start_date").dt.offset_by(pl.format("{}mo", months))
    return rows.select(
        *((["start_date"]) if (rows["start_date"].n_unique() > 1) else []),
        (month_of(time, valuation_date) if step == 1 else pay_day).alias("date"),
        (time / YEAR).round(14).alias("years"),
        pl.exclude(keys),
    ).with_columns(pl.when(age_2 is not None).then("second_alive"))


def _schedule(batch: Batch, row: int) -> pl.DataFrame:
    # Continuous payment is cut at the same birthdays in every choice, and its first date is a mark.
    continuous, values = batch.frame["step"][row] == 1, np.zeros(())
    for cells, weight in reversed(ROMBERG) if continuous else ((1, 1.0),):
        choice = _laid_out(batch, row, cells)
        dates = slice(choice["timeline"]["count"])
        by_cell = choice["expected"]["value"][dates][continuous:]
        values = values + weight * by_cell.reshape(-1, cells).sum(axis=1)
    timeline, expected, weight = choice["timeline"], choice["expected"], batch.frame["weight"][row]
    spans = timeline["spans"][: timeline["span_count"]]
    spans = spans.repeat(spans["end"] - spans["begin"])
    shares = (spans[name] for name in names_of(Stream)[2:])
    in_stream = np.any([*shares, expected["share"][dates]], axis=0)
    first_alive, second_alive = (alive[dates] for alive in _alive(choice["lives"]))
    columns = {
        "time": timeline["time"][dates],
        "payment": np.where(in_stream, timeline["instalment"][dates], 0.0),
        "guaranteed": spans["neither"] > 0,
        "first_alive": weight * first_alive,
        "second_alive": weight * second_alive,
        "expected_share": weight * expected["share"][dates],
    }
    if timeline["pays_on_death"]:
        columns["expected_on_death"] = weight * expected["on_death"][dates]
    if timeline["has_sums"] and expected["on_survival"][dates].any():
        columns["expected_cash"] = weight * expected["on_survival"][dates]
    columns["discount"] = timeline["discount"][dates]
    rows = pl.DataFrame(columns)[int(continuous) :].with_columns(present_value=weight * values)
    rows = rows.filter(pl.Series(in_stream[continuous:]) | (pl.col("present_value") != 0))
    return rows.join(batch.frame[row].select("start_date", "start"), how="cross")


def _alive(lives: Any) -> tuple[Floats, Floats]:
    """The chance for each life, whether or not the other is."""
    first, second = lives["first"], lives["second"]
    if not lives["dependent"]:
        return first["alive"], second["alive"]
    both = first["alive"] * second["alive"]
    return both + first["alone"], both + second["alone"] + lives["second_alone_early"]


def risk_by_year(batch: Batch) -> pl.DataFrame:
    """A year's risk is the variance of the change, over that year, in the expected present value.

    The changes are uncorrelated, so the years add up to the variance (Hattendorff). Which choice
    holds comes to light in the first year.
    """
    batch = batch.paying(batch.payments.each_spouse().each_way())
    weights, by_choice, expected = batch.frame["weight"].to_numpy(), [], []
    cohorts = batch.frame.select(pl.col("^cohort.*$")).to_numpy()
    phases = batch.frame.select(f"since_birthday{life}" for life in LIVES).to_numpy()
    horizons = batch.survival.years[cohorts] * YEAR - np.tile(phases, cohorts.shape[1] // 2)
    years = math.ceil((horizons.max() + 2 * MONTH * batch.frame["dependent"].any()) / YEAR)
    for row in range(batch.frame.height):
        ((values, chances),) = outcomes(batch.paying(batch.payments.holding(batch.frame[row])))
        by_choice.append(_risks(batch, row, values, chances, years))
        expected.append((values * chances).sum())
    risks, means = np.tensordot(weights, by_choice, 1), np.array(expected)
    risks[:1, 0 if batch.frame["alive"][0] else 2] += weights @ (means - weights @ means) ** 2
    states = ["both_alive", "first_only", "second_only"]
    variance, by_state = pl.sum_horizontal(states), states * batch.frame["age_2"].is_not_null()[0]
    return pl.DataFrame(risks.clip(0), states, orient="row").select(
        pl.int_range(pl.len()).alias("year"),
        variance.alias("variance"),
        variance.cum_sum().alias("cumulative"),
        *by_state,
    )


def _risks(batch: Batch, row: int, values: Floats, mass: Floats, years: int) -> Floats:
    """Of one choice. With Y centred, a year's is the growth of E[E[Y | deaths so far]²], which is
    summed separately for each state in which the year can begin."""
    # Deaths are told apart by the year in which they fall, as well as by the dates that they see.
    timeline = _laid_out(batch, row, 2)["timeline"]
    dates, ends = timeline["time"][: timeline["count"]], YEAR * np.arange(years + 1.0)
    times = np.concatenate([ends, dates])
    order = np.argsort(times, kind="stable")
    dates_seen = np.append(0, (order > years).cumsum())

    def chances(life: str) -> Floats:
        at_times = batch.frame[row].join(
            pl.DataFrame({"time": times[order]}), how="cross", maintain_order="right"
        )
        chance = batch.survival.probability(pl.col("time"), life)
        alive = at_times.select(chance * pl.col("exists_2") if life else chance).to_series()
        return np.maximum(-np.diff(alive.to_numpy(), prepend=1.0, append=0.0), 0.0)

    if batch.frame["dependent"][row]:
        # A death then counts in the year of its monthly date.
        seen = np.append(0, np.searchsorted(dates, ends[1:], "right"))
        seen[-1] = len(mass)
    else:
        first, second = map(chances, LIVES)
        second = second[:1] if second[0] == 1 else second
        rows_seen, columns_seen = (dates_seen.clip(max=size - 1) for size in values.shape)
        values = values[np.ix_(rows_seen, columns_seen[: len(second)])]
        mass, seen = np.outer(first, second), np.flatnonzero(order <= years) + 1
    centred = mass * (values - (values * mass).sum())

    def square(rows: slice, columns: slice, merged: tuple[int, ...] = ()) -> float:
        """E[E[Y]²] over a block of outcomes, of which those along `merged` look alike so far."""
        total, chance = (
            np.asarray(part[rows, columns].sum(axis=merged)) for part in (centred, mass)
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
                both + square(lasting, lasting, (0, 1)) - square(alive, alive, (0, 1)),
                square(dying, dead) + square(lasting, dead, (0,)) - square(alive, dead, (0,)),
                square(dead, dying) + square(dead, lasting, (1,)) - square(dead, alive, (1,)),
            ]
        )
    return np.array(rows).reshape(years, 3)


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
