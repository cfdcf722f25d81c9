"""Members in service. Each way out of it is a choice, which is an ordinary deferred policy."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.choice_settings import Actives
from dewitt.schemas.policies import HAS_LEFT, IS_FROM_SERVICE, is_dead
from dewitt.transforms.assumptions import pay
from dewitt.transforms.assumptions.arithmetic import by_age, ratio
from dewitt.transforms.assumptions.calendar import YEAR, day_number, day_number_of, whole_years
from dewitt.transforms.assumptions.inflation import index_growth

from .lives import AGE_AT_START, LATE_GROWTH, birthday, exact_age, late_growth
from .matching import first_match, of_entry
from .payments import PER_YEAR, Payments

# The value of any other policy is linear in its pension, so ways with one start can be one choice.
_IS_LINEAR = pl.col("refund").is_null() & (pl.col("escalation_amount") >= 0)
_CHANCE, _START = pl.col("chance"), pl.col("start")


def rules_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    """The entry for each member who has yet to start, or who died or left before doing so."""
    entry = first_match(policies, basis.conditions["actives"], day)
    return policies.select(
        pl.when(pl.col("retirement_birthday").is_not_null()).then(entry)
    ).to_series()


def entry_of(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    """The same for those who are still in service."""
    serves = ~is_dead("", day) & ~HAS_LEFT
    return policies.select(pl.when(serves).then(rules_of(policies, basis, day))).to_series()


def yearly_accrual(entry: pl.Series, basis: Basis) -> pl.Expr:
    """The pension that a year of service earns. It is null with no accrual or no salary."""
    accruals = of_entry(pl.lit(entry), [*(each.accrual for each in basis.actives), None])
    accrual = pl.when(pl.lit(entry).is_not_null()).then(pl.col("accrual").fill_null(accruals))
    return accrual * pl.col("salary")


@dataclass(frozen=True)
class Choices:
    """`policies` has an ordinary one for each choice, and `places` its `policy` and its `weight`.
    `ways` is as `Payments` has it, with the `choice` of each."""

    policies: pl.DataFrame
    places: pl.DataFrame
    ways: pl.DataFrame

    def of(self, payments: Payments) -> Payments:
        """From the description of the ordinary policies."""
        counts = np.bincount(self.ways["choice"].to_numpy(), minlength=self.places.height)
        ends = pl.Series(counts.cumsum())
        return replace(payments, ways=self.ways).with_columns(
            *self.places, first_way=ends - pl.Series(counts), end_way=ends
        )


def choices(policies: pl.DataFrame, basis: Basis, day: date) -> Choices | None:
    """None if nobody is in service."""
    if not basis.actives or not (entry := entry_of(policies, basis, day)).count():
        return None
    accrued = yearly_accrual(entry, basis) * LATE_GROWTH
    members = policies.select(
        *("birth_date", "age", "retirement_age", "revaluation", "late_increase"),
        policy=pl.int_range(pl.len()),
        entry=entry,
        is_linear=_IS_LINEAR,
        pension=pl.when(IS_FROM_SERVICE)
        .then(accrued * pl.col("service"))
        .fill_null(pl.col("annual_amount")),
        earned=accrued.fill_null(0.0) * ~pl.col("is_closed_tranche").fill_null(False),
    )
    each = (_ways_out(members.filter(entry=at), e, day) for at, e in enumerate(basis.actives))
    ways = pl.concat(each).sort("policy", "start", "leaves", "withdraws")
    ways = ways.with_columns(size=pl.lit(pl.Series(pay.sizes(ways, basis))) * pl.col("factor"))
    opens = pl.any_horizontal(
        pl.col("policy", "start").diff().fill_null(1) != 0, ~pl.col("is_linear")
    )
    numbers = ways.select(opens.cum_sum().cast(pl.Int64) - 1).to_series()
    weight, sized = (
        np.bincount(numbers, c) for c in (ways["chance"], ways["chance"] * ways["size"])
    )
    firsts = ways.filter(opens).select(
        "policy",
        "birthday",
        "start_age",
        weight=pl.Series(weight),
        amount=pl.col("pension") * pl.Series(sized / weight),
    )
    others = members.filter(entry.is_null()).select("policy", weight=1.0)
    rows = pl.concat([firsts.with_row_index(), others], how="diagonal").sort(
        "policy", maintain_order=True
    )
    ways = ways.with_columns(
        choice=rows["index"].is_not_null().arg_true().gather(numbers),
        share=_CHANCE / pl.Series(weight[numbers]),
    )
    return Choices(_ordinary(policies, rows, day), rows.select("policy", "weight"), ways)


def _ordinary(policies: pl.DataFrame, rows: pl.DataFrame, day: date) -> pl.DataFrame:
    scale = ratio(pl.lit(rows["amount"]), pl.col("annual_amount")).fill_nan(None).fill_null(1.0)
    return policies[rows["policy"]].with_columns(
        pl.col("survivor_amount") * scale,
        rows["start_age"].alias(AGE_AT_START),
        annual_amount=pl.coalesce(rows["amount"], "annual_amount"),
        retirement_birthday=pl.coalesce(rows["birthday"], "retirement_birthday"),
        start_date=pl.coalesce(pl.lit(rows["birthday"]).clip(lower_bound=day), "start_date"),
    )


def _ways_out(members: pl.DataFrame, entry: Actives, day: date) -> pl.DataFrame:
    """A row for each that may be taken, with its `chance` as seen from today."""
    age, usual, date_ = pl.col("way_age"), pl.col("retirement_age"), pl.col("leaving_date")
    listed = entry.table("retirement")
    retiring = members.with_columns(way_age=usual, chance=1.0, is_last=True)
    if listed:
        ages = pl.DataFrame({"way_age": listed.keys(), "chance": listed.values()})
        retiring = members.join(ages.with_columns(is_last=age == age.max()), how="cross")
    ways = [
        retiring.with_columns(birthday=birthday(age, day), start_age=age, withdraws=False)
        .filter((pl.col("birthday") >= day) | pl.col("is_last"))
        .with_columns(leaving_date=pl.col("birthday").clip(lower_bound=day))
    ]
    if leaving := entry.table("withdrawal"):
        whole = pl.int_ranges(whole_years(exact_age("", day)) - 1, usual.ceil().cast(pl.Int64))
        ways.append(
            members.with_columns(way_age=whole, birthday=birthday(usual, day))
            .explode("way_age", empty_as_null=False)
            .with_columns(leaving_date=birthday(age + 0.5, day), chance=by_age(leaving, age))
            .filter(date_ > day, date_ < pl.col("birthday"))
            .with_columns(start_age=usual, withdraws=True)
        )
    factors, now = entry.table("factors") or {0.0: 1.0}, day_number_of(day)
    # A late increase takes the place of the factors for the later ages.
    age_at_start = ratio(pl.col("age") + _START, YEAR)
    factor_age = age_at_start.clip(upper_bound=pl.when(pl.col("late_increase") > 0).then(usual))
    by_factors = ratio(by_age(factors, factor_age), by_age(factors, usual))
    if_late = late_growth(pl.col("due").clip(lower_bound=day), pl.col("birthday"))
    stays = (1 - _CHANCE).cum_prod().shift(fill_value=1.0).over("policy")
    return (
        pl.concat(ways, how="diagonal_relaxed")
        .sort("policy", date_, ~pl.col("withdraws"))
        .with_columns(
            chance=_CHANCE * stays,
            due=birthday(usual, day),
            age=exact_age("", day),
            leaves=day_number(date_) - now,
            start=day_number(pl.col("birthday").clip(lower_bound=day)) - now,
        )
        .filter(_CHANCE > 0)
        .with_columns(factor=by_factors * if_late)
        .drop("way_age", "due", "late_increase", "is_last", "birth_date", "retirement_age")
    )


def most_choices(policies: pl.DataFrame, basis: Basis, day: date) -> pl.Series:
    """A guide to the room that each policy's description takes."""
    starts = [len(each.table("retirement")) + 1.0 for each in basis.actives]
    entry = pl.lit(entry_of(policies, basis, day))
    found = of_entry(entry, starts) + 40 * ~_IS_LINEAR
    return policies.select(found.fill_null(1.0) * (1 + bool(basis.commutation))).to_series()


