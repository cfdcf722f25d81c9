"""What policies were due over any stretch of the past, given who died or left when."""

from dataclasses import replace
from datetime import date

import polars as pl

from dewitt.schemas.basis import Basis
from dewitt.schemas.policies import COUNT, DEATH_DATES, ENDS, HAS_LEFT, last_death
from dewitt.transforms.assumptions.calendar import YEAR, day_number_of
from dewitt.transforms.benefits.amount_date import at_valuation_date
from dewitt.transforms.portfolio.comparison.deaths import spouses_found
from dewitt.transforms.portfolio.comparison.roll_forward import Period, RollForward


def as_at(policies: pl.DataFrame, basis: Basis, day: date, when: date) -> pl.DataFrame:
    """The policies of `day` as they stood on another date."""
    if when == day:
        return policies
    rows = policies.with_columns(
        pl.col("start_date", "amount_date").fill_null(day),
        pl.col("age", "age_2") + (day_number_of(when) - day_number_of(day)) / YEAR,
        *(pl.when(pl.col(name) <= when).then(name) for name in ENDS),
    )
    return at_valuation_date(rows, basis, when)


def as_last_paid(policies: pl.DataFrame, day: date) -> pl.DataFrame:
    """An extract stops increasing an amount once nobody is left to pay."""
    ended = pl.coalesce("exit_date", last_death(day))
    return policies.with_columns(pl.col("amount_date").fill_null(ended))


class Dues:
    """Of policies whose amounts are those of `day`, for stretches from `origin` up to `day`.

    Any `paid_to_date` counts the instalments before `counted_until`, or else all of them.
    """

    def __init__(
        self,
        policies: pl.DataFrame,
        basis: Basis,
        origin: date,
        day: date,
        counted_until: pl.Series | None = None,
    ) -> None:
        # Nothing is left to chance: nobody is in service, or has yet to choose cash.
        basis = replace(basis, actives=(), commutation=(), expenses=())
        self._period = Period(origin, day, replace(basis, due_on_valuation_date="unpaid"), basis)
        self._spouses = spouses_found(policies, policies, pl.lit(False))
        self._always = pl.Series(dtype=pl.Date).clear(policies.height)
        unknown = (pl.lit(None, policies.schema[n]).alias(n) for n in (*ENDS, "amount_at_leaving"))
        self._then = as_at(policies.with_columns(unknown), basis, day, origin)
        if policies["paid_to_date"].count():
            paid = self.between(policies, self._always.fill_null(origin), counted_until)
            before = pl.col("paid_to_date") - pl.lit(paid["instalments"]) / COUNT
            self._then = self._then.with_columns(before.clip(lower_bound=0))

    def between(
        self, facts: pl.DataFrame, since: pl.Series, until: pl.Series | None = None
    ) -> pl.DataFrame:
        """From the day `since` up to the day `until`, with the deaths and exits in `facts`: the
        `instalments`, the `interest` on them, and the `growth` of 1. `lump_sums` are those of every
        death, however early."""
        deaths = facts.select(pl.when(~HAS_LEFT).then(pl.col(DEATH_DATES)))
        roll = RollForward(self._then, deaths, self._spouses, self._period)
        limit = self._always if until is None else until
        stop = pl.select(pl.min_horizontal(facts["exit_date"], limit)).to_series()
        stop = pl.select(pl.when(stop < since).then(since).otherwise(stop)).to_series()
        earlier, whole = roll.paid_before(since), roll.paid_before(stop)
        growth = roll.accumulation_to(stop)
        instalments = whole["instalments"] - earlier["instalments"]
        return pl.DataFrame(
            {
                "instalments": instalments,
                "lump_sums": whole["lump_sums"],
                "interest": (whole["present_value"] - earlier["present_value"]) * growth
                - instalments,
                "growth": growth / roll.accumulation_to(since),
            }
        )

    def restated(
        self, known: pl.DataFrame, believed: pl.DataFrame, since: pl.Series, paid_until: pl.Series
    ) -> pl.DataFrame:
        """What is due on the facts now `known`, less what was paid on those `believed`."""
        due, paid = self.between(known, since), self.between(believed, since, paid_until)
        return due.with_columns(due[name] - paid[name] for name in ("instalments", "lump_sums"))


def first_difference(known: pl.DataFrame, believed: pl.DataFrame) -> pl.Expr:
    """The earliest date of a death or an exit on which the two disagree, if any."""
    return pl.min_horizontal(
        pl.when(known[name].ne_missing(believed[name])).then(
            pl.min_horizontal(known[name], believed[name])
        )
        for name in ENDS
    )