def earned_within(payments: Payments, years: float) -> tuple[pl.Series, Payments]:
    """The policies that earn a pension within so many years, and their payments with just that
    pension and no fixed sum."""
    served = ratio(pl.col("leaves"), YEAR).clip(upper_bound=years)
    yearly = payments.mean_of_ways(pl.col("earned") * served * pl.col("size"))
    earning = payments.frame["policy"].filter(yearly > 0).unique(maintain_order=True)
    fixed = {f"{name}_amount": 0.0 for name in payments.sums}
    return earning, payments.with_columns(amount=ratio(pl.lit(yearly), PER_YEAR), **fixed).take(
        earning
    )


def aged(policies: pl.DataFrame, basis: Basis, start: date, end: date) -> pl.DataFrame:
    """The columns that change for those who stay in service, with no more earned."""
    entries, ages = policies.select(
        entry=entry_of(policies, basis, start), age=exact_age("", start)
    )
    days, growth = np.array([day_number_of(end) - day_number_of(start)]), np.ones(len(ages))
    for at, entry in enumerate(basis.actives):
        rows = (entries == at).arg_true()
        growth[rows] = pay.pay(
            entry, basis, partial(index_growth, basis), ages[rows].to_numpy(), days
        )
    later_start = pl.col("retirement_birthday").clip(lower_bound=end)
    put_off = late_growth(pl.col("start_date"), later_start)
    return policies.select(
        pl.col("annual_amount", "survivor_amount") * pl.Series(growth) * put_off,
        pl.col("salary") * pl.Series(growth),
        start_date=later_start,
    )
